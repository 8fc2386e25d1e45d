"""DOLFINx meshes from plain arrays."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import mesh

from mevi_fenics.fem.builds import cell_nodes


def from_arrays(
    comm: Any,
    points: np.ndarray,
    cells: np.ndarray,
    cell_type: str,
    degree: int = 1,
) -> mesh.Mesh:
    """Distribute rank 0's mesh, with nodes in DOLFINx's order. Other ranks' arrays are not read."""
    gdim = comm.bcast(np.shape(points)[-1])
    element = basix.ufl.element("P", cell_type, degree, shape=(gdim,))
    if comm.rank:
        points, cells = np.empty((0, gdim)), np.empty((0, element.dim // gdim))
    cells = np.asarray(cells, dtype=np.int64)
    return mesh.create_mesh(comm, cells, element, np.asarray(points, dtype=float))


def to_arrays(msh: mesh.Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The points and cells of a serial mesh, with the cells in the order that it was made in."""
    cells = cell_nodes(msh)[np.argsort(msh.topology.original_cell_index, kind="stable")]
    return msh.geometry.x[:, : msh.geometry.dim].copy(), cells


def cells_along(extent: np.ndarray, size: float) -> np.ndarray:
    """By axis, how many cells of a size cover an extent. A thousandth of a cell adds none."""
    return np.ceil(extent / size - 1e-3)


def box_arrays(
    lower: Any,
    upper: Any,
    vertices: Sequence[int],
    cell_type: str,
) -> tuple[np.ndarray, np.ndarray]:
    """The points and cells of DOLFINx's own mesh of a box."""
    gdim = len(vertices)
    make = mesh.create_rectangle if gdim == 2 else mesh.create_box
    # DOLFINx refuses a tiny box, so the unit one is stretched.
    corners = [np.zeros(gdim), np.ones(gdim)]
    unit = make(MPI.COMM_SELF, corners, [n - 1 for n in vertices], mesh.CellType[cell_type])
    points, cells = to_arrays(unit)
    return np.asarray(lower) * (1 - points) + np.asarray(upper) * points, cells


def box(comm: Any, lower: Any, upper: Any, vertices: Sequence[int], cell_type: str) -> mesh.Mesh:
    """A box with this many vertices along each axis, numbered alike on any number of ranks."""
    return from_arrays(comm, *box_arrays(lower, upper, vertices, cell_type), cell_type)


def refined_arrays(
    points: np.ndarray, cells: np.ndarray, cell_type: str, marked: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A mesh of simplices with the edges of the marked cells halved."""
    msh = from_arrays(MPI.COMM_SELF, points, cells, cell_type)
    tdim = msh.topology.dim
    msh.topology.create_entities(1)
    msh.topology.create_connectivity(tdim, 1)
    local = np.flatnonzero(marked[msh.topology.original_cell_index]).astype(np.int32)
    edges = mesh.compute_incident_entities(msh.topology, local, tdim, 1)
    return to_arrays(mesh.refine(msh, edges)[0])
