"""The true resolution of data that were saved on a finer lattice than they were measured on.

A zero-filled MR image, or correlation subsets that overlap, give several points for each
independent one. Their noise has a spectrum that is level up to an edge (the shelf), and then falls
steeply (the cliff). A fit that learns the noise from the shortest waves finds almost none, and
takes the rest for stiffness or for a failing law. Such data hold nothing beyond the edge, so
keeping every few points along each axis loses nothing, and leaves noise that is nearly white.

The spectrum is the median periodogram of short runs of points. Wavenumbers are shares of the
lattice's highest. A signal cannot pass for an edge: a wave's own band is left out, the tail of a
kink falls by one power throughout, and that of an inclusion, a hole or a crack is confined to the
runs near it.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mevi_fenics.data.cloud import Cloud
from mevi_fenics.data.lattice import lattice, trimmed
from mevi_fenics.model.observations import Observations

RUN_LENGTHS = (64, 32, 24)
"""The lengths of runs. The two longest that the data hold are used: a short one fits a narrow
outline, and a long one sees an edge at a low wavenumber."""
LEAST_RUNS, MOST_RUNS = 10, 2000
KAISER_BETA = 8.0
"""The shape parameter of the Kaiser window."""
MAIN_LOBE = 5.4
"""The half-width of the window's main lobe, times the run's length."""
LEAK_FREE_DECADES = 5.0
"""The decades below a peak down to which the window leaks nothing."""
LEAST_CLIFF = 1.5
"""The decades by which the power falls in the octave after an edge. The fit's own noise model
follows a fall of up to 0.6."""
MOST_SHELF_FALL = 0.45
"""The fall over the half octave before an edge, over the cliff's fall. A power law has 0.5."""
MOST_SPREAD = 2.0
"""The decades between the quiet and the loud tenth of the runs. Uniform noise has 1.3."""
MOST_LEVEL_GAP = 1.0
"""The decades by which the variance under the shelf may differ between the axes, which all see one
and the same noise."""
LEAST_ACROSS, LEAST_PER_WAVELENGTH = 7, 4
"""The fewest points that are kept along each axis, and in a wavelength."""
WAVENUMBERS = np.arange(65) / 64


class _Spectrum(NamedTuple):
    """The periodograms of the runs along one axis.

    Attributes:
        power: Their median at each of `WAVENUMBERS`, in decades.
        spread: The decades between their quiet and their loud tenth, likewise.
        lobe: The half-width of the window's main lobe.
    """

    power: np.ndarray
    spread: np.ndarray
    lobe: float


