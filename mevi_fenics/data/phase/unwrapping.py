"""Unwrapping MR phase in space and time.

The phase is φ(x, t) = φ₀(x) + Re(U(x) exp(iωt)), known only up to whole turns. Space is unwrapped by scikit-image,
with the reliability sorting of Herráez et al. (doi:10.1364/AO.41.007437). That leaves one whole number of turns for
each image and connected piece, and local slips. Both are settled in time, where the phase must be a sinusoid.
"""

import numpy as np
from scipy import ndimage

from mevi_fenics.data.phase import harmonics
from mevi_fenics.data.phase.wraps import steps, wrap

_SLIPPED = 1.0  # rad. One slip of 2π leaves a residual deviation of 2π/√N or more, and a usable voxel's noise far less
_JITTER = 0.3  # rad: how far an image's mean phase strays from the sinusoid, through the patient's own motion
_BULK = np.pi  # rad: the usual size of a piece's mean amplitude. It decides between readings that fit alike
_MANY = 0.005  # of the steps between voxels: more than the few at a vessel or an edge
_REPAIRS = 30  # rings of voxels by which a slipped patch is mended from its rim


def unwrap(phase: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The phase less a static background, and the voxels in which it is still no sinusoid.

    Args:
        phase: (i, j, k, offsets) in radians.
        inside: (i, j, k), true in the specimen.
    """
    as_volume = _slices_join(phase, inside)
    # Changes between offsets have no background, however rough it is. But with few offsets they are the steeper.
    changes = _in_space(wrap(np.diff(phase, axis=-1, prepend=phase[..., :1])), inside, as_volume)
    best = _in_time(changes.cumsum(axis=-1), inside, as_volume)
    if _slipped(best, inside).any():
        other = _in_time(_in_space(wrap(phase), inside, as_volume), inside, as_volume)
        best = min(best, other, key=lambda each: _slipped(each, inside).sum())
    return _repaired(best, inside)


def is_doubtful(unwrapped: np.ndarray, inside: np.ndarray) -> bool:
    """Whether (i, j, k, directions, offsets) phase is too steep for slips to be ruled out.

    With 5 or more offsets a slip spoils the sinusoid, and is seen. With fewer it can hide in the amplitude.
    """
    if unwrapped.shape[-1] > 4:
        return False
    amplitudes = harmonics.amplitude(unwrapped)
    sizes = np.concatenate([np.abs(steps(amplitudes, inside, axis)).max(axis=-1) for axis in (0, 1)])
    return bool(np.count_nonzero(sizes > np.pi) > _MANY * sizes.size)


def _slices_join(phase: np.ndarray, inside: np.ndarray) -> bool:
    """Whether the phase steps between slices hardly more than within them, so that a volume unwraps as one."""
    if inside.shape[2] == 1:
        return False
    *within, between = (np.abs(wrap(steps(phase, inside, axis))) for axis in range(3))
    return bool(between.size and between.mean() < 1.5 * max((each.mean() for each in within if each.size), default=0))


def _in_space(images: np.ndarray, inside: np.ndarray, as_volume: bool) -> np.ndarray:
    from skimage.restoration import unwrap_phase

    found = np.zeros(images.shape)
    for part in [slice(None)] if as_volume else np.flatnonzero(inside.any(axis=(0, 1))):
        # A rim of masked voxels, since the library does not rank those on an array's faces by their reliability.
        outside = np.pad(~inside[:, :, part], 1, constant_values=True)
        core = (slice(1, -1),) * outside.ndim
        for offset in range(images.shape[-1]):
            if (image := images[:, :, part, offset]).any():
                masked = np.ma.array(np.pad(image, 1), mask=outside)
                found[:, :, part, offset] = unwrap_phase(masked, rng=0).filled(0)[core]
    return found


def _in_time(phase: np.ndarray, inside: np.ndarray, as_volume: bool) -> np.ndarray:
    """The phase with whole turns added to each image of each piece, so that its mean is a sinusoid."""
    neighbours = ndimage.generate_binary_structure(3, 1)
    neighbours[1, 1, ::2] = as_volume
    labels, count = ndimage.label(inside, neighbours)
    pieces, values = labels[inside] - 1, phase[inside]
    means = np.column_stack([np.bincount(pieces, column) for column in values.T]) / np.bincount(pieces)[:, None]
    reach = np.arange(-4 * _BULK, 4 * _BULK, _JITTER)
    candidates = (reach[:, None] + 1j * reach).ravel()
    waves = harmonics.at_offsets(candidates, phase.shape[-1])
    undone, unlikely = np.exp(-1j * waves), np.abs(candidates / _BULK) ** 2 / 2
    added = np.empty((count, phase.shape[-1]))
    for piece, mean in enumerate(means):
        fit = np.abs(undone @ np.exp(1j * mean)) / _JITTER**2
        added[piece] = _nearest(mean, waves[np.argmax(fit - unlikely)]) - mean
    found = np.zeros(phase.shape)
    found[inside] = values + added[pieces]
    return found


def _nearest(phase: np.ndarray, wave: np.ndarray) -> np.ndarray:
    """The phase, moved by whole turns to lie nearest to this wave plus any constant."""
    expected = wave + np.angle(np.exp(1j * (phase - wave)).sum(axis=-1, keepdims=True))
    return expected + wrap(phase - expected)


def _slipped(phase: np.ndarray, inside: np.ndarray) -> np.ndarray:
    slipped = np.zeros(inside.shape, dtype=bool)
    slipped[inside] = harmonics.residual_variance(phase[inside]) > _SLIPPED**2 * 8 / phase.shape[-1]
    return slipped


def _repaired(phase: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each slipped voxel unwrapped in time about the wave of its sound neighbours in the slice."""
    phase, slipped = phase.copy(), _slipped(phase, inside)
    for _ in range(_REPAIRS):
        sound = inside & ~slipped
        share = ndimage.uniform_filter(sound.astype(float), (3, 3, 1))
        rim = slipped & (share > 0.1)
        if not rim.any():
            break
        around = ndimage.uniform_filter(harmonics.amplitude(phase) * sound, (3, 3, 1))[rim] / share[rim]
        phase[rim] = _nearest(phase[rim], harmonics.at_offsets(around, phase.shape[-1]))
        still = _slipped(phase, slipped)
        if still.sum() == slipped.sum():
            break
        slipped = still
    return phase, slipped
