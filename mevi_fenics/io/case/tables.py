"""The tables and keys of a case file. Their descriptions are the comments in written files and the flags' help."""

import re
from dataclasses import fields
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, defstruct

from mevi_fenics.io.readers.options import ReadOptions
from mevi_fenics.io.scans.options import ScanOptions
from mevi_fenics.model.hardening import Hardening
from mevi_fenics.model.law import Prior
from mevi_fenics.model.problem import Dispersion

Quantity = str | float
Quantities = Quantity | list[Quantity]
Source = str | list[str]
Where = str | int | list[str | int]
Axis = Literal["x", "y", "z"]


def about(description: str) -> Meta:
    """Annotates a key with what it means."""
    return Meta(description=description)


def listed[T](value: T | list[T]) -> list[T]:
    """The entries of a key that takes one value or a list."""
    return value if isinstance(value, list) else [value]


class Table(Struct, frozen=True, kw_only=True):
    """The base of every table."""


class BoundaryTable(Table, frozen=True, kw_only=True):
    """``[[boundary]]``."""

    where: Annotated[Where, about("a side, a mesh tag, or a list; on the other boundaries the traction is unknown")]
    traction: Annotated[Quantity | list[Quantity], about('"free", or one for each component, which may be "unknown"')]


class _Loading(Table, frozen=True, kw_only=True):
    file: Annotated[Source | None, about("the measured displacements, or the files of one scan")] = None
    series: Annotated[Source | None, about("the frames of one test: a glob, a folder, a list, or a table of files")] = (
        None
    )
    frequency: Annotated[Quantities | None, about('of the vibration, such as "50 Hz"; absent in a static test')] = None
    in_plane: Annotated[bool | None, about("the waves of this slice are known to run in its plane")] = None
    noise: Annotated[
        Quantities | None, about("its standard deviation, or one for each component; learned if absent")
    ] = None
    force: Annotated[Quantities | None, about("the load, positive in tension; for a series, a list or a table")] = None
    force_axis: Annotated[Axis | None, about("the axis that the force acts along")] = None
    shear_force: Annotated[Quantities | None, about('the force across force_axis; "files" takes their own')] = None
    moment: Annotated[Quantities | None, about('the bending moment in a section, such as "2 N m"')] = None
    moment_at: Annotated[Quantity | None, about("where along force_axis that section lies")] = None
    edge_margin: Annotated[Quantity | None, about("the unmeasured strip between the data and each free edge")] = None
    symmetry: Annotated[
        dict[Axis, Quantity] | None, about("where the specimen's mirror planes lie, if the data are of one side")
    ] = None


_READING = dict(re.findall(r"^\s+(\w+): (.+?)\.?$", f"{ReadOptions.__doc__}\n{ScanOptions.__doc__}", re.MULTILINE))
DataTable: Any = defstruct(
    "DataTable",
    [
        *((f.name, Annotated[f.type, about(_READING.get(f.name, ""))], None) for f in fields(ScanOptions)),
        ("boundary", tuple[BoundaryTable, ...], ()),
    ],
    bases=(_Loading,),
    kw_only=True,
    module=__name__,
)
"""``[data]``: one experiment's loading, and every option of the readers."""


class LawKeys(Table, frozen=True, kw_only=True):
    """The keys that choose a law."""

    law: Annotated[str, about('the law under test: a built-in one by name, or your own as "file.py:name"')]
    poisson: Annotated[float | Literal["unknown"] | None, about('Poisson\'s ratio, or "unknown" to infer it')] = None
    direction: Annotated[
        list[float] | str | None, about("of the fibres, or an orthotropic law's axis: x, y, z, a vector, or an image")
    ] = None
    thin: Annotated[bool | None, about("plane stress if true, plane strain if false")] = None
    hardening: Annotated[Hardening | None, about("of a metal: linear, swift, voce, or free for any rising curve")] = (
        None
    )


