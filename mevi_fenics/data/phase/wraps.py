"""Telling whether images are wrapped, and what a full turn is in their numbers."""

import numpy as np

# A full turn in radians, degrees, milliradians, and the integers of 8, 12, 13 and 16 bits.
_USUAL_TURNS = (2 * np.pi, 360.0, 2000 * np.pi, 256.0, 4096.0, 8192.0, 65536.0)
_SCANNER_TURN = 8192.0
_MOST_RADIANS = 100.0  # no unwrapped phase spans more
_JUMP = 0.75  # of the whole range. A wave that steps so far has under four voxels to a wavelength
_FEWEST_JUMPS = 8


def wrap(phase: np.ndarray) -> np.ndarray:
    """The phase, moved by whole turns into [-π, π]."""
    return phase - 2 * np.pi * np.rint(phase / (2 * np.pi))


def steps(images: np.ndarray, inside: np.ndarray, axis: int) -> np.ndarray:
    """The differences between neighbours along an axis that are both inside, as (pairs, ...)."""
    images, inside = np.moveaxis(images, axis, 0), np.moveaxis(inside, axis, 0)
    both = inside[1:] & inside[:-1]
    return images[1:][both] - images[:-1][both]


def steps_in_slices(images: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The `steps` along both axes of a slice, as (pairs, ...)."""
    return np.concatenate([steps(images, inside, 0), steps(images, inside, 1)])


def looks_wrapped(images: np.ndarray, inside: np.ndarray) -> bool:
    """Whether neighbours jump across the whole range, and more often than they go half-way.

    Steps of a continuous field grow rarer with their size. Those of pure phase noise do too, but
    slowly: a quarter of them cross half the range, which no measured wave does.
    """
    span = np.ptp(images[inside])
    sizes = np.abs(steps_in_slices(images, inside))
    jumps = np.count_nonzero(sizes > _JUMP * span)
    halfway = np.count_nonzero(sizes > (_JUMP - 0.25) * span) - jumps
    return bool(jumps >= _FEWEST_JUMPS and jumps > halfway / 4)


def full_turn(values: np.ndarray, is_wrapped: bool) -> float:
    """What 2π is in these numbers. Wrapped data fill their range. For others it is only a scale."""
    span = float(np.ptp(values))
    if not is_wrapped:
        return 2 * np.pi if span < _MOST_RADIANS else _SCANNER_TURN
    return usual_turn(values) or span


def usual_turn(values: np.ndarray) -> float | None:
    """The one of the usual ranges of phase that these values fill, if any."""
    span = float(np.ptp(values))
    for turn in _USUAL_TURNS:
        if 0.97 * turn <= span <= 1.001 * turn:
            return turn
    return None
