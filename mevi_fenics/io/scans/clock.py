"""The times of a movie's frames."""

import numpy as np

from mevi_fenics.errors import InputError

_SECONDS = {
    "s": 1.0,
    "sec": 1.0,
    "ms": 1e-3,
    "msec": 1e-3,
    "us": 1e-6,
    "µs": 1e-6,
    "μs": 1e-6,
    "usec": 1e-6,
    "ns": 1e-9,
}
_UNEVEN = 0.05  # of a frame interval: beyond the rounding of a written clock


def known(unit: str | None) -> float | None:
    """A unit of time in seconds, or None if it is none."""
    return _SECONDS.get((unit or "").strip().lower())


def seconds(unit: str) -> float:
    """The `time_unit` in seconds."""
    if (size := known(unit)) is None:
        raise InputError(f'time_unit must be "s", "ms", "us" or "ns", not {unit!r}.')
    return size


def evenly(movie: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An (n, frames) movie and its times, with the frames interpolated to even steps if some are missing."""
    steps = np.diff(times)
    if not (np.isfinite(times).all() and (steps > 0).all()):
        raise InputError("The times of the frames must increase. Check the time vector, or set frame_rate.")
    step = np.median(steps)
    if np.abs(steps - step).max() <= _UNEVEN * step:
        return movie, times
    from scipy.interpolate import PchipInterpolator

    even = np.linspace(times[0], times[-1], min(round(np.ptp(times) / step) + 1, 4 * len(times)))
    return PchipInterpolator(times, movie, axis=1)(even), even
