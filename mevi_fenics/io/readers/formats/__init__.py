"""Telling formats apart by content, and reading each with its own module, which is imported only then."""

import re
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from mevi_fenics.errors import InputError
from mevi_fenics.io.readers import dialects, limits
from mevi_fenics.io.readers.naming.names import labels
from mevi_fenics.io.readers.options import ReadOptions
from mevi_fenics.io.readers.samples import Samples
from mevi_fenics.io.readers.tables import layout, matrix, table
from mevi_fenics.io.text import decode, is_text, listing, with_plain_signs

if TYPE_CHECKING:
    from mevi_fenics.io.readers.formats.arrays import Arrays

_GZIP = b"\x1f\x8b"
_HDF5 = b"\x89HDF\r\n\x1a\n"
_VTK_SUFFIXES = {"UnstructuredGrid": "vtu", "PolyData": "vtp", "ImageData": "vti", "StructuredGrid": "vts"}
_VTK_SUFFIXES |= {"RectilinearGrid": "vtr", "PUnstructuredGrid": "pvtu"}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_APPLY_TO = {
    "columns": ("table", "workbook", "arrays"),
    "variables": ("arrays",),
    "axis_order": ("arrays", "nifti"),
    "encoding": ("table",),
    "decimal_mark": ("table", "workbook"),
    "keep": ("table", "workbook", "arrays"),
    "sheet": ("workbook",),
    "vector_frame": ("nifti",),
}


class SeveralFrames(InputError):
    """A file holds several frames, and one is wanted."""

    def __init__(self, found: list[Samples]) -> None:
        names = [samples.name for samples in found if samples.name]
        super().__init__(
            f"The file holds {len(found)} frame(s){': ' * bool(names)}{listing(names)}. Read all these load steps as a "
            f"series, or choose one with frame, as in frame = {len(found)}, or with columns or variables."
        )


def read(path: Path, options: ReadOptions) -> Samples:
    """The samples in a file that holds one frame."""
    found = frames(path, options)
    if len(found) > 1:
        raise SeveralFrames(found)
    return found[0]


def frames(path: Path, options: ReadOptions, *, is_series: bool = False) -> list[Samples]:
    """The frames in a file of any known format. In a series they may be positions, and an axis t counts them."""
    from mevi_fenics.io.readers.formats import siblings, steps

    with reading():
        kind = identify(path)
        if members := siblings.set_of(path, options):
            loaded = _joined({member.word: member.path for member in members}, options)
        else:
            _check_options(kind, options)
            if kind == "table":
                return table.frames(text(path, options), options, takes_positions=is_series)
            if kind == "nifti":
                return import_module(f"{__package__}.nifti").frames(path, options, is_series=is_series)
            if kind == "workbook":
                return _sheets(path, options, is_series)
            loaded = load(path, kind)
            if kind == "images" and loaded.arrays["image"].dtype.kind != "f":
                raise InputError("The file is a picture. Measure its displacements first, with a program for DIC.")
    return dialects.frames(loaded, options) or steps.frames(loaded, options, is_series=is_series)


def load(path: Path, kind: str) -> "Arrays":
    """The arrays in a file that `identify` found to be neither a table, a workbook nor a NIfTI image."""
    if kind.startswith("."):
        return import_module(f"{__package__}.vtk").load(path, kind)
    if kind == "workbook":
        raise InputError("The file is a workbook. Save the array as a NumPy, MAT or HDF5 file.")
    return import_module(f"{__package__}.{kind}").load(path)


def text(path: Path, options: ReadOptions, most: int | None = None) -> str:
    """The text of a file or of a workbook's first sheet, or at least its first `most` bytes. Other files have none."""
    with reading():
        kind = identify(path)
        if kind == "workbook":
            return next(iter(import_module(f"{__package__}.workbook").sheets(path, options.sheet).values()))
        raw = _content(path, most) if kind == "table" else b""
    return with_plain_signs(decode(raw, options.encoding, is_whole=most is None))


def is_bare(path: Path, options: ReadOptions) -> bool:
    """Whether a file holds one array of numbers and nothing else."""
    kind = identify(path)
    if kind in ("table", "workbook"):
        return matrix.is_matrix(text(path, options, 65536))
    return kind in ("numpy_files", "matlab", "images") and len(load(path, kind).arrays) == 1


def bare(path: Path, options: ReadOptions) -> "Arrays":
    """The arrays in a file, where text is a matrix."""
    from mevi_fenics.io.readers.formats.arrays import Arrays

    kind = identify(path)
    if kind not in ("table", "workbook"):
        return load(path, kind)
    return Arrays("matrix", {"matrix": matrix.read(text(path, options), options.decimal_mark)}, order="yx")


def _joined(paths: dict[str, Path], options: ReadOptions) -> "Arrays":
    """The arrays of a set of files, each under the word in its name."""
    parts = {}
    for word, path in paths.items():
        try:
            with reading():
                parts[re.sub(r"(?i)_pic$", " [px]", word)] = part = bare(path, options)
            if len(part.arrays) != 1:
                raise InputError("It is named like the files beside it, but does not hold one array.")
        except InputError as error:
            raise InputError(f"{path.name}: {error}") from error.__cause__
    arrays = {word: array for word, part in parts.items() for array in part.arrays.values()}
    return replace(part, format=f"{part.format}, one array a file", arrays=arrays)


