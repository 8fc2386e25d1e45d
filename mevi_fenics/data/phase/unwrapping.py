"""Unwrapping MR phase in space and time.

The phase is φ(x, t) = φ₀(x) + Re(U(x) exp(iωt)), known only up to whole turns. Space is unwrapped
by scikit-image, with the reliability sorting of Herráez et al. (doi:10.1364/AO.41.007437). That
leaves one whole number of turns for each image and connected piece, and local slips. Both are
settled in time, where the phase must be a sinusoid.
"""

import numpy as np
from scipy import ndimage

from mevi_fenics.data.phase import harmonics
from mevi_fenics.data.phase.wraps import steps, steps_in_slices, wrap

_SLIP_DEVIATION = 1.0
"""The residual deviation that marks a slip, in radians at 8 offsets. One slip of 2π leaves 2π/√N or
more, and a usable voxel's noise far less."""
_JITTER = 0.3
"""The radians by which the patient's own motion takes an image's mean phase off the sinusoid."""
_BULK_AMPLITUDE = np.pi
"""A piece's usual mean amplitude, in radians. It decides between readings that fit alike."""
_MOST_STEEP_STEPS = 0.005
"""The share of the steps between voxels that may be steep: more than at a vessel or an edge."""
_REPAIRS = 30
"""The rings of voxels by which a slipped patch is mended from its rim."""


def unwrap(phase: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The phase less a static background, and the voxels in which it is still no sinusoid.

    Args:
        phase: (i, j, k, offsets) in radians.
        inside: (i, j, k), true in the specimen.
    """
    as_volume = _slices_join(phase, inside)
    # Changes between offsets have no background, however rough. But few offsets make them steeper.
    changes = _in_space(wrap(np.diff(phase, axis=-1, prepend=phase[..., :1])), inside, as_volume)
    best = _in_time(changes.cumsum(axis=-1), inside, as_volume)
    slips = _slipped(best, inside).sum()
    if slips:
        other = _in_time(_in_space(wrap(phase), inside, as_volume), inside, as_volume)
        if _slipped(other, inside).sum() < slips:
            best = other
    return _repaired(best, inside)


def is_doubtful(unwrapped: np.ndarray, inside: np.ndarray) -> bool:
    """Whether (i, j, k, directions, offsets) phase is too steep for slips to be ruled out.

    With 5 or more offsets a slip spoils the sinusoid, and is seen. With fewer it can hide in the
    amplitude.
    """
    if unwrapped.shape[-1] > 4:
        return False
    amplitudes = harmonics.amplitude(unwrapped)
    sizes = np.abs(steps_in_slices(amplitudes, inside)).max(axis=-1)
    return bool(np.count_nonzero(sizes > np.pi) > _MOST_STEEP_STEPS * sizes.size)


def _slices_join(phase: np.ndarray, inside: np.ndarray) -> bool:
    """Whether the phase steps between slices hardly more than within them, as in one volume."""
    if inside.shape[2] == 1:
        return False
    within = 0.0
    for axis in (0, 1):
        sizes = np.abs(wrap(steps(phase, inside, axis)))
        if sizes.size:
            within = max(within, sizes.mean())
    between = np.abs(wrap(steps(phase, inside, 2)))
    return bool(between.size and between.mean() < 1.5 * within)


def _in_space(images: np.ndarray, inside: np.ndarray, as_volume: bool) -> np.ndarray:
    """Each offset's image unwrapped in space: as one volume, or else slice by slice."""
    from skimage.restoration import unwrap_phase

    found = np.zeros(images.shape)
    for part in [slice(None)] if as_volume else np.flatnonzero(inside.any(axis=(0, 1))):
        # A masked rim, since the library does not rank voxels on an array's faces by reliability.
        outside = np.pad(~inside[:, :, part], 1, constant_values=True)
        core = (slice(1, -1),) * outside.ndim
        for offset in range(images.shape[-1]):
            image = images[:, :, part, offset]
            if image.any():
                masked = np.ma.array(np.pad(image, 1), mask=outside)
                found[:, :, part, offset] = unwrap_phase(masked, rng=0).filled(0)[core]
    return found


def _in_time(phase: np.ndarray, inside: np.ndarray, as_volume: bool) -> np.ndarray:
    """The phase with whole turns added to each image of each piece, to make its mean a sinusoid."""
    neighbours = ndimage.generate_binary_structure(3, 1)
    neighbours[1, 1, ::2] = as_volume
    labels, count = ndimage.label(inside, neighbours)
    pieces = labels[inside] - 1
    values = phase[inside]
    sums = np.column_stack([np.bincount(pieces, column) for column in values.T])
    means = sums / np.bincount(pieces)[:, None]

    # Each piece takes the likeliest mean amplitude from a grid in the complex plane.
    reach = np.arange(-4 * _BULK_AMPLITUDE, 4 * _BULK_AMPLITUDE, _JITTER)
    candidates = (reach[:, None] + 1j * reach).ravel()
    waves = harmonics.at_offsets(candidates, phase.shape[-1])
    undone = np.exp(-1j * waves)
    prior_cost = np.abs(candidates / _BULK_AMPLITUDE) ** 2 / 2
    added = np.empty((count, phase.shape[-1]))
    for piece, mean in enumerate(means):
        fit = np.abs(undone @ np.exp(1j * mean)) / _JITTER**2
        added[piece] = _nearest(mean, waves[np.argmax(fit - prior_cost)]) - mean
    found = np.zeros(phase.shape)
    found[inside] = values + added[pieces]
    return found


def _nearest(phase: np.ndarray, wave: np.ndarray) -> np.ndarray:
    """The phase, moved by whole turns to lie nearest to this wave plus any constant."""
    expected = wave + np.angle(np.exp(1j * (phase - wave)).sum(axis=-1, keepdims=True))
    return expected + wrap(phase - expected)


def _slipped(phase: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Marks the voxels whose phase is too far from a sinusoid for noise to be the cause."""
    limit = _SLIP_DEVIATION**2 * 8 / phase.shape[-1]
    slipped = np.zeros(inside.shape, dtype=bool)
    slipped[inside] = harmonics.residual_variance(phase[inside]) > limit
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
        summed = ndimage.uniform_filter(harmonics.amplitude(phase) * sound, (3, 3, 1))
        around = summed[rim] / share[rim]
        phase[rim] = _nearest(phase[rim], harmonics.at_offsets(around, phase.shape[-1]))
        still = _slipped(phase, slipped)
        if still.sum() == slipped.sum():
            break
        slipped = still
    return phase, slipped
