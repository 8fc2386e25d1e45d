"""Refining the mesh around suspect regions, so that discretisation error fades."""

import numpy as np

from mevi_fenics.backends.mesh.view import MeshView
from mevi_fenics.fem import meshing
from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.fem.locate import locate, sampling
from mevi_fenics.fem.sizing import AUTOMATIC_NODES, MOST_JOINT
from mevi_fenics.judge.patches import outlines
from mevi_fenics.judge.scattered import scattered_reading
from mevi_fenics.laplace.posterior import Laplace
from mevi_fenics.laplace.start import FROZEN
from mevi_fenics.laplace.state import State
from mevi_fenics.model.problem import Problem
from mevi_fenics.terms.crossing import Crossing
from mevi_fenics.terms.nuisance import carried
from mevi_fenics.terms.priors import Priors
from mevi_fenics.terms.restraint import Restraint

MOST_SHARE = 0.3
"""Of the cells. If more are suspect, the law fails too widely for a local cure."""
BEYOND_A_MESH = 0.75
"""No cell that an interface cuts misses this share of the stress, so such a region need not be
refined. On the boundary a cell can, since no equation holds its nodes."""


def refine(posterior: Laplace, rng: np.random.Generator) -> Laplace | None:
    """Halve the cells around the suspect regions, and carry the state over.

    Only a mesh of simplices that was made to follow the data is refined.

    Returns:
        The new posterior, or None if there is nothing to refine. The old posterior is closed.
    """
    model, cells = posterior.model, posterior.model.cells
    if not model.refinable or cells.type not in ("triangle", "tetrahedron"):
        return None
    # Refining a long series would cost as much again as the whole fit.
    if model.problem.series and len(model.loadings) > MOST_JOINT:
        return None
    # The waves that cross a slice hide any error of its cells.
    if all(loading.is_slice for loading in model.loadings):
        return None
    view = MeshView(posterior, rng)
    tolerance = Problem.tolerance  # the default, so that no verdict key moves the fit
    if posterior.state.floor > tolerance**2:  # the mesh's own error is then of no account
        return None
    marked = np.zeros(cells.count, dtype=bool)
    for outline in outlines(view, tolerance / 4, 0.0):
        reading = scattered_reading(view, outline, 1.0)
        curable = reading.size < BEYOND_A_MESH or cells.on_boundary[outline].mean() > 0.5
        if curable and reading.is_listed(tolerance):
            marked |= cells.grown(outline)
    nodes = len(model.operators.owners) * (1 + (2**cells.gdim - 1) * marked.mean())
    most_nodes = 1.3 * AUTOMATIC_NODES[cells.gdim, model.operators.degree]
    if not 0 < marked.mean() <= MOST_SHARE or nodes > most_nodes:
        return None
    posterior.close()
    points, corners = meshing.refined_arrays(cells.points, cells.corners, cells.type, marked)
    finer = model.on_mesh(meshing.from_arrays(cells.comm, points, corners, cells.type))
    held = Laplace(finer, _carried_over(posterior.state, model, finer, marked), damping=FROZEN)
    return held.at(held.advanced(held.step))


def _carried_over(
    old: State,
    model: Discretisation,
    finer: Discretisation,
    marked: np.ndarray,
) -> State:
    """The `old` state of `model`, on the `finer` mesh in which the `marked` cells were halved."""
    ops, cells = finer.operators, model.cells
    parents = np.zeros(finer.cells.count, dtype=int)
    found, holders, _ = locate(model.operators.V.mesh, finer.cells.centres)
    parents[found] = cells.mine[holders]
    parents = cells.sum(parents)
    carry = sampling(model.operators.V, ops.coordinates)[0]
    fields = [(carry @ field.reshape(-1, ops.width)).ravel() for field in old.fields]
    centres = np.column_stack([prior.centre for prior in old.priors.each])[parents]
    fresh = Priors.of(finer, centres)
    priors = fresh.mapped(lambda i, prior: prior.inheriting(old.priors.each[i], parents, marked))
    parameters = priors.projected(old.parameters[parents])
    stresses = finer.stresses(fields, parameters)
    noises, nuisances, crossings, restraints = [], [], [], []
    for i, loading in enumerate(finer.loadings):
        noises.append(old.noises[i].carried_to(loading))
        nuisances.append(carried(old.nuisances[i], finer, loading))
        crossings.append(Crossing.of(finer, loading, old.crossings[i].variance))
        restraints.append(Restraint(finer, loading, fields[i]))
    return State(
        fields=fields,
        parameters=parameters,
        stresses=stresses,
        floor=old.floor,
        excess=old.excess[parents],
        noises=noises,
        nuisances=nuisances,
        crossings=crossings,
        restraints=restraints,
        priors=priors,
    )
