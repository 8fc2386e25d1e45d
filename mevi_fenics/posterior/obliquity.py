"""The angle at which waves cross a slice, which no fit of that slice can see.

A plane wave at the angle θ to the slice looks longer by ``1 / cos θ``, and fits perfectly with a
modulus that is too high by ``1 / cos² θ``. So θ is an unknown that keeps its prior, a normal one
about zero. It is shared by all cells, and can only lower the modulus. The map takes it at θ = 0.

The angle also changes from place to place. So as much of the map's contrast as it could cause may
be all its doing, and the interval of each cell reaches that far towards the median.
"""

import numpy as np
from scipy.special import ndtri

from mevi_fenics.posterior.specimen import Specimen
from mevi_fenics.result.statistics import Z95

STEEPEST = np.radians(24)
"""The angle that the interval reaches. It assumes that a slice is laid roughly along the waves."""
_EXCESS = -2 * np.log(np.cos(STEEPEST))
"""The amount by which the log modulus reads high at the angle `STEEPEST`."""


def may_be_oblique(specimen: Specimen) -> bool:
    """Whether the modulus rests on slices alone, whose waves are not known to run in plane."""
    return all(each.is_slice and not each.experiment.in_plane for each in specimen.experiments)


def lower_reach(deviation: np.ndarray) -> np.ndarray:
    """How far the 95% interval of the log modulus reaches down, given the fit's own deviation."""
    return np.hypot(Z95 * deviation, _EXCESS)


def oblique_draws(count: int) -> np.ndarray:
    """Changes of the log modulus at even quantiles of the prior. One in 40 is past `STEEPEST`."""
    angles = ndtri(1 - (np.arange(count) + 0.5) / count / 2) / ndtri(1 - 0.025 / 2) * STEEPEST
    return 2 * np.log(np.cos(angles))


def contrast_draws(log_modulus: np.ndarray, count: int) -> np.ndarray:
    """(cells, draws) changes of the log modulus, for contrast that the angle may have caused."""
    contrast = np.clip(log_modulus - np.median(log_modulus), -_EXCESS, _EXCESS)
    return np.outer(contrast / Z95, (-1) ** np.arange(count))
