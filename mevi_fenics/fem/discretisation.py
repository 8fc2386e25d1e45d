"""From a problem to the operators that the engines work with."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp
from dolfinx import mesh
from scipy.spatial import KDTree

from mevi_fenics.data.coherence import is_noise
from mevi_fenics.data.resolution import at_resolution
from mevi_fenics.data.rigid import without_rotation
from mevi_fenics.errors import InputError
from mevi_fenics.fem import meshing, sizing
from mevi_fenics.fem.boundary import Loads
from mevi_fenics.fem.cells import Cells
from mevi_fenics.fem.locate import sampling
from mevi_fenics.fem.material import Material
from mevi_fenics.fem.measurement import Measurement, observations
from mevi_fenics.fem.operators import Operators
from mevi_fenics.fem.outline import follow, graded
from mevi_fenics.fem.parts import prior_groups, reference_cells, roi_cells
from mevi_fenics.fem.sections import Sections, sections
from mevi_fenics.model import laws
from mevi_fenics.model.law import Law
from mevi_fenics.model.observations import Observations
from mevi_fenics.model.problem import CELLS, Experiment, Meshing, Problem
from mevi_fenics.model.slices import as_scalar_waves, is_cut
from mevi_fenics.model.stretches import Stretches


@dataclass(frozen=True, eq=False)
class Loading:
    """One experiment on the mesh. Its balance is ``divergence @ stress − inertia · mass @ u = forces`` where tested.

    Attributes:
        experiment: As the user gave it.
        data: Its points inside the mesh.
        sampling: From values at the nodes to values at those points.
        tested: For each entry of a field, whether its weight function is used.
        forces: The known nodal forces, as a field.
        inertia: Density times the square of the angular frequency.
        sections: The equations of its load cell, if it has one.
        is_slice: Whether its waves may cross the mesh's plane.
        conjugated: Whether `data` holds the conjugate of the user's complex amplitudes.
    """

    experiment: Experiment
    data: Measurement
    sampling: sp.csr_array
    tested: np.ndarray
    forces: np.ndarray
    inertia: float
    sections: Sections | None = None
    is_slice: bool = False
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


@dataclass(frozen=True, eq=False)
class Discretisation:
    """A problem on a mesh.

    Attributes:
        problem: As the user gave it.
        law: Its law, with a loss factor if the data are complex.
        operators: Strain, divergence and mass.
        material: The compiled law.
        loadings: The experiments.
        reference: The cells whose modulus is known.
        rois: The cells of each region of interest, by its name.
        groups: Each cell's region under the prior ``"regions"``, counted from 0.
        released: Marks the (places, gdim) at which a declared traction was found wrong, and is left out.
    """

    problem: Problem
    law: Law
    operators: Operators
    material: Material
    loadings: list[Loading]
    reference: np.ndarray
    rois: dict[str, np.ndarray]
    groups: np.ndarray
    released: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def cells(self) -> Cells:
        """The mesh's cells."""
        return self.operators.cells

    @property
    def loaded(self) -> bool:
        """Whether inertia, a traction or a body force enters the balance."""
        return any(loading.inertia or loading.forces[loading.tested].any() for loading in self.loadings)

    @property
    def driven(self) -> bool:
        """Whether one of those or a load cell enters the fit, and so makes the modulus absolute."""
        return self.loaded or any(loading.sections for loading in self.loadings)

    @property
    def remembers(self) -> bool:
        """Whether each loading is a frame whose stress depends on the frames before it."""
        return bool(self.law.state and self.problem.series)

    @property
    def has_yield_strain(self) -> bool:
        """Whether the law has a state, and a parameter after the modulus, which stands for a yield strain."""
        return bool(self.law.state) and len(self.law.parameters) > 1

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

    @property
    def resolution(self) -> float:
        """The usual cell's size or the data's spacing, whichever is smaller."""
        return float(min(np.median(self.cells.sizes), *(loading.data.cloud.spacing for loading in self.loadings)))

    def strain_sizes(self, field: np.ndarray) -> np.ndarray:
        """By cell, the root mean square of the norm of a field's strain. A finite one is logarithmic."""
        (strain,), gdim = self.strains([field]), self.cells.gdim
        if self.law.balance.kinematics == "deformation_gradient":
            logs = Stretches.of(np.eye(gdim) + strain.reshape(-1, gdim, gdim)).logs
            strain = logs.T.reshape(*strain.shape[:2], gdim)
        return np.sqrt(self.cells.gather((strain**2).sum(2).mean(1)))

    def nearby_mean(self, at_points: np.ndarray) -> np.ndarray:
        """(cells, fluxes), the mean over each cell and its neighbours of (local cells, points, fluxes) values."""
        return self.cells.pool(self.cells.gather(self.operators.cell_mean(at_points)))

    def untested(self) -> np.ndarray:
        """The cells in which no experiment tests the law: a push acts there in all, or they are `released`."""
        data = [loading.data.source for loading in self.loadings]
        zones = [
            d.source_zone[KDTree(d.points).query(self.cells.centres)[1]] for d in data if d.source_zone is not None
        ]
        pushed = np.all(zones, axis=0) if len(zones) == len(data) else np.zeros(self.cells.count, dtype=bool)
        return pushed | self.released(self.cells.centres) if self.released else pushed

    def wavelength(self, loading: Loading, field: np.ndarray) -> float:
        """The length of the shear wave whose amplitude and strain are those of this time-harmonic field."""
        if loading.data.source.source_zone is not None:  # no balance holds the field between the points in a push
            return loading.data.wavelength
        ops = self.operators
        strains = (ops.strain @ field).reshape(*ops.shape[:2], -1)
        sums = self.cells.sum(np.array([field @ (ops.mass @ field), np.vdot(ops.weights, (strains**2).sum(2))]))
        return float(2 * np.pi * np.sqrt(sums[0] / sums[1] / (2 if self.law.balance.kinematics == "strain" else 1)))

    def stress(self, loading: Loading, field: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """The law's (local cells, entries) stress at a field, with unbounded parameters on all cells."""
        local = parameters[self.cells.mine]
        return self.material(self.operators.strain @ field, local, loading.experiment.frequency).stress.reshape(
            len(local), -1
        )

    def strains(self, fields: list[np.ndarray]) -> list[np.ndarray]:
        """The (local cells, stress points, entries) strain of each field."""
        return [(self.operators.strain @ field).reshape(*self.operators.shape[:2], -1) for field in fields]

    def stresses(self, fields: list[np.ndarray], parameters: np.ndarray) -> list[np.ndarray]:
        """`stress` in each experiment, after those before it if the law has a memory."""
        if (memory := self.material.memory) is None:
            return [
                self.stress(loading, field, parameters) for loading, field in zip(self.loadings, fields, strict=True)
            ]
        path = self.along(memory.follow, self.strains(fields), parameters[self.cells.mine])
        return [stress.reshape(len(stress), -1) for stress, _ in path]

    def along[T](self, follow: Callable[..., Iterable[T]], strains: list[np.ndarray], unbounded: np.ndarray) -> list[T]:
        """What a method of `Memory` gives at each strain. A series is one path, and other experiments start afresh."""
        paths = [strains] if self.problem.series else [[strain] for strain in strains]
        return [step for path in paths for step in follow(path, unbounded)]

    def steps(self, fields: list[np.ndarray], parameters: np.ndarray) -> list["Discretisation"]:
        """Each frame alone. A law with a memory starts from the state that the earlier frames' fields leave."""
        alone = [replace(self, loadings=[loading]) for loading in self.loadings]
        if (memory := self.material.memory) is None:
            return alone
        local = parameters[self.cells.mine]
        states = [state for _, state in memory.follow(self.strains([0 * fields[0], *fields[:-1]]), local)]
        frozen = [memory.frozen(state, local, self.operators.shape[1]) for state in states]
        each = zip(alone, frozen, strict=True)
        return [replace(model, law=law, material=Material(law, self.operators)) for model, law in each]

    def on_mesh(self, msh: Any) -> "Discretisation":
        """The same problem on another mesh."""
        ops = Operators(msh, self.operators.degree, self.law)
        loadings = [
            replace(_loading(self.problem, self.law, ops, old.experiment, old.data), conjugated=old.conjugated)
            for old in self.loadings
        ]
        return _assemble(self.problem, self.law, ops, loadings).releasing(self.released)

    def of(self, experiment: Experiment) -> "Discretisation":
        """A frame alone, on the same mesh and operators. Its data are at their true resolution already."""
        data = Measurement.of(experiment, unturned(experiment, experiment.data, self.law), self.law)
        alone = replace(self, loadings=[_loading(self.problem, self.law, self.operators, experiment, data)])
        return alone.releasing(self.released)

    def releasing(self, places: Callable[[np.ndarray], np.ndarray] | None) -> "Discretisation":
        """The same problem with no balance in the boundary's cells at these places, so that their traction is free."""
        if places is None:
            return self
        ops, cells = self.operators, self.cells
        nodes = cells.gather(ops.nodes)[places(cells.centres) & cells.on_boundary]
        kept = np.repeat(~np.isin(np.arange(len(ops.owners)), nodes), ops.width)
        return replace(self, loadings=[replace(t, tested=t.tested & kept) for t in self.loadings], released=places)

    def without_sections(self) -> "Discretisation":
        """The same problem for an engine that fits no load cell. Its result is scaled to the force afterwards."""
        return replace(self, loadings=[replace(loading, sections=None) for loading in self.loadings])


def discretise(problem: Problem, *, as_read: bool = False) -> Discretisation:
    """Mesh the problem if it has no mesh, and assemble its operators. The data are `prepared`, unless `as_read`."""
    problem = as_scalar_waves(problem)
    data = [observations(e.data) if as_read else prepared(e, problem.law) for e in problem.experiments]
    law = laws.for_problem(problem, any(np.iscomplexobj(d.values) for d in data))
    measurements = [Measurement.of(e, d, law) for e, d in zip(problem.experiments, data, strict=True)]
    if len({(d.points.shape[1], d.length_unit or data[0].length_unit) for d in data}) > 1:
        raise InputError("All experiments must have points of one dimension, in one length unit.")
    gdim = data[0].points.shape[1]
    width = law.balance.components(gdim) * (2 if law.complex else 1)
    given = problem.mesh
    if given is None and not isinstance(problem.experiments[0].data, Observations):
        given = problem.experiments[0].data.function_space.mesh
    if isinstance(given, mesh.Mesh):
        if (given.geometry.dim, given.topology.dim) != (gdim, gdim) or given.topology.cell_name() not in CELLS:
            raise InputError(f"The data are in {gdim}D, so the mesh must be a {gdim}D one of {', '.join(CELLS)} cells.")
        vertices = given.topology.index_map(0).size_global
        degree = _degree(problem, law, measurements, vertices)
        sizing.check_memory(gdim, vertices * degree**gdim, width, _machines(given.comm), len(data))
        msh = given
    elif isinstance(given, Meshing | None):
        msh, degree = _make_mesh(problem, given or Meshing(), law, measurements, width, MPI.COMM_WORLD)
    else:
        raise InputError(f"A problem's mesh is a dolfinx.mesh.Mesh, a Meshing or None, not {type(given).__name__}.")
    ops = Operators(msh, degree, law)
    loadings = [_loading(problem, law, ops, *each) for each in zip(problem.experiments, measurements, strict=True)]
    if not problem.series and all(map(_is_noise, loadings)):
        raise InputError(
            "The data show only noise: apart from a rigid motion, no value tells anything about its neighbours. "
            "Check that this is a loaded frame, and that the columns read are the displacements."
        )
    return _assemble(problem, law, ops, loadings)


def prepared(experiment: Experiment, law: Law) -> Observations:
    """An experiment's data, without what the instrument added and no law is needed to see."""
    data = observations(experiment.data)
    if data is experiment.data and experiment.noise is None:  # a given noise is white, and a function was not measured
        data = at_resolution(data, waves=bool(experiment.frequency))
    return unturned(experiment, data, law)


def unturned(experiment: Experiment, data: Observations, law: Law) -> Observations:
    """An experiment's data without a rigid rotation, if the law would take that for a strain."""
    return without_rotation(data) if law.balance.kinematics == "strain" and not experiment.frequency else data


def _is_noise(loading: Loading) -> bool:
    data = loading.data
    waves = bool(loading.inertia) or loading.experiment.body_force is not None
    rotating = not waves and len(data.columns) == len(data.source.components) == data.points.shape[1]
    return is_noise(data.cloud, data.values[:, np.argsort(data.columns)], waves=waves, rotating=rotating)


def _make_mesh(
    problem: Problem, wish: Meshing, law: Law, measurements: list[Measurement], width: int, comm: Any
) -> tuple[Any, int]:
    cloud = max((m.cloud for m in measurements), key=lambda c: len(c.points))
    gdim, extent = cloud.points.shape[1], np.ptp(cloud.points, axis=0)
    cell = wish.cell or ("triangle" if gdim == 2 else "hexahedron" if wish.vertices is None else "tetrahedron")
    if CELLS[cell] != gdim or len(wish.vertices or extent) != gdim:
        raise InputError(f"The data are in {gdim}D, and the mesh's cell or vertices are not.")
    if chosen := wish.vertices is None and wish.size is None:
        waves = [m.wavelength for m, e in zip(measurements, problem.experiments, strict=True) if e.frequency]
        degree = problem.degree or sizing.choose_degree(gdim, bool(waves), law.bulk_ratio, None)
        sliced = all(is_cut(law, e, m.source) for m, e in zip(measurements, problem.experiments, strict=True))
        size = sizing.choose_size(measurements, min(waves, default=np.inf), degree, width, sliced=sliced)
        if law.update:  # flow has no stiffness to hold a node that no point does
            size = max(size, degree * cloud.spacing)
        wish = replace(wish, size=size)
        problem = replace(problem, degree=degree)
    vertices = float(np.prod(np.array(wish.vertices, dtype=float) if wish.size is None else extent / wish.size + 1))
    degree = _degree(problem, law, measurements, vertices)
    sizing.check_memory(gdim, vertices * degree**gdim, width, _machines(comm), len(measurements))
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


def _assemble(problem: Problem, law: Law, ops: Operators, loadings: list[Loading]) -> Discretisation:
    rois = roi_cells(problem, ops.cells)
    reference, groups = reference_cells(problem, ops.cells), prior_groups(problem, ops.cells, rois)
    return Discretisation(problem, law, ops, Material(law, ops), loadings, reference, rois, groups)


def _loading(problem: Problem, law: Law, ops: Operators, experiment: Experiment, data: Measurement) -> Loading:
    data.check_deformed()
    matrix, inside = sampling(ops.V, data.points)
    tags = problem.facet_tags, problem.tag_names
    loads = Loads(ops.V, experiment.boundaries, experiment.body_force, *tags, law.balance.sign)
    tested = loads.tested
    if (zone := data.source.source_zone) is not None:
        tested = tested & ~zone[KDTree(data.source.points).query(ops.coordinates)[1], None]
    if not tested.any():
        raise InputError("The mesh has no node inside it, so there is no balance to test. Use a finer mesh.")
    forces = np.pad(loads.forces, ((0, 0), (0, ops.width - loads.forces.shape[1])))
    inertia = (problem.density or 0) * (2 * np.pi * experiment.frequency) ** 2
    by_entry = np.tile(tested, ops.parts).ravel()
    cuts = _sections(problem, law, ops, experiment, data)
    is_slice = is_cut(law, experiment, data.source)
    return Loading(experiment, data.within(inside), matrix, by_entry, forces.ravel(), inertia, cuts, is_slice)


def _sections(problem: Problem, law: Law, ops: Operators, experiment: Experiment, data: Measurement) -> Sections | None:
    reading, flat = experiment.load_cell, ops.cells.gdim == 2
    if reading is None:
        return None
    if reading.axis >= ops.cells.gdim:
        raise InputError("The force's axis is z, and the data are in 2D.")
    if flat and problem.thickness is None:
        raise InputError("A force on a 2D specimen needs its thickness.")
    if reading.readings.keys() - {"force"} and not (flat and ops.basis.shape[1] > 1):
        raise InputError("A shear force or a moment needs 2D data that move in their plane.")
    if problem.reference and problem.reference.modulus:
        raise InputError("A force sets the modulus's scale, and so does the reference modulus here. Give one.")
    own_mesh = isinstance(problem.mesh, mesh.Mesh) or not isinstance(experiment.data, Observations)
    thickness = law.balance.sign * (problem.thickness if flat and problem.thickness else 1.0)
    return sections(ops, reading, thickness, data, problem.symmetry, outline_known=own_mesh)
