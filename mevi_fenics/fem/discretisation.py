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

type Marker = Callable[[np.ndarray], np.ndarray]
"""From (places, gdim) coordinates to a mask of those places."""


@dataclass(frozen=True, eq=False)
class Loading:
    """One experiment on the mesh.

    Its balance is ``divergence @ stress − inertia · mass @ u = forces``, in the `tested` entries.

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
        blocks = [sp.kron(self.sampling, picks[[c]], format="csr") for c in self.data.columns]
        return sp.vstack(blocks, format="csr")

    @property
    def observed(self) -> np.ndarray:
        """The data's values, in the order of `observe`."""
        half = self.data.values.shape[1] // 2
        signs = np.repeat([1, -1], half) if self.conjugated else 1
        return (self.data.values * signs).ravel("F")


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
        released: Marks the (places, gdim) at which a declared traction was found wrong, and is
            left out.
    """

    problem: Problem
    law: Law
    operators: Operators
    material: Material
    loadings: list[Loading]
    reference: np.ndarray
    rois: dict[str, np.ndarray]
    groups: np.ndarray
    released: Marker | None = None

    @property
    def cells(self) -> Cells:
        """The mesh's cells."""
        return self.operators.cells

    @property
    def loaded(self) -> bool:
        """Whether inertia, a traction or a body force enters the balance."""
        return any(each.inertia or each.forces[each.tested].any() for each in self.loadings)

    @property
    def driven(self) -> bool:
        """Whether the modulus is absolute: the specimen is `loaded`, or a load cell is fitted."""
        return self.loaded or any(loading.sections for loading in self.loadings)

    @property
    def remembers(self) -> bool:
        """Whether each loading is a frame whose stress depends on the frames before it."""
        return bool(self.law.state and self.problem.series)

    @property
    def has_yield_strain(self) -> bool:
        """Whether the law has a state and a second parameter, which stands for a yield strain."""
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
        spacings = [loading.data.cloud.spacing for loading in self.loadings]
        return float(min(np.median(self.cells.sizes), *spacings))

    def strain_sizes(self, field: np.ndarray) -> np.ndarray:
        """By cell, the root mean square norm of a field's strain; of Hencky's at finite strain."""
        (strain,) = self.strains([field])
        gdim = self.cells.gdim
        if self.law.balance.kinematics == "deformation_gradient":
            logs = Stretches.of(np.eye(gdim) + strain.reshape(-1, gdim, gdim)).logs
            strain = logs.T.reshape(*strain.shape[:2], gdim)
        return np.sqrt(self.cells.gather((strain**2).sum(2).mean(1)))

    def nearby_mean(self, at_points: np.ndarray) -> np.ndarray:
        """The (cells, fluxes) neighbourhood means of (local cells, points, fluxes) values."""
        return self.cells.pool(self.cells.gather(self.operators.cell_mean(at_points)))

    def untested(self) -> np.ndarray:
        """The cells where the law is not tested: in a push in every experiment, or `released`."""
        centres = self.cells.centres
        pushed = np.ones(self.cells.count, dtype=bool)
        for loading in self.loadings:
            pushed &= _in_source_zone(loading.data.source, centres)
        return pushed | self.released(centres) if self.released else pushed

    def wavelength(self, loading: Loading, field: np.ndarray) -> float:
        """The length of the shear wave with the amplitude and strain of a time-harmonic field.

        It is ``2π √(∫|u|² / ∫|∇u|²)``, where a shear wave has ``|∇u|² = 2 |ε|²``.
        """
        if loading.data.source.source_zone is not None:
            # Inside a push, no balance holds the field between the points.
            return loading.data.wavelength
        ops = self.operators
        (strain,) = self.strains([field])
        field_squared = field @ (ops.mass @ field)
        strain_squared = np.vdot(ops.weights, (strain**2).sum(2))
        sums = self.cells.sum(np.array([field_squared, strain_squared]))
        gradient_per_strain = 2 if self.law.balance.kinematics == "strain" else 1
        return float(2 * np.pi * np.sqrt(sums[0] / sums[1] / gradient_per_strain))

    def stress(self, loading: Loading, field: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """The (local cells, entries) stress of a field, for unbounded parameters on all cells."""
        local = parameters[self.cells.mine]
        response = self.material(self.operators.strain @ field, local, loading.experiment.frequency)
        return response.stress.reshape(len(local), -1)

    def strains(self, fields: list[np.ndarray]) -> list[np.ndarray]:
        """The (local cells, stress points, entries) strain of each field."""
        ops = self.operators
        return [(ops.strain @ field).reshape(*ops.shape[:2], -1) for field in fields]

    def stresses(self, fields: list[np.ndarray], parameters: np.ndarray) -> list[np.ndarray]:
        """The `stress` in each experiment, after the earlier ones if the law has a memory."""
        memory = self.material.memory
        if memory is None:
            pairs = zip(self.loadings, fields, strict=True)
            return [self.stress(loading, field, parameters) for loading, field in pairs]
        path = self.along(memory.follow, self.strains(fields), parameters[self.cells.mine])
        return [stress.reshape(len(stress), -1) for stress, _ in path]

    def along[T](
        self,
        follow: Callable[..., Iterable[T]],
        strains: list[np.ndarray],
        unbounded: np.ndarray,
    ) -> list[T]:
        """What `follow`, a method of `Memory`, gives at each strain.

        The frames of a series are one path. Other experiments each start from rest.
        """
        if self.problem.series:
            return list(follow(strains, unbounded))
        results: list[T] = []
        for strain in strains:
            results.extend(follow([strain], unbounded))
        return results

    def steps(self, fields: list[np.ndarray], parameters: np.ndarray) -> list["Discretisation"]:
        """Each frame alone. A law with a memory starts from the state that earlier frames leave."""
        alone = [replace(self, loadings=[loading]) for loading in self.loadings]
        memory = self.material.memory
        if memory is None:
            return alone
        local = parameters[self.cells.mine]
        previous_strains = self.strains([0 * fields[0], *fields[:-1]])
        path = list(memory.follow(previous_strains, local))
        steps = []
        for model, (_, state) in zip(alone, path, strict=True):
            law = memory.frozen(state, local, self.operators.shape[1])
            steps.append(replace(model, law=law, material=Material(law, self.operators)))
        return steps

    def on_mesh(self, msh: Any) -> "Discretisation":
        """The same problem on another mesh."""
        ops = Operators(msh, self.operators.degree, self.law)
        loadings = []
        for old in self.loadings:
            new = _loading(self.problem, self.law, ops, old.experiment, old.data)
            loadings.append(replace(new, conjugated=old.conjugated))
        return _assemble(self.problem, self.law, ops, loadings).releasing(self.released)

    def of(self, experiment: Experiment) -> "Discretisation":
        """A frame alone, on the same operators. Its data must be at their true resolution."""
        data = Measurement.of(experiment, unturned(experiment, experiment.data, self.law), self.law)
        loading = _loading(self.problem, self.law, self.operators, experiment, data)
        return replace(self, loadings=[loading]).releasing(self.released)

    def releasing(self, places: Marker | None) -> "Discretisation":
        """The same problem with any traction allowed at the marked places.

        The balance is no longer tested at the nodes of the boundary's cells there.
        """
        if places is None:
            return self
        ops, cells = self.operators, self.cells
        nodes = cells.gather(ops.nodes)[places(cells.centres) & cells.on_boundary]
        kept = np.repeat(~np.isin(np.arange(len(ops.owners)), nodes), ops.width)
        loadings = [replace(loading, tested=loading.tested & kept) for loading in self.loadings]
        return replace(self, loadings=loadings, released=places)

    def without_sections(self) -> "Discretisation":
        """The same problem for an engine that fits no load cell, and scales to the force later."""
        loadings = [replace(loading, sections=None) for loading in self.loadings]
        return replace(self, loadings=loadings)


def discretise(problem: Problem, *, as_read: bool = False) -> Discretisation:
    """Mesh the problem if it has no mesh, and assemble its operators.

    The data are `prepared` first, unless they are wanted `as_read`.
    """
    problem = as_scalar_waves(problem)
    experiments = problem.experiments
    data = [observations(e.data) if as_read else prepared(e, problem.law) for e in experiments]
    law = laws.for_problem(problem, any(np.iscomplexobj(d.values) for d in data))
    measurements = [Measurement.of(e, d, law) for e, d in zip(experiments, data, strict=True)]
    layouts = {(d.points.shape[1], d.length_unit or data[0].length_unit) for d in data}
    if len(layouts) > 1:
        raise InputError("All experiments must have points of one dimension, in one length unit.")
    msh, degree = _mesh_and_degree(problem, law, measurements)
    ops = Operators(msh, degree, law)
    loadings = []
    for experiment, measured in zip(experiments, measurements, strict=True):
        loadings.append(_loading(problem, law, ops, experiment, measured))
    if not problem.series and all(map(_is_noise, loadings)):
        raise InputError(
            "The data show only noise: apart from a rigid motion, no value tells anything about "
            "its neighbours. Check that this is a loaded frame, and that the columns read are the "
            "displacements."
        )
    return _assemble(problem, law, ops, loadings)


def prepared(experiment: Experiment, law: Law) -> Observations:
    """An experiment's data, without what the instrument added and no law is needed to see."""
    data = observations(experiment.data)
    # A given noise is white, and a DOLFINx function was not measured.
    if data is experiment.data and experiment.noise is None:
        data = at_resolution(data, waves=bool(experiment.frequency))
    return unturned(experiment, data, law)


def unturned(experiment: Experiment, data: Observations, law: Law) -> Observations:
    """An experiment's data, without their rigid rotation if the law would take it for a strain."""
    if law.balance.kinematics == "strain" and not experiment.frequency:
        return without_rotation(data)
    return data


def _in_source_zone(data: Observations, places: np.ndarray) -> np.ndarray:
    """For each place, whether the nearest point of the data lies in a push."""
    if data.source_zone is None:
        return np.zeros(len(places), dtype=bool)
    _, nearest = KDTree(data.points).query(places)
    return data.source_zone[nearest]


def _is_noise(loading: Loading) -> bool:
    data = loading.data
    waves = bool(loading.inertia) or loading.experiment.body_force is not None
    whole_vectors = len(data.columns) == len(data.source.components) == data.points.shape[1]
    values = data.values[:, np.argsort(data.columns)]
    return is_noise(data.cloud, values, waves=waves, rotating=not waves and whole_vectors)


def _mesh_and_degree(problem: Problem, law: Law, data: list[Measurement]) -> tuple[Any, int]:
    """The user's mesh, checked, or else a new one; and the polynomial degree to use on it."""
    gdim = data[0].points.shape[1]
    given = problem.mesh
    if given is None and not isinstance(problem.experiments[0].data, Observations):
        given = problem.experiments[0].data.function_space.mesh
    if isinstance(given, Meshing | None):
        return _make_mesh(problem, given or Meshing(), law, data)
    if not isinstance(given, mesh.Mesh):
        kind = type(given).__name__
        raise InputError(f"A problem's mesh is a dolfinx.mesh.Mesh, a Meshing or None, not {kind}.")
    topology = given.topology
    if (given.geometry.dim, topology.dim) != (gdim, gdim) or topology.cell_name() not in CELLS:
        needed = f"a {gdim}D one of {', '.join(CELLS)} cells"
        raise InputError(f"The data are in {gdim}D, so the mesh must be {needed}.")
    vertices = topology.index_map(0).size_global
    return given, _checked_degree(problem, law, data, vertices, given.comm)


def _make_mesh(
    problem: Problem,
    wish: Meshing,
    law: Law,
    data: list[Measurement],
) -> tuple[Any, int]:
    """A mesh over the experiment with the most points, and its degree."""
    comm = MPI.COMM_WORLD
    cloud = max(data, key=lambda measured: len(measured.points)).cloud
    gdim = cloud.points.shape[1]
    extent = np.ptp(cloud.points, axis=0)
    cell_in_3d = "hexahedron" if wish.vertices is None else "tetrahedron"
    cell = wish.cell or ("triangle" if gdim == 2 else cell_in_3d)
    if CELLS[cell] != gdim or len(wish.vertices or extent) != gdim:
        raise InputError(f"The data are in {gdim}D, and the mesh's cell or vertices are not.")

    automatic = wish.vertices is None and wish.size is None
    if automatic:
        size, degree = _size_and_degree(problem, law, data)
        if law.update:
            # Plastic flow has no stiffness to hold a node that no point of the data holds.
            size = max(size, degree * cloud.spacing)
        wish = replace(wish, size=size)
        problem = replace(problem, degree=degree)
    by_axis = np.array(wish.vertices, dtype=float) if wish.size is None else extent / wish.size + 1
    degree = _checked_degree(problem, law, data, float(np.prod(by_axis)), comm)

    if wish.vertices is not None:
        lower, upper = cloud.points.min(0), cloud.points.max(0)
        return meshing.box(comm, lower, upper, wish.vertices, cell), degree
    assert wish.size is not None
    points, cells = follow(cloud, wish.size, cell)
    if automatic:
        points, cells = graded(cloud, points, cells, cell)
    return meshing.from_arrays(comm, points, cells, cell), degree


def _size_and_degree(problem: Problem, law: Law, data: list[Measurement]) -> tuple[float, int]:
    """The cell size and the degree of a mesh that the user has left open."""
    gdim = data[0].points.shape[1]
    wavelengths = []
    sliced = True
    for experiment, measured in zip(problem.experiments, data, strict=True):
        if experiment.frequency:
            wavelengths.append(measured.wavelength)
        sliced = sliced and is_cut(law, experiment, measured.source)
    degree = problem.degree or sizing.choose_degree(gdim, bool(wavelengths), law.bulk_ratio, None)
    shortest = min(wavelengths, default=np.inf)
    return sizing.choose_size(data, shortest, degree, _width(law, gdim), sliced=sliced), degree


def _checked_degree(
    problem: Problem,
    law: Law,
    data: list[Measurement],
    vertices: float,
    comm: Any,
) -> int:
    """The degree for a mesh with so many vertices. A mesh too large for the memory is refused."""
    count, gdim = max(measured.points.shape for measured in data)
    waves = any(experiment.frequency for experiment in problem.experiments)
    degree = problem.degree or sizing.choose_degree(gdim, waves, law.bulk_ratio, vertices / count)
    machines = len(set(comm.allgather(MPI.Get_processor_name())))
    sizing.check_memory(gdim, vertices * degree**gdim, _width(law, gdim), machines, len(data))
    return degree


def _width(law: Law, gdim: int) -> int:
    """The number of real values at a node."""
    return law.balance.components(gdim) * (2 if law.complex else 1)


def _assemble(
    problem: Problem,
    law: Law,
    ops: Operators,
    loadings: list[Loading],
) -> Discretisation:
    rois = roi_cells(problem, ops.cells)
    reference = reference_cells(problem, ops.cells)
    groups = prior_groups(problem, ops.cells, rois)
    return Discretisation(problem, law, ops, Material(law, ops), loadings, reference, rois, groups)


def _loading(
    problem: Problem,
    law: Law,
    ops: Operators,
    experiment: Experiment,
    data: Measurement,
) -> Loading:
    data.check_deformed()
    matrix, inside = sampling(ops.V, data.points)
    tags = problem.facet_tags, problem.tag_names
    loads = Loads(ops.V, experiment.boundaries, experiment.body_force, *tags, law.balance.sign)
    tested = loads.tested & ~_in_source_zone(data.source, ops.coordinates)[:, None]
    if not tested.any():
        cause = "The mesh has no node inside it, so there is no balance to test."
        raise InputError(f"{cause} Use a finer mesh.")
    forces = np.pad(loads.forces, ((0, 0), (0, ops.width - loads.forces.shape[1])))
    load_cell_equations = _sections(problem, law, ops, experiment, data)
    return Loading(
        experiment=experiment,
        data=data.within(inside),
        sampling=matrix,
        tested=np.tile(tested, ops.parts).ravel(),
        forces=forces.ravel(),
        inertia=(problem.density or 0) * (2 * np.pi * experiment.frequency) ** 2,
        sections=load_cell_equations,
        is_slice=is_cut(law, experiment, data.source),
    )


def _sections(
    problem: Problem,
    law: Law,
    ops: Operators,
    experiment: Experiment,
    data: Measurement,
) -> Sections | None:
    """The equations of an experiment's load cell, if it has one."""
    reading = experiment.load_cell
    if reading is None:
        return None
    flat = ops.cells.gdim == 2
    if reading.axis >= ops.cells.gdim:
        raise InputError("The force's axis is z, and the data are in 2D.")
    if flat and problem.thickness is None:
        raise InputError("A force on a 2D specimen needs its thickness.")
    if reading.readings.keys() - {"force"} and not (flat and ops.basis.shape[1] > 1):
        raise InputError("A shear force or a moment needs 2D data that move in their plane.")
    if problem.reference and problem.reference.modulus:
        cause = "A force sets the modulus's scale, and so does the reference modulus here."
        raise InputError(f"{cause} Give one.")
    own_mesh = isinstance(problem.mesh, mesh.Mesh) or not isinstance(experiment.data, Observations)
    thickness = law.balance.sign * (problem.thickness if flat and problem.thickness else 1.0)
    return sections(ops, reading, thickness, data, problem.symmetry, outline_known=own_mesh)