class MaterialTable(LawKeys, frozen=True, kw_only=True):
    """``[material]``."""

    prior: Annotated[
        Prior | dict[str, Prior] | None,
        about("adaptive, jumps or vague for maps; uniform or regions for constants; or one for each parameter"),
    ] = None
    dispersion: Annotated[Dispersion | None, about("power_law or kelvin_voigt, for several frequencies")] = None
    reference_frequency: Annotated[Quantity | None, about("at which the maps of a dispersive law are given")] = None
    density: Annotated[Quantity | None, about('needed with a frequency, such as "1000 kg/m^3"')] = None
    thickness: Annotated[Quantity | None, about("needed with a force in 2D")] = None


class MeshTable(Table, frozen=True, kw_only=True):
    """``[mesh]``."""

    vertices: Annotated[list[int] | None, about("along each axis of a mesh over the bounding box")] = None
    size: Annotated[Quantity | None, about("of the cells of a mesh that follows the data's outline")] = None
    file: Annotated[str | None, about("a gmsh or XDMF mesh, in the data's length unit")] = None
    cell: Annotated[str | None, about("triangle, quadrilateral, tetrahedron or hexahedron")] = None
    degree: Annotated[int | None, about("of the displacement, 1 or 2")] = None


class ReferenceTable(Table, frozen=True, kw_only=True):
    """``[reference]``."""

    box: Annotated[list[list[float]], about("two opposite corners of a region that sets the modulus's scale")]
    modulus: Annotated[Quantity | None, about("in that region; if absent it is 1, and the result is relative")] = None


class RoiTable(Table, frozen=True, kw_only=True):
    """``[[roi]]``."""

    name: Annotated[str, about("of a region whose means are wanted")]
    file: Annotated[str | None, about("an image of labels")] = None
    label: Annotated[int | list[int] | None, about("the region's value in that image; any but 0 if absent")] = None
    box: Annotated[list[list[float]] | None, about("two opposite corners")] = None
    centre: Annotated[list[float] | None, about("of a disc or a ball")] = None
    radius: Annotated[Quantity | None, about("of that disc or ball")] = None
    tag: Annotated[int | str | None, about("a cell tag of the mesh file")] = None


class VerdictTable(Table, frozen=True, kw_only=True):
    """``[verdict]``."""

    tolerance: Annotated[float | None, about("the relative stress error that supported rules out; 0.2 if absent")] = (
        None
    )
    resolution: Annotated[
        Quantity | None, about("the diameter of the patch over which it does so; the finest that serves if absent")
    ] = None


class InferenceTable(Table, frozen=True, kw_only=True):
    """``[inference]``. The keys after `device` are read by the SVI engine only."""

    engine: Annotated[Literal["newton", "svi"], about("newton, or svi for the paper's algorithm")] = "newton"
    seed: Annotated[int, Meta(ge=0), about("of the random draws")] = 0
    steps: Annotated[Annotated[int, Meta(ge=1)] | None, about("the most steps to take")] = None
    quick: Annotated[bool | None, about("give only the field's plain method, in seconds, with no verdict")] = None
    backend: Annotated[Literal["auto", "direct", "volume"] | None, about("for newton: auto, direct or volume")] = None
    device: Annotated[Literal["auto", "cpu", "cuda"] | None, about("for svi or volume: auto, cpu or cuda")] = None
    preset: Annotated[Literal["default", "paper"] | None, about("for svi: default, or the paper's sizes")] = None
    start: Annotated[Literal["cold", "newton"] | None, about("for svi: cold, or from a newton result")] = None


class OutputTable(Table, frozen=True, kw_only=True):
    """``[output]``."""

    modulus_unit: Annotated[str | None, about("of moduli and stresses in the results")] = None


class CaseTables(Table, frozen=True, kw_only=True):
    """A whole case file."""

    data: Annotated[list[DataTable], Meta(min_length=1)]
    material: MaterialTable
    mesh: MeshTable = MeshTable()
    boundary: tuple[BoundaryTable, ...] = ()
    reference: ReferenceTable | None = None
    roi: tuple[RoiTable, ...] = ()
    verdict: VerdictTable = VerdictTable()
    inference: InferenceTable = InferenceTable()
    output: OutputTable = OutputTable()
