"""Text tables, as people and instruments save them."""

import re
from itertools import pairwise, product

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.io.readers import limits
from mevi_fenics.io.readers.dialects import programs, statements
from mevi_fenics.io.readers.dialects.flags import Flags
from mevi_fenics.io.readers.naming import loads, roles
from mevi_fenics.io.readers.naming.assembly import Column, assemble, check_roles
from mevi_fenics.io.readers.naming.names import Label, labels, without_unit
from mevi_fenics.io.readers.options import ReadOptions
from mevi_fenics.io.readers.samples import Samples
from mevi_fenics.io.readers.tables import cells, layout, sections
from mevi_fenics.io.readers.tables.rows import Rows
from mevi_fenics.io.text import listing

_ID = re.compile(r"((point|node|subset|facet|marker|particle)[ _]?)?(id|number|no|nr)|n|node( label)?|point", re.I)
_GRID_INDEX = re.compile(r"index[ _-]?[xy]|[ij]|(row|col(umn)?)([ _]index)?", re.IGNORECASE)
_FRAME = re.compile(r"((load|time)[ _]?)?(frame|step|stage|increment|image)([ _]?(id|index|number|no))?", re.IGNORECASE)
_MOST_SHARED = 0.5  # of its points: a frame shares more with the one before it, and a page of a long table fewer


def frames(text: str, options: ReadOptions, *, takes_positions: bool) -> list[Samples]:
    """The frames in a text: one, or one for each repeat of the header, each value of a column, or each time."""
    limits.check_whole(text.count("\n") - 1, options)
    found = layout.find(text)
    names = _names(text, found, options)
    parts = sections.split(text, found)
    if "#DaVis" in text[len(found.preamble) : found.start]:  # its first line was taken for the header
        found = found._replace(preamble=text[: found.start])
    table = _Table(found, names, _meanings(names, found.rows), options, takes_positions or len(parts) > 1)
    if steps := table.steps():
        return [samples for step in steps for samples in table.at(step).read(parts[0].whole(parts[1:]), step)]
    groups: list[tuple[list[sections.Section], list[Samples]]] = []
    for part in parts:
        read = table.read(part)
        if groups and not _follows(groups[-1][1][0], read[0]):
            groups[-1][0].append(part)
        else:
            groups.append(([part], read))
    joined = [read if len(group) == 1 else table.read(group[0].whole(group[1:])) for group, read in groups]
    found_frames = [samples for read in joined for samples in read]
    if len(found_frames) == 1 and not takes_positions:
        check_roles(found_frames[0].used, names, "columns")
    return found_frames


def _meanings(names: list[str], rows: list[list[str]]) -> list[Label]:
    """The labels of the columns. One that is empty, as those in mm are with no calibration, comes last for its role."""
    filled = {index for row in rows for index, cell in enumerate(row) if not cells.is_missing(cell)}
    return [label if index in filled else label._replace(rank=-99) for index, label in enumerate(labels(names))]


