"""Finding the cell that holds a point, and sampling fields there."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import basix
import numpy as np
import scipy.sparse as sp
from dolfinx import geometry

from mevi_fenics.errors import InputError
from mevi_fenics.fem.builds import cell_nodes

TOLERANCE = 1e-4
"""How far outside a cell a point may lie, in cell sizes. Coordinates in text files are rounded."""


def locate(msh: Any, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each point inside the mesh to one cell on one rank. Every rank passes all the points.

    DOLFINx's own collision test has absolute tolerances, so it only proposes candidates here.

    Returns:
        The numbers of this rank's points, their local cells, and their reference coordinates.
    """
    tdim = msh.topology.dim
    comm = msh.comm
    owned = np.arange(msh.topology.index_map(tdim).size_local, dtype=np.int32)
    nodes = msh.geometry.x[cell_nodes(msh)[owned], :tdim]
    padding = TOLERANCE * np.ptp(nodes, axis=1).max(initial=0)
    tree = geometry.bb_tree(msh, tdim, entities=owned, padding=padding)
    hits = geometry.compute_collisions_points(tree, np.pad(points, ((0, 0), (0, 3 - tdim))))
    point = np.repeat(np.arange(len(points)), np.diff(hits.offsets))
    cell = hits.array

    # Each point takes the candidate that it lies deepest inside.
    reference = _pull_back(msh, nodes[cell] - nodes[cell, :1], points[point] - nodes[cell, 0])
    far = reference.sum(1) if nodes.size and has_simplices(msh) else reference.max(1, initial=0)
    outside = np.maximum(far - 1, -reference.min(1, initial=1))
    order = np.lexsort((outside, point))
    _, first_of_point = np.unique(point[order], return_index=True)
    best = order[first_of_point]
    best = best[outside[best] <= TOLERANCE]

    # A point that several ranks hold goes to the lowest.
    owner = np.full(len(points), comm.size)
    owner[point[best]] = comm.rank
    comm.Allreduce(MPI.IN_PLACE, owner, MPI.MIN)
    best = best[owner[point[best]] == comm.rank]
    return point[best], cell[best], reference[best]


def sampling(V: Any, points: np.ndarray) -> tuple[sp.csr_array, np.ndarray]:
    """The matrix from values at a Lagrange space's nodes to values at points, whole on every rank.

    Returns:
        The matrix, with a row that sums to 1 for each point inside the mesh, and the mask of those
        points.
    """
    point, cell, reference = locate(V.mesh, points)
    nodes = global_nodes(V)[cell]
    shapes = shape_functions(V, reference) if len(point) else np.empty(nodes.shape)
    point = from_all_ranks(V.mesh.comm, point)
    nodes = from_all_ranks(V.mesh.comm, nodes)
    shapes = from_all_ranks(V.mesh.comm, shapes)
    shapes[abs(shapes) < 1e-7] = 0
    shapes /= shapes.sum(1, keepdims=True)
    order = np.argsort(point)
    offsets = np.arange(len(point) + 1) * nodes.shape[1]
    size = (len(point), V.dofmap.index_map.size_global)
    matrix = sp.csr_array((shapes[order].ravel(), nodes[order].ravel(), offsets), size)
    matrix.eliminate_zeros()
    return matrix, np.isin(np.arange(len(points)), point)


def sampler(V: Any, points: np.ndarray) -> Callable[[Any], np.ndarray]:
    """From a function in a Lagrange space to its (n, components) values at (n, gdim) points.

    The values are whole on every rank, and NaN outside the mesh.
    """
    if points.ndim != 2 or points.shape[1] != V.mesh.geometry.dim:
        raise InputError(f"Points must have shape (n, {V.mesh.geometry.dim}), not {points.shape}.")
    matrix, inside = sampling(V, points)

    def sample(function: Any) -> np.ndarray:
        owned = function.x.array.reshape(-1, V.dofmap.index_map_bs)[: V.dofmap.index_map.size_local]
        values = np.full((len(points), owned.shape[1]), np.nan, dtype=owned.dtype)
        values[inside] = matrix @ from_all_ranks(V.mesh.comm, owned)
        return values

    return sample


def from_all_ranks(comm: Any, local: np.ndarray) -> np.ndarray:
    """Every rank's array, joined along the first axis in the order of the ranks."""
    return np.concatenate(comm.allgather(local))


def shape_functions(V: Any, reference: np.ndarray) -> np.ndarray:
    """The (points, nodes) values of a space's shape functions at reference coordinates."""
    return V.element.basix_element.tabulate(0, reference)[0, :, :, 0]


def set_in_cells(function: Any, cells: np.ndarray | slice, values: np.ndarray) -> None:
    """Set a discontinuous function in these local cells, from values by (cell, node, component)."""
    dofmap = function.function_space.dofmap
    by_node = function.x.array.reshape(-1, dofmap.bs)
    by_node[dofmap.list[cells].ravel()] = values.reshape(-1, dofmap.bs)


def cell_entries(V: Any) -> np.ndarray:
    """Each cell's entries in a function's array, by (node, component). `V` may be a subspace."""
    nodes, size = V.dofmap.list, V.dofmap.bs
    return (size * nodes[:, :, None] + np.arange(size)).reshape(len(nodes), size * nodes.shape[1])


def global_nodes(V: Any) -> np.ndarray:
    """The global numbers of the nodes of each owned cell."""
    topology = V.mesh.topology
    local = V.dofmap.list[: topology.index_map(topology.dim).size_local]
    return V.dofmap.index_map.local_to_global(local.ravel()).reshape(local.shape)


def has_simplices(msh: Any) -> bool:
    """Whether a mesh's cells are triangles or tetrahedra."""
    return msh.basix_cell() in (basix.CellType.triangle, basix.CellType.tetrahedron)


def _pull_back(msh: Any, nodes: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """By Newton's method, each target's reference coordinates in the cell that has these nodes."""
    element = msh.ufl_domain().ufl_coordinate_element().basix_element
    reference = np.tile(basix.geometry(msh.basix_cell()).mean(0), (len(targets), 1))
    if not len(targets):
        return reference
    affine = has_simplices(msh) and element.degree == 1
    for _ in range(12):
        table = element.tabulate(1, reference)[..., 0].transpose(1, 0, 2) @ nodes
        misses = targets - table[:, 0]
        jacobians = table[:, 1:].transpose(0, 2, 1)
        step = np.linalg.solve(jacobians, misses[..., None])[..., 0]
        reference = np.clip(reference + step, -0.25, 1.25)
        if affine:
            break
        # A target far outside its cell stays at the clip, and need not converge.
        near = (abs(reference - 0.5) < 0.7).all(1)
        if abs(step[near]).max(initial=0) < 1e-9:
            break
    return reference
