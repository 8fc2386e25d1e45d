"""The steps from a file to clean samples, in their order."""

from os import PathLike
from pathlib import Path

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.io.readers import formats, limits
from mevi_fenics.io.readers.cleaning import masking, plane, scaling, selection
from mevi_fenics.io.readers.options import ReadOptions
from mevi_fenics.io.readers.samples import Samples
from mevi_fenics.model.observations import Observations


def load(path: str | PathLike[str], options: ReadOptions) -> Samples:
    """The measured points of a file, undeformed and in one unit. Every error names the file."""
    try:
        with np.errstate(invalid="ignore", over="ignore"):  # failed points hold NaN and infinities until dropped
            return _load(Path(path).expanduser(), options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    except MemoryError:
        raise InputError(f"{path}: There is not enough memory to read the file. {limits.SMALLER_FILE}") from None


def observations(samples: Samples, name: str) -> Observations:
    """The record of cleaned samples."""
    return Observations(
        samples.points,
        samples.values,
        components=samples.components,
        deviations=samples.deviations,
        length_unit=samples.point_unit,
        dropped=samples.dropped,
        warnings=tuple(samples.warnings),
        grid=samples.grid,
        name=name,
    )


def _load(path: Path, options: ReadOptions) -> Samples:
    return clean(formats.read(path, options), options)


def clean(samples: Samples, options: ReadOptions) -> Samples:
    """Take samples, in place, from what a reader gives to what the engines take."""
    if options.imaginary_file is not None:
        _add_imaginary_part(samples, Path(options.imaginary_file).expanduser(), options)
    masking.mark_outside(samples, options)
    selection.drop_failed(samples)
    if not len(samples.points):
        reasons = ", ".join(f"{count} {reason}" for reason, count in samples.dropped.items())
        raise InputError(f"No point is left. Dropped: {reasons}." if reasons else "The file has no rows of numbers.")
    scaling.settle_units(samples, options)
    _undeform(samples, options.deformed)
    if samples.grid is None and not samples.is_indexed:
        selection.drop_duplicates(samples)
    # A box with three coordinates is in the file's frame, and one with two is in the specimen's plane.
    if options.crop is not None and len(options.crop[0]) == 3:
        selection.crop(samples, options.crop)
    if samples.grid is None:
        plane.flatten(samples, is_stereo=options.components is None or _is_tilted(samples))
        _keep_components(samples, options.components)
    elif options.components is None:
        plane.drop_still_components(samples)
    if options.crop is not None and len(options.crop[0]) == 2:
        selection.crop(samples, options.crop)
    if (options.thin or 1) > 1 and len(samples.points) > 1:
        selection.thin(samples, options.thin or 1)
    limits.check_points(len(samples.points), options.thin or 1)
    scaling.check_strain(samples)
    if samples.points.shape[1] == 2 and len(samples.components) == 3:
        samples.warnings.append('There are three components on a plane. Choose with components = "xy" or "z".')
    return samples


def _add_imaginary_part(samples: Samples, path: Path, options: ReadOptions) -> None:
    try:
        other = formats.read(path, options)
    except InputError as error:
        raise InputError(f"The imaginary_file {path}: {error}") from error.__cause__
    if np.iscomplexobj(samples.values) or np.iscomplexobj(other.values):
        raise InputError("imaginary_file is set, but the data are complex already. Leave it out.")
    layouts = [(s.points.shape, s.components, s.point_unit, s.value_unit) for s in (samples, other)]
    slack = 1e-6 * np.abs(np.nan_to_num(samples.points)).max(initial=0)
    if layouts[0] != layouts[1] or not np.allclose(samples.points, other.points, rtol=0, atol=slack, equal_nan=True):
        raise InputError(f"The imaginary_file {path} must have the same points, components and units, in one order.")
    samples.values = samples.values + 1j * other.values
    for reason, rows in other.failed.items():
        samples.failed[reason] = rows | samples.failed.get(reason, False)


def _undeform(samples: Samples, deformed: bool | None) -> None:
    if not (samples.deformed if deformed is None else deformed):
        return
    gdim = samples.points.shape[1]
    if samples.is_scalar or np.iscomplexobj(samples.values) or samples.grid or samples.components[:2] != (0, 1):
        raise InputError(
            "Deformed coordinates need a real displacement in x and y at listed points. Set deformed = false."
        )
    moved = min(gdim, len(samples.components))
    samples.points[:, :moved] -= samples.values[:, :moved]


def _is_tilted(samples: Samples) -> bool:
    """Whether no coordinate is constant, as one is on a slice of a volume."""
    return bool(np.ptp(samples.points, axis=0).all())


def _keep_components(samples: Samples, letters: str | None) -> None:
    if letters is None:
        return
    wanted = tuple(sorted(map("xyz".index, letters)))
    if samples.is_scalar or not set(wanted) <= set(samples.components):
        there = "a scalar" if samples.is_scalar else repr("".join("xyz"[axis] for axis in samples.components))
        raise InputError(f"components is {letters!r}, but the file has {there}.")
    samples.keep_components(wanted)