class _Table:
    """What the columns of a table mean, which is the same for all of its sections."""

    def __init__(
        self, found: layout.Layout, names: list[str], meanings: list[Label], options: ReadOptions, takes_positions: bool
    ) -> None:
        self._layout, self._names, self._meanings, self._options = found, names, meanings, options
        self._takes_positions = takes_positions or any(map(_FRAME.fullmatch, names))
        self._dialect = programs.recognise(names, found.preamble, options)
        self._chosen = roles.chosen(names, options.columns, "columns")

    def steps(self) -> list[str]:
        """What follows "@" in the names of the displacements, if that is not always the same, as COMSOL writes it."""
        pairs = zip(self._names, self._meanings, strict=True)
        steps = dict.fromkeys(name.partition("@")[2].strip() for name, m in pairs if roles.is_measurement(m.role or ""))
        is_chosen = any(map(roles.is_measurement, self._chosen))
        return [] if len(steps) < 2 or "" in steps or is_chosen else list(steps)

    def at(self, step: str) -> "_Table":
        """The table without the columns of other steps."""
        pairs = zip(self._names, self._meanings, strict=True)
        meanings = [meaning if name.partition("@")[2].strip() in ("", step) else Label() for name, meaning in pairs]
        return _Table(self._layout, self._names, meanings, self._options, False)

    def read(self, section: sections.Section, step: str = "") -> list[Samples]:
        """The frames in the rows of a section."""
        names, options, dialect = self._names, self._options, self._dialect
        assigned = roles.assign(names, self._meanings, dialect.with_choice(self._chosen), "columns")
        ends = self._ends(assigned)
        assigned |= ends
        check_roles(assigned, names, "columns", takes_positions=self._takes_positions)
        flags = Flags(names, assigned, dialect, options)
        ids, counter = self._matching(_ID, assigned)[:1], self._matching(_FRAME, assigned)[:1]
        grid = self._matching(_GRID_INDEX, assigned)
        stated = {kind: index for index, name in enumerate(names) if (kind := loads.kind_of(name))}
        pixels = [] if dialect.pixel_x is None else [dialect.pixel_x]
        others = {*flags.columns, *ids, *counter, *grid, *stated.values(), *pixels} - {*assigned.values()}
        rows = Rows(section, self._layout, names, list(assigned.values()), sorted(others), options.decimal_mark)
        columns = {
            role: Column(names[index], rows.columns[index], self._meanings[index].unit or dialect.unit(role, index))
            for role, index in assigned.items()
        }
        numbers = {index: column.real for index, column in rows.columns.items()}
        samples = assemble(columns, options)
        if ends:
            samples.values = samples.values - samples.points[:, samples.components]
        if "id" not in assigned:
            _identify(samples, [numbers[index] for index in (grid if len(grid) == 2 else ids)])
        flags.mark(samples, numbers)
        dialect.mark(samples, numbers, self._meanings[assigned["x"]].deformed)
        samples.format, samples.name = f"{dialect.name} table" if dialect.name else "table", step
        samples.pixel_size = statements.pixel_size(self._layout.preamble)
        samples.force = statements.load(section.preamble, "force", self._layout.preamble)
        samples.time = statements.load(f"{step} s" if step else section.preamble, "time", self._layout.preamble)
        samples.warnings += rows.warnings
        if rows.incomplete:
            samples.dropped["incomplete row"] = rows.incomplete
        unread = [name for index, name in enumerate(names) if name and index not in rows.columns]
        if unread and len(samples.components) == 1 and not (samples.is_scalar or options.components):
            samples.warnings.append(f"Only one component is read. If another is among {listing(unread)}, set columns.")
        by = counter or ([stated["time"]] if "time" in stated else [])
        parts = _split(samples, numbers[by[0]] if by else _rounds(samples))
        for (part, within), (kind, index) in product(parts, stated.items()):
            is_constant = len(values := np.unique(numbers[index][within])) == 1 and np.isfinite(values[0])
            if is_constant and (load := loads.stated(names[index], values[0])) is not None:
                setattr(part, kind, load)
        return [part for part, _ in parts]

    def _ends(self, assigned: dict[str, int]) -> dict[str, int]:
        """With no displacement, the columns of where the points went, such as ``x_def`` beside ``x``, in its role."""
        if any(map(roles.is_measurement, assigned)):
            return {}
        return {
            f"u{label.role}": index
            for index, label in enumerate(self._meanings)
            if (start := assigned.get(label.role or "", index)) != index
            and label.deformed is not self._meanings[start].deformed
            and label.unit == self._meanings[start].unit
        }

    def _matching(self, pattern: re.Pattern[str], assigned: dict[str, int]) -> list[int]:
        """The columns of numbers that have no role, and such a name."""
        return [
            index
            for index, name in enumerate(self._names)
            if pattern.fullmatch(without_unit(name))
            and index not in assigned.values()
            and any(index < len(row) and cells.is_numeric(row[index]) for row in self._layout.rows)
        ]


