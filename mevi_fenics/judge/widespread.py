"""An error of the law that most of the specimen shares.

The floor treats errors as independent from point to point, so it underrates a law that is wrong in the same way over
a wide area. Such an error is sought in each of a dozen boxes, and as one change of the stiffness tensor everywhere.
"""

from typing import NamedTuple

import numpy as np

from mevi_fenics.judge.patterns import moments_by_chance, stiffness_patterns, unit_strains
from mevi_fenics.judge.policy import POLICY
from mevi_fenics.laplace.distortion import distorted_share
from mevi_fenics.laplace.posterior import Laplace

BOXES = 12
CLEAR = 100.0
"""The χ² from which the change is reported, where the noise is far below the strain. From the policy's `clear`, it
only withholds support."""
LEAST_SHIFT, LARGE = 0.04, 0.3
"""It must move the modulus map by that much on average, apart from a common factor, unless it is itself this large."""


class Coherence(NamedTuple):
    """The coherent error that most of the specimen shows.

    Attributes:
        size: Relative to the stress, without what the instrument may have caused.
        seen: With that, and with a uniform error that is likely and not clear.
        dispersion: The factor by which such errors' scores exceed chance, or 1 if they are small. Other evidence
            is overstated by as much.
        log_bayes_factor: Of such errors in each box, against none.
    """

    size: float
    seen: float
    dispersion: float
    log_bayes_factor: float


def coherence(posterior: Laplace, scores: np.ndarray, *, thorough: bool) -> Coherence:
    """Estimate it by moments in each box, and take the median, which a local violation does not move.

    If `thorough`, the uniform error takes their place where they show little. `scores` are `pattern_scores`.
    """
    cells = posterior.model.cells
    extent = np.ptp(cells.points, axis=0)
    counts = np.maximum(np.round(extent / (extent.prod() / BOXES) ** (1 / cells.gdim)), 1).astype(int)
    boxes = np.ravel_multi_index(((cells.centres - cells.points.min(0)) / extent * counts).astype(int).T, counts)
    sums = np.tensordot(np.unique(boxes)[:, None] == boxes, scores, 1)
    information, spread, surplus = moments_by_chance(sums)
    size = np.median(2 * sums.shape[1] * (surplus - spread) / spread**2)
    observed, chance = (sums[..., 0] ** 2).sum(1), np.trace(information, axis1=1, axis2=2) + spread
    gains = observed / chance
    evidence = sums.shape[1] * (gains - 1 - np.log(gains + 1e-300))[gains > 1].sum() / 2
    uniform, squares = _uniform_error(posterior) if thorough and size < POLICY.useless**2 else (0.0, 0.0)
    reported = max(size, uniform**2 * (squares >= CLEAR))
    return Coherence(
        size=float(np.sqrt(max(reported - distorted_share(posterior) ** 2, 0))),
        seen=float(np.sqrt(max(size, uniform**2))),
        dispersion=float(max(np.median(gains), 1)) if size > (POLICY.widespread / 2) ** 2 else 1.0,
        log_bayes_factor=float(max(evidence, squares / 2)),
    )


def _uniform_error(posterior: Laplace) -> tuple[float, float]:
    """The size of one change of stiffness everywhere, and its χ². Both are 0 unless the data demand one that matters.

    A single static test of a uniform anisotropic specimen is fitted closely by an isotropic law with a varying
    modulus. No patch stands out then, but the specimen as a whole still prefers the other tensor.
    """
    model, state, cells = posterior.model, posterior.state, posterior.model.cells
    patterns = stiffness_patterns(posterior)
    forces = [
        posterior.forces(i, patterns.shape[1] ** 0.5 * np.tensordot(unit_strains(posterior, i), patterns.T, 1))
        for i in posterior.experiments
    ]
    responses, scores, information = posterior.weighed(forces)
    # Only the directions that stand out count: the others are large by chance, or cannot be seen at all.
    values, directions = np.linalg.eigh(information)
    values = np.maximum(values, 1.0)
    sizes = directions.T @ scores / values
    sizes *= sizes**2 * values > 4**2
    shift = (responses.parameters[:, 0] @ directions @ sizes).clip(-1, 1)
    # Noise in the fitted strain passes for a change of stiffness.
    noisiness = max(
        np.median(noise.deviations, axis=0).max() / (trial.data.strain * trial.data.cloud.spacing)
        for noise, trial in zip(state.noises, model.trials, strict=True)
    )
    size, squares = float(np.linalg.norm(sizes)), float(values @ sizes**2 / (1 + (2 * noisiness) ** 2))
    matters = size >= (POLICY.widespread if cells.mean(abs(shift - cells.mean(shift))) >= LEAST_SHIFT else LARGE)
    return (min(size, 0.5), squares) if matters and squares >= POLICY.clear else (0.0, 0.0)