def _sheets(path: Path, options: ReadOptions, is_series: bool) -> list[Samples]:
    """The frames of a workbook: those of each sheet that has a table of points, or one from a map on each sheet."""
    from mevi_fenics.io.readers.formats import steps, workbook
    from mevi_fenics.io.readers.formats.arrays import Arrays

    texts = workbook.sheets(path, options.sheet)
    named = [name for name, label in zip(texts, labels(list(texts)), strict=True) if label.role]
    if len(maps := [name for name in named if matrix.is_matrix(texts[name])]) > 1:
        arrays = {name: matrix.read(texts[name], options.decimal_mark) for name in maps}
        return steps.frames(Arrays("workbook", arrays, order="yx"), options, is_series=False)
    tables = [name for name, sheet in texts.items() if layout.has_header(sheet)] or list(texts)[:1]
    found = []
    for name in tables:
        try:
            read = table.frames(texts[name], options, takes_positions=is_series or len(tables) > 1)
        except InputError as error:
            raise InputError(f"Sheet {name!r}: {error}") from None
        for samples in read:
            samples.name, samples.format = name, samples.format.replace("table", "workbook")
        found += read
    return found


def _check_options(kind: str, options: ReadOptions) -> None:
    family = kind if kind in ("table", "workbook", "nifti") else "arrays"
    for option, families in _APPLY_TO.items():
        if getattr(options, option) is not None and family not in families:
            raise InputError(f"{option} does not apply to this kind of file. Leave it out.")
    if options.components and options.components[0] in "ijk" and kind != "nifti":
        raise InputError('components: "i", "j" and "k" are the voxel axes of NIfTI images. Use "x", "y" and "z".')


@contextmanager
def reading() -> Iterator[None]:
    """Turn what the libraries raise on a bad file, which is errors of many classes, into one message."""
    try:
        yield
    except (InputError, ImportError):
        raise
    except MemoryError:
        raise InputError(f"There is not enough memory to read the file. {limits.SMALLER_FILE}") from None
    except PermissionError:
        raise InputError("There is no permission to read the file.") from None
    except Exception as error:
        detail = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(f"The file is damaged or cut off ({detail}). Copy or export it again.") from error


def identify(path: Path) -> str:
    """``"table"``, the suffix of a VTK format, or the name of the module that reads the file."""
    if path.is_dir():
        raise InputError("This is a folder. Name one data file in it, or give it as the series of one test (--series).")
    if not path.is_file():
        raise InputError("This is not an ordinary file." if path.exists() else "There is no such file. Check the path.")
    limits.check_bytes(path.stat().st_size)
    head = _content(path, 8192)
    if not head.strip():
        raise InputError("The file is empty.")
    if head[344:348] in (b"n+1\0", b"ni1\0") or head[4:8] in (b"n+2\0", b"ni2\0"):
        return "nifti"
    kind = _binary(head) or _markup(head)
    if kind and _is_packed(path):
        raise InputError("The file is compressed with gzip. Unpack it first.")
    if not kind and not is_text(head):
        raise InputError(
            "The file is in no known format. Export it as CSV, a workbook, MAT, NumPy, HDF5, VTK, XDMF or NIfTI."
        )
    if kind == "numpy_files" and head.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            limits.check_bytes(sum(member.file_size for member in archive.infolist()))
            return "workbook" if _WORKBOOK_PARTS & set(archive.namelist()) else kind
    return kind or "table"


def _binary(head: bytes) -> str | None:
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return "hdf5"
    if head.startswith((b"\x93NUMPY", b"PK\x03\x04", b"PK\x05\x06")):
        return "numpy_files"
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        return "workbook"
    if head.startswith((b"\x89PNG", b"II*\0", b"MM\0*", b"II+\0")):
        return "images"
    if head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return "matlab"
    for order in "<>" if len(head) > 20 else "":  # MAT version 4 has no signature, only a first variable
        kind, _, _, is_complex, name_length = struct.unpack(f"{order}5I", head[:20])
        if kind < 1053 and is_complex < 2 and 1 < name_length < 256 and head[20:21].isalpha():
            return "matlab"
    return None


def _markup(head: bytes) -> str | None:
    if head.lower().startswith(b"# vtk datafile"):
        return ".vtk"
    if not head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
        return None
    if vtk := re.search(rb"""<VTKFile[^>]*?\stype=["'](\w+)""", head):
        if vtk[1].decode() not in _VTK_SUFFIXES:
            raise InputError("The file is a collection of VTK files. Name one of them.")
        return "." + _VTK_SUFFIXES[vtk[1].decode()]
    return "xdmf" if b"<Xdmf" in head else None


def _is_packed(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == _GZIP


def _content(path: Path, most: int | None = None) -> bytes:
    """The first `most` bytes of a file, or all of them, unpacked if it is compressed."""
    if not _is_packed(path):
        with path.open("rb") as file:
            return file.read(most)
    import gzip

    with gzip.open(path) as packed:
        if most is not None:
            return packed.read(most)
        limits.check_bytes(packed.seek(limits.MAX_BYTES + 1))
        packed.rewind()
        return packed.read()
