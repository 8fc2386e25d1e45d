"""The data's wavelength, strain, noise and outliers, from local polynomial fits and no law."""

from itertools import combinations_with_replacement
from math import comb
from typing import NamedTuple

import numpy as np

from mevi_fenics.data.cloud import Cloud

MAD_TO_DEVIATION = 1.4826
"""A normal variable's standard deviation over its median absolute deviation."""
CORRELATIONS = (0.0, 0.3, 0.5, 0.65, 0.8, 0.9)
"""The correlations of the noise between neighbours that `patch_noise` tries."""
PATCH = {2: 21, 3: 57}
"""By dimension, the points that a cubic is fitted to."""
WIDEST_PATCH = 400
"""The most points in a patch from which the wavelength is taken."""
MOST_NOISE_IN_CURVATURE = 0.15
"""The patch is widened while noise gives more than this share of the squared curvature."""
LEAST_LENGTHENING, WIDEST_SPAN = 1.15, 0.55
"""A wider patch is also taken if it lengthens the wavelength by `LEAST_LENGTHENING`, and spans
under `WIDEST_SPAN` of it. A wave would not change so: the curvature was that of a ragged rim, or of
noise that is loud in places."""


class Survey(NamedTuple):
    """First estimates from (points, columns) values.

    Attributes:
        wavelength: Of the waves that carry the strain; infinite for a uniform strain.
        gradients: (samples, gdim, columns), at some of the points.
        roughness: By column, the typical distance of a value from what its neighbours predict.
        spikes: (points, columns), each value's distance from that prediction where it is many
            times the typical one, and 0 elsewhere.
        rough: (points, columns), the median distance around each point where it is several times
            the typical one, and 0 elsewhere.
        misses: (points, columns), each value's distance over the typical one.
    """

    wavelength: float
    gradients: np.ndarray
    roughness: np.ndarray
    spikes: np.ndarray
    rough: np.ndarray
    misses: np.ndarray


def survey(cloud: Cloud, values: np.ndarray) -> Survey:
    """Compare each value with a quadratic through its neighbours, and find slopes from cubics."""
    gdim = cloud.points.shape[1]
    neighbours = cloud.nearest(13 if gdim == 2 else 27)[:, 1:]
    trusted = np.ones(len(values))
    misses = np.empty(values.shape)
    least_roughness = 1e-7 * values.std() + 1e-150
    for _ in range(2):  # the second pass keeps a spike from accusing its neighbours
        for batch in np.array_split(np.arange(len(values)), len(values) // 20_000 + 1):
            near = neighbours[batch]
            weights = _fit(cloud.monomials(batch, near, 2), trusted[near], slice(1))[:, 0]
            misses[batch] = abs(values[batch] - np.einsum("nk,nkc->nc", weights, values[near]))
            misses[batch] /= np.sqrt(1 + (weights**2).sum(1, keepdims=True))
        roughness = np.maximum(MAD_TO_DEVIATION * np.median(misses, axis=0), least_roughness)
        spikes = np.where(misses > 6 * roughness, misses, 0)
        trusted = _trust(spikes, roughness)

    rough = MAD_TO_DEVIATION * np.median(misses[neighbours], axis=1)
    rough[rough < 3 * roughness] = 0

    wavelength, gradients, _ = _slopes(cloud, values, trusted, roughness, PATCH[gdim])
    return Survey(wavelength, gradients, roughness, spikes, rough, misses / roughness)


def wavelength(cloud: Cloud, values: np.ndarray, first: Survey) -> float:
    """The wavelength, from patches so wide that noise and a ragged rim do not shorten it."""
    trusted = _trust(first.spikes, first.roughness)
    count = PATCH[cloud.points.shape[1]]
    found, _, noisy = _slopes(cloud, values, trusted, first.roughness, count)
    while 2 * count < min(WIDEST_PATCH, len(values) / 4):
        count *= 2
        wider, _, still_noisy = _slopes(cloud, values, trusted, first.roughness, count)
        was_ripple = wider > LEAST_LENGTHENING * found and _span(cloud, count) < WIDEST_SPAN * wider
        if noisy or was_ripple:
            found, noisy = wider, still_noisy
    return found


def roughness_over(cloud: Cloud, values: np.ndarray, size: float) -> np.ndarray:
    """By column, the deviation of white noise whose means over boxes are as rough as the data's.

    It is 0 if the boxes of this `size` are too few to tell, or too small to hold several points.
    """
    boxes = np.floor((cloud.points - cloud.points.min(0)) / size)
    _, members, counts = np.unique(boxes, axis=0, return_inverse=True, return_counts=True)
    if len(counts) < 2 * PATCH[boxes.shape[1]] or np.median(counts) < 2:
        return np.zeros(values.shape[1])

    def box_means(table: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(members, column) / counts for column in table.T])

    coarse = survey(Cloud(box_means(cloud.points)), box_means(values))
    return coarse.roughness * np.sqrt(np.median(counts))


def _trust(spikes: np.ndarray, roughness: np.ndarray) -> np.ndarray:
    """Each point's weight in a local fit: 1 / (1 + z²), for its largest spike z in deviations."""
    return 1 / (1 + (spikes / roughness).max(1) ** 2)


