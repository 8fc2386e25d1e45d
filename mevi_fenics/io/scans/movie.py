"""From a movie's frames to the amplitudes of its wave at a few frequencies."""

import numpy as np

from mevi_fenics.data.movies import spectrum
from mevi_fenics.errors import InputError
from mevi_fenics.io.scans import clock
from mevi_fenics.io.scans.options import ScanOptions, hertz
from mevi_fenics.io.scans.scan import Scan, Wave, kept


def waves(scan: Scan, options: ScanOptions, failed: dict[str, np.ndarray], frequencies: list[float]) -> list[Wave]:
    """One for each frequency."""
    inside = kept(failed)
    frames = scan.images[inside][..., 0].swapaxes(1, 2).astype(float)
    movie, times = clock.evenly(frames.reshape(-1, frames.shape[-1]), scan.times)
    band = hertz(options.band, "band") or spectrum.band(movie, times)
    if band is None:
        raise InputError("No wave was found.")
    frequencies = frequencies or spectrum.chosen(*band, times)
    found = []
    for frequency, column in zip(frequencies, spectrum.transient(movie, times, frequencies).T, strict=True):
        amplitudes = np.zeros((*inside.shape, frames.shape[1]), dtype=complex)
        amplitudes[inside] = column.reshape(frames.shape[:2])
        found.append(Wave(amplitudes=amplitudes, frequency=frequency, failed=failed))
    return found
