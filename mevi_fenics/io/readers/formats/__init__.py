"""Telling formats apart by content, and reading each with its own module, which is imported only then."""

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from mevi_fenics.errors import InputError
from mevi_fenics.io.readers import limits
from mevi_fenics.io.readers.options import ReadOptions
from mevi_fenics.io.readers.samples import Samples
from mevi_fenics.io.readers.tables import table
from mevi_fenics.io.text import is_text

if TYPE_CHECKING:
    from mevi_fenics.io.readers.formats.arrays import Arrays

_GZIP = b"\x1f\x8b"
_HDF5 = b"\x89HDF\r\n\x1a\n"
_VTK_SUFFIXES = {"UnstructuredGrid": "vtu", "PolyData": "vtp", "ImageData": "vti", "StructuredGrid": "vts"}
_VTK_SUFFIXES |= {"RectilinearGrid": "vtr", "PUnstructuredGrid": "pvtu"}
_APPLY_TO = {
    "columns": ("table", "arrays"),
    "variables": ("arrays",),
    "axis_order": ("arrays", "nifti"),
    "encoding": ("table",),
    "decimal_mark": ("table",),
}


def read(path: Path, options: ReadOptions) -> Samples:
    """The samples in a file of any known format."""
    with reading():
        kind = identify(path)
        family = kind if kind in ("table", "nifti") else "arrays"
        for option, families in _APPLY_TO.items():
            if getattr(options, option) is not None and family not in families:
                raise InputError(f"{option} does not apply to this kind of file. Leave it out.")
        if options.components and options.components[0] in "ijk" and kind != "nifti":
            raise InputError('components: "i", "j" and "k" are the voxel axes of NIfTI images. Use "x", "y" and "z".')
        if kind == "table":
            return table.read(_content(path), options)
        if kind == "nifti":
            from mevi_fenics.io.readers.formats import nifti

            return nifti.read(path, options)
        loaded = load(path, kind)
    from mevi_fenics.io.readers.formats import arrays

    return arrays.read(loaded, options)


def load(path: Path, kind: str) -> "Arrays":
    """The arrays in a file that `identify` found to be neither a table nor a NIfTI image."""
    if kind.startswith("."):
        return import_module(f"{__package__}.vtk").load(path, kind)
    return import_module(f"{__package__}.{kind}").load(path)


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
        raise InputError("This is a folder. Name one data file in it.")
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
            "The file is in no known format. Export it as a text table (CSV), MAT, NumPy, HDF5, VTK, XDMF or NIfTI."
        )
    return kind or "table"


def _binary(head: bytes) -> str | None:
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return "hdf5"
    if head.startswith((b"\x93NUMPY", b"PK\x03\x04", b"PK\x05\x06")):
        return "numpy_files"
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