def _span(cloud: Cloud, count: int) -> float:
    """The diameter of a patch of so many points."""
    gdim = cloud.points.shape[1]
    return 2 * cloud.spacing * (count / (np.pi * (gdim + 1) / 3)) ** (1 / gdim)


def _slopes(
    cloud: Cloud, values: np.ndarray, trusted: np.ndarray, roughness: np.ndarray, count: int
) -> tuple[float, np.ndarray, bool]:
    """The wavelength and gradients from cubics through `count` points, and whether noise matters.

    The wavelength is 2π √(mean |∇u|² / mean |∇∇u|²). Noise adds to the curvature, and shortens it.
    """
    gdim = cloud.points.shape[1]
    centres = cloud.sample(600)
    neighbours = cloud.nearest(count, centres)
    linear_and_quadratic = slice(1, comb(gdim + 2, 2))
    fit = _fit(cloud.monomials(centres, neighbours, 3), trusted[neighbours], linear_and_quadratic)
    gradients, curvatures = np.split(fit @ values[neighbours], [gdim], axis=1)
    gradients = gradients / cloud.spacings[:, None]

    # The factors from the squared coefficients of the quadratic terms to |∇∇u|².
    factors = np.empty(comb(gdim + 1, 2), dtype=cloud.spacings.dtype)
    for term, (i, j) in enumerate(combinations_with_replacement(range(gdim), 2)):
        factors[term] = (4 if i == j else 2) / (cloud.spacings[i] * cloud.spacings[j]) ** 2
    slope = (gradients**2).sum((1, 2)).mean()
    bend = (factors @ curvatures**2).sum(1).mean()
    from_noise = ((fit[:, gdim:] ** 2).sum(2) @ factors).mean() * (roughness**2).sum()
    length = 2 * np.pi * np.sqrt(slope / bend) if bend else np.inf
    return length, gradients, bool(from_noise > MOST_NOISE_IN_CURVATURE * bend)


def patch_noise(cloud: Cloud, values: np.ndarray, clean: np.ndarray) -> tuple[float, float] | None:
    """The deviation of one column's noise, and its correlation between neighbours.

    Each patch of points is fitted by a cubic under each trial correlation, and votes by its
    restricted likelihood.

    Returns:
        None if a quadratic fits much worse. What the cubic leaves is then more likely signal than
        noise.
    """
    gdim = cloud.points.shape[1]
    centres = cloud.sample(80)
    neighbours = cloud.nearest(49 if gdim == 2 else 81, centres)
    basis = cloud.monomials(centres, neighbours, 3)
    changes = values[neighbours] - values[centres, None]
    data = np.concatenate([basis, changes[..., None]], axis=2)
    local = cloud.scaled[neighbours]
    distances = abs(local[:, :, None] - local[:, None]).sum(3)
    nugget = np.where(clean[neighbours], 1e-6, 1e8)[:, None] * np.eye(neighbours.shape[1])
    freedom = np.maximum(clean[neighbours].sum(1) - basis.shape[2], 1)
    scores, variances = [], []
    for correlation in CORRELATIONS:
        covariance = np.exp(np.log(correlation) * distances) if correlation else distances == 0
        root = np.linalg.cholesky(covariance + nugget)
        squares = np.linalg.qr(_solved(root, data), mode="r") ** 2 + 1e-200
        if not correlation:
            left_by_quadratic = squares[:, comb(gdim + 2, 2) :, -1].sum(1)
            left_by_cubic = squares[:, -1, -1]
            if np.median(left_by_quadratic / left_by_cubic) > 3:
                return None
        pivots = np.diagonal(squares, axis1=1, axis2=2)
        variances.append(pivots[:, -1] / freedom)
        log_det_covariance = 2 * np.log(np.diagonal(root, axis1=1, axis2=2)).sum(1)
        log_det_normal = np.log(pivots[:, :-1]).sum(1)
        scores.append(-(log_det_covariance + log_det_normal) - freedom * np.log(variances[-1]))
    best = int(np.argmax(np.median(np.array(scores) - scores[0], axis=1)))
    return float(np.sqrt(np.median(variances[best]))), CORRELATIONS[best]


def _solved(lower: np.ndarray, right: np.ndarray) -> np.ndarray:
    """``lower⁻¹ right`` for many small triangular matrices, by substitution in all at once."""
    solution = np.empty(right.shape)
    for row in range(lower.shape[1]):
        known = (lower[:, row, None, :row] @ solution[:, :row])[:, 0]
        solution[:, row] = (right[:, row] - known) / lower[:, row, row, None]
    return solution


def _fit(basis: np.ndarray, weights: np.ndarray, terms: slice) -> np.ndarray:
    """The rows of each patch's weighted least-squares inverse that give these terms."""
    weighted = basis * weights[..., None]
    normal = basis.transpose(0, 2, 1) @ weighted
    ridge = 1e-6 * normal[:, :1, :1] * np.diag(np.r_[1e-6, np.ones(basis.shape[2] - 1)])
    columns = np.eye(basis.shape[2])[:, terms]
    picks = np.broadcast_to(columns, (len(basis), *columns.shape))
    return (weighted @ np.linalg.solve(normal + ridge, picks)).transpose(0, 2, 1)
