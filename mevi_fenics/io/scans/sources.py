"""From what a user names to a scan: which files, and which reader."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

from mevi_fenics.errors import InputError
from mevi_fenics.io.readers import formats
from mevi_fenics.io.readers import sources as plain_sources
from mevi_fenics.io.readers.failures import reading
from mevi_fenics.io.readers.options import ReadOptions
from mevi_fenics.io.readers.sources import Source
from mevi_fenics.io.scans import arrays, naming
from mevi_fenics.io.scans.options import ScanOptions
from mevi_fenics.io.scans.scan import Scan

_OWN_OPTIONS = {field.name for field in fields(ScanOptions)} - {field.name for field in fields(ReadOptions)}
_ARRAY_KINDS = ("matlab", "hdf5", "numpy_files")


def is_scan(source: Source, options: Mapping[str, Any]) -> bool:
    """Whether the options, or else the files, tell of a scan."""
    is_timed = set(options.get("axis_order", "")) & set("tf")
    if is_raw(options) or is_timed or isinstance(options.get("frequency"), list | tuple):
        return True
    try:
        with reading():
            paths, kind = files(source)
            if kind in _ARRAY_KINDS and not options.keys() & {"axis_order", "columns"}:
                return arrays.holds_scan(formats.load(paths[0], kind))
    except (InputError, MemoryError):  # the ordinary reader says what is wrong
        return False
    return kind == "dicom" or (kind == "nifti" and bool(paths[1:] or options.get("frequency")))


def files(source: Source) -> tuple[list[Path], str]:
    """The files in natural order, and their kind. In a folder, what is neither DICOM nor NIfTI is passed over."""
    named = [source] if isinstance(source, str | PathLike) else list(source)
    found: dict[str, list[Path]] = {}
    for name in named:
        path = Path(name).expanduser()
        matches = _under(path) if path.is_dir() else plain_sources.files(path)
        kinds = [formats.identify(path)] if matches == [path] else [_image_kind(match) for match in matches]
        if not any(kinds):
            raise InputError("No DICOM or NIfTI image is there. For another format, name one file.")
        for match, kind in zip(matches, kinds, strict=True):
            if kind:
                found.setdefault(kind, []).append(match)
    if len(found) != 1:
        raise InputError("The files are of several formats. Name those of one." if found else "No file is named.")
    ((kind, paths),) = found.items()
    if paths[1:] and kind not in ("dicom", "nifti"):
        raise InputError("Only NIfTI and DICOM files can be joined into a scan. Give each of these its own [[data]].")
    return paths, kind


def load(paths: list[Path], kind: str, options: ScanOptions, frequencies: int) -> Scan | None:
    """The scan, or None if these are amplitudes at one frequency that the ordinary readers take as they are."""
    with reading():
        if options.tags is not None and kind != "dicom":
            raise InputError("tags applies to DICOM files only. Leave it out.")
        if kind in ("dicom", "nifti") and (options.variables or options.columns):
            raise InputError("variables and columns do not apply to this kind of file. Leave them out.")
        if kind == "dicom":
            from mevi_fenics.io.scans import dicom

            return dicom.read(paths, options, frequencies)
        if kind == "nifti":
            from mevi_fenics.io.scans import images

            return images.read(paths, options, frequencies)
        has_other_roles = not (options.variables or {}).keys() <= set(naming.ROLES) and not is_raw(vars(options))
        if kind not in _ARRAY_KINDS or options.imaginary_file or options.columns or has_other_roles:
            return None
        loaded = formats.load(paths[0], kind)
    order = options.axis_order or ""
    is_grid = set(order) & set("tf") and "n" not in order
    if is_grid or is_raw(vars(options)) or frequencies > 1 or (not order and arrays.holds_scan(loaded)):
        return arrays.read(loaded, options, frequencies)
    return None


def dicom_series(paths: Sequence[Path]) -> list[Path] | None:
    """If all these are DICOM files, they are one scan. Their folder stands for them if it holds no further image."""
    with suppress(InputError):
        if all(_image_kind(path) == "dicom" for path in paths):
            with suppress(InputError):
                if set(files(paths[0].parent)[0]) == set(paths):
                    return [paths[0].parent]
            return list(paths)
    return None


def label(source: Source) -> str:
    """The source as the user named it, for messages."""
    if isinstance(source, str | PathLike):
        return str(source)
    return f"{source[0]} and {len(source) - 1} more" if source[1:] else "".join(map(str, source))


def is_raw(options: Mapping[str, Any]) -> bool:
    """Whether an option asks for more than the ordinary readers do."""
    asked = any(options.get(name) is not None for name in (*_OWN_OPTIONS, "time_unit", "magnitude", "fluid"))
    return asked or options.get("quantity") in ("phase", "velocity")


def _image_kind(path: Path) -> str | None:
    try:
        with reading():
            kind = formats.identify(path)
    except InputError:
        if path.name.lower().endswith((".nii", ".nii.gz", ".dcm", ".ima")):
            raise InputError("One of the images is empty or damaged. Copy or export them again.") from None
        return None
    return kind if kind in ("dicom", "nifti") else None


def _under(folder: Path) -> list[Path]:
    """The visible files at any depth, since scanners export each series to a folder of its own."""
    found = [path for path in folder.rglob("*") if path.is_file() and not path.name.startswith(".")]
    return plain_sources.in_natural_order(found)
