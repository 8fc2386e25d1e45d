"""The inverse problem: a law, the experiments on one specimen, and what is known of the specimen.

Numbers here are in any consistent units. With lengths in mm and stresses in kPa, a density of
1000 kg/m³ is 1e-6 and a force of 1 N is 1000.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal, get_args

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.model.checks import all_instances
from mevi_fenics.model.given import mesh_keywords, snapshot
from mevi_fenics.model.law import Law
from mevi_fenics.model.observations import Observations
from mevi_fenics.model.roi import Roi

Dispersion = Literal["power_law", "kelvin_voigt"]
CELLS = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}

MOST_FRAMES = 16
"""The most frames of a series that are judged, and that are fitted under a nonlinear law. So many
can follow a metal's curve with one unloading."""


@dataclass(frozen=True)
class Boundary:
    """A known traction. Every boundary that is not named has an unknown one.

    Attributes:
        where: ``"left"``, ``"right"``, ``"bottom"``, ``"top"`` (the ends of x and y), ``"back"``,
            ``"front"`` (of z), a facet tag or its name, a function that marks (3, n) coordinates,
            or a list of these.
        traction: ``"free"``, a UFL expression, or one entry for each component: a number, a UFL
            expression, or None where it is unknown.

    Example:
        A roller, which carries no shear and an unknown pressure:

        >>> Boundary("bottom", [0, None])
        Boundary(where='bottom', traction=[0, None])
    """

    where: Any
    traction: Any = "free"


@dataclass(frozen=True)
class LoadCell:
    """What passes through every section across an axis of a specimen whose sides are free.

    The signs are those of the stress on a section's face that looks along the axis. In 2D, y stands
    for the other axis: the force is ``∫ σ_axis dA``, the shear ``∫ τ dA``, and the moment
    ``∫ σ_axis (y − ȳ) dA`` about the section's centre ȳ.

    Attributes:
        force: Along the axis, and positive in tension. None if it was not measured.
        axis: 0, 1 or 2.
        shear: The force across the axis, in 2D.
        moment: The bending moment, in 2D.
        moment_at: The place along the axis that `moment` is given for. It is needed with a shear,
            which changes it.
        edge_margin: The width of the unmeasured strip between the data and each free edge. If None
            it is unknown, about a spacing of the data, and in the interval.

    Example:
        >>> LoadCell(None, 0, moment=250.0).readings
        {'moment': 250.0}
    """

    force: float | None
    axis: int
    _: KW_ONLY
    shear: float | None = None
    moment: float | None = None
    moment_at: float | None = None
    edge_margin: float | None = None

    def __post_init__(self) -> None:
        if not self.readings:
            raise InputError("A load cell needs a force, a shear force or a moment.")
        for name in ("force", "shear", "moment", "moment_at", "edge_margin"):
            value = getattr(self, name)
            if value is not None:
                _check_finite(f"A load cell's {name}", value)
        if self.axis not in (0, 1, 2):
            raise InputError(f"A load cell's axis is 0, 1 or 2, not {self.axis!r}.")
        if self.shear and self.moment is not None and self.moment_at is None:
            cure = "Say where it is with moment_at."
            raise InputError(f"Under a shear force the moment changes along the axis. {cure}")
        if (self.edge_margin or 0) < 0:
            raise InputError(f"The edge margin cannot be negative, and is {self.edge_margin}.")

    @property
    def readings(self) -> dict[str, float]:
        """The force, shear and moment by name, as far as they were measured."""
        given = {"force": self.force, "shear": self.shear, "moment": self.moment}
        return {name: value for name, value in given.items() if value is not None}


@dataclass(frozen=True)
class Reference:
    """A box, as its lower and upper corners, whose modulus is known.

    With no `modulus`, the box has a modulus of 1 and the result is relative.

    Example:
        >>> Reference([[0, 0], [5, 5]], modulus=12.0).modulus
        12.0
    """

    box: Sequence[Sequence[float]]
    modulus: float | None = None

    def __post_init__(self) -> None:
        if len(self.box) != 2 or len(self.box[0]) != len(self.box[1]):
            raise InputError(f"A reference box is two opposite corners, not {self.box}.")
        _check_positive("The reference modulus", self.modulus)


