"""The update of a variance from observed and simulated scores."""

import numpy as np

PROBES = 16
"""The number of simulated data sets that each variance is learned against."""
STEEPEST_FALL, STEEPEST_RISE = 0.05, 8.0
"""The factors by which a variance may change in a step, since each update assumes that the others
stand still."""


def updated(
    variance: np.ndarray | float, scores: np.ndarray, caution: float = 0.0, negligible: float = 0.1
) -> np.ndarray:
    """MacKay's fixed point, lengthened towards Fisher's scoring step.

    Args:
        variance: Of some Gaussian terms.
        scores: Along the last axis, the sum of the squared gradients of the evidence by those
            terms: first from the data, then from each simulation.
        caution: By how many deviations the data's score must pass the simulated ones for the
            variance to grow.
        negligible: The share of its standard error at which the variance stops falling.
    """
    observed = scores[..., 0]
    expected = scores[..., 1:].mean(-1) + 1e-300
    spread = scores[..., 1:].std(-1) + 1e-150
    power = np.clip(expected / (variance * spread**2), 1, 3)
    factor = np.minimum(observed / (expected + caution * spread), STEEPEST_RISE) ** power
    least_factor = np.minimum(negligible * standard_error(scores) / variance, 1)
    return variance * np.clip(np.maximum(factor, least_factor), STEEPEST_FALL, STEEPEST_RISE)


def standard_error(scores: np.ndarray) -> np.ndarray:
    """The standard error of a variance with these scores."""
    return 2 / (scores[..., 1:].std(-1) + 1e-150)
