"""The true resolution of data that were saved on a finer lattice than they were measured on.

A zero-filled MR image, or correlation subsets that overlap, give several points for each independent one. Their noise
has a spectrum that is level up to an edge, and then falls off a cliff. A fit that learns the noise from the shortest
waves finds almost none, and takes the rest for stiffness or for a failing law. Such data hold nothing beyond that
edge, so keeping every few points along each axis loses nothing, and leaves noise that is nearly white.

The spectrum is the median periodogram of short runs of points. Wavenumbers are shares of the lattice's highest. A
signal cannot pass for an edge: a wave's own band is left out, the tail of a kink falls by one power throughout, and
that of an inclusion, a hole or a crack is confined to the runs near it.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mevi_fenics.data.cloud import Cloud
from mevi_fenics.data.lattice import lattice, trimmed
from mevi_fenics.model.observations import Observations

RUNS = (64, 32, 24)
"""The lengths of runs. The two longest that the data hold are used: a short one fits a narrow outline, and a long one
sees an edge at a low wavenumber."""
LEAST_RUNS, MOST_RUNS = 10, 2000
KAISER, LOBE, LEAKAGE = 8.0, 5.4, 5.0
"""The window's shape, the half-width of its main lobe times the run's length, and the decades below a peak down to
which it leaks nothing."""
CLIFF = 1.5
"""The decades by which the power falls in the octave after an edge. The fit's own noise model follows up to 0.6."""
SHELF = 0.45
"""The fall over the half octave before an edge, as a share of that. For a power law it is 0.5."""
EVEN = 2.0
"""The decades between the quiet and the loud tenth of the runs. For noise that is the same everywhere they are 1.3."""
SAME_NOISE = 1.0
"""The decades by which the variance under the shelf may differ between the axes. It is one and the same noise."""
LEAST_ACROSS, LEAST_PER_WAVELENGTH = 7, 4
"""The points that are kept along each axis, and in a wavelength, at the least."""
WAVENUMBERS = np.arange(65) / 64


class _Spectrum(NamedTuple):
    """At each of `WAVENUMBERS`, in decades: the runs' median power, and the spread between them."""

    power: np.ndarray
    spread: np.ndarray
    lobe: float


def at_resolution(observations: Observations, *, waves: bool = False) -> Observations:
    """The data at their true resolution, or the same object if they are at it or have no lattice.

    Args:
        observations: On any lattice, which may be turned or have gaps.
        waves: Whether real values are the amplitudes of a wave. Complex ones always are.

    Example:
        >>> points = np.argwhere(np.ones((40, 40)))
        >>> white = Observations(points, np.random.default_rng(0).standard_normal(1600))
        >>> at_resolution(white) is white
        True
    """
    return frames_at_resolution([observations], waves=waves)[0]


