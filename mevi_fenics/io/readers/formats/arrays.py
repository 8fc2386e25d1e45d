"""Finding the field among the named arrays of a MAT, NumPy, HDF5, VTK or XDMF file."""

import re
from dataclasses import dataclass, field

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.io.readers.formats import axes
from mevi_fenics.io.readers.formats.geometry import Geometry
from mevi_fenics.io.readers.naming import dialects, lengths, roles
from mevi_fenics.io.readers.naming.assembly import Column, assemble, check_roles
from mevi_fenics.io.readers.naming.names import Label, labels
from mevi_fenics.io.readers.options import ReadOptions
from mevi_fenics.io.readers.samples import Samples
from mevi_fenics.io.text import listing

_POINTS = re.compile(r"p|pts|points?|nodes?|coor|coords?|coordinates?|positions?|pos|xyz?|x|vertices|geometry", re.I)
_VECTORS = re.compile(r"um|uh|uvw?", re.IGNORECASE)


@dataclass
class Arrays:
    """The numeric arrays of a file by name, with "/" or "." below a group, and the units that it states.

    Attributes:
        format: The format's name.
        arrays: The arrays of more than one number.
        units: The unit of some arrays.
        unit: The unit of all others.
        numbers: The single numbers, such as a frequency or a grid's step.
    """

    format: str
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    unit: str | None = None
    numbers: dict[str, float] = field(default_factory=dict)

    def add(self, name: str, value: object) -> None:
        """Keep an array of numbers, the fields of a record array, or a text that states the unit."""
        array = np.asarray(value)
        if array.dtype.names:
            for child in array.dtype.names:
                self.add(f"{name}/{child}", array[child])
        elif array.dtype.kind in "biufc" and array.size > 1:
            self.arrays[name] = array
        elif array.dtype.kind in "biuf" and array.size == 1:
            self.numbers[name] = float(array.item())
        elif array.size == 1 and re.fullmatch(r"(length_?)?units?", roles.leaf(name), re.IGNORECASE):
            text = array.item()
            self.unit = lengths.known(text.decode(errors="replace") if isinstance(text, bytes) else str(text))

    def listed(self) -> list[str]:
        """Each name with its shape, for messages."""
        return [f"{name} {array.shape}" for name, array in self.arrays.items()]


def read(source: Arrays, options: ReadOptions) -> Samples:
    """The samples in a set of arrays."""
    if not source.arrays:
        raise InputError("The file holds no array of numbers.")
    if options.columns:
        return _matrix(source, options)
    names = list(source.arrays)
    leaves = [roles.leaf(name) for name in names]
    meanings = _labels(leaves, list(source.arrays.values()))
    dialect = dialects.recognise(leaves, "", options)
    chosen = roles.chosen(names, options.variables, "variables")
    assigned = roles.assign(names, meanings, dialect.with_choice(chosen), "variables")
    warnings = _complete(assigned, chosen, source)
    arrays = {role: source.arrays[names[index]] for role, index in assigned.items()}
    geometry = Geometry(arrays, {role: names[index] for role, index in assigned.items()}, options)
    columns = {}
    for role, index in assigned.items():
        unit = meanings[index].unit or source.units.get(names[index]) or dialect.units.get(index)
        for part, numbers in geometry.columns(role, arrays[role], names[index]).items():
            columns[part] = Column(names[index], numbers, unit or (None if "phase" in role else source.unit))
    columns |= {axis: Column("array index", numbers) for axis, numbers in geometry.indices.items()}
    check_roles(columns, source.listed(), "variables")
    samples = assemble(columns, options)
    consulted = {index: source.arrays[names[index]].ravel() for index in dialect.consulted(assigned)}
    dialect.mark(samples, {index: array for index, array in consulted.items() if array.size == len(samples.points)})
    samples.format = f"{dialect.name} {source.format}" if dialect.name else source.format
    samples.shape, samples.is_indexed = geometry.shape, bool(geometry.indices)
    samples.deformed = meanings[assigned["x"]].deformed if "x" in assigned else None
    samples.warnings += warnings
    return samples


