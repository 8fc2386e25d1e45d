"""Errors of the law that are coherent: a change of the stiffness tensor that no change of modulus can mimic."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from mevi_fenics.laplace.system import System
from mevi_fenics.posterior.estimate import WIDESPREAD

PATCH = 0.15
"""The diameter of the patch that `detectable_error` is stated for, as a share of the specimen's size."""
MOST_DISTORTION = 3e-3
"""The false strain that lenses and motion out of focus can add to static data."""
CLEAR = 100.0
"""The χ² at which a pattern would be found."""


def symmetric_basis(size: int) -> np.ndarray:
    """An orthonormal basis of the symmetric (size, size) matrices."""
    unit = np.eye(size)
    basis = np.array([np.outer(unit[i], unit[j]) for i, j in combinations_with_replacement(range(size), 2)])
    basis = basis + basis.transpose(0, 2, 1)
    return basis / np.linalg.norm(basis, axis=(1, 2), keepdims=True)


def stiffness_patterns(system: System) -> np.ndarray:
    """An orthonormal basis of the symmetric (fluxes, fluxes) matrices that are orthogonal to the law's stiffness."""
    fluxes = system.model.operators.shape[3]
    basis = symmetric_basis(fluxes)
    stiffness = system.model.cells.sum(system.laws[0].response.tangent[..., :fluxes, :fluxes].sum((0, 1)))
    return np.tensordot(np.linalg.svd(np.tensordot(basis, stiffness, 2)[None])[2][1:], basis, 1)


def unit_strains(system: System, i: int) -> np.ndarray:
    """An experiment's strain as (cells, rest, fluxes), scaled by the ratio of stress to strain near by."""
    cells, law = system.model.cells, system.laws[i]
    squares = cells.gather((law.strain**2).sum(1))
    stiffness = system.model.law.parameters[0].bounded(system.state.parameters[cells.mine, 0], np.exp)
    ratio = cells.pool(cells.gather((law.stress**2).sum(1) / stiffness**2)) / (cells.pool(squares) + 1e-300)
    scaled = law.strain * (stiffness * np.sqrt(ratio[cells.mine]))[:, None]
    return scaled.reshape(len(scaled), -1, system.model.operators.shape[3])


def pattern_scores(system: System, scores: list[np.ndarray]) -> np.ndarray:
    """(cells, patterns, columns): the evidence's gradient by each pattern's size in each cell, from `System.scores`.

    A size of 1 is a stress error about as large as the stress.
    """
    patterns, terms = stiffness_patterns(system), []
    for i, law in enumerate(system.laws):
        strains = unit_strains(system, i) / law.scale[:, None, None]
        terms.append(strains.transpose(0, 2, 1) @ scores[i].reshape(*strains.shape[:2], -1))
    moments = sum(terms[1:], terms[0])
    fluxes = patterns.shape[1]
    moments = moments.reshape(-1, fluxes**2, scores[0].shape[2])
    return system.model.cells.gather(-(fluxes**0.5) * patterns.reshape(len(patterns), -1) @ moments)


class Coherence(NamedTuple):
    """The coherent error that most of the specimen shows.

    Attributes:
        size: Relative to the stress.
        dispersion: The factor by which such errors' scores exceed chance, or 1 if they are small. Other evidence
            is overstated by as much.
        log_bayes_factor: Of such errors in each box, against none.
        distortion: Whether an instrument's own distortion could be the cause.
    """

    size: float
    dispersion: float
    log_bayes_factor: float
    distortion: bool


