"""The frequencies that a movie holds, and its amplitudes at them.

A linear material answers each frequency alone, so the Fourier transform of a movie obeys the time-harmonic balance.
Velocity is iω times displacement, and obeys it too.
"""

import numpy as np
from scipy.optimize import minimize_scalar

MOST_FREQUENCIES = 4  # each costs a solve
_ABOVE_NOISE = 10.0  # in power, for a frequency to be of use
_LINE = 30.0  # a steady tone's power over that of the spectrum a few bins away
_FEWEST_CYCLES = 3  # for a tone to be told from a pulse
_MAIN_LOBE = 2  # bins on each side of a tone, under a Hann window


def power(movie: np.ndarray) -> np.ndarray:
    """The mean power in each bin of (n, frames) values."""
    return (np.abs(np.fft.rfft(movie)) ** 2).mean(axis=0)


def tones(movie: np.ndarray, times: np.ndarray) -> list[float]:
    """The frequencies of a vibrator, if lines hold most of the power of the (n, frames) movie."""
    some = movie[:: len(movie) // 2000 + 1]
    spectrum = power(_detrended(some, times) * np.hanning(len(times)))
    left, found = spectrum.copy(), []
    while len(found) < MOST_FREQUENCIES:
        peak = _FEWEST_CYCLES + int(left[_FEWEST_CYCLES:].argmax()) if len(left) > _FEWEST_CYCLES + 1 else 0
        distance = np.abs(np.arange(len(spectrum)) - peak)
        around = spectrum[(distance > _MAIN_LOBE) & (distance <= 3 * _MAIN_LOBE)]
        if not peak or left[peak] <= max(_LINE * np.median(around), spectrum.max() / 100):
            break
        found.append(peak)
        left[distance <= _MAIN_LOBE] = 0
    if left[_FEWEST_CYCLES:].sum() > spectrum[_FEWEST_CYCLES:].sum() / 2:
        return []
    return sorted(refined(some, times, peak) for peak in found)


def steady(movie: np.ndarray, times: np.ndarray, frequencies: list[float]) -> tuple[np.ndarray, float]:
    """The (n, frequencies) amplitudes of tones, fitted beside a linear drift, and their share of the varying power."""
    angles = 2 * np.pi * np.outer(times, frequencies)
    drift = np.vander((times - times.mean()) / np.ptp(times), 2)
    design = np.column_stack([np.cos(angles), -np.sin(angles), drift])
    fit = movie @ np.linalg.pinv(design).T
    count = len(frequencies)
    varying = (_detrended(movie, times) ** 2).sum()
    share = 1 - ((movie - fit @ design.T) ** 2).sum() / varying if varying else 0.0
    return fit[:, :count] + 1j * fit[:, count : 2 * count], float(share)


def transient(movie: np.ndarray, times: np.ndarray, frequencies: list[float]) -> np.ndarray:
    """The (n, frequencies) amplitudes (2/N) Σ uₖ exp(-iωtₖ) of a pulse."""
    return movie @ np.exp(-2j * np.pi * np.outer(times, frequencies)) * 2 / len(times)


def band(movie: np.ndarray, times: np.ndarray) -> tuple[float, float] | None:
    """From the strongest frequency of a pulse up to the last at which half of the field is well above its noise."""
    frequencies = np.fft.rfftfreq(len(times), np.ptp(times) / (len(times) - 1))
    spectrum = np.median(np.abs(np.fft.rfft(movie - movie.mean(axis=0))) ** 2, axis=0)
    noise = np.median(spectrum[len(spectrum) * 3 // 4 :])
    peak = 1 + int((spectrum * frequencies**2)[1 : len(spectrum) // 2].argmax())
    strong = spectrum[peak:] > max(_ABOVE_NOISE * noise, 1e-3 * spectrum[peak])
    if not strong[0]:
        return None
    last = peak + (len(strong) if strong.all() else int(strong.argmin())) - 1
    return frequencies[max(peak * 2 // 3, 1)], frequencies[last]


def chosen(lowest: float, highest: float, times: np.ndarray) -> list[float]:
    """A few frequencies across a band. They are bins of the movie's transform, so that their noises are independent."""
    step = (len(times) - 1) / (len(times) * np.ptp(times))
    bins = np.unique(np.rint(np.linspace(lowest, highest, MOST_FREQUENCIES) / step).clip(min=1))
    return [float(f"{each:.9g}") for each in bins * step]


def _detrended(movie: np.ndarray, times: np.ndarray) -> np.ndarray:
    basis = np.linalg.qr(np.vander((times - times.mean()) / np.ptp(times), 2))[0]
    return movie - movie @ basis @ basis.T


def refined(movie: np.ndarray, times: np.ndarray, peak: int) -> float:
    """The frequency, within a bin of `peak`, at which a tone fits best."""
    step = (len(times) - 1) / (len(times) * np.ptp(times))
    bounds = (peak - 1) * step, (peak + 1) * step
    best = minimize_scalar(lambda f: -steady(movie, times, [f])[1], bounds=bounds, options={"xatol": 1e-4 * step})
    return float(best.x)
