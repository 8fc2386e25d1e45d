"""Refining the mesh around suspect regions, so that discretisation error shows itself by fading."""

import numpy as np

from mevi_fenics.fem import meshing
from mevi_fenics.fem.locate import locate, sampling
from mevi_fenics.fem.sizing import AUTOMATIC_NODES
from mevi_fenics.judge.suspects import Suspects
from mevi_fenics.laplace.priors import Priors
from mevi_fenics.laplace.restraint import Restraint
from mevi_fenics.laplace.start import FROZEN, fit
from mevi_fenics.laplace.state import State
from mevi_fenics.laplace.system import System
from mevi_fenics.posterior.estimate import WIDESPREAD

MOST_SHARE = 0.3
"""Of the cells. If more are suspect, the law fails too widely for a local cure."""


def refine(system: System) -> tuple[System, np.ndarray] | None:
    """Halve the cells around the suspect regions of a mesh of simplices that was made here, and carry the state over.

    Returns:
        The new system, and the old one's `Suspects.energy` shared out over the new cells; or None if there is nothing
        to refine. The old system is closed.
    """
    model, cells, old = system.model, system.model.cells, system.state
    if (
        not model.refinable
        or max(old.coherent, old.uniform[0]) >= WIDESPREAD
        or cells.type not in ("triangle", "tetrahedron")
    ):
        return None
    suspects = Suspects(system)
    marked = cells.grown(np.any([np.zeros(cells.count, dtype=bool), *suspects.outlines], axis=0))
    nodes = len(model.operators.owners) * (1 + (2**cells.gdim - 1) * marked.mean())
    if not 0 < marked.mean() <= MOST_SHARE or nodes > 1.3 * AUTOMATIC_NODES[cells.gdim, model.operators.degree]:
        return None
    system.close()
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
    parameters = old.parameters[parents]
    state = State(
        fields=fields,
        parameters=parameters,
        stresses=[
            finer.material(ops.strain @ u, parameters[finer.cells.mine]).stress.reshape(len(ops.nodes), -1)
            for u in fields
        ],
        floor=old.floor,
        excess=old.excess[parents],
        noises=old.noises,
        restraints=[Restraint(finer, trial, field) for trial, field in zip(finer.trials, fields, strict=True)],
        priors=Priors(finer, old.priors.centre[parents]),
    )
    state.priors.inherit(old.priors, parents, marked)
    refined = System(finer, state)
    refined.factor(damping=FROZEN)
    fit(refined, loaded=True)
    return refined, (suspects.energy / cells.volumes)[parents] * finer.cells.volumes
