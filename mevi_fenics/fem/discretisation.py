"""From a problem to the operators that the engines work with."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp
from dolfinx import mesh

from mevi_fenics.errors import InputError
from mevi_fenics.fem import meshing, sizing
from mevi_fenics.fem.boundary import Loads
from mevi_fenics.fem.cells import Cells
from mevi_fenics.fem.locate import sampling
from mevi_fenics.fem.material import Material
from mevi_fenics.fem.measurement import Measurement, observations
from mevi_fenics.fem.operators import Operators
from mevi_fenics.fem.outline import follow, graded
from mevi_fenics.model import laws
from mevi_fenics.model.law import Law
from mevi_fenics.model.observations import Observations
from mevi_fenics.model.problem import CELLS, Experiment, Meshing, Problem


@dataclass(frozen=True, eq=False)
class Trial:
    """One experiment on the mesh. Its balance is ``divergence @ stress − inertia · mass @ u = forces`` where tested.

    Attributes:
        experiment: As the user gave it.
        data: Its points inside the mesh.
        sampling: From values at the nodes to values at those points.
        tested: For each entry of a field, whether its weight function is used.
        forces: The known nodal forces, as a field.
        inertia: Density times the square of the angular frequency.
        conjugated: Whether `data` holds the conjugate of the user's complex amplitudes.
    """

    experiment: Experiment
    data: Measurement
    sampling: sp.csr_array
    tested: np.ndarray
    forces: np.ndarray
    inertia: float
    conjugated: bool = False

    @cached_property
    def observe(self) -> sp.csr_array:
        """From a field to the data's values, column after column."""
        width = len(self.tested) // self.sampling.shape[1]
        picks = sp.eye_array(width, format="csr")
        return sp.vstack([sp.kron(self.sampling, picks[[c]], format="csr") for c in self.data.columns], format="csr")

    @property
    def observed(self) -> np.ndarray:
        """The data's values, in the order of `observe`."""
        half = self.data.values.shape[1] // 2
        return (self.data.values * (np.repeat([1, -1], half) if self.conjugated else 1)).ravel("F")


@dataclass(eq=False)
class Discretisation:
    """A problem on a mesh.

    Attributes:
        problem: As the user gave it.
        law: Its law, with a loss factor if the data are complex.
        operators: Strain, divergence and mass.
        material: The compiled law.
        trials: The experiments.
        reference: The cells whose modulus is known.
    """

    problem: Problem
    law: Law
    operators: Operators
    material: Material
    trials: list[Trial]
    reference: np.ndarray

    @property
    def cells(self) -> Cells:
        """The mesh's cells."""
        return self.operators.cells

    @property
    def driven(self) -> bool:
        """Whether inertia or a known force enters the balance, and so makes the modulus absolute."""
        return any(trial.inertia or trial.forces[trial.tested].any() for trial in self.trials)

    @property
    def scale_free(self) -> bool:
        """Whether a common factor on the modulus changes nothing."""
        return not self.driven and not self.reference.any() and self.material.proportional

    @property
    def refinable(self) -> bool:
        """Whether the mesh was made here to follow the data, so that it may be changed."""
        wish = self.problem.mesh
        if wish is None:
            return isinstance(self.problem.experiments[0].data, Observations)
        return isinstance(wish, Meshing) and wish.vertices is None

    def wavelength(self, field: np.ndarray) -> float:
        """The length of the shear wave whose amplitude and strain are those of this time-harmonic field."""
        ops = self.operators
        strains = (ops.strain @ field).reshape(*ops.shape[:2], -1)
        sums = self.cells.sum(np.array([field @ (ops.mass @ field), np.vdot(ops.weights, (strains**2).sum(2))]))
        return float(2 * np.pi * np.sqrt(sums[0] / sums[1] / (2 if self.law.balance.kinematics == "strain" else 1)))

    def on_mesh(self, msh: Any) -> "Discretisation":
        """The same problem on another mesh."""
        result = _assemble(self.problem, self.law, [t.data for t in self.trials], msh, self.operators.degree)
        result.trials = [
            replace(new, conjugated=old.conjugated) for new, old in zip(result.trials, self.trials, strict=True)
        ]
        return result


