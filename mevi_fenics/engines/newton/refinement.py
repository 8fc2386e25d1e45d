"""Refining the mesh around suspect regions, so that discretisation error fades."""

import numpy as np

from mevi_fenics.backends.mesh.view import MeshView
from mevi_fenics.fem import meshing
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
"""No cell that an interface cuts misses this share of the stress, so such a region need not be refined. On the
boundary a cell can, since no equation holds its nodes."""


def refine(posterior: Laplace, rng: np.random.Generator) -> Laplace | None:
    """Halve the cells around the suspect regions of a mesh of simplices that was made here, and carry the state over.

    Returns:
        The new posterior, or None if there is nothing to refine. The old posterior is closed.
    """
    model, cells, old = posterior.model, posterior.model.cells, posterior.state
    if not model.refinable or cells.type not in ("triangle", "tetrahedron"):
        return None
    if model.problem.series and len(model.loadings) > MOST_JOINT:  # it would cost as much again as the whole fit
        return None
    if all(loading.is_slice for loading in model.loadings):  # the waves that cross it hide any error of its cells
        return None
    view, tolerance = MeshView(posterior, rng), Problem.tolerance  # the default, so that no verdict key moves the fit
    if old.floor > tolerance**2:  # the mesh's own error is then of no account
        return None
    marked = np.zeros(cells.count, dtype=bool)
    for outline in outlines(view, tolerance / 4, 0.0):
        reading = scattered_reading(view, outline, 1.0)
        curable = reading.size < BEYOND_A_MESH or cells.on_boundary[outline].mean() > 0.5
        if curable and reading.is_listed(tolerance):
            marked |= cells.grown(outline)
    nodes = len(model.operators.owners) * (1 + (2**cells.gdim - 1) * marked.mean())
    if not 0 < marked.mean() <= MOST_SHARE or nodes > 1.3 * AUTOMATIC_NODES[cells.gdim, model.operators.degree]:
        return None
    posterior.close()
    finer = model.on_mesh(
        meshing.from_arrays(
            cells.comm, *meshing.refined_arrays(cells.points, cells.corners, cells.type, marked), cells.type
        )
    )
    ops, parents = finer.operators, np.zeros(finer.cells.count, dtype=int)
    found, holders, _ = locate(model.operators.V.mesh, finer.cells.centres)
    parents[found] = cells.mine[holders]
    parents = cells.sum(parents)
    carry = sampling(model.operators.V, ops.coordinates)[0]
    fields = [(carry @ field.reshape(-1, ops.width)).ravel() for field in old.fields]
    centres = np.column_stack([prior.centre for prior in old.priors.each])[parents]
    priors = Priors.of(finer, centres).mapped(lambda i, prior: prior.inheriting(old.priors.each[i], parents, marked))
    parameters = priors.projected(old.parameters[parents])
    state = State(
        fields=fields,
        parameters=parameters,
        stresses=finer.stresses(fields, parameters),
        floor=old.floor,
        excess=old.excess[parents],
        noises=[noise.carried_to(loading) for noise, loading in zip(old.noises, finer.loadings, strict=True)],
        nuisances=[
            carried(field, finer, loading) for field, loading in zip(old.nuisances, finer.loadings, strict=True)
        ],
        crossings=[Crossing.of(finer, t, c.variance) for c, t in zip(old.crossings, finer.loadings, strict=True)],
        restraints=[Restraint(finer, loading, field) for loading, field in zip(finer.loadings, fields, strict=True)],
        priors=priors,
    )
    held = Laplace(finer, state, damping=FROZEN)
    return held.at(held.advanced(held.step))
