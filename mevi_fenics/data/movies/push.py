"""Where a pulse was made, and how it spreads out of the image's plane.

An ultrasound push is a line along the depth. Its wave spreads as a cylinder, u = A H₀⁽²⁾(kr) at a
distance r, while the balance in a plane knows only exp(-ikr). The loss of amplitude would be taken
for viscosity. Multiplying by the ratio of the two removes it: exactly in a uniform medium, and to
order 1/(kr) elsewhere.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.optimize import least_squares, minimize_scalar
from scipy.special import hankel2e

from mevi_fenics.data.movies.spectrum import FADE

_ONSET = 0.5  # of the largest energy of any frame: the push has been made
_LEAST_MOTION = 0.1  # of the amplitude in the push
_ABOVE_NOISE = 3.0  # in amplitude, after smoothing
_DISTANCES = (0.02, 2.0)  # from the field's edge to a push outside it, over the field's width
_MOST_MISFIT = 0.4  # relative. Beyond it the fronts are not those of one push along the depth
_STRIPS = 3  # of depth, each with its own wave, so that an inclusion spoils only some
_FEWEST_COLUMNS = 8  # for a wave to be fitted


@dataclass(frozen=True)
class Spreading:
    """A wave from a line along the depth.

    Attributes:
        position: The line's x.
        is_cylindrical: Whether the wave spreads. If not, it is plane.
        wavenumbers: The complex k at each frequency.
        misfit: What this wave leaves of the data, relative to them.
    """

    position: float
    is_cylindrical: bool
    wavenumbers: np.ndarray
    misfit: float

    @property
    def fits(self) -> bool:
        """Whether the data are such a wave."""
        return self.misfit < _MOST_MISFIT

    def factors(self, x: np.ndarray) -> np.ndarray:
        """(n, frequencies): what makes the wave plane, with a mean size of 1."""
        phases = np.abs(x - self.position)[:, None] * self.wavenumbers
        factors = 1 / hankel2e(0, np.where(np.abs(phases) < 0.5, 0.5, phases))
        return factors / np.abs(factors).mean(axis=0)


def loudness(velocity: np.ndarray) -> np.ndarray:
    """The speed in an (i, j, k, directions, frames) movie, less its noise.

    The movie is first smoothed over a pixel and a frame.
    """
    smooth = ndimage.gaussian_filter(velocity, (1, 1, 1, 0, 1), mode="nearest")
    size = np.linalg.norm(smooth, axis=3)
    noise = np.quantile(size[size.any(axis=-1)], 0.25)  # most pixels rest for most of the time
    return np.maximum(size - _ABOVE_NOISE * noise, 0)


def source(size: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, bool]:
    """The pixels in which a pulse starts, and whether the push is there and not beyond the field.

    The transform of a movie obeys the balance but for the push itself, and for whatever moves in
    the first frame. A pulse that enters from outside is cut by one side of the field, so that side
    is as loud as any line of pixels.

    Args:
        size: The movie's `loudness`.
        inside: Marks the pixels that have data.
    """
    energy = (size[inside] ** 2).sum(axis=0)
    onset_frame = int((energy >= _ONSET * energy.max()).argmax())
    onset = np.where(inside, size[..., onset_frame], 0)
    zone = onset > _LEAST_MOTION * onset.max()
    for axis in range(3):
        has_data = np.moveaxis(inside, axis, 0).any(axis=(1, 2))
        along = np.moveaxis(onset**2, axis, 0).sum(axis=(1, 2))[has_data]
        quieter, louder = sorted(along[[0, -1]])
        if louder > _ONSET * along.max() and quieter < _LEAST_MOTION * along.max():
            return inside & (size[..., 0] > _ONSET * size.max(axis=-1)) & zone, False
    return zone, True


def unfinished(size: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The pixels through which the pulse is still passing when the movie fades out."""
    late = size[..., round((1 - FADE / 2) * size.shape[-1]) - 1 :].max(axis=-1)
    return inside & (late > 0.8 * size.max(axis=-1)) & (late > _LEAST_MOTION * size[inside].max())