def discretise(problem: Problem) -> Discretisation:
    """Mesh the problem if it has no mesh, and assemble its operators."""
    data = [observations(experiment.data) for experiment in problem.experiments]
    law = problem.law
    if not law.complex and any(np.iscomplexobj(d.values) for d in data):
        law = laws.viscoelastic(law)
    measurements = [Measurement.of(e, d, law) for e, d in zip(problem.experiments, data, strict=True)]
    if len({(d.points.shape[1], d.length_unit or data[0].length_unit) for d in data}) > 1:
        raise InputError("All experiments must have points of one dimension, in one length unit.")
    gdim = data[0].points.shape[1]
    width = len(data) * law.balance.components(gdim) * (2 if law.complex else 1)
    given = problem.mesh
    if given is None and not isinstance(problem.experiments[0].data, Observations):
        given = problem.experiments[0].data.function_space.mesh
    if isinstance(given, mesh.Mesh):
        if (given.geometry.dim, given.topology.dim) != (gdim, gdim) or given.topology.cell_name() not in CELLS:
            raise InputError(f"The data are in {gdim}D, so the mesh must be a {gdim}D one of {', '.join(CELLS)} cells.")
        vertices = given.topology.index_map(0).size_global
        degree = _degree(problem, law, measurements, vertices)
        sizing.check_memory(gdim, vertices * degree**gdim, width, _machines(given.comm))
        return _assemble(problem, law, measurements, given, degree)
    if not isinstance(given, Meshing | None):
        raise InputError(f"A problem's mesh is a dolfinx.mesh.Mesh, a Meshing or None, not {type(given).__name__}.")
    msh, degree = _make_mesh(problem, given or Meshing(), law, measurements, width, MPI.COMM_WORLD)
    return _assemble(problem, law, measurements, msh, degree)


def _make_mesh(
    problem: Problem, wish: Meshing, law: Law, measurements: list[Measurement], width: int, comm: Any
) -> tuple[Any, int]:
    cloud = max((m.cloud for m in measurements), key=lambda c: len(c.points))
    gdim, extent = cloud.points.shape[1], np.ptp(cloud.points, axis=0)
    cell = wish.cell or ("triangle" if gdim == 2 else "hexahedron" if wish.vertices is None else "tetrahedron")
    if CELLS[cell] != gdim or len(wish.vertices or extent) != gdim:
        raise InputError(f"The data are in {gdim}D, and the mesh's cell or vertices are not.")
    if chosen := wish.vertices is None and wish.size is None:
        waves = [m.survey.wavelength for m, e in zip(measurements, problem.experiments, strict=True) if e.frequency]
        degree = problem.degree or sizing.choose_degree(gdim, bool(waves), law.bulk_ratio, None)
        wish = replace(wish, size=sizing.choose_size(measurements, min(waves, default=np.inf), degree, width))
        problem = replace(problem, degree=degree)
    vertices = float(np.prod(np.array(wish.vertices, dtype=float) if wish.size is None else extent / wish.size + 1))
    degree = _degree(problem, law, measurements, vertices)
    sizing.check_memory(gdim, vertices * degree**gdim, width, _machines(comm))
    if wish.vertices is not None:
        return meshing.box(comm, cloud.points.min(0), cloud.points.max(0), wish.vertices, cell), degree
    assert wish.size is not None
    arrays = follow(cloud, wish.size, cell)
    return meshing.from_arrays(comm, *(graded(cloud, *arrays, cell) if chosen else arrays), cell), degree


def _degree(problem: Problem, law: Law, measurements: list[Measurement], vertices: float) -> int:
    count, gdim = max(m.points.shape for m in measurements)
    waves = any(experiment.frequency for experiment in problem.experiments)
    return problem.degree or sizing.choose_degree(gdim, waves, law.bulk_ratio, vertices / count)


def _machines(comm: Any) -> int:
    return len(set(comm.allgather(MPI.Get_processor_name())))


def _assemble(problem: Problem, law: Law, measurements: list[Measurement], msh: Any, degree: int) -> Discretisation:
    operators = Operators(msh, degree, law)
    trials = []
    for experiment, data in zip(problem.experiments, measurements, strict=True):
        data.check_deformed()
        matrix, inside = sampling(operators.V, data.points)
        loads = Loads(
            operators.V,
            experiment.boundaries,
            experiment.body_force,
            problem.facet_tags,
            problem.tag_names,
            law.balance.sign,
        )
        if not loads.tested.any():
            raise InputError("The mesh has no node inside it, so there is no balance to test. Use a finer mesh.")
        forces = np.pad(loads.forces, ((0, 0), (0, operators.width - loads.forces.shape[1])))
        inertia = (problem.density or 0) * (2 * np.pi * experiment.frequency) ** 2
        tested = np.tile(loads.tested, operators.parts).ravel()
        trials.append(Trial(experiment, data.within(inside), matrix, tested, forces.ravel(), inertia))
    return Discretisation(
        problem, law, operators, Material(law, operators), trials, _reference(problem, operators.cells)
    )


def _reference(problem: Problem, cells: Cells) -> np.ndarray:
    if problem.reference is None:
        return np.zeros(cells.count, dtype=bool)
    box = np.sort(np.array(problem.reference.box, dtype=float), axis=0)
    if box.shape[1] != cells.gdim:
        raise InputError(f"The reference box's corners need {cells.gdim} coordinates each.")
    inside = ((box[0] <= cells.centres) & (cells.centres <= box[1])).all(1)
    if not inside.any():
        span = f"{cells.points.min(0).round(6).tolist()} to {cells.points.max(0).round(6).tolist()}"
        raise InputError(f"The reference box {box.tolist()} holds no cell's centre. The mesh runs from {span}.")
    return inside
