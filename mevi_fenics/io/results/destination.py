"""Whether a folder can take a result, and which of its files are an earlier result's."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from mevi_fenics.errors import InputError
from mevi_fenics.io.results import summary, swap
from mevi_fenics.io.results.layout import RESERVED, SUMMARY, checksum


def check_destination(folder: str | Path) -> None:
    """Refuse, before a run, a folder that `write` would refuse after it. A missing folder is not made.

    Raises:
        InputError: If it cannot be written to, or if a file that is not an earlier result's would be overwritten.
    """
    folder = Path(folder)
    if os.path.lexists(folder):
        with opened(folder):
            swap.stage(folder, "probe", b"probe")
        return
    from tempfile import TemporaryDirectory

    parent = next(path for path in folder.absolute().parents if os.path.lexists(path))
    with _explained(folder), TemporaryDirectory(dir=parent, prefix=".mevi-") as trial:
        Path(trial, folder.name).write_bytes(b"probe")


@contextmanager
def opened(folder: Path) -> Iterator[set[str]]:
    """Make the folder and hold it for writing. Yields the names of the earlier result's files."""
    with _explained(folder):
        if os.path.lexists(folder) and not folder.is_dir():
            raise InputError(f"{folder} is not a folder. Choose another place for the results.")
        folder.mkdir(parents=True, exist_ok=True)
        with swap.writing(folder):
            yield _earlier(folder)


def free_name(folder: Path, name: str, content: bytes, earlier: set[str]) -> tuple[str, bool]:
    """The name to store `content` by, clear of the user's files; and whether one of them is that very file."""
    stem, dot, suffixes = name.partition(".")
    for n in count(2):
        path = folder / name
        if name in earlier or not os.path.lexists(path):
            return name, False
        if name in RESERVED:
            raise _in_the_way(path)
        if path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content:
            break
        name = f"{stem}-{n}{dot}{suffixes}"
    return name, True


def is_plain(name: str) -> bool:
    """Whether a name stays inside its folder, and is not hidden."""
    return bool(name) and not name.startswith(".") and "/" not in name and "\0" not in name


def _earlier(folder: Path) -> set[str]:
    """The files that the summary lists. One that the user has edited, such as a case file, is now theirs."""
    names = set()
    if (folder / SUMMARY).is_file():
        try:
            checksums = summary.decode(folder / SUMMARY)[1]
        except InputError as error:
            raise _in_the_way(folder / SUMMARY) from error
        names.add(SUMMARY)
        for name, expected in checksums.items():
            path = folder / name
            if is_plain(name) and path.is_file() and (name in RESERVED or checksum(path.read_bytes()) == expected):
                names.add(name)
    for name in RESERVED:
        if name not in names and os.path.lexists(folder / name):
            raise _in_the_way(folder / name)
    return names


def _in_the_way(path: Path) -> InputError:
    return InputError(
        f"{path} would be overwritten, and is not part of a result that this release can read."
        " Move it away, or choose another folder."
    )


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write results to {folder}: {error.strerror or error}. Choose a writable folder with room in it."
        ) from error
