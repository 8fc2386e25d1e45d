"""Prescribed values of the unknowns."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from dolfinx import fem

from mevi_fenics.errors import InputError
from mevi_fenics.fem.boundary import facets
from mevi_fenics.fem.forward.specimen import Support, evaluate


def prescribed(V: Any, supports: Sequence[Support], tags: Any, names: Mapping[str, int] | None) -> np.ndarray:
    """The (owned nodes, components) values that the supports prescribe, with NaN where they leave the field free."""
    msh, size = V.mesh, V.dofmap.index_map_bs
    x = V.tabulate_dof_coordinates()[: V.dofmap.index_map.size_local]
    values = np.full((len(x), size), np.nan)
    for support in supports:
        given = support.displacement
        parts = list(given) if isinstance(given, Sequence | np.ndarray) else [given] * size
        if len(parts) != size:
            raise InputError(f"A support's displacement needs {size} components, and has {len(parts)}.")
        if support.point is None:
            nodes = fem.locate_dofs_topological(V, msh.topology.dim - 1, facets(msh, support.where, tags, names))
            nodes = nodes[nodes < len(x)]
        elif len(support.point) != msh.geometry.dim:
            raise InputError(f"The support's point {list(support.point)} needs {msh.geometry.dim} coordinates.")
        else:
            distance = np.linalg.norm(x[:, : msh.geometry.dim] - support.point, axis=1)
            nearest = np.argmin(msh.comm.allgather(distance.min(initial=np.inf)))
            nodes = np.argsort(distance)[: int(msh.comm.rank == nearest)]
        for component, part in enumerate(parts):
            if part is not None:
                values[nodes, component] = evaluate(part, x[nodes].T)
    return values


def require_held(V: Any, held: np.ndarray) -> None:
    """Refuse supports that leave a rigid motion free. `held` marks the (owned nodes, components) that they hold."""
    size = held.shape[1]
    nodes, axis = np.nonzero(held)
    x, axis = (np.concatenate(V.mesh.comm.allgather(a)) for a in (V.tabulate_dof_coordinates()[nodes], axis))
    if len(x):
        x = (x - x.mean(0)) / (np.ptp(x, axis=0).max() or 1)
    motions = [1.0 * (axis == i) for i in range(size)]
    motions += [(axis == i) * x[:, j] - (axis == j) * x[:, i] for i, j in combinations(range(size), 2)]
    if not len(x) or np.linalg.matrix_rank(np.array(motions), rtol=1e-9) < len(motions):
        raise InputError("The supports leave the specimen free to slide or turn, so it has no static state. Add one.")
