"""The tables and keys of a spec file, which describes a specimen and its measurement."""

from typing import Annotated, Any

from msgspec import Meta

from mevi_fenics.errors import InputError
from mevi_fenics.io.case.tables import BoundaryTable, LawKeys, MeshTable, Quantity, Table, Where

Point = Annotated[list[float], Meta(min_length=2, max_length=3)]
Box = tuple[Point, Point]


class SpecimenTable(Table, frozen=True, kw_only=True):
    """``[specimen]``. The `box` is its extent, unless the mesh comes from a file."""

    length_unit: str
    box: Box | None = None
    density: Quantity | None = None
    frequency: Quantity | None = None


class RegionTable(Table, frozen=True, kw_only=True):
    """``[[region]]``: a material and at most one shape. Keys of the law that it omits are the first region's.

    Attributes:
        modulus: The law's first parameter.
        parameters: Its other parameters.
        voigt: A stiffness matrix in units of `modulus`, in place of a law.
        invalid: Whether the law under test fails here. By default, whether this region has another law.
        radius: Of a ball about the `centre`, or one for each axis of an ellipse or an ellipsoid.
        angle: Turns that ellipse anticlockwise about z, in degrees.
        ripple: The relative depth and the number of waves along its outline.
    """

    modulus: Quantity
    law: str | None = None
    poisson: float | None = None
    direction: list[float] | None = None
    thin: bool | None = None
    parameters: dict[str, float] | None = None
    voigt: list[list[float]] | None = None
    loss_factor: float = 0.0
    invalid: bool | None = None
    box: Box | None = None
    polygon: Annotated[list[tuple[float, float]], Meta(min_length=3)] | None = None
    centre: Point | None = None
    radius: Annotated[float, Meta(gt=0)] | list[Annotated[float, Meta(gt=0)]] | None = None
    angle: float = 0.0
    ripple: tuple[float, int] = (0.0, 0)

    def __post_init__(self) -> None:
        if sum(shape is not None for shape in (self.box, self.polygon, self.centre)) > 1:
            raise InputError("A region has one shape: a box, a polygon, or a centre with a radius.")
        if (self.centre is None) != (self.radius is None):
            raise InputError("A round region needs both a centre and a radius.")

    def law_keys(self) -> dict[str, Any]:
        """The keys of its law that it sets."""
        return {key: value for key in LawKeys.__struct_fields__ if (value := getattr(self, key)) is not None}


class SupportTable(Table, frozen=True, kw_only=True):
    """``[[support]]``: a boundary or a point that is ``"fixed"``, or has a length or ``"free"`` by component."""

    where: Where | None = None
    point: Point | None = None
    displacement: Quantity | list[Quantity] = "fixed"


class Sampling(Table, frozen=True, kw_only=True):
    """``[sampling]``: where the field is measured.

    Attributes:
        grid: Points along each axis. By default, as many as the mesh has vertices.
        box: The corners of that grid. By default, the specimen's.
        components: The measured directions, such as ``"y"``. By default, all.
    """

    grid: list[int] | None = None
    box: Box | None = None
    components: str | None = None


class Noise(Table, frozen=True, kw_only=True):
    """``[noise]``: Gaussian errors, on the real and the imaginary part alike.

    Attributes:
        percent: The standard deviation, in percent of the root mean square of all measured values.
        deviation: Or as a length: one, or one for each measured component.
        correlation: Between neighbours along each axis of the grid.
        outliers: The share of points whose errors are 30 times larger.
        known: Whether the case file states the deviation. Otherwise inference learns it.
        seed: Of the random errors.
    """

    percent: float | None = None
    deviation: Quantity | list[Quantity] | None = None
    correlation: float = 0.0
    outliers: float = 0.0
    known: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        if self.percent is not None and self.deviation is not None:
            raise InputError("Give the noise as a percent or as a deviation, not both.")
        if not (0 <= self.correlation < 1 and 0 <= self.outliers < 1):
            raise InputError("The noise's correlation and its share of outliers lie from 0 to below 1.")
        if not (0 <= (self.percent or 0) < float("inf") and self.seed >= 0):
            raise InputError("The noise's percent and seed are zero or positive numbers.")


class Spec(Table, frozen=True, kw_only=True):
    """A whole spec file. `case` holds tables for the case file that is written with the data."""

    description: str = ""
    specimen: SpecimenTable
    mesh: MeshTable
    region: Annotated[list[RegionTable], Meta(min_length=1)]
    support: tuple[SupportTable, ...] = ()
    boundary: tuple[BoundaryTable, ...] = ()
    sampling: Sampling = Sampling()
    noise: Noise = Noise()
    case: dict[str, dict[str, Any] | list[dict[str, Any]]] | None = None

    def __post_init__(self) -> None:
        if self.region[0].law is None:
            raise InputError("The first [[region]] needs a law.")
