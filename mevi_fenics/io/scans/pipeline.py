"""The steps from a scan's files to observations, in their order."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mevi_fenics.data.phase import harmonics, tissue
from mevi_fenics.errors import InputError
from mevi_fenics.io.readers import inspection, single
from mevi_fenics.io.readers import pipeline as ordinary
from mevi_fenics.io.readers.cleaning import masking
from mevi_fenics.io.readers.failures import naming, reading
from mevi_fenics.io.readers.samples import Samples
from mevi_fenics.io.readers.sources import Source
from mevi_fenics.io.scans import cleaning, companions, layout, movie, offsets, sources, stack
from mevi_fenics.io.scans.options import ScanOptions, hertz
from mevi_fenics.io.scans.scan import Scan, Wave, kept
from mevi_fenics.model.observations import Observations, VoxelGrid

_LEAST_CORRELATION = 0.2  # between neighbours. A wave of four voxels has more until its noise is twice its size


type _Read = tuple[Samples, dict[str, Any]]  # cleaned samples, with the fields of `Observations` that only scans have


def read(source: Source, frequencies: list[float], options: ScanOptions) -> list[Observations]:
    """The observations at each frequency."""
    found, label = _load(source, frequencies, options), sources.label(source)
    if any(fields["frequency"] is None for _, fields in found):
        raise InputError(f'{label}: The frequency of the vibration is needed, as in frequency = "60 Hz".')
    # Scanners put the patient's name and the date in the names of DICOM files and folders, so those are not kept.
    name = "DICOM series" if found[0][0].format == "DICOM" else Path(label).name
    return [replace(ordinary.observations(samples), name=name, **fields) for samples, fields in found]


def describe(source: Source, frequencies: list[float], options: ScanOptions) -> dict[str, Any]:
    """The description of the first frequency's samples, with all the frequencies and what was done."""
    samples, fields = zip(*_load(source, frequencies, options), strict=True)
    known = [each["frequency"] for each in fields if each["frequency"]]
    description = inspection.described(samples[0], sources.label(source))
    return description | {"frequencies": known, "instrument": list(fields[0].get("instrument", ()))}


def _load(source: Source, frequencies: list[float], options: ScanOptions) -> list[_Read]:
    with naming(sources.label(source)):
        with reading():
            paths, kind = sources.files(source)
        paths, options, warnings = companions.by_name(paths, options) if kind == "nifti" else (paths, options, [])
        scan = sources.load(paths, kind, options, len(frequencies))
        if scan is not None:
            scan.warnings += warnings
            return _from_scan(scan, frequencies, options)
        if len(frequencies) > 1:
            raise InputError("frequency is a list, but this file holds one. Give each frequency its own [[data]].")
        if sources.is_raw(vars(options)):
            raise InputError("Phase and movies are read from NIfTI, DICOM, MAT, NumPy and HDF5 files, one array each.")
    return [(single.load(paths[0], options), {"frequency": next(iter(frequencies), None)})]


def _from_scan(scan: Scan, frequencies: list[float], options: ScanOptions) -> list[_Read]:
    scan.quantity = options.quantity or scan.quantity
    if options.frame_rate is not None:
        scan.times = np.arange(scan.images.shape[3]) / hertz(options.frame_rate, "frame_rate")[0]
    is_movie = scan.times is not None
    if is_movie:
        movie.drop_bad_frames(scan)
    else:
        companions.among_offsets(scan)
        layout.split(scan, options, len(frequencies))
        frequencies = _select(scan, frequencies)
    failed, fluid = _unmeasured(scan, options), _fluid(scan, options)
    if (k := stack.choose_slice(scan, options, kept(failed))) is not None:
        scan.keep_slice(k)
        failed = {reason: marked[:, :, [k]] for reason, marked in failed.items()}
        fluid = fluid[:, :, [k]]
    turn = offsets.settle_phase(scan, kept(failed))
    if scan.magnitude is not None:
        has_mask = "outside the mask" in failed
        signal = scan.magnitude > 0 if has_mask else tissue.from_magnitude(np.nan_to_num(scan.magnitude))
        failed["too little signal"] = ~signal
    if is_movie:
        if turn:  # the phase of optical or ultrasound echoes, which is displacement
            scan.images = np.unwrap(scan.images.astype(float), period=turn, axis=3)
        waves = movie.waves(scan, options, failed, frequencies)
    else:
        waves = offsets.waves(scan, options, failed, turn)
        for wave, frequency in zip(waves, frequencies, strict=False):
            wave.frequency = frequency
            if scan.magnitude is not None and wave.deviations is None:
                wave.weigh(wave.inside(), 1 / scan.magnitude[wave.inside()])
        stack.join(scan, waves, options, was_wrapped=turn is not None)
    for wave in waves if fluid.any() else []:  # only now, since the phase is unwrapped through it
        wave.failed = wave.failed | {"fluid": fluid}
    _check_wave(waves)
    return [_finished(scan, wave, options) for wave in waves]


