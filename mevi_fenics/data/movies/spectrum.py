"""The frequencies that a movie holds, and its amplitudes at them.

A linear material answers each frequency alone, so the Fourier transform of a movie obeys the
time-harmonic balance. Velocity is iω times displacement, and obeys it too. A movie here is
(series, frames), with a series for each pixel and direction.
"""

import numpy as np
from scipy.optimize import minimize_scalar

MOST_FREQUENCIES = 4  # each costs a solve
FADE = 0.2  # the last share of a pulse's movie, which fades out so that its end adds no short waves
_ABOVE_NOISE = 10.0  # in power, for a frequency to be of use
_DYNAMIC_RANGE = 1e-3  # in power. Beneath it the leakage from strong frequencies is the noise
_LEAST_PROMINENCE = 30.0  # a steady tone's power over that of the spectrum a few bins away
_FEWEST_CYCLES = 2  # for a tone to be told from a pulse
_MAIN_LOBE = 2  # bins on each side of a tone, under a Hann window
_STEADY = 0.25  # the least power in a vibrator's quietest quarter of the movie, over its loudest


def bin_width(times: np.ndarray) -> float:
    """The step between the frequencies of a transform over these even times."""
    return float((len(times) - 1) / (len(times) * np.ptp(times)))


def power(movie: np.ndarray) -> np.ndarray:
    """The mean power in each bin."""
    return (np.abs(np.fft.rfft(movie)) ** 2).mean(axis=0)


def tones(movie: np.ndarray, times: np.ndarray) -> list[float]:
    """The frequencies of a vibrator, if a few lines hold most of the power."""
    some = _detrended(_subsample(movie), times)
    quarters = [np.mean(part**2) for part in np.array_split(some, 4, axis=1)]
    spectrum = power(some * np.hanning(len(times)))[_FEWEST_CYCLES:]
    left = spectrum.copy()
    found: list[int] = []
    while len(found) < MOST_FREQUENCIES and min(quarters) > _STEADY * max(quarters):
        distance = np.abs(np.arange(len(spectrum)) - left.argmax())
        around = spectrum[(distance > _MAIN_LOBE) & (distance <= 5 * _MAIN_LOBE)]
        if not around.size:
            break
        if left.max() <= max(_LEAST_PROMINENCE * np.median(around), spectrum.max() / 100):
            break
        found.append(_FEWEST_CYCLES + int(left.argmax()))
        left[distance <= _MAIN_LOBE] = 0
    noise = np.median(spectrum)
    if np.maximum(left - noise, 0).sum() > np.maximum(spectrum - noise, 0).sum() / 2:
        return []
    return sorted(refined(some, times, peak) for peak in found)


def refined(movie: np.ndarray, times: np.ndarray, peak: int) -> float:
    """The frequency, within a bin of `peak`, at which a tone fits best."""
    width = bin_width(times)
    some = _subsample(movie)

    def negative_share(frequency: float) -> float:
        return -steady(some, times, [frequency])[1]

    bounds = (peak - 1) * width, (peak + 1) * width
    best = minimize_scalar(negative_share, bounds=bounds, options={"xatol": 1e-4 * width})
    return float(f"{best.x:.6g}")


def steady(movie: np.ndarray, times: np.ndarray, frequencies: list[float]) -> tuple[np.ndarray, float]:
    """The (series, frequencies) amplitudes of tones, and their share of the variance.

    The tones are fitted beside a linear drift, which does not count as variance.
    """
    design = _design(times, frequencies)
    fit = movie @ np.linalg.pinv(design).T
    count = len(frequencies)
    varying = (_detrended(movie, times) ** 2).sum()
    share = 1 - ((movie - fit @ design.T) ** 2).sum() / varying if varying else 0.0
    return fit[:, :count] + 1j * fit[:, count : 2 * count], float(share)


def are_resolved(times: np.ndarray, frequencies: list[float]) -> bool:
    """Whether frames at these times can tell the tones from each other and from a drift."""
    design = _design(times, frequencies)
    return bool(len(times) >= design.shape[1] and np.linalg.cond(design) < 100)


def as_velocity(displacement: np.ndarray) -> np.ndarray:
    """The change from frame to frame. Unlike the displacement, it returns to 0 after a pulse."""
    return np.diff(displacement, axis=-1, prepend=displacement[..., :1])


def pulse(velocity: np.ndarray) -> np.ndarray:
    """The (series, bins) amplitudes (2/N) Σ vₖ exp(-2πi kn/N) of a pulse, faded out at the end."""
    return np.fft.rfft(_faded(velocity)) * 2 / velocity.shape[-1]


def pulse_at(velocity: np.ndarray, times: np.ndarray, frequencies: list[float]) -> np.ndarray:
    """The (series, frequencies) amplitudes of a pulse, as in `pulse` but at any frequencies."""
    kernel = np.exp(-2j * np.pi * np.outer(times - times[0], frequencies))
    return _faded(velocity) @ kernel * 2 / len(times)


def band(levels: np.ndarray, noise: np.ndarray, is_resolved: np.ndarray) -> tuple[int, int] | None:
    """The first and last bin to use, or None if no bin stands above the noise.

    The stiffness acts on the wave's curvature, so the best bin is that with the most power in
    acceleration. The band starts a third lower, since longer waves say little and hold most of the
    tissue's own motion. It ends where half of the field is no longer well above the noise, or where
    the pixels no longer resolve the wave.

    Args:
        levels: The median power of the velocity in each bin.
        noise: The median power of the velocity's noise in each bin.
        is_resolved: Whether the wave in each bin spans several pixels.
    """
    least_power = np.maximum(_ABOVE_NOISE * noise, _DYNAMIC_RANGE * levels[1:].max())
    usable = is_resolved & (levels > least_power)
    usable[0] = False
    if not usable.any():
        return None
    best = int((levels * np.arange(len(levels)) ** 2 * usable).argmax())
    return max(round(best * 2 / 3), 1), best + int(np.append(usable[best:], False).argmin()) - 1


def chosen(lowest: float, highest: float, times: np.ndarray) -> list[float]:
    """A few frequencies across a band: bins of the transform, so their noises are independent."""
    width = bin_width(times)
    bins = np.unique(np.rint(np.linspace(lowest, highest, MOST_FREQUENCIES) / width).clip(min=1))
    return [float(f"{each:.6g}") for each in bins * width]


def _subsample(movie: np.ndarray) -> np.ndarray:
    """At most 2000 of a movie's series, evenly spread."""
    return movie[:: len(movie) // 2000 + 1]


def _faded(velocity: np.ndarray) -> np.ndarray:
    left = np.linspace(1, 0, velocity.shape[-1])
    return velocity * np.sin(np.pi / 2 * np.minimum(left / FADE, 1)) ** 2


def _drift(times: np.ndarray) -> np.ndarray:
    return np.vander(2 * (times - times.mean()) / np.ptp(times), 2)


def _design(times: np.ndarray, frequencies: list[float]) -> np.ndarray:
    angles = 2 * np.pi * np.outer(times, frequencies)
    return np.column_stack([np.cos(angles), -np.sin(angles), _drift(times)])


def _detrended(movie: np.ndarray, times: np.ndarray) -> np.ndarray:
    basis = np.linalg.qr(_drift(times))[0]
    return movie - movie @ basis @ basis.T
