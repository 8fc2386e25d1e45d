"""Replace several files of a folder at one instant.

New files are staged in a hidden folder. Each visible name then becomes a link through ``current``, which points at the
old files, so nothing seems to change. One rename points ``current`` at the new files. Last, `_settle` turns the links
back into plain files. It does so whichever way ``current`` points, so the same step finishes a write, undoes a failed
one, and tidies up after a kill.

Where the file system has no links, the summary goes first and comes back last, and `_settle` finishes the move.
"""

import errno
import fcntl
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mevi_fenics.io.results.layout import SUMMARY

_WORK = ".mevi-writing"


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Hold the folder, for `stage` and `commit`. What is not committed by the end is thrown away."""
    with _locked(folder, fcntl.LOCK_EX):
        _settle(folder)
        try:
            (folder / _WORK / "new").mkdir(parents=True)
            yield
        finally:
            _settle(folder)


@contextmanager
def reading(folder: Path) -> Iterator[None]:
    """Keep writers out of the folder. A move that a kill cut short is finished first."""
    unfinished = (folder / _WORK / "ready").is_dir()
    with _locked(folder, fcntl.LOCK_EX if unfinished else fcntl.LOCK_SH):
        if unfinished:
            _settle(folder)
        yield


def stage(folder: Path, name: str, content: bytes) -> None:
    """Put one new file safely on the disk, out of sight."""
    with open(folder / _WORK / "new" / name, "wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def commit(folder: Path, earlier: set[str]) -> None:
    """Show the staged files in place of the `earlier` ones."""
    work = folder / _WORK
    staged = {path.name for path in (work / "new").iterdir()}
    (work / "old").mkdir()
    try:
        os.symlink("old", work / "current")
        for name in earlier:
            os.link(folder / name, work / "old" / name)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        (work / "stale").write_bytes(b"\0".join(map(os.fsencode, earlier - staged)))
        os.replace(work / "new", work / "ready")
        return
    for name in sorted(earlier | staged):
        _point(folder / name, f"{_WORK}/current/{name}", work)
    _point(work / "current", "new", work)


def _point(link: Path, target: str, work: Path) -> None:
    os.symlink(target, work / "link")
    os.replace(work / "link", link)


def _settle(folder: Path) -> None:
    work = folder / _WORK
    for path in list(folder.iterdir()):
        if path.is_symlink() and os.readlink(path) == f"{_WORK}/current/{path.name}":
            if path.exists():
                os.replace(work / "current" / path.name, path)
            else:
                path.unlink()
    if (work / "ready" / SUMMARY).exists():
        for name in [SUMMARY, *filter(None, os.fsdecode((work / "stale").read_bytes()).split("\0"))]:
            (folder / Path(name).name).unlink(missing_ok=True)
        for path in sorted((work / "ready").iterdir(), key=lambda path: path.name == SUMMARY):
            os.replace(path, folder / path.name)
    if work.exists():
        shutil.rmtree(work)


@contextmanager
def _locked(folder: Path, mode: int) -> Iterator[None]:
    if not folder.is_dir():
        yield
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(descriptor, mode)
        yield
    finally:
        os.close(descriptor)


def replace_file(path: Path, content: bytes) -> None:
    """Write one file that stands alone. Whatever happens, it is whole: the earlier one, or this one."""
    staged = path.with_name(f".{path.name}.new")
    staged.write_bytes(content)
    os.replace(staged, path)
