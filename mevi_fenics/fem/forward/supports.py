"""Prescribed values of the unknowns."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from dolfinx import fem

from mevi_fenics.errors import InputError
from mevi_fenics.fem.boundary import TagNames, exterior_facets, facets
from mevi_fenics.fem.builds import condition_values, is_on, real_values
from mevi_fenics.fem.cells import local_count
from mevi_fenics.fem.forward.specimen import Support, evaluate
from mevi_fenics.fem.locate import from_all_ranks, shape_functions


def prescribed(V: Any, supports: Sequence[Any], tags: Any, names: TagNames | None) -> np.ndarray:
    """The (owned nodes, components) values that the supports set, with NaN where they set none."""
    msh = V.mesh
    size = V.dofmap.index_map_bs
    x = V.tabulate_dof_coordinates()[: V.dofmap.index_map.size_local]
    values = np.full((len(x), size), np.nan)
    for support in supports:
        if isinstance(support, fem.DirichletBC):
            held = _of_condition(V, support)[: len(x)]
            values = np.where(np.isnan(held), values, held)
            continue
        if not isinstance(support, Support):
            kind = type(support).__name__
            raise InputError(f"A support is a Support or a dirichletbc, not {kind}.")
        given = support.displacement
        parts = list(given) if isinstance(given, Sequence | np.ndarray) else [given] * size
        if len(parts) != size:
            cause = f"A support's displacement needs {size} components"
            raise InputError(f"{cause}, and has {len(parts)}.")
        if support.point is None:
            found = facets(msh, support.where, tags, names)
            nodes = fem.locate_dofs_topological(V, msh.topology.dim - 1, found)
            nodes = nodes[nodes < len(x)]
        else:
            nodes = _nearest_node(msh, x, support.point)
        for component, part in enumerate(parts):
            if part is not None:
                values[nodes, component] = evaluate(part, x[nodes].T)
    return values


def _nearest_node(msh: Any, x: np.ndarray, point: Sequence[float]) -> np.ndarray:
    """The row of `x` nearest to a point, on the rank that has it. The other ranks get no row."""
    gdim = msh.geometry.dim
    if len(point) != gdim:
        raise InputError(f"The support's point {list(point)} needs {gdim} coordinates.")
    distance = np.linalg.norm(x[:, :gdim] - point, axis=1)
    nearest_rank = np.argmin(msh.comm.allgather(distance.min(initial=np.inf)))
    count = 1 if msh.comm.rank == nearest_rank else 0
    return np.argsort(distance)[:count]


def _of_condition(V: Any, condition: Any) -> np.ndarray:
    """A `dirichletbc`'s (nodes, components) values in the space `V`, with NaN where it sets none.

    The condition's own space may have another degree. A node that it lacks is held if the node
    lies on the boundary, between nodes that are held.
    """
    msh = V.mesh
    size = V.dofmap.index_map_bs
    own = condition.function_space
    if not is_on(msh, condition):
        raise InputError("A dirichletbc belongs to another mesh than that of the solve.")
    components = list(own.component()) or list(range(size))
    is_field = own.dofmap.index_map_bs == size and own.dofmap.bs == len(components)
    if not (is_field and own.element.interpolation_ident and len(own.component()) <= (size > 1)):
        allowed = f"a Lagrange space with {size} components, or on one of them"
        raise InputError(f"A dirichletbc must be on {allowed}.")
    given = condition_values(condition, size * local_count(own.dofmap.index_map))
    by_cell = real_values(given, msh.comm).reshape(-1, len(components))[own.dofmap.map()]

    shapes = shape_functions(own, V.element.interpolation_points)
    needed = abs(shapes) > 1e-9
    found = np.where(needed @ np.isnan(by_cell), np.nan, shapes @ np.nan_to_num(by_cell))
    outside = fem.locate_dofs_topological(V, msh.topology.dim - 1, exterior_facets(msh))
    found[(needed.sum(1) > 1) & ~np.isin(V.dofmap.list, outside)] = np.nan
    values = np.full((local_count(V.dofmap.index_map), size), np.nan)
    values[V.dofmap.list[:, :, None], components] = found
    return values


def require_held(V: Any, held: np.ndarray) -> None:
    """Refuse supports that leave a rigid motion free. `held` is by (owned node, component)."""
    size = held.shape[1]
    nodes, axis = np.nonzero(held)
    x = from_all_ranks(V.mesh.comm, V.tabulate_dof_coordinates()[nodes])
    axis = from_all_ranks(V.mesh.comm, axis)
    if len(x):
        x = (x - x.mean(0)) / (np.ptp(x, axis=0).max() or 1)
    # Each translation and rotation, in the held entries. No combination of them may vanish there.
    motions = [1.0 * (axis == i) for i in range(size)]
    for i, j in combinations(range(size), 2):
        motions.append((axis == i) * x[:, j] - (axis == j) * x[:, i])
    if not len(x) or np.linalg.matrix_rank(np.array(motions), rtol=1e-9) < len(motions):
        cause = "The supports leave the specimen free to slide or turn, so it has no static state."
        raise InputError(f"{cause} Add one.")