def _identify(samples: Samples, columns: list[np.ndarray]) -> None:
    """Take the points' ids from one column, or from the two that give their place on a grid."""
    if columns and np.isfinite(np.array(columns)).all():
        samples.ids, samples.numbering = columns[0] if len(columns) == 1 else columns[0] * 2**26 + columns[1], "ids"


def _rounds(samples: Samples) -> np.ndarray | None:
    """Which round each row is in, if the table goes through the same ids several times, with other values."""
    if samples.ids is None or samples.numbering != "ids" or len(samples.ids) < 2:
        return None
    count = 1 + int(np.argmax(samples.ids[1:] == samples.ids[0]))
    repeats = len(samples.ids) % count == 0 and np.array_equal(samples.ids[count:], samples.ids[:-count])
    differs = not np.array_equal(samples.values[count:], samples.values[:-count], equal_nan=True)
    return np.arange(len(samples.ids)) // count if repeats and (differs or samples.is_positions) else None


def _split(samples: Samples, counter: np.ndarray | None) -> list[tuple[Samples, np.ndarray | slice]]:
    """One part for each value of a column, with its rows, if the parts are frames. They stay in the file's order."""
    whole: list[tuple[Samples, np.ndarray | slice]] = [(samples, slice(None))]
    if counter is None or not np.isfinite(counter).all():
        return whole
    _, first, group, counts = np.unique(counter, return_index=True, return_inverse=True, return_counts=True)
    if len(counts) < 2 or counts.min() < 3:
        return whole
    by_value = np.split(np.argsort(group, kind="stable"), np.cumsum(counts)[:-1])
    parts: list[tuple[Samples, np.ndarray | slice]] = []
    for rows in (by_value[index] for index in np.argsort(first)):
        part = samples.part(rows)
        if part.numbering != "ids":
            part.ids, part.numbering = np.arange(len(rows)), f"{len(rows)} points without ids"
        parts.append((part, rows))
    return parts if all(_follows(before, after) for (before, _), (after, _) in pairwise(parts)) else whole


def _follows(before: Samples, after: Samples) -> bool:
    """Whether a part of a table is a later frame of the same points, rather than more points of the same frame."""
    if None not in (before.time, after.time) and before.time != after.time:
        return True
    here, there = (samples.points[np.isfinite(samples.points).all(axis=1)] for samples in (before, after))
    if not len(here) or not len(there):
        return False
    weights = np.pi ** np.arange(here.shape[1])  # to give each point one number
    if np.isin((there * weights).sum(axis=1), (here * weights).sum(axis=1)).mean() > _MOST_SHARED:
        return True
    is_level = (np.ptp(here, axis=0) == 0) & (np.ptp(there, axis=0) == 0)
    if before.numbering != "ids" and (here[0] != there[0])[is_level].any():  # slices of a volume
        return False
    # Points that move are told by their ids, if these stay near where they were.
    first, second = before.shared(after)
    moved = np.linalg.norm(np.nan_to_num(before.points[first] - after.points[second]), axis=1)
    extents = np.sort(np.ptp(here, axis=0))
    return len(first) > _MOST_SHARED * len(there) and bool(np.median(moved) < 0.25 * extents[-2])


def _names(text: str, found: layout.Layout, options: ReadOptions) -> list[str]:
    if names := programs.names(text, found.width) or found.names:
        if len(names) != found.width and (found.separator == " " or len(names) < found.width):
            raise InputError(
                f"The header has {len(names)} names, but the rows have {found.width} cells. "
                "Give each column one name, and use a separator that is in no name and no number."
            )
        return names
    if not options.columns:
        raise InputError(
            f"The table has {found.width} columns, and no header that names them. "
            "Add one, or number them, as in columns = {x = 1, y = 2, ux = 3, uy = 4}. If it is a map of one "
            "quantity, put the others beside it, in files named alike, such as a_X.csv, a_Y.csv, a_U.csv and a_V.csv."
        )
    return [f"column {number + 1}" for number in range(found.width)]