@dataclass(frozen=True, kw_only=True)
class Meshing:
    """How to mesh the data. What is left out is chosen from their spacing and wavelength.

    Attributes:
        vertices: Vertices along each axis of a mesh over the data's whole bounding box.
        size: The cell size of a mesh that follows the data's outline and holes. It may be refined
            where the law is in doubt.
        cell: ``"triangle"``, ``"quadrilateral"``, ``"tetrahedron"`` or ``"hexahedron"``.

    Example:
        >>> Meshing(size=0.5, cell="triangle")
        Meshing(vertices=None, size=0.5, cell='triangle')
    """

    vertices: Sequence[int] | None = None
    size: float | None = None
    cell: str | None = None

    def __post_init__(self) -> None:
        if self.vertices is not None and self.size is not None:
            raise InputError("Give the mesh either vertices or a size, not both.")
        if self.vertices is not None and min(self.vertices, default=0) < 3:
            counts = list(self.vertices)
            raise InputError(f"A mesh needs at least 3 vertices along each axis, not {counts}.")
        if self.cell is not None and self.cell not in CELLS:
            raise InputError(f"Unknown cell {self.cell!r}. The cells are {', '.join(CELLS)}.")
        _check_positive("The mesh size", self.size)


@dataclass(frozen=True)
class Experiment:
    """One measured field, and the loading that caused it.

    It copies the functions, constants and arrays in its data and loads as it is made, so a loop
    over load steps may reuse them.

    Attributes:
        data: `Observations`, or a `dolfinx.fem.Function`.
        frequency: In cycles per unit of time; 0 for a static test.
        noise: The standard deviation of white noise: one, or one for each measured component. If
            None, its level and its spatial correlation are learned.
        boundaries: The known tractions.
        body_force: Force per volume, or a source: numbers or a UFL expression.
        load_cell: A measured force, which makes the modulus absolute.
        in_plane: Whether the waves of a slice are known to run in its plane. Otherwise the interval
            allows for oblique ones, which read stiff.

    Example:
        Numbers have no units here. A case file takes ``"50 Hz"``.

        >>> from mevi_fenics import Observations
        >>> Experiment(Observations(np.eye(2), np.eye(2)), frequency="50 Hz")
        Traceback (most recent call last):
        mevi_fenics.errors.InputError: A frequency must be a finite number in consistent units,
        not '50 Hz'.
    """

    data: Any
    _: KW_ONLY
    frequency: float = 0.0
    noise: float | Sequence[float] | None = None
    boundaries: Sequence[Boundary] = ()
    body_force: Any = None
    load_cell: LoadCell | None = None
    in_plane: bool = False

    def __post_init__(self) -> None:
        _check_finite("A frequency", self.frequency)
        if self.frequency < 0:
            raise InputError(f"A frequency must be zero or positive, not {self.frequency}.")
        if self.frequency and self.load_cell:
            rule = "A load cell's force sets the modulus of a static test only"
            raise InputError(f"{rule}; inertia sets it here.")
        _check_positive("The noise", self.noise)
        if not (isinstance(self.boundaries, Sequence) and all_instances(self.boundaries, Boundary)):
            cure = "Leave out those that are held."
            raise InputError(f"An experiment's boundaries are a list of Boundary. {cure}")
        for name in ("data", "noise", "body_force"):
            object.__setattr__(self, name, snapshot(getattr(self, name)))
        copies = [replace(each, traction=snapshot(each.traction)) for each in self.boundaries]
        boundaries = tuple(copies) if isinstance(self.boundaries, tuple) else copies
        object.__setattr__(self, "boundaries", boundaries)