def spreading(
    points: np.ndarray,
    amplitudes: np.ndarray,
    position: float | None,
    is_given: bool,
) -> Spreading | None:
    """The wave from a line that fits best.

    Args:
        points: (n, 2): x and the depth, outside the push.
        amplitudes: (n, frequencies).
        position: The push's x, or None if it lies beyond the side at which the wave enters.
        is_given: Whether the user has said where it is, and so that it spreads.
    """
    x, profiles = _profiles(points, amplitudes)
    if len(x) < _FEWEST_COLUMNS:
        return None
    if position is not None:
        cylindrical = _fitted(x, profiles, position, True)
        if is_given:
            return cylindrical
        return _better(cylindrical, _fitted(x, profiles, position, False))
    advance = np.angle(np.nansum(profiles[1:] * profiles[:-1].conj(), axis=(1, 2)))
    edge, outwards = (x[0], -np.ptp(x)) if advance.sum() < 0 else (x[-1], np.ptp(x))

    def beyond(log_distance: float) -> Spreading:
        return _fitted(x, profiles, edge + outwards * np.exp(log_distance), True)

    bounds = np.log(_DISTANCES)
    best = minimize_scalar(lambda each: beyond(each).misfit, bounds=bounds, options={"xatol": 0.1})
    return _better(beyond(best.x), _fitted(x, profiles, edge, False))


def _better(cylindrical: Spreading, plane: Spreading) -> Spreading:
    return plane if plane.misfit < cylindrical.misfit else cylindrical


def _profiles(points: np.ndarray, amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's x, and the (columns, strips, frequencies) means. NaN where no pixel lies."""
    x, depth = points.T
    count = min(len(np.unique(x)), 2 * round(len(x) ** 0.5))
    columns = np.unique(np.rint((x - x.min()) / np.ptp(x) * (count - 1)), return_inverse=True)[1]
    strips = np.minimum(((depth - depth.min()) / np.ptp(depth) * _STRIPS).astype(int), _STRIPS - 1)
    sums = np.zeros((columns.max() + 1, _STRIPS, amplitudes.shape[1]), dtype=complex)
    counts = np.zeros((*sums.shape[:2], 1))
    np.add.at(sums, (columns, strips), amplitudes)
    np.add.at(counts, (columns, strips), 1)
    return np.bincount(columns, x) / np.bincount(columns), sums / np.where(counts, counts, np.nan)


def _fitted(x: np.ndarray, profiles: np.ndarray, position: float, is_cylindrical: bool) -> Spreading:
    """The wave from a line at `position`, with a wavenumber for each strip and frequency."""
    wavenumbers = np.full(profiles.shape[1:], np.nan, dtype=complex)
    misfits = np.full(profiles.shape[1:], np.nan)
    for strip, frequency in np.ndindex(*misfits.shape):
        values = profiles[:, strip, frequency]
        known = np.isfinite(values)
        if known.sum() >= _FEWEST_COLUMNS:
            found = _fit_one(x[known] - position, values[known], is_cylindrical)
            wavenumbers[strip, frequency], misfits[strip, frequency] = found
    if np.isnan(misfits).all():
        return Spreading(position, False, wavenumbers[0], np.inf)
    typical = np.nanmedian(wavenumbers.real, axis=0) + 1j * np.nanmedian(wavenumbers.imag, axis=0)
    geometric_mean = np.exp(np.nanmean(np.log(misfits + 1e-9)))
    return Spreading(position, is_cylindrical, typical, float(geometric_mean))


def _fit_one(offsets: np.ndarray, values: np.ndarray, is_cylindrical: bool) -> tuple[complex, float]:
    """One profile's wavenumber and relative misfit, given its `offsets` from the push.

    The wave has its own amplitude on each side of the push, and a constant is added to it.
    """
    distances, width = np.abs(offsets), np.ptp(offsets)
    sides = np.column_stack([offsets < 0, offsets >= 0]).astype(float)
    values = (values - values.mean()) / max(np.std(values) * len(values) ** 0.5, 1e-300)

    def residuals(parts: np.ndarray) -> np.ndarray:
        wavenumber = complex(parts[0], -parts[1]) / width
        wave = np.exp(-1j * wavenumber * (distances - distances.min()))
        wave = wave * hankel2e(0, wavenumber * distances + 1e-3) if is_cylindrical else wave
        design = np.column_stack([sides * wave[:, None], np.ones(len(wave))])
        residual = values - design @ np.linalg.lstsq(design, values)[0]
        return np.r_[residual.real, residual.imag]

    # The first guess of k is the mean advance of the phase, away from the push, over one step.
    steps = np.diff(distances)
    turned = values[1:] * values[:-1].conj()
    advance = abs(np.angle(np.where(steps > 0, turned, turned.conj()).sum()))
    guess = [max(advance / np.median(np.abs(steps)) * width, 1.0), 0.5]
    fit = least_squares(residuals, guess, bounds=([0.5, -10], [np.inf, 100]), xtol=1e-4, ftol=1e-4)
    return complex(fit.x[0], -fit.x[1]) / width, float(np.sqrt(2 * fit.cost))
