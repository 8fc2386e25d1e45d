"""An error of the law that most of the specimen shares.

The floor treats errors as independent from point to point, so it underrates a law that is wrong in the same way over
a wide area. Such an error is sought in each of a dozen boxes, and as one change of the stiffness tensor everywhere.
"""

from typing import NamedTuple

import numpy as np

from mevi_fenics.judge.patches import tensor_change
from mevi_fenics.judge.patterns import moments_by_chance
from mevi_fenics.judge.policy import POLICY
from mevi_fenics.laplace.distortion import distorted_share
from mevi_fenics.laplace.idle import being_held
from mevi_fenics.laplace.posterior import Laplace

BOXES = 12


class Coherence(NamedTuple):
    """The coherent error that most of the specimen shows.

    Attributes:
        size: Relative to the stress, without what the instrument may have caused.
        seen: With that, and with a uniform error that is likely and not clear.
        dispersion: The factor by which such errors' scores exceed chance. Other evidence is overstated by as much.
        log_bayes_factor: Of such errors in each box, against none.
        uniform: The log Bayes factor and the size of one change of the tensor everywhere, if they are notable.
    """

    size: float
    seen: float
    dispersion: float
    log_bayes_factor: float
    uniform: tuple[float, float] | None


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
    uniform = _uniform_error(posterior) if thorough and size < POLICY.useless**2 else None
    factor, change = uniform or (0.0, 0.0)
    # Noise alone pulls on an idle parameter, which is a change of the tensor too. It may then raise no more than doubt.
    clear = factor >= POLICY.unfitted and not any(being_held(posterior))
    reported = max(size, change**2 * clear)
    return Coherence(
        size=float(np.sqrt(max(reported - distorted_share(posterior) ** 2, 0))),
        seen=float(np.sqrt(max(size, change**2))),
        dispersion=float(max(np.median(gains), 1)),
        log_bayes_factor=float(max(evidence, factor)),
        uniform=uniform,
    )


def _uniform_error(posterior: Laplace) -> tuple[float, float] | None:
    """The log Bayes factor and the size of one change of stiffness everywhere, if the data ask for one.

    A single static test of a uniform anisotropic specimen is fitted closely by an isotropic law with a varying
    modulus. No patch stands out then, but the specimen as a whole still prefers the other tensor.
    """
    model = posterior.model
    factor, size = tensor_change(posterior, np.ones(model.cells.count, dtype=bool))
    # Noise in the fitted strain passes for a change of stiffness.
    noisiness = max(
        np.median(noise.deviations, axis=0).max() / (trial.data.strain * trial.data.cloud.spacing)
        for noise, trial in zip(posterior.state.noises, model.trials, strict=True)
    )
    factor /= 1 + (2 * noisiness) ** 2
    return (factor, size) if factor >= POLICY.notable and size >= POLICY.widespread else None
