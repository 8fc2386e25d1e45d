"""Results on disk: written all or nothing, and read back whole. docs/results.md describes the files."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import MappingProxyType

from mevi_fenics.errors import InputError
from mevi_fenics.io.results import arrays, destination, frames, summary, swap, tables, vtu
from mevi_fenics.io.results.destination import check_destination
from mevi_fenics.io.results.layout import ARRAYS, MAPS, OVERVIEW, PAGE, PARAVIEW, RESERVED, SUMMARY, VTU, checksum
from mevi_fenics.result.records import Result

__all__ = ["check_destination", "read", "write"]

Draw = Callable[[Result, Path, str], tuple[bytes, bytes, bytes]]


def write(
    result: Result, folder: str | Path, *, extra: Mapping[str, str] = MappingProxyType({}), draw: Draw | None = None
) -> None:
    """Store a result in a folder, in place of any earlier one. Under MPI, call it on one rank.

    Other files in the folder are never changed. If one of them has the name of an `extra` file, a table or a map,
    and other content, ours is numbered: ``case-2.toml``.

    Args:
        result: What to store.
        folder: Made if it is missing.
        extra: More text files, by name. They come and go with the result.
        draw: Given the result, the folder and the checksum of ``result.vtu``, makes the overview, the page and the
            script for ParaView. Without it they are left out.

    Raises:
        InputError: If the folder is unsuitable or the disk is full. An earlier result stays whole.
    """
    folder = Path(folder)
    for name in extra:
        if not destination.is_plain(name) or name in (*RESERVED, PARAVIEW, MAPS):
            raise InputError(f"An extra file cannot be called {name!r}. Give it a plain name of its own.")
    with destination.opened(folder) as earlier:
        checksums: dict[str, str] = {}
        stored_as: dict[str, str] = {}
        for wanted, content in _files(result, folder, extra, draw, stored_as):
            name, is_there = destination.free_name(folder, wanted, content, earlier)
            stored_as[wanted] = name
            if not is_there:
                swap.stage(folder, name, content)
                checksums[name] = checksum(content)
            del content
        swap.stage(folder, SUMMARY, summary.encode(result.summary, checksums))
        swap.commit(folder, earlier)


def read(folder: str | Path) -> Result:
    """Load the result that `write` stored in a folder. No code from the files is run.

    Raises:
        InputError: If there is none, if it is damaged, or if a newer release wrote it.
    """
    folder = Path(folder)
    try:
        with swap.reading(folder):
            if not (folder / SUMMARY).is_file():
                raise InputError(f"There is no result in {folder}. Give the folder that holds {SUMMARY}.")
            facts, checksums = summary.decode(folder / SUMMARY)
            if (folder / VTU).exists():
                _verified(folder / VTU, checksums)
            return arrays.decode(_verified(folder / ARRAYS, checksums), facts, folder / ARRAYS)
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or folder}: {error.strerror}. Copy the result again.") from error


def _verified(path: Path, checksums: Mapping[str, str]) -> bytes:
    content = path.read_bytes()
    if checksum(content) != checksums.get(path.name):
        raise InputError(f"{path} is damaged, or is not from the same run as {SUMMARY}. Copy or compute it again.")
    return content


def _files(
    result: Result, folder: Path, extra: Mapping[str, str], draw: Draw | None, stored_as: Mapping[str, str]
) -> Iterator[tuple[str, bytes]]:
    """Every file but the summary, by name."""
    grid = vtu.encode(result)
    yield VTU, grid
    of_grid = checksum(grid)
    del grid  # a volume's is large, and so is the next file
    yield ARRAYS, arrays.encode(result)
    if "frame_verdict" in result.arrays:
        yield from frames.encode(result, stored_as)
    yield from tables.files(result.summary)
    yield MAPS, tables.maps(result)
    if draw:
        yield from zip((OVERVIEW, PAGE, PARAVIEW), draw(result, folder, of_grid), strict=True)
    if result.grid is not None:
        from mevi_fenics.io.results import nifti

        yield from nifti.encode(result, result.grid)
    for name, text in extra.items():
        yield name, text.encode(errors="surrogateescape")
