"""Where an MR scan has signal, and how noisy its phase is there."""

import numpy as np
from scipy import ndimage
from scipy.special import chdtri

from mevi_fenics.data.phase import harmonics
from mevi_fenics.data.phase.wraps import wrap

_RANDOM_VARIANCE = np.pi**2 / 3  # of a phase that is pure noise
_MOST_AIR_MAGNITUDE = 0.25
"""Air's mean magnitude over tissue's. Above it, the threshold has only parted two tissues."""
_SMALL_PIECE = 0.2
"""The share of the largest piece under which one is dropped: scalp, eyes and ghosts, which the wave
in the specimen does not reach."""
_MOST_MAGNITUDE_CHANGE = 0.02
"""The variance in time of magnitudes, over their squared distance from the other images. Half of a
sinusoid's period has over 0.03 against the other half."""


def are_magnitudes(some: np.ndarray, others: np.ndarray) -> bool:
    """Whether `some` (i, j, images) of a series are positive, still, and unlike the `others`."""
    change = some.var(axis=-1).mean()
    distance = np.mean((some.mean(axis=-1) - others.mean(axis=-1)) ** 2)
    is_other_kind = others.min() < 0 or others.var(axis=-1).mean() > 2 * change
    is_still = change < _MOST_MAGNITUDE_CHANGE * distance
    return bool(some.min() >= 0 and some.any() and is_still and is_other_kind)


def from_magnitude(magnitude: np.ndarray) -> np.ndarray:
    """The voxels that are brighter than air, without thin or small pieces.

    The threshold is Li's, of least cross entropy.
    """
    from skimage.filters import threshold_li

    if not magnitude.any():
        return magnitude > 0
    cap = np.quantile(magnitude[magnitude > 0], 0.95)  # fluid is far brighter than tissue
    levels = np.minimum(magnitude, cap)
    bright = levels > threshold_li(levels)
    if bright.all() or not bright.any():
        return magnitude > 0
    if levels[~bright].mean() > _MOST_AIR_MAGNITUDE * levels[bright].mean():
        return magnitude > 0
    return _main_pieces(bright)


def from_phase(phase: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """The voxels whose (i, j, k, directions, offsets) wrapped phase is not air's pure noise."""
    count = ndimage.uniform_filter(measured.astype(float), (3, 3, 1))
    misfit = ndimage.uniform_filter(gradient_misfit(phase) * measured, (3, 3, 1))
    variance = misfit / np.maximum(count, 0.1)
    quiet = measured & (variance < _RANDOM_VARIANCE / 3)
    is_air_seen = (measured & ~quiet).sum() > 0.05 * measured.sum()
    return _main_pieces(quiet) if is_air_seen else measured


def gradient_misfit(phase: np.ndarray) -> np.ndarray:
    """The variance of the steps to neighbours about a sinusoid in time. It needs no unwrapping."""
    variances = []
    for axis in (0, 1):
        steps = wrap(np.diff(phase, axis=axis, append=phase.take([-1], axis)))
        variances.append(harmonics.residual_variance(steps).mean(axis=-1))
    return np.mean(variances, axis=0)


def deviations(phase: np.ndarray, magnitude: np.ndarray, inside: np.ndarray) -> np.ndarray | None:
    """The deviation of each part of the amplitude, from (i, j, k, directions, offsets) phase.

    The phase must be unwrapped. A voxel of magnitude M has phase noise σ/M, and N offsets give each
    part of U the variance (2/N) σ²/M². The scan's σ comes from what the first harmonic leaves.
    Pulsation leaves something too, but it is smooth, so σ is the median over differences between
    voxels. These lie two apart, since an image may be interpolated.
    """
    count = phase.shape[-1]
    freedom = (count - harmonics.FITTED) * phase.shape[-2]
    both = inside[2:] & inside[:-2]
    if not (freedom and both.any()):
        return None
    spread = 1 / np.where(inside, magnitude, 1) ** 2
    left = harmonics.residual_variance(phase[2:][both] - phase[:-2][both]).mean(axis=-1)
    median = np.median(left / (spread[2:][both] + spread[:-2][both]))
    variance = median * freedom / chdtri(freedom, 0.5)  # from the median of χ² to its mean
    return np.sqrt(2 / count * variance * spread) if variance > 0 else None


def _main_pieces(mask: np.ndarray) -> np.ndarray:
    """The large pieces without their rims, which are part air and have their neighbours' phase."""
    core = ndimage.binary_erosion(mask, np.ones((3, 3, 1)), border_value=1)
    labels, count = ndimage.label(core)
    if not count:
        return np.zeros_like(mask)
    sizes = np.bincount(labels[core])
    return core & (sizes >= _SMALL_PIECE * sizes.max())[labels]