def at_resolution(observations: Observations, *, waves: bool = False) -> Observations:
    """The data at their true resolution: the same object if they are at it, or on no lattice.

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
    """`at_resolution` for data from one instrument and setting.

    Frames that share points keep the same ones.
    """
    counts = [len(frame.points) for frame in frames]
    all_points = np.vstack([frame.points for frame in frames])
    points, inverse = np.unique(all_points, axis=0, return_inverse=True)
    if len(frames) > 1 and len(points) > 1.5 * max(counts):
        return [at_resolution(frame, waves=waves) for frame in frames]
    is_too_small = len(points) < LEAST_RUNS * min(RUN_LENGTHS)
    if is_too_small or np.linalg.matrix_rank(points - points[0]) < points.shape[1]:
        return list(frames)
    places = lattice(Cloud(points))
    if places is None:
        return list(frames)
    members = np.split(inverse, np.cumsum(counts)[:-1])

    # The least deformed frames show the noise best. In others, a yielded zone can pass for an edge.
    sizes = np.array([np.linalg.norm(frame.values.std(0)) or np.inf for frame in frames])
    tried = np.argsort(sizes, kind="stable")[: min(5, len(frames) // 2 + 1)]
    found = [oversampling(places[members[i]], frames[i].values, waves=waves) for i in tried]
    steps = np.quantile(found, 0.5, axis=0, method="higher")
    if (steps == 1).all():
        return list(frames)
    kept = _coarser_lattice(places, steps)
    return [_thinned(frame, kept[rows], steps) for frame, rows in zip(frames, members, strict=True)]


def oversampling(places: np.ndarray, values: np.ndarray, *, waves: bool = False) -> np.ndarray:
    """Along each axis, the number of points for each independent one.

    Args:
        places: (n, gdim) whole-number places on a lattice.
        values: (n, k) values at those places.
        waves: As for `at_resolution`.
    """
    gdim = places.shape[1]
    no_thinning = np.ones(gdim, dtype=int)
    if len(places) < LEAST_RUNS * min(RUN_LENGTHS):
        return no_thinning
    places = places - places.min(0)
    image = np.full((*places.max(0) + 1, values.shape[1]), np.nan, dtype=values.dtype)
    image[tuple(places.T)] = values
    by_axis = [_spectra(image, axis) for axis in range(gdim)]

    wave = 0.0  # the highest wavenumber of the signal's band
    if waves or np.iscomplexobj(values):
        wave = max((_half_power(spectra[0]) for spectra in by_axis if spectra), default=0)
    if not any(_edge(spectrum, wave, shelf=MOST_SHELF_FALL) for spectrum in chain(*by_axis)):
        return no_thinning

    # One clear edge shows that the data were filtered. On another axis, signal may hide the shelf.
    edges = np.full(gdim, np.nan)
    levels = []
    for axis, spectra in enumerate(by_axis):
        if spectra:
            edge = max(_edge(spectrum, wave, shelf=np.inf) for spectrum in spectra) or 1.0
            edges[axis] = edge
            levels.append(np.interp(0.9 * edge, WAVENUMBERS, spectra[0].power) + np.log10(edge))
    if np.ptp(levels) > MOST_LEVEL_GAP:
        return no_thinning

    # Subsets are square, so a side too short for a spectrum is like the other. Slices are not.
    edges[np.isnan(edges)] = np.nanmax(edges) if gdim == 2 else 1.0
    most_for_waves = 2 / (LEAST_PER_WAVELENGTH * wave) if wave else np.inf
    most = np.minimum(places.max(0) // (LEAST_ACROSS - 1), most_for_waves)
    return np.maximum(np.minimum(np.round(1 / edges), most), 1).astype(int)


def _spectra(image: np.ndarray, axis: int) -> list[_Spectrum]:
    """The spectra along an axis, for the two longest runs that the image holds."""
    found = []
    for length in RUN_LENGTHS:
        spectrum = _spectrum(image, axis, length)
        if spectrum is not None:
            found.append(spectrum)
    return found[:2]


def _spectrum(image: np.ndarray, axis: int, length: int) -> _Spectrum | None:
    """The spectrum of the gapless runs along an axis, each less its parabola, over components."""
    if image.shape[axis] < length:
        return None
    windows = sliding_window_view(np.moveaxis(image, axis, -1), length, axis=-1)
    runs = np.moveaxis(windows[..., :: length // 8, :], -3, -2)
    whole = np.argwhere(np.isfinite(runs[..., 0, :]).all(-1))
    if len(whole) < LEAST_RUNS:
        return None
    runs = runs[tuple(whole[:: len(whole) // MOST_RUNS + 1].T)]
    runs = runs[:, np.ptp(abs(runs), axis=(0, 2)) > 0]
    if not runs.size:
        return None
    trends = np.linalg.qr(np.vander(np.linspace(-1, 1, length), 3))[0]
    harmonics = np.exp(1j * np.pi * np.outer(np.arange(length), WAVENUMBERS))
    probes = np.kaiser(length, KAISER_BETA)[:, None] * harmonics
    probes -= trends @ (trends.T @ probes)
    probes /= np.linalg.norm(probes, axis=0)
    powers = abs(runs @ probes) ** 2 + abs(runs @ probes.conj()) ** 2
    quiet, usual, loud = np.log10(np.quantile(powers, [0.1, 0.5, 0.9], axis=0) + 1e-300).mean(1)
    return _Spectrum(usual, loud - quiet, MAIN_LOBE / length)


def _half_power(spectrum: _Spectrum) -> float:
    """The highest wavenumber with half of the peak's power."""
    return float(WAVENUMBERS[spectrum.power > spectrum.power.max() - np.log10(2)][-1])


def _edge(spectrum: _Spectrum, wave: float, shelf: float) -> float:
    """The wavenumber beyond the signal's band at which the steepest cliff starts, or else 0."""
    power = spectrum.power
    band_end = spectrum.lobe + max(wave, 0.6 * spectrum.lobe)
    is_above_leakage = power > power.max() - LEAK_FREE_DECADES
    starts = np.flatnonzero((band_end <= WAVENUMBERS) & (WAVENUMBERS <= 0.6) & is_above_leakage)
    falls = np.array([power[i] - power[min(2 * i, 58) :].max() for i in starts])
    level = power[(starts / 2**0.5).astype(int)] - power[starts] <= shelf * falls
    cliffs = (falls >= LEAST_CLIFF) & level & (spectrum.spread[starts] <= MOST_SPREAD)
    if not cliffs.any():
        return 0.0
    steepest = starts[cliffs][falls[cliffs].argmax()]
    return float(WAVENUMBERS[steepest])


def _coarser_lattice(places: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The mask of the coarser lattice that holds most points. In a tie, the most central wins."""
    classes = np.ravel_multi_index(tuple((places % steps).T), steps)
    offsets = np.array(list(product(*map(range, steps))))
    off_centre = abs(offsets - places.max(0) % steps / 2).sum(1)
    return classes == np.lexsort([off_centre, -np.bincount(classes, minlength=len(offsets))])[0]


def _thinned(data: Observations, kept: np.ndarray, steps: np.ndarray) -> Observations:
    """The data at the `kept` points alone, with a note that says why."""
    is_scan = data.scanned or np.iscomplexobj(data.values)
    cause = "zero filling or smoothing" if is_scan else "overlapping subsets or smoothing"
    note = (
        f"The data hold one independent value in {' × '.join(map(str, steps))} points, as after "
        f"{cause}. They were fitted at that resolution."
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
