"""The error that has no pattern, as at a crack: the stress that the fit itself had to add.

The fit's error ê is a shrunken copy of the true error e, plus what the noise makes of it. So
``‖e‖ ≥ ‖ê‖ − ‖ê of noise alone‖``, whatever the shape of e. The last term is simulated with no
error of the law, so no variance in this bound was fitted to the error that it measures.
"""

import numpy as np

from mevi_fenics.judge.patches import Patches
from mevi_fenics.judge.policy import POLICY
from mevi_fenics.judge.protocols import Posterior
from mevi_fenics.judge.reading import Reading, critical, log_bayes_factor


def clear_of_noise(posterior: Posterior, patches: Patches, scatter: float) -> np.ndarray:
    """By patch, the lower bound on the relative error.

    The noise's part is allowed to be as large as a search would find it, with one degree of freedom
    for each place. It is raised by the specimen's own `scatter`, and a patch may be louder still.
    """
    seen, noise = _relative(posterior, patches)
    volumes = posterior.domain.volumes
    freedom = patches.sums(np.ones(len(volumes))).clip(1)
    shares = patches.sums(volumes) / volumes.sum()
    allowance = POLICY.louder * scatter * np.sqrt(critical(freedom, shares) / freedom)
    return np.maximum(seen - allowance * noise, 0)


def scattered_reading(posterior: Posterior, mask: np.ndarray, scatter: float) -> Reading:
    """The reading in one patch, of a specimen with this `scatter`."""
    patch = Patches.of([mask])
    (seen,), (noise,) = _relative(posterior, patch)
    return _reading(seen, noise, clear_of_noise(posterior, patch, scatter)[0], mask.sum(), scatter)


def background_reading(posterior: Posterior, discs: Patches, scatter: float) -> Reading:
    """The reading in the usual one of these discs, which no search has chosen.

    An error in every disc inflates the `scatter` too, so half of its logarithm counts as noise.
    """
    seen, noise = np.median(_relative(posterior, discs), axis=1)
    lower = max(seen - POLICY.louder * np.sqrt(scatter) * noise, 0)
    return _reading(seen, noise, lower, len(posterior.domain.volumes), scatter)


def _reading(seen: float, noise: float, lower: float, places: int, scatter: float) -> Reading:
    """The reading of the relative norm of ê, beside the noise's.

    Balance sees half of the error's square or more, which gives the upper bound.
    """
    factor = log_bayes_factor(places * (seen / (scatter * noise + 1e-100)) ** 2, places)
    size = np.sqrt(max(seen**2 - noise**2, 0))
    return Reading(float(size), float(lower), float(2**0.5 * (seen + noise)), factor)


def from_interfaces(posterior: Posterior, mask: np.ndarray) -> float:
    """The relative error in a patch that the cells which an interface cuts account for.

    The field cannot kink inside a cell, so the neighbours of such a cell miss some stress too.
    """
    domain, fields = posterior.domain, posterior.fields
    allowed = POLICY.laminate**2 * (fields.jumps + domain.pool(fields.jumps)) * fields.power
    weights = mask * domain.volumes
    explained = weights @ np.minimum(allowed, fields.missed)
    return float(np.sqrt(explained / (weights @ fields.power + 1e-300)))


def _relative(posterior: Posterior, patches: Patches) -> np.ndarray:
    """(2, patches): the relative norms of ê in the data, and under noise alone."""
    fields, volumes = posterior.fields, posterior.domain.volumes
    squares = np.column_stack([fields.missed, posterior.missed_by_noise, fields.power])
    sums = patches.sums(squares * (volumes / volumes.mean())[:, None]).T
    return np.sqrt(sums[:2] / (sums[2] + 1e-300))