def _labels(leaves: list[str], arrays: list[np.ndarray]) -> list[Label]:
    """The labels of arrays. Beside a whole displacement, a smaller array such as ``w`` is not one of its components."""
    found = list(map(_label, labels(leaves), leaves, arrays))
    whole = max(
        (array.size for label, array in zip(found, arrays, strict=True) if label.role == "displacement"), default=0
    )
    return [
        Label() if label.role in ("ux", "uy", "uz") and array.size < whole else label
        for label, array in zip(found, arrays, strict=True)
    ]


def _label(label: Label, leaf: str, array: np.ndarray) -> Label:
    """The label of an array, which unlike a column can hold all coordinates or all components."""
    if _POINTS.fullmatch(leaf) and leaf.lower() != "x" and _could_be_points(array):
        return Label("points", label.unit, rank=len(leaf) > 1)
    if label.role is None and _VECTORS.fullmatch(leaf):
        return Label("displacement", label.unit)
    return label


def _could_be_points(array: np.ndarray) -> bool:
    return array.dtype.kind in "iuf" and array.ndim == 2 and min(array.shape) in (2, 3) and max(array.shape) > 3


def _complete(assigned: dict[str, int], chosen: dict[str, int], source: Arrays) -> list[str]:
    """Settle what only the shapes can tell, and return the warnings that go with it."""
    names, arrays = list(source.arrays), list(source.arrays.values())
    if "x" in assigned and not assigned.keys() & {"y", "z", "points"} and _could_be_points(arrays[assigned["x"]]):
        assigned["points"] = assigned.pop("x")
    if {"x", "y"} <= assigned.keys():
        assigned.pop("points", None)
    # With no v or w beside it, u is the whole displacement.
    lone = {role: index for role, index in assigned.items() if roles.quantity(role) in roles.MEASURED}
    if all(roles.quantity(role) == "ux" and "x" not in roles.leaf(names[i]).lower() for role, i in lone.items()):
        for role in lone.keys() - chosen.keys():
            assigned[role.replace("ux", "displacement")] = assigned.pop(role)
    if any(map(roles.is_measurement, assigned)):
        return []
    free = [index for index, array in enumerate(arrays) if index not in assigned.values() and array.dtype.kind in "fc"]
    if place := [arrays[assigned[role]] for role in ("points", *roles.AXES) if role in assigned]:
        counts = (
            {max(place[0].shape)} if "points" in assigned else {place[0].size, int(np.prod([p.size for p in place]))}
        )
        free = [index for index in free if any(arrays[index].size in (2 * n, 3 * n) for n in counts)]
    if len(free) != 1:
        raise InputError(
            f"Cannot tell which of {listing(source.listed())} is the displacement. "
            'Name it with variables, as in variables = {points = "...", displacement = "..."}.'
        )
    assigned["displacement"] = free[0]
    return [f"{names[free[0]]!r} is taken as the displacement. If it is not, set variables."] * (len(arrays) > 1)


def _matrix(source: Arrays, options: ReadOptions) -> Samples:
    """A table saved as one matrix, with its columns given by number."""
    names = list(source.arrays)
    named = roles.chosen(names, options.variables, "variables").values()
    matrices = [names[index] for index in named] or [name for name in names if source.arrays[name].ndim == 2]
    if len(matrices) != 1 or source.arrays[matrices[0]].ndim != 2:
        raise InputError(
            f"columns numbers the columns of one matrix, but the file holds {listing(source.listed())}. "
            'Choose arrays with variables; variables = {displacement = "..."} picks the matrix.'
        )
    matrix = axes.widened(source.arrays[matrices[0]])
    headers = [f"column {number + 1}" for number in range(matrix.shape[1])]
    chosen = roles.chosen(headers, options.columns, "columns")
    check_roles(chosen, headers, "columns")
    samples = assemble({role: Column(headers[i], matrix[:, i], source.unit) for role, i in chosen.items()}, options)
    samples.format = source.format
    return samples