@dataclass(frozen=True)
class Problem:
    """Experiments on one specimen, which share one material.

    Attributes:
        law: The law under test. Complex data add a loss factor to it.
        experiments: One `Experiment`, or several.
        mesh: A `dolfinx.mesh.Mesh`, a `Meshing`, or None to follow the data. The `MeshData` of
            `dolfinx.io.gmsh`, or what `read_mesh` returns, also brings the tags and their names.
        facet_tags: `dolfinx.mesh.MeshTags` on that mesh's facets, for boundaries to name.
        tag_names: Names for the facet tags.
        cell_tags: `dolfinx.mesh.MeshTags` on that mesh's cells, for `rois` to name and for the
            prior ``"regions"``.
        cell_tag_names: Names for the cell tags.
        rois: The regions whose means are wanted. With no cell tags, they are also those of the
            prior ``"regions"``.
        series: Whether the experiments are the frames of one static test, in order. Each frame then
            has a verdict of its own. Otherwise the experiments share one validity map.
        dispersion: How the complex modulus changes with the frequency: ``"power_law"`` or
            ``"kelvin_voigt"``.
        reference_frequency: The frequency at which the maps of a dispersive law are given.
        degree: The displacement's polynomial degree, 1 or 2; chosen if None.
        density: Needed by experiments with a frequency.
        thickness: Needed by a load cell in 2D.
        reference: Sets the scale when no inertia, traction or force does.
        modulus_unit: A label for the unit of stress that these numbers imply.
        tolerance: The relative stress error that the verdict ``supported`` rules out.
        resolution: The diameter of the patch over which the `tolerance` applies. If None, it is the
            finest at which the data can judge most of the specimen.
        symmetry: The specimen's mirror planes, if the data lie on one side of them: by axis, the
            plane's place along it. A load cell's force is still that of the whole specimen.

    Example:
        A plate 2 mm thick under 500 N, in mm and MPa:

        >>> import mevi_fenics as mevi
        >>> points = np.indices((20, 10)).reshape(2, -1).T
        >>> data = mevi.Observations(points, points * [1e-3, -3e-4])
        >>> pulled = Experiment(data, load_cell=LoadCell(500, axis=0))
        >>> problem = Problem(mevi.laws.plane_stress(0.3), pulled, thickness=2, modulus_unit="MPa")
        >>> problem.experiments == (pulled,)
        True
    """

    law: Law
    experiments: Any
    _: KW_ONLY
    mesh: Any = None
    facet_tags: Any = None
    tag_names: Mapping[str, int] = field(default_factory=dict)
    cell_tags: Any = None
    cell_tag_names: Mapping[str, int] = field(default_factory=dict)
    rois: Sequence[Roi] = ()
    series: bool = False
    dispersion: Dispersion | None = None
    reference_frequency: float | None = None
    degree: int | None = None
    density: float | None = None
    thickness: float | None = None
    reference: Reference | None = None
    modulus_unit: str = "consistent units"
    tolerance: float = 0.2
    resolution: float | None = None
    symmetry: Mapping[int, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.law, Law):
            wanted = "a Law, such as laws.plane_stress(0.3)"
            raise InputError(f"A problem takes {wanted}, not {self.law!r}.")
        keywords = mesh_keywords(
            self.mesh,
            facet_tags=self.facet_tags,
            tag_names=self.tag_names,
            cell_tags=self.cell_tags,
            cell_tag_names=self.cell_tag_names,
        )
        for name, value in keywords.items():
            object.__setattr__(self, name, value)
        given = self.experiments
        experiments = tuple(given) if isinstance(given, Sequence) else (given,)
        object.__setattr__(self, "experiments", experiments)
        if not experiments or not all_instances(experiments, Experiment):
            raise InputError("A problem takes an Experiment, or a list of them.")
        if self.degree not in (None, 1, 2):
            raise InputError(f"The degree is 1 or 2, not {self.degree}.")
        frequencies = [experiment.frequency for experiment in experiments]
        if self.density is None and any(frequencies):
            raise InputError("An experiment with a frequency needs the material's density.")
        _check_finite("The tolerance", self.tolerance)
        if not 0 < self.tolerance < 1:
            wanted = "a share of the stress between 0 and 1, such as 0.2"
            raise InputError(f"The tolerance is {wanted}, not {self.tolerance}.")
        if self.resolution is not None:
            _check_finite("The resolution", self.resolution)
            _check_resolution(self.resolution, experiments[0].data)
        load_cells = [experiment.load_cell for experiment in experiments if experiment.load_cell]
        for axis, place in self.symmetry.items():
            _check_mirror(axis, place, experiments[0].data, load_cells)
        _check_positive("The density", self.density)
        _check_positive("The thickness", self.thickness)
        _check_positive("The reference frequency", self.reference_frequency)
        if self.dispersion not in (None, *get_args(Dispersion)):
            known = " or ".join(get_args(Dispersion))
            raise InputError(f"Unknown dispersion {self.dispersion!r}. Use {known}.")
        if self.dispersion and not all(frequencies):
            raise InputError("Dispersion needs a frequency for every experiment.")
        if self.series and any(frequencies):
            cure = "Give several frequencies as experiments, with no series."
            raise InputError(f"A series is one static test. {cure}")
        is_loaded = [any(cell.readings.values()) for cell in load_cells]
        if load_cells and not any(is_loaded):
            wanted = "a non-zero number, in at least one frame"
            raise InputError(f"A load cell's force must be {wanted}.")
        are_rois = all_instances(self.rois, Roi)
        if not are_rois or len({roi.name for roi in self.rois}) < len(self.rois):
            raise InputError("A problem's rois are a list of Roi, each with a name of its own.")


