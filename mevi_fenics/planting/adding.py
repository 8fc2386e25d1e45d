"""Data with a change added, and its truth.

Let u be the specimen's smooth field, C its stiffness and ΔC the change. The displacement δ that
the change adds under the same tractions solves, for every weight function w::

    ∫ ε(w) : (C + ΔC) : ε(δ) − ρω² ∫ w · δ = −∫ ε(w) : ΔC : ε(u)

This is exact for a linear law, whatever the size of ΔC. The data keep their own noise and faults.

A body with no damping resonates, and the data's outline is seldom the body's. So where the traction
of a wave is unknown, the boundary absorbs δ, with the traction ``−i ρω² δ / k`` for the data's
wavenumber k. Real data get the real part of that δ, which obeys the same equation inside.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse as sp
import ufl

from mevi_fenics.api import Posterior
from mevi_fenics.data.rigid import without_rotation
from mevi_fenics.errors import InputError
from mevi_fenics.fem import meshing
from mevi_fenics.fem.discretisation import Discretisation, Loading, discretise
from mevi_fenics.fem.operators import Operators
from mevi_fenics.fem.sizing import LEAST_CELLS_PER_WAVELENGTH
from mevi_fenics.linalg.mumps import Mumps
from mevi_fenics.model.observations import Observations
from mevi_fenics.model.problem import Meshing, Problem
from mevi_fenics.model.slices import as_scalar_waves
from mevi_fenics.planting import background
from mevi_fenics.planting.change import Change
from mevi_fenics.planting.truth import Truth

EDGE_REFINEMENTS = 2
"""How often the triangles on the patch's edge are halved, to make it sharper than a fit's mesh."""
FOUNDATION = 1e-6
"""The springs that hold a static specimen in place, over its stiffness. The load has no resultant,
so they carry nothing."""


@dataclass(frozen=True, eq=False)
class Planted:
    """The outcome of `add`.

    Attributes:
        problem: The given one, with the change added to the data of each experiment.
        truth: How wrong its law now is.
        warnings: Why the added displacement may be inaccurate.
    """

    problem: Problem
    truth: Truth
    warnings: list[str]


def add(
    problem: Problem,
    change: Change,
    fit: Posterior | None = None,
    *,
    modulus: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Planted:
    """Add a change to a problem's data, by one linear solve for each experiment.

    Args:
        problem: A linear law, and measured data.
        change: What to plant.
        fit: The problem's posterior, which gives the specimen's field and material. Static data
            with every component need none: they are then smoothed.
        modulus: With no fit, the specimen's relative modulus at (n, gdim) points. None is uniform.
    """
    check(problem, change)
    model = _discretised(problem, change)
    ops, cells = model.operators, model.cells
    places = ops.at_stress_points(ufl.SpatialCoordinate(ops.V.mesh))
    inside = change.distance(places) < 0
    marks = cells.gather(inside.astype(int)).ravel() > 0
    if not marks.any():
        fault = f"A change of size {change.size:g} is too small for these data."
        raise InputError(f"{fault} Enlarge it.")

    added = []
    sums = np.zeros((*inside.shape, 3), dtype=complex)
    for number, loading in enumerate(model.loadings):
        if fit is None:
            before = background.measured(model, number, change, modulus)
        else:
            before = background.fitted(model, number, fit)
        gain = inside[..., None, None] * _stiffness_change(ops, change, before.stiffness)
        added.append(_added_displacement(ops, loading, before, gain))
        sums += _stress_products(ops, before.field + added[-1], before.stiffness, gain)

    true_squares, law_squares, products = cells.gather(sums).reshape(-1, 3).T
    points = cells.gather(places).reshape(-1, cells.gdim)
    truth = Truth(points, marks, true_squares.real, law_squares.real, products)
    return Planted(_with_fields(problem, ops, added), truth, _warnings(model, change))


def check(problem: Problem, change: Change) -> None:
    """Refuse, before any run, a change that cannot be planted in this problem."""
    if not isinstance(problem, Problem) or not isinstance(change, Change):
        raise InputError("Planting takes a Problem and a Change.")
    if problem.series:
        rule = "A change is planted in one load step, not in a series."
        raise InputError(f"{rule} Give one of its frames.")
    if problem.law.balance.kinematics == "deformation_gradient":
        raise _nonlinear(problem)
    for experiment in problem.experiments:
        if not isinstance(experiment.data, Observations):
            raise InputError("A change is planted in Observations, not in a DOLFINx function.")
        points = experiment.data.points
        gdim = points.shape[1]
        if len(change.centre) != gdim:
            raise InputError(f"The change's centre needs {gdim} coordinates, as the data have.")
        inside = change.distance(points) < 0
        if inside.all() or not inside.any():
            lower, upper = points.min(0).round(6).tolist(), points.max(0).round(6).tolist()
            raise InputError(
                f"The change holds {'every' if inside.any() else 'no'} measured point. The data "
                f"lie between {lower} and {upper}."
            )


def _nonlinear(problem: Problem) -> InputError:
    law = problem.law.name
    return InputError(f"A change can be planted under a linear law only, and {law} is not one.")


def _discretised(problem: Problem, change: Change) -> Discretisation:
    """The problem on the user's mesh, or on a quadratic one that is fine on the patch's edge."""
    if isinstance(problem.mesh, Meshing | None):
        problem = replace(problem, mesh=None, degree=2)
    unweighed = [replace(experiment, load_cell=None) for experiment in problem.experiments]
    model = discretise(replace(problem, experiments=unweighed))
    if not model.material.linear:
        raise _nonlinear(problem)
    cells = model.cells
    if not model.refinable or cells.type != "triangle":
        return model
    points, corners = cells.points, cells.corners
    for _ in range(EDGE_REFINEMENTS):
        widths = np.ptp(points[corners], axis=1).max(1)
        on_edge = abs(change.distance(points[corners].mean(1))) < widths
        points, corners = meshing.refined_arrays(points, corners, cells.type, on_edge)
    return model.on_mesh(meshing.from_arrays(cells.comm, points, corners, cells.type))


def _stiffness_change(ops: Operators, change: Change, stiffness: np.ndarray) -> np.ndarray:
    """ΔC at every stress point, as if the patch held them all."""
    if change.fibres is None:
        return (change.factor - 1) * ops.without_pressure(stiffness)
    axis = np.asarray(change.fibres) / np.linalg.norm(change.fibres)
    along = ops.basis @ axis
    along = along @ axis if along.shape[1] > 1 else along[:, 0]
    compliance = np.linalg.inv(stiffness) @ along @ along
    return (change.factor - 1) * np.outer(along, along) / compliance[..., None, None]


def _added_displacement(
    ops: Operators,
    loading: Loading,
    before: background.Background,
    gain: np.ndarray,
) -> np.ndarray:
    """The (nodes, components) displacement δ that the change of stiffness `gain` adds."""
    components = before.field.shape[1]
    scalar_mass = ops.mass[:: ops.width, :: ops.width]
    mass = sp.kron(scalar_mass, sp.eye_array(components))
    matrix = _assembled(ops, before.stiffness + gain)
    if loading.inertia:
        unknown = ~loading.tested.reshape(-1, ops.width)[:, :components]
        impedance = loading.inertia * loading.data.wavelength / (2 * np.pi)
        boundary_areas = (ops.boundary_weights[:, None] * unknown).ravel()
        dashpots = sp.diags_array(impedance * boundary_areas / ops.cells.comm.size)
        matrix = matrix - loading.inertia * mass + 1j * before.convention * dashpots
    else:
        shear = np.median(abs(ops.cells.gather(before.stiffness[..., -1, -1])))
        matrix = matrix + FOUNDATION * shear / np.ptp(ops.coordinates, axis=0).max() ** 2 * mass
    load = -(_assembled(ops, gain) @ before.field.ravel())
    added = _solved(ops.cells.comm, np.repeat(ops.owners, components), matrix, load)
    return (added if np.iscomplexobj(before.field) else added.real).reshape(-1, components)


def _assembled(ops: Operators, stiffness: np.ndarray) -> sp.csr_array:
    """This rank's part of the matrix of ``∫ ε(w) : stiffness : ε(u)``, by (node, component)."""
    count, components = len(ops.nodes), ops.basis.shape[1]
    dofs = (components * ops.nodes[..., None] + np.arange(components)).reshape(count, -1)
    blocks = ops.cell_divergence @ (stiffness @ ops.cell_strain).reshape(count, -1, dofs.shape[1])
    rows, columns = np.broadcast_arrays(dofs[:, :, None], dofs[:, None])
    size = components * len(ops.owners)
    return sp.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), (size, size))


