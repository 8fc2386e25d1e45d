"""The files that a case names: where they are, and which reader takes them."""

import glob
import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from msgspec import structs

from mevi_fenics.errors import InputError
from mevi_fenics.io import readers, scans
from mevi_fenics.io.case.tables import Source, listed
from mevi_fenics.io.readers.options import FILE_OPTIONS, ReadOptions
from mevi_fenics.io.scans.options import ScanOptions
from mevi_fenics.io.units import Units
from mevi_fenics.model.observations import Observations


@dataclass(frozen=True)
class Folder:
    """Where the paths of a case start from."""

    start: Path

    def path(self, file: str) -> Path:
        """One file. Backslashes count as slashes unless a file has them in its name."""
        path = self.start / Path(file).expanduser()
        return path if path.exists() else self.start / _forward(file)

    def source(self, given: Source) -> Source:
        """A file, a folder, a glob or a list of them, independent of the case's folder."""
        if isinstance(given, list):
            return [str(self.source(each)) for each in given]
        if self._is_glob(given):
            return str(glob.escape(str(self.start)) / _forward(given))
        return str(self.path(given))

    def moved[T](self, table: T, keys: tuple[str, ...], to: str | Path | None) -> T:
        """`table` with the paths under `keys` as a case file in the folder `to` must write them."""
        paths = {key: value for key in keys if isinstance(value := getattr(table, key), str | list)}
        return structs.replace(table, **{key: self.seen_from(to, value) for key, value in paths.items()})  # type: ignore[type-var]

    def seen_from(self, folder: str | Path | None, given: Source) -> Source:
        """Absolute, or relative if it lies inside `folder`."""
        if isinstance(given, list):
            return [str(self.seen_from(folder, each)) for each in given]
        literal = glob.escape if self._is_glob(given) else str
        path = Path(Folder(self.start.resolve()).source(given)).resolve()  # type: ignore[arg-type]
        if folder is not None and path.is_relative_to(inside := literal(str(Path(folder).resolve()))):
            path = path.relative_to(inside)
        return path.as_posix()

    def _is_glob(self, file: str) -> bool:
        return glob.escape(file) != file and not self.path(file).exists()


def read(table: Any, folder: Folder) -> list[Observations]:
    """What one ``[data]`` table holds: one field, the frames of a series, or the frequencies of a scan."""
    source, options = _arguments(table, folder)
    if table.series is not None:
        return readers.read_series(source, forces=_forces(table, folder), **options)
    if scans.is_scan(source, options | {"frequency": table.frequency}):
        return scans.read_waves(source, frequency=table.frequency, **options)
    try:
        return [readers.read(source, **options)]
    except InputError:
        if _lists_frames(source):
            raise InputError(f"{source} lists the frames of a test. Give it as series, or after --series.") from None
        raise


def describe(table: Any, folder: Folder) -> dict[str, Any]:
    """The summary of what `read` gives, in types that JSON can hold."""
    from mevi_fenics.io.readers import inspection

    source, options = _arguments(table, folder)
    if table.series is not None:
        return inspection.describe_series(source, forces=_forces(table, folder), **options)
    if scans.is_scan(source, options | {"frequency": table.frequency}):
        return scans.describe(source, frequency=table.frequency, **options)
    return inspection.describe(source, **options)


def _arguments(table: Any, folder: Folder) -> tuple[Source, dict[str, Any]]:
    """The source of a ``[data]`` table, and the options for its reader."""
    if (table.file is None) == (table.series is None):
        raise InputError("[data] needs the key file, or series for the frames of a test, and not both.")
    options = {f.name: value for f in fields(ScanOptions) if (value := getattr(table, f.name)) is not None}
    paths = {key: folder.source(options[key]) for key in FILE_OPTIONS if key in options}
    return folder.source(table.series if table.file is None else table.file), options | paths


def path_keys(table: Any) -> tuple[str, ...]:
    """The keys of a ``[data]`` table that hold paths."""
    return ("file", "series", *FILE_OPTIONS, *["force"] * is_table(table.force))


def is_table(force: object) -> bool:
    """Whether the value of the key ``force`` is a file's path, and not a quantity."""
    return isinstance(force, str) and bool(re.search(r"\.[a-zA-Z]{3,4}$", force))


def _lists_frames(source: Source) -> bool:
    from mevi_fenics.io.readers.series import loads

    try:
        return any(rows for _, rows in loads.plan(source, ReadOptions(), keeps_order=False).files)
    except InputError:
        return False


def _forces(table: Any, folder: Folder) -> Path | list[float] | None:
    """The forces that the case gives for the frames of a series: their table, or each in N."""
    if table.force is None:
        return None
    if is_table(table.force):
        return folder.path(table.force)
    return [Units("m", "Pa").number(each, "force", "force") for each in listed(table.force)]


def _forward(file: str) -> Path:
    return Path(file.strip().replace("\\", "/")).expanduser()