def _finished(scan: Scan, wave: Wave, options: ScanOptions) -> _Read:
    samples = cleaning.cleaned(scan, wave, options)
    fields = {
        "frequency": wave.frequency,
        "scanned": "mr" if scan.times is None else "movie",
        "instrument": tuple(dict.fromkeys(scan.notes + wave.notes)),
        "source_zone": None if wave.source_zone is None else wave.source_zone.ravel()[samples.entries],
        "lattice": _as_stored(samples.grid, scan.file_axes),
    }
    return samples, fields


def _as_stored(grid: VoxelGrid | None, axes: tuple[int, ...]) -> VoxelGrid | None:
    """The grid with its axes in the file's order, by which an array of labels is placed."""
    if grid is None:
        return None
    return VoxelGrid(
        tuple(grid.shape[axis] for axis in axes), grid.affine[:, [*axes, 3]], grid.to_points[:, [*axes, 3]]
    )


def _select(scan: Scan, frequencies: list[float]) -> list[float]:
    """The frequency of each entry of the scan's axis. Where the file states them, a list picks some out."""
    count = scan.images.shape[5]
    if scan.frequencies and frequencies:
        matches = np.isclose(np.array(frequencies)[:, None], scan.frequencies, rtol=0.01)
        if not matches.any(axis=1).all():
            stated = ", ".join(f"{each:g}" for each in scan.frequencies)
            raise InputError(f"The file states its frequencies as {stated} Hz. Set frequency to some of those.")
        scan.images = scan.images[..., matches.argmax(axis=1)]
        return [scan.frequencies[index] for index in matches.argmax(axis=1)]
    if frequencies and len(frequencies) != count:
        raise InputError(
            f"frequency lists {len(frequencies)}, but the images have {count}. "
            'Give one for each entry of the axis that axis_order calls "f".'
        )
    return frequencies or scan.frequencies


def _unmeasured(scan: Scan, options: ScanOptions) -> dict[str, np.ndarray]:
    """By reason, the voxels that a mask or the images themselves leave out. It also loads a magnitude."""
    mask, failed = scan.mask, {}
    if options.mask is not None:
        with naming(f"The mask {options.mask}"):
            given = companions.mask(Path(options.mask).expanduser(), scan)
        mask = given if mask is None else mask & given
    if options.magnitude is not None:
        with naming(f"The magnitude {sources.label(options.magnitude)}"):
            scan.magnitude = companions.magnitude(options.magnitude, scan)
    if mask is not None:
        failed["outside the mask"] = ~mask
    failed["not a number"] = ~np.isfinite(scan.images).all(axis=(3, 4, 5))
    if mask is None:
        failed["zero background"] = _background(scan.images)
    return failed


def _fluid(scan: Scan, options: ScanOptions) -> np.ndarray:
    """The voxels that the user has marked as fluid."""
    if options.fluid is None:
        return np.zeros(scan.images.shape[:3], dtype=bool)
    with naming(f"The fluid {options.fluid}"):
        return companions.mask(Path(options.fluid).expanduser(), scan)


def _background(images: np.ndarray) -> np.ndarray:
    """Voxels that are zero, or over time constant, if they fill an area."""
    still = (images == (images[:, :, :, :1] if images.shape[3] > 1 else 0)).all(axis=(3, 4, 5))
    return still if not still.all() and masking.fills_an_area(still) else np.zeros_like(still)


def _check_wave(waves: list[Wave]) -> None:
    for wave in waves:
        inside = wave.inside()
        directions = np.moveaxis(wave.amplitudes, 3, 0)
        is_image = sum(size > 1 for size in inside.shape) > 1
        if is_image and max(harmonics.neighbour_correlation(each, inside) for each in directions) < _LEAST_CORRELATION:
            at = f" at {wave.frequency:g} Hz" if wave.frequency else ""
            raise InputError(
                f"No wave was found{at}: the amplitude is uniform, or noise from one voxel to the next. "
                "Check axis_order, and that the vibration was on."
            )
