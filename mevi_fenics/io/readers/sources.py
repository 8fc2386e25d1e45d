"""The files that a pattern, a folder or a list stands for, in natural order."""

import glob
import re
from collections import Counter
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from mevi_fenics.errors import InputError

type Source = str | PathLike[str] | Sequence[str | PathLike[str]]

_NUMBER = re.compile(r"(\d+(?:[.,]\d+)?)")
_DIGITS = re.compile(r"(\d+)")
_NOT_DATA = re.compile(r"\.(png|jpe?g|bmp|gif|pdf|md|html?|toml|json|ya?ml|ini|log|py|m|bak|zip)|.*~", re.IGNORECASE)
_PICTURES = (".tif", ".tiff")  # beside other files they are the camera's


def files(source: Source) -> list[Path]:
    """The files of a source. A list keeps its order, unless its names differ only in their numbers."""
    if isinstance(source, str | PathLike):
        return _expanded(Path(source).expanduser())
    if not isinstance(source, Sequence) or not source or not all(isinstance(each, str | PathLike) for each in source):
        raise InputError(f"Name a file, a folder, a pattern or a list of files, not {source!r}.")
    found = [path for each in source for path in files(each)]
    return in_natural_order(found) if len({_NUMBER.sub("0", str(path)) for path in found}) == 1 else found


def in_natural_order(paths: Sequence[Path]) -> list[Path]:
    """With 2 before 10, and 0.25 before 0.5. Where there are both 1.1 and 1.10, the point marks no decimals."""

    def key(path: Path, numbers: re.Pattern[str]) -> tuple[str | float, ...]:
        pieces = numbers.split(str(path))
        return tuple(float(piece.replace(",", ".")) if n % 2 else piece.casefold() for n, piece in enumerate(pieces))

    are_decimals = len({key(path, _NUMBER) for path in paths}) == len({key(path, _DIGITS) for path in paths})
    return sorted(paths, key=lambda path: key(path, _NUMBER if are_decimals else _DIGITS))


def gaps(paths: Sequence[Path]) -> list[int]:
    """The numbers that are missing from names which otherwise count up in ones."""
    pieces = [_NUMBER.split(path.name) for path in paths]
    if len({len(name) for name in pieces}) > 1:
        return []
    varying = [column for column in zip(*pieces, strict=True) if len(set(column)) > 1]
    if len(varying) != 1 or not varying[0][0].isdecimal():
        return []
    numbers = set(map(int, varying[0]))
    is_counter = max(numbers) - min(numbers) < 1.5 * len(numbers)
    return sorted(set(range(min(numbers), max(numbers))) - numbers) if is_counter else []


def _expanded(path: Path) -> list[Path]:
    if path.is_dir():
        return _in_folder(path)
    if path.exists() or not re.search(r"[*?\[]", str(path)):
        return [path]
    literal_brackets = re.sub(r"\[", "[[]", str(path))  # as in "*_U[mm].csv"
    for pattern in (str(path), literal_brackets):
        if found := [match for name in glob.glob(pattern, recursive=True) if _is_visible_file(match := Path(name))]:
            return in_natural_order(found)
    raise InputError(f"{path}: No file matches. Check the path.")


def _in_folder(folder: Path) -> list[Path]:
    """The files with the commonest suffix, which leaves out notes, pictures and settings."""
    try:
        found = [path for path in folder.iterdir() if _is_visible_file(path) and not _NOT_DATA.fullmatch(path.suffix)]
    except PermissionError:
        raise InputError(f"{folder}: There is no permission to read the folder.") from None
    found = [path for path in found if not path.name.lower().startswith(("readme", "license", "notes"))]
    if not found:
        raise InputError(f"{folder}: The folder holds no data files.")
    counts = Counter(map(_kind, found))
    commonest = max(sorted(counts), key=lambda kind: (kind not in _PICTURES, counts[kind], kind == ".xdmf"))
    return in_natural_order([path for path in found if _kind(path) == commonest])


def _kind(path: Path) -> str:
    return _DIGITS.sub("0", path.suffix.lower()) if path.suffix[1:2].isdecimal() else path.suffix.lower()


def _is_visible_file(path: Path) -> bool:
    return not path.is_dir() and not path.name.startswith((".", "~$"))