def coherence(system: System, scores: np.ndarray) -> Coherence:
    """Estimate it by moments in each of a dozen boxes, and take the median, which a local violation does not move.

    The floor treats errors as independent from point to point, so it underrates a law that is wrong in the same way
    over a wide area. Where the boxes show little, the state's uniform error takes their place.
    """
    cells = system.model.cells
    extent = np.ptp(cells.points, axis=0)
    counts = np.maximum(np.round(extent / (extent.prod() / 12) ** (1 / cells.gdim)), 1).astype(int)
    boxes = np.ravel_multi_index(((cells.centres - cells.points.min(0)) / extent * counts).astype(int).T, counts)
    sums = np.tensordot(np.unique(boxes)[:, None] == boxes, scores, 1)
    information, spread, surplus = _moments(sums)
    size = np.median(2 * sums.shape[1] * (surplus - spread) / spread**2)
    observed, chance = (sums[..., 0] ** 2).sum(1), np.trace(information, axis1=1, axis2=2) + spread
    steadied = information + 0.05 * spread[:, None, None] * np.eye(sums.shape[1])
    gains = (sums[..., :1] * np.linalg.solve(steadied, sums[..., :1])).sum((1, 2)) / sums.shape[1]
    uniform, squares = system.state.uniform if size < WIDESPREAD**2 else (0.0, 0.0)
    felt = np.sqrt(np.clip(max(size, uniform**2), WIDESPREAD**2, 0.5**2))  # beyond a half, it says only "large"
    evidence = sums.shape[1] * (gains - 1 - np.log(gains + 1e-300))[gains > 1].sum() / 2
    return Coherence(
        size=float(np.sqrt(max(size, uniform**2))),
        dispersion=float(max(np.median(observed / chance), 1)) if size > (WIDESPREAD / 2) ** 2 else 1.0,
        log_bayes_factor=float(max(evidence, squares / 2)),
        distortion=system.model.law.balance.kinematics != "gradient"
        and not any(trial.inertia or felt * trial.data.strain > MOST_DISTORTION for trial in system.model.trials),
    )


def detectable_error(system: System, scores: np.ndarray, coherent: Coherence) -> tuple[np.ndarray, float]:
    """The size at which an average pattern, in a patch around each cell, would stand clear of chance.

    Returns:
        That size by cell, and the patch's diameter.
    """
    cells, size = system.model.cells, np.median(system.model.cells.sizes)
    diameter = max(PATCH * cells.volumes.sum() ** (1 / cells.gdim), 3 * size)
    # Patches are centred on a lattice, and each cell takes the nearest.
    sites = np.round((cells.centres - cells.points.min(0)) / (diameter / 5)).astype(int)
    _, first, nearest = np.unique(
        np.ravel_multi_index(sites.T, sites.max(0) + 1), return_index=True, return_inverse=True
    )
    pairs = KDTree(cells.centres[first]).sparse_distance_matrix(
        KDTree(cells.centres), diameter / 2, output_type="ndarray"
    )
    patches = sp.csr_array((np.ones(len(pairs)), (pairs["i"], pairs["j"])), (len(first), cells.count))
    sums = (patches @ scores.reshape(cells.count, -1)).reshape(-1, *scores.shape[1:])
    information, spread, surplus = _moments(sums)
    chance = CLEAR * sums.shape[1] / (np.trace(information, axis1=1, axis2=2) + 1e-300)
    # A pattern that is there already, though too faint for a region, is something to stand clear of as well.
    present = np.maximum(2 * sums.shape[1] * (surplus - 5 * spread) / spread**2, 0)
    # A small-strain balance is itself off by about the strain, in a way that a uniform field cannot show.
    # The amplitude of a wave is often in arbitrary units, so it is exempt.
    neglected = np.zeros(cells.count)
    for trial, law in zip(system.model.trials, system.laws, strict=True):
        if system.model.law.balance.kinematics == "strain" and not trial.inertia:
            neglected = np.maximum(
                neglected, cells.pool(cells.gather((law.strain**2).sum(1))) / system.model.operators.shape[1]
            )
    squares = (chance + 4 * np.maximum(present, coherent.size**2))[nearest] + system.state.floor + neglected
    return np.sqrt(squares), float(diameter)


def _moments(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The covariance of (places, patterns, columns) scores by chance, and two figures of their sum of squares.

    These are its deviation by chance and the data's surplus. Sizes of variance v give a surplus of v · deviation² / 2.
    """
    information = sums[..., 1:] @ sums[..., 1:].transpose(0, 2, 1) / (sums.shape[2] - 1)
    surplus = (sums[..., 0] ** 2).sum(1) - np.trace(information, axis1=1, axis2=2)
    return information, np.sqrt(2 * (information**2).sum((1, 2))) + 1e-150, surplus