def _solved(comm: Any, owners: np.ndarray, matrix: sp.sparray, load: np.ndarray) -> np.ndarray:
    """Solve the sum of the ranks' systems. A complex one becomes a real one of twice the size."""
    if np.iscomplexobj(matrix):
        real = sp.block_array([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
        parts = _solved(comm, np.tile(owners, 2), real, np.r_[load.real, load.imag])
        return parts[: len(load)] + 1j * parts[len(load) :]
    entries = matrix.tocoo()
    solver = Mumps(comm, owners, entries.row, entries.col, symmetric=False)
    try:
        solver.factor(entries.data)
        return solver.solve(load[:, None])[:, 0]
    finally:
        solver.close()


def _stress_products(
    ops: Operators,
    field: np.ndarray,
    stiffness: np.ndarray,
    gain: np.ndarray,
) -> np.ndarray:
    """The three products that `Truth` holds, as (local cells, stress points, 3)."""
    strain = ops.cell_strain @ field[ops.nodes].reshape(len(ops.nodes), 1, -1, 1)
    law = ops.without_pressure((stiffness @ strain)[..., 0])
    true = law + ops.without_pressure((gain @ strain)[..., 0])
    products = [np.vecdot(true, true), np.vecdot(law, law), np.vecdot(law, true)]
    return ops.weights[..., None] * np.stack(products, axis=2)


def _with_fields(problem: Problem, ops: Operators, added: list[np.ndarray]) -> Problem:
    """The problem with each loading's nodal field added to its data.

    A slice has a loading for each component.
    """
    by_component = as_scalar_waves(problem) is not problem
    remaining, experiments = iter(added), []
    for experiment in problem.experiments:
        data = experiment.data
        loadings = len(data.components) if by_component else 1
        nodal = np.hstack(list(islice(remaining, loadings)))
        values = background.sampled(ops.V, ops.coordinates, nodal, data.points)
        if ops.basis.shape[1] > 1:
            turn = np.eye(values.shape[1]) if experiment.frequency else _rigid_turn(data)
            values = (values @ turn)[:, list(data.components)]
        experiments.append(replace(experiment, data=replace(data, values=data.values + values)))
    return replace(problem, experiments=experiments)


def _rigid_turn(data: Observations) -> np.ndarray:
    """The rotation that the fit takes out of static data. What is added must turn with them."""
    still = without_rotation(data)
    if still is data:
        return np.eye(data.points.shape[1])
    before = still.points + still.values[:, np.argsort(still.components)]
    after = data.points + data.values[:, np.argsort(data.components)]
    return np.linalg.lstsq(before - before.mean(0), after - after.mean(0))[0]


def _warnings(model: Discretisation, change: Change) -> list[str]:
    """Warnings of a mesh that is too coarse for the patch, or for the waves in it."""
    cells, warnings = model.cells, []
    distances = change.distance(cells.centres)
    cell_size = np.median(cells.sizes[distances <= max(distances.min(), 0)])
    if change.size < 2 * cell_size:
        cause = "The change is under two cells of the planting's mesh across"
        warnings.append(f"{cause}, so its shape is rough.")
    wavelength = np.inf
    for loading in model.loadings:
        if loading.inertia:
            wavelength = min(wavelength, loading.data.wavelength)
    shortest = wavelength * min(change.factor, 1) ** 0.5
    if shortest < LEAST_CELLS_PER_WAVELENGTH[model.operators.degree] * cell_size:
        warnings.append(
            f"The planting's mesh has {shortest / cell_size:.1f} cells a wavelength in the change, "
            "so the added wave is inaccurate. Crop the data around the change, or plant a stiffer "
            "one."
        )
    return warnings
