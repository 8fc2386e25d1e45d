"""The inverse problem: a law, the experiments on one specimen, and what is known of that specimen.

Numbers here are in any consistent units. With lengths in mm and stresses in kPa, a density of 1000 kg/m³ is 1e-6
and a force of 1 N is 1000.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.model.law import Law

CELLS = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


@dataclass(frozen=True)
class Boundary:
    """A known traction. Every boundary that is not named has an unknown one.

    Attributes:
        where: ``"left"``, ``"right"``, ``"bottom"``, ``"top"`` (the ends of x and y), ``"back"``, ``"front"``
            (of z), a facet tag or its name, a function that marks (3, n) coordinates, or a list of these.
        traction: ``"free"``, a UFL expression, or one entry for each component: a number, a UFL expression, or
            None where it is unknown.
    """

    where: Any
    traction: Any = "free"


@dataclass(frozen=True)
class LoadCell:
    """The force through every section across `axis` (0, 1 or 2) of a specimen with free sides; tension is positive."""

    force: float
    axis: int

    def __post_init__(self) -> None:
        if not np.isfinite(self.force) or self.force == 0:
            raise InputError(f"A load cell's force must be a non-zero number, not {self.force}.")
        if self.axis not in (0, 1, 2):
            raise InputError(f"A load cell's axis is 0, 1 or 2, not {self.axis!r}.")


@dataclass(frozen=True)
class Reference:
    """A box, as its lower and upper corners, whose modulus is known. With no `modulus` it is 1, and relative."""

    box: Sequence[Sequence[float]]
    modulus: float | None = None

    def __post_init__(self) -> None:
        if len(self.box) != 2 or len(self.box[0]) != len(self.box[1]):
            raise InputError(f"A reference box is two opposite corners, not {self.box}.")
        _positive("The reference modulus", self.modulus)


@dataclass(frozen=True, kw_only=True)
class Meshing:
    """How to mesh the data. What is left out is chosen from their spacing and wavelength.

    Attributes:
        vertices: Vertices along each axis of a mesh over the data's whole bounding box.
        size: The cell size of a mesh that follows the data's outline and holes. It may be refined where the law
            is in doubt.
        cell: ``"triangle"``, ``"quadrilateral"``, ``"tetrahedron"`` or ``"hexahedron"``.
    """

    vertices: Sequence[int] | None = None
    size: float | None = None
    cell: str | None = None

    def __post_init__(self) -> None:
        if self.vertices is not None and self.size is not None:
            raise InputError("Give the mesh either vertices or a size, not both.")
        if self.vertices is not None and min(self.vertices, default=0) < 3:
            raise InputError(f"A mesh needs at least 3 vertices along each axis, not {list(self.vertices)}.")
        if self.cell is not None and self.cell not in CELLS:
            raise InputError(f"Unknown cell {self.cell!r}. The cells are {', '.join(CELLS)}.")
        _positive("The mesh size", self.size)


@dataclass(frozen=True)
class Experiment:
    """One measured field, and the loading that caused it.

    Attributes:
        data: `Observations`, or a `dolfinx.fem.Function`.
        frequency: In cycles per unit of time; 0 for a static test.
        noise: The standard deviation of white noise: one, or one for each measured component. If None, its level
            and its spatial correlation are learned.
        boundaries: The known tractions.
        body_force: Force per volume, or a source: numbers or a UFL expression.
        load_cell: A measured force, which makes the modulus absolute.
    """

    data: Any
    _: KW_ONLY
    frequency: float = 0.0
    noise: float | Sequence[float] | None = None
    boundaries: Sequence[Boundary] = ()
    body_force: Any = None
    load_cell: LoadCell | None = None

    def __post_init__(self) -> None:
        if not (np.isfinite(self.frequency) and self.frequency >= 0):
            raise InputError(f"A frequency must be zero or positive, not {self.frequency}.")
        if self.frequency and self.load_cell:
            raise InputError("A load cell's force sets the modulus of a static test only; inertia sets it here.")
        _positive("The noise", self.noise)


@dataclass(frozen=True)
class Problem:
    """Experiments on one specimen, which share one material and one validity map.

    Attributes:
        law: The law under test. Complex data add a loss factor to it.
        experiments: One `Experiment`, or several.
        mesh: A `dolfinx.mesh.Mesh`, a `Meshing`, or None to follow the data.
        facet_tags: `dolfinx.mesh.MeshTags` on that mesh's facets, for boundaries to name.
        tag_names: Names for those tags.
        degree: The displacement's polynomial degree, 1 or 2; chosen if None.
        density: Needed by experiments with a frequency.
        thickness: Needed by a load cell in 2D.
        reference: Sets the scale when no inertia, traction or force does.
        modulus_unit: A label for the unit of stress that these numbers imply.
    """

    law: Law
    experiments: Any
    _: KW_ONLY
    mesh: Any = None
    facet_tags: Any = None
    tag_names: Mapping[str, int] = field(default_factory=dict)
    degree: int | None = None
    density: float | None = None
    thickness: float | None = None
    reference: Reference | None = None
    modulus_unit: str = "consistent units"

    def __post_init__(self) -> None:
        given = self.experiments
        experiments = tuple(given) if isinstance(given, Sequence) else (given,)
        object.__setattr__(self, "experiments", experiments)
        if not experiments or not all(isinstance(e, Experiment) for e in experiments):
            raise InputError("A problem takes an Experiment, or a list of them.")
        if self.degree not in (None, 1, 2):
            raise InputError(f"The degree is 1 or 2, not {self.degree}.")
        if self.density is None and any(e.frequency for e in experiments):
            raise InputError("An experiment with a frequency needs the material's density.")
        _positive("The density", self.density)
        _positive("The thickness", self.thickness)


def _positive(what: str, value: Any) -> None:
    if value is not None and not np.all(np.isfinite(value) & (np.asarray(value) > 0)):
        raise InputError(f"{what} must be positive, not {value}.")
