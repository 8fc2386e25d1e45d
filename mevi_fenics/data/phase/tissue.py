"""Where an MR scan has signal, and how noisy its phase is there."""

import numpy as np
from scipy import ndimage
from scipy.special import chdtri

from mevi_fenics.data.phase import harmonics
from mevi_fenics.data.phase.wraps import wrap

_RANDOM_VARIANCE = np.pi**2 / 3  # of a phase that is pure noise
_DARK = 0.25  # air's mean magnitude over tissue's, at most. Above it the threshold has only parted two tissues
_SMALL_PIECE = 0.2  # of the largest: scalp, eyes and ghosts, which the wave in the specimen does not reach
_STILL = 0.02  # the variance within half a sinusoid's period is over 0.03 of its squared distance from the other half


def are_magnitudes(some: np.ndarray, others: np.ndarray) -> bool:
    """Whether some (i, j, images) of a series are positive and stand still, while the others are unlike them."""
    change = some.var(axis=-1).mean()
    distance = np.mean((some.mean(axis=-1) - others.mean(axis=-1)) ** 2)
    is_other_kind = others.min() < 0 or others.var(axis=-1).mean() > 2 * change
    return bool(some.min() >= 0 and some.any() and change < _STILL * distance and is_other_kind)


def from_magnitude(magnitude: np.ndarray) -> np.ndarray:
    """The voxels that are brighter than air, by Li's threshold of least cross entropy, without thin or small pieces."""
    from skimage.filters import threshold_li

    if not magnitude.any():
        return magnitude > 0
    levels = np.minimum(magnitude, np.quantile(magnitude[magnitude > 0], 0.95))  # fluid is far brighter than tissue
    bright = levels > threshold_li(levels)
    if bright.all() or not bright.any() or levels[~bright].mean() > _DARK * levels[bright].mean():
        return magnitude > 0
    return _main_pieces(bright)


def from_phase(phase: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """The voxels whose (i, j, k, directions, offsets) wrapped phase is not the pure noise of air."""
    count = ndimage.uniform_filter(measured.astype(float), (3, 3, 1))
    variance = ndimage.uniform_filter(gradient_misfit(phase) * measured, (3, 3, 1)) / np.maximum(count, 0.1)
    quiet = measured & (variance < _RANDOM_VARIANCE / 3)
    is_air_seen = (measured & ~quiet).sum() > 0.05 * measured.sum()
    return _main_pieces(quiet) if is_air_seen else measured


def gradient_misfit(phase: np.ndarray) -> np.ndarray:
    """How far the step to a neighbour is from a sinusoid in time, as a variance. It needs no unwrapping."""
    along = (wrap(np.diff(phase, axis=axis, append=phase.take([-1], axis))) for axis in (0, 1))
    return np.mean([harmonics.residual_variance(each).mean(axis=-1) for each in along], axis=0)


def deviations(phase: np.ndarray, magnitude: np.ndarray, inside: np.ndarray) -> np.ndarray | None:
    """The deviation of each part of the amplitude, from (i, j, k, directions, offsets) unwrapped phase.

    A voxel of magnitude M has phase noise σ/M, and N offsets give each part of U the variance (2/N) σ²/M². The
    scan's σ comes from what the first harmonic leaves. Pulsation leaves something too, but it is smooth, so σ is the
    median over differences between voxels. These lie two apart, since an image may be interpolated.
    """
    count = phase.shape[-1]
    freedom = (count - harmonics.FITTED) * phase.shape[-2]
    both = inside[2:] & inside[:-2]
    if not (freedom and both.any()):
        return None
    spread = 1 / np.where(inside, magnitude, 1) ** 2
    left = harmonics.residual_variance(phase[2:][both] - phase[:-2][both]).mean(axis=-1)
    variance = np.median(left / (spread[2:][both] + spread[:-2][both])) * freedom / chdtri(freedom, 0.5)
    return np.sqrt(2 / count * variance * spread) if variance > 0 else None


def _main_pieces(mask: np.ndarray) -> np.ndarray:
    """The large pieces without their rims, whose voxels are part air and have the phase of their neighbours."""
    core = ndimage.binary_erosion(mask, np.ones((3, 3, 1)), border_value=1)
    labels, count = ndimage.label(core)
    if not count:
        return np.zeros_like(mask)
    sizes = np.bincount(labels[core])
    return core & (sizes >= _SMALL_PIECE * sizes.max())[labels]
