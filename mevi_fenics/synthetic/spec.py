"""The tables and keys of a spec file, which describes a specimen and its measurement."""

from typing import Annotated, Any, Literal

from msgspec import Meta

from mevi_fenics.errors import InputError
from mevi_fenics.io.case.tables import Axis, BoundaryTable, LawKeys, MeshTable, Quantity, Table, Where
from mevi_fenics.model.hardening import Hardening

Point = Annotated[list[float], Meta(min_length=2, max_length=3)]
Box = tuple[Point, Point]
Positive = Annotated[float, Meta(gt=0)]


class SpecimenTable(Table, frozen=True, kw_only=True):
    """``[specimen]``. The `box` is its extent, unless the mesh comes from a file."""

    length_unit: str
    box: Box | None = None
    density: Quantity | None = None
    frequency: Quantity | None = None
    thickness: Quantity | None = None


class Shape(Table, frozen=True, kw_only=True):
    """At most one of a box, a polygon, or a centre with a radius.

    Attributes:
        radius: Of a ball about the `centre`, or one for each axis of an ellipse or an ellipsoid.
        angle: Turns that ellipse anticlockwise about z, in degrees.
        ripple: The relative depth and the number of waves along its outline.
    """

    box: Box | None = None
    polygon: Annotated[list[tuple[float, float]], Meta(min_length=3)] | None = None
    centre: Point | None = None
    radius: Positive | list[Positive] | None = None
    angle: float = 0.0
    ripple: tuple[float, int] = (0.0, 0)

    def __post_init__(self) -> None:
        if sum(shape is not None for shape in (self.box, self.polygon, self.centre)) > 1:
            raise InputError("A region has one shape: a box, a polygon, or a centre with a radius.")
        if (self.centre is None) != (self.radius is None):
            raise InputError("A round region needs both a centre and a radius.")


class RegionTable(Shape, frozen=True, kw_only=True):
    """``[[region]]``: a material and its shape. Keys of the law that it omits are the first region's.

    Attributes:
        modulus: The law's first parameter.
        parameters: Its other parameters.
        voigt: A stiffness matrix in units of `modulus`, in place of a law.
        invalid: Whether the law under test fails here. By default, whether this region has another law.
        signal: Its magnitude in an MR scan. Where it is 0, the scan sees only noise.
    """

    modulus: Quantity
    law: str | None = None
    poisson: float | None = None
    direction: list[float] | None = None
    thin: bool | None = None
    hardening: Hardening | None = None
    parameters: dict[str, float] | None = None
    voigt: list[list[float]] | None = None
    loss_factor: float = 0.0
    invalid: bool | None = None
    signal: Annotated[float, Meta(ge=0, le=10)] = 1.0

    def law_keys(self) -> dict[str, Any]:
        """The keys of its law that it sets."""
        return {key: value for key in LawKeys.__struct_fields__ if (value := getattr(self, key)) is not None}


class HoleTable(Table, frozen=True, kw_only=True):
    """``[[hole]]``: a disc that is cut out of the box. One whose centre is on a side is a notch."""

    centre: tuple[float, float]
    radius: Positive


class SeriesTable(Table, frozen=True, kw_only=True):
    """``[series]``: the specimen is loaded and unloaded slowly, and measured on the way.

    Attributes:
        load_factors: One for each frame. It multiplies every displacement of a support, and every traction.
        force_axis: If given, each frame has the force on the support at the lower end of this axis.
    """

    load_factors: Annotated[list[float], Meta(min_length=2)]
    force_axis: Axis | None = None


class SupportTable(Table, frozen=True, kw_only=True):
    """``[[support]]``: a boundary or a point that is ``"fixed"``, or has a length or ``"free"`` by component."""

    where: Where | None = None
    point: Point | None = None
    displacement: Quantity | list[Quantity] = "fixed"


class DriverTable(Shape, frozen=True, kw_only=True):
    """``[[driver]]``: a body force that vibrates, in place of supports and tractions.

    Attributes:
        direction: Of the force in 3D, with its relative size.
        phase: By how much it leads the others, in degrees.
    """

    direction: tuple[float, float, float] = (0.0, 0.0, 1.0)
    phase: float = 0.0


class PushTable(Table, frozen=True, kw_only=True):
    """``[push]``: a short force along the depth y, as focused ultrasound makes.

    Attributes:
        x: Where it is.
        width: Its full width at half its height.
        spreading: Whether the wave spreads as a cylinder about it. If not, it is plane.
    """

    x: float
    width: Positive
    spreading: bool = True


class ScanTable(Table, frozen=True, kw_only=True):
    """``[scan]``: the wave is saved as an MR scanner's phase and magnitude.

    Attributes:
        offsets: Over one period.
        phase: The root mean square amplitude, in radians.
        background: The size of the static phase, in radians.
        slice_delay: How much later in the cycle each slice is imaged than the last, in degrees.
        slice_motion: The size of each slice's own smooth motion, as a share of the wave's.
        zero_filling: Saved pixels for each measured one, along each axis of a slice.
    """

    offsets: Annotated[int, Meta(ge=3, le=64)] = 4
    phase: Positive = 1.5
    background: float = 3.0
    slice_delay: float = 0.0
    slice_motion: Annotated[float, Meta(ge=0)] = 0.0
    zero_filling: Annotated[int, Meta(ge=1, le=4)] = 1


class MovieTable(Table, frozen=True, kw_only=True):
    """``[movie]``: the wave is saved as frames in time."""

    frame_rate: Quantity
    frames: Annotated[int, Meta(ge=8, le=10_000)]
    quantity: Literal["displacement", "velocity"] = "velocity"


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
    hole: tuple[HoleTable, ...] = ()
    series: SeriesTable | None = None
    support: tuple[SupportTable, ...] = ()
    boundary: tuple[BoundaryTable, ...] = ()
    driver: tuple[DriverTable, ...] = ()
    push: PushTable | None = None
    scan: ScanTable | None = None
    movie: MovieTable | None = None
    sampling: Sampling = Sampling()
    noise: Noise = Noise()
    case: dict[str, dict[str, Any] | list[dict[str, Any]]] | None = None

    def __post_init__(self) -> None:
        if self.region[0].law is None:
            raise InputError("The first [[region]] needs a law.")
        if bool(self.support or self.boundary) + bool(self.driver) + bool(self.push) > 1:
            raise InputError(
                "Load a specimen in one way: by [[support]] and [[boundary]], by [[driver]], or by [push]."
            )
        if self.series and (self.specimen.frequency or self.driver or self.push):
            raise InputError("A [series] is static, so it takes no frequency, [[driver]] or [push].")
        if self.hole and (self.mesh.file or self.driver or self.push):
            raise InputError("A [[hole]] is cut from a box of triangles. It takes no mesh file, [[driver]] or [push].")
        if self.scan and self.movie:
            raise InputError("A spec has a [scan] or a [movie], not both.")
        if (self.push and not self.movie) or (self.driver and not (self.scan or self.movie)):
            raise InputError("A [push] needs a [movie], and a [[driver]] needs a [movie] or a [scan].")
        if (self.scan or self.movie) and not (self.specimen.frequency and self.specimen.density):
            raise InputError(
                "A [scan] or a [movie] needs a frequency and a density under [specimen]. "
                "For a push, it is the frequency at which the loss factors are given."
            )
        if (self.scan or self.movie) and (self.noise.deviation is not None or self.noise.known):
            raise InputError("The noise of a [scan] or a [movie] is a percent, and inference learns it.")