def frames_at_resolution(frames: Sequence[Observations], *, waves: bool = False) -> list[Observations]:
    """`at_resolution` for data from one instrument and setting. Frames that share points keep the same ones."""
    points, inverse = np.unique(np.vstack([frame.points for frame in frames]), axis=0, return_inverse=True)
    if len(frames) > 1 and len(points) > 1.5 * max(len(frame.points) for frame in frames):
        return [at_resolution(frame, waves=waves) for frame in frames]
    flat = len(points) < LEAST_RUNS * min(RUNS) or np.linalg.matrix_rank(points - points[0]) < points.shape[1]
    if flat or (places := lattice(Cloud(points))) is None:
        return list(frames)
    members = np.split(inverse, np.cumsum([len(frame.points) for frame in frames])[:-1])
    # The least deformed frames show the noise best. In the others, a yielded zone can pass for its edge.
    sizes = np.array([np.linalg.norm(frame.values.std(0)) or np.inf for frame in frames])
    tried = np.argsort(sizes, kind="stable")[: min(5, len(frames) // 2 + 1)]
    found = [oversampling(places[members[i]], frames[i].values, waves=waves) for i in tried]
    steps = np.quantile(found, 0.5, axis=0, method="higher")
    if (steps == 1).all():
        return list(frames)
    kept = _kept(places, steps)
    return [_thinned(frame, kept[rows], steps) for frame, rows in zip(frames, members, strict=True)]


def oversampling(places: np.ndarray, values: np.ndarray, *, waves: bool = False) -> np.ndarray:
    """Along each axis, the points for each independent one, from (n, gdim) lattice places and (n, k) values."""
    gdim = places.shape[1]
    if len(places) < LEAST_RUNS * min(RUNS):
        return np.ones(gdim, dtype=int)
    places = places - places.min(0)
    image = np.full((*places.max(0) + 1, values.shape[1]), np.nan, dtype=values.dtype)
    image[tuple(places.T)] = values
    spectra = [[s for length in RUNS if (s := _spectrum(image, axis, length))][:2] for axis in range(gdim)]
    wave = max((_half_power(each[0]) for each in spectra if each), default=0) if waves or np.iscomplexobj(values) else 0
    if not any(_edge(spectrum, wave, shelf=SHELF) for each in spectra for spectrum in each):
        return np.ones(gdim, dtype=int)
    # One clear edge shows that the data were filtered. Along another axis, the signal may hide the shelf.
    edges = np.array([max((_edge(s, wave, shelf=np.inf) for s in each), default=np.nan) or 1.0 for each in spectra])
    levels = [
        np.interp(0.9 * k, WAVENUMBERS, s[0].power) + np.log10(k) for k, s in zip(edges, spectra, strict=True) if s
    ]
    if np.ptp(levels) > SAME_NOISE:
        return np.ones(gdim, dtype=int)
    # Subsets are square, so a side too short to have a spectrum is like the other. A scan's slices are not.
    edges[np.isnan(edges)] = np.nanmax(edges) if gdim == 2 else 1.0
    most = np.minimum(places.max(0) // (LEAST_ACROSS - 1), 2 / (LEAST_PER_WAVELENGTH * wave) if wave else np.inf)
    return np.maximum(np.minimum(np.round(1 / edges), most), 1).astype(int)


def _spectrum(image: np.ndarray, axis: int, length: int) -> _Spectrum | None:
    """The spectrum of the whole runs along an axis, each without its parabola, over all components."""
    if image.shape[axis] < length:
        return None
    runs = sliding_window_view(np.moveaxis(image, axis, -1), length, axis=-1)[..., :: length // 8, :]
    runs = np.moveaxis(runs, -3, -2)
    whole = np.argwhere(np.isfinite(runs[..., 0, :]).all(-1))
    if len(whole) < LEAST_RUNS:
        return None
    runs = runs[tuple(whole[:: len(whole) // MOST_RUNS + 1].T)]
    runs = runs[:, np.ptp(abs(runs), axis=(0, 2)) > 0]
    if not runs.size:
        return None
    trends = np.linalg.qr(np.vander(np.linspace(-1, 1, length), 3))[0]
    probes = np.kaiser(length, KAISER)[:, None] * np.exp(1j * np.pi * np.outer(np.arange(length), WAVENUMBERS))
    probes -= trends @ (trends.T @ probes)
    probes /= np.linalg.norm(probes, axis=0)
    powers = abs(runs @ probes) ** 2 + abs(runs @ probes.conj()) ** 2
    quiet, usual, loud = np.log10(np.quantile(powers, [0.1, 0.5, 0.9], axis=0) + 1e-300).mean(1)
    return _Spectrum(usual, loud - quiet, LOBE / length)


def _half_power(spectrum: _Spectrum) -> float:
    """The highest wavenumber with half of the peak's power."""
    return float(WAVENUMBERS[spectrum.power > spectrum.power.max() - np.log10(2)][-1])


def _edge(spectrum: _Spectrum, wave: float, shelf: float) -> float:
    """The wavenumber beyond the signal's band at which the steepest cliff starts, or 0 if there is none."""
    power, band = spectrum.power, spectrum.lobe + max(wave, 0.6 * spectrum.lobe)
    starts = np.flatnonzero((band <= WAVENUMBERS) & (WAVENUMBERS <= 0.6) & (power > power.max() - LEAKAGE))
    falls = np.array([power[i] - power[min(2 * i, 58) :].max() for i in starts])
    level = power[(starts / 2**0.5).astype(int)] - power[starts] <= shelf * falls
    cliffs = (falls >= CLIFF) & level & (spectrum.spread[starts] <= EVEN)
    if not cliffs.any():
        return 0.0
    steepest = starts[cliffs][falls[cliffs].argmax()]
    return float(WAVENUMBERS[steepest])


def _kept(places: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The coarser lattice that holds most points, and of those the one nearest the middle."""
    classes = np.ravel_multi_index(tuple((places % steps).T), steps)
    offsets = np.array(list(product(*map(range, steps))))
    off_centre = abs(offsets - places.max(0) % steps / 2).sum(1)
    return classes == np.lexsort([off_centre, -np.bincount(classes, minlength=len(offsets))])[0]


def _thinned(data: Observations, kept: np.ndarray, steps: np.ndarray) -> Observations:
    cause = (
        "zero filling or smoothing"
        if data.scanned or np.iscomplexobj(data.values)
        else "overlapping subsets or smoothing"
    )
    note = (
        f"The data hold one independent value in {' × '.join(map(str, steps))} points, as after {cause}. "
        "They were fitted at that resolution."
    )
    return replace(
        data,
        points=data.points[kept],
        values=data.values[kept],
        deviations=None if data.deviations is None else data.deviations[kept],
        source_zone=None if data.source_zone is None else data.source_zone[kept],
        dropped={**data.dropped, "finer than the true resolution": int((~kept).sum())},
        instrument=(*data.instrument, note),
        trimmed=tuple(np.add(data.trimmed or 0, trimmed(data.points, kept)).tolist()),
    )