def _check_mirror(axis: int, place: float, data: Any, load_cells: Sequence[LoadCell]) -> None:
    """Refuse a mirror plane that cuts through the data, or about which a load is not symmetric."""
    _check_finite("A mirror plane's place", place)
    gdim = data.points.shape[1] if isinstance(data, Observations) else 3
    if axis not in range(gdim):
        wanted = "one of the data's axes, counted from 0"
        raise InputError(f"A mirror plane is named by {wanted}, not by {axis!r}.")
    for cell in load_cells:
        if (cell.shear or cell.moment) and cell.axis != axis:
            cause = "A shear force or a moment is not symmetric about a plane along its axis."
            raise InputError(f"{cause} Remove one of them.")
    if isinstance(data, Observations):
        low, high = data.points[:, axis].min(), data.points[:, axis].max()
        if min(place - low, high - place) > (high - low) / 20:
            raise InputError(
                f"The data run from {'xyz'[axis]} = {low:g} to {high:g}, on both sides of the "
                f"mirror plane at {place:g}. Give symmetry only for data of one side."
            )


def _check_resolution(resolution: float, data: Any) -> None:
    """Refuse a patch that holds no two points, or exceeds the data, as after a slip of its unit."""
    _check_positive("The resolution", resolution)
    if not isinstance(data, Observations):
        return
    extent = np.ptp(data.points, axis=0)
    spacing = (extent.prod() / len(data.points)) ** (1 / len(extent))
    diagonal = np.linalg.norm(extent)
    if not spacing / 2 <= resolution <= diagonal:
        raise InputError(
            f"The resolution is {resolution:g}, but the points lie about {spacing:.3g} apart and "
            f"span {diagonal:.3g}. Give a length between those, in the data's unit."
        )


def _check_finite(what: str, value: Any) -> None:
    if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf" or not np.isfinite(value):
        raise InputError(f"{what} must be a finite number in consistent units, not {value!r}.")


def _check_positive(what: str, value: Any) -> None:
    if value is None:
        return
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "iuf" or not np.all(np.isfinite(numbers) & (numbers > 0)):
        wanted = "positive, as a number in consistent units"
        raise InputError(f"{what} must be {wanted}, not {value!r}.")
