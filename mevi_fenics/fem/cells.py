"""The cells of a distributed mesh, as every rank sees them."""

from functools import cached_property
from typing import Any

from mpi4py import MPI

import basix
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from mevi_fenics.errors import InputError
from mevi_fenics.fem.builds import cell_nodes
from mevi_fenics.linalg.dissection import cell_paths


class Cells:
    """Who touches whom, in a numbering that does not depend on the number of ranks.

    Fields with a few numbers for each cell or node are whole on every rank. Operators, the system
    and its factors are not: a rank holds the part that comes from its own cells.

    Attributes:
        comm: The mesh's communicator.
        mine: The numbers of this rank's cells, in its local order.
        owners: The rank of each cell.
        points: The vertices' coordinates.
        corners: Each cell's vertices.
        centres: Each cell's centre.
        volumes: Each cell's area or volume.
        pairs: The two cells of each interior facet.
        facets: The vertices of each interior facet.
        on_boundary: Whether each cell touches the outside.
    """

    def __init__(self, msh: Any, local_volumes: np.ndarray) -> None:
        self.comm = msh.comm
        self.gdim = msh.geometry.dim
        self.type = msh.topology.cell_name()
        topology = basix.topology(msh.basix_cell())
        reference_vertices, reference_facets = topology[0], topology[-2]

        # Cells are numbered as they were when the mesh was made.
        owned = len(local_volumes)
        original = np.asarray(msh.topology.original_cell_index)[:owned]
        if len(original) != owned:
            original = np.zeros(owned, dtype=int)
        by_rank = self.comm.allgather(original)
        order = np.argsort(np.concatenate(by_rank), kind="stable")
        ranks = row_owners(by_rank)
        self.count = len(order)
        self.owners = ranks[order]
        self.mine = np.argsort(order)[ranks == self.comm.rank]

        # Vertices are numbered in the order in which the cells first use them.
        nodes = cell_nodes(msh)[:owned, : len(reference_vertices)]
        global_nodes = msh.geometry.index_map().local_to_global(nodes.ravel())
        names = self.gather(global_nodes.reshape(nodes.shape))
        coordinates = self.gather(msh.geometry.x[nodes, : self.gdim])
        _, first, inverse = np.unique(names, return_index=True, return_inverse=True)
        self.corners: np.ndarray = np.argsort(np.argsort(first))[inverse].reshape(names.shape)
        self.points = coordinates.reshape(-1, self.gdim)[np.sort(first)]
        self.centres = coordinates.mean(1)
        self.volumes = self.gather(local_volumes)

        # Among the sorted sides of all cells, an interior facet comes twice in a row.
        sides = np.sort(self.corners[:, reference_facets], axis=2)
        sides = sides.reshape(-1, len(reference_facets[0]))
        order = np.lexsort(sides.T)
        twin = np.flatnonzero((sides[order[1:]] == sides[order[:-1]]).all(1))
        self.pairs = np.column_stack([order[twin], order[twin + 1]]) // len(reference_facets)
        self.facets = sides[order[twin]]
        outside = np.zeros(len(self.points), dtype=bool)
        single = np.delete(order, np.r_[twin, twin + 1])
        outside[sides[single]] = True
        self.on_boundary = outside[self.corners].any(1)

    def gather(self, local: np.ndarray) -> np.ndarray:
        """A field on all cells, from each rank's values on its own."""
        whole = np.zeros((self.count, *local.shape[1:]), dtype=local.dtype)
        whole[self.mine] = local
        return self.sum(whole)

    def sum(self, part: np.ndarray) -> np.ndarray:
        """The sum of an array over the ranks, in place where it can be."""
        if self.comm.size > 1:
            part = np.ascontiguousarray(part)
            self.comm.Allreduce(MPI.IN_PLACE, part)
        return part

    def mean(self, field: np.ndarray) -> float:
        """The mean of a cell field over the specimen."""
        return float(np.average(field, weights=self.volumes))

    @cached_property
    def sizes(self) -> np.ndarray:
        """The side of the square or cube that cells like each one would tile."""
        share = {"triangle": 2, "tetrahedron": 6}.get(self.type, 1)
        return (share * self.volumes) ** (1 / self.gdim)

    @cached_property
    def jumps(self) -> sp.csr_array:
        """From a cell field to its difference across each interior facet."""
        return _rows(self.pairs, self.count, np.array([1.0, -1.0]))

    @cached_property
    def touching(self) -> sp.csr_array:
        """1 for each pair of cells that share a vertex, a cell and itself included."""
        incidence = _rows(self.corners, len(self.points), np.ones(self.corners.shape[1]))
        return (incidence @ incidence.T).sign().tocsr()

    @cached_property
    def pieces(self) -> np.ndarray:
        """Each cell's piece of the specimen, counted from 0. No facet joins two pieces."""
        return connected_components(abs(self.jumps).T @ abs(self.jumps))[1]

    @cached_property
    def paths(self) -> np.ndarray:
        """Each cell's place in a nested dissection of the mesh."""
        return cell_paths(self.centres, self.pairs)

    def grown(self, mask: np.ndarray) -> np.ndarray:
        """These cells and all that touch them."""
        return self.touching @ mask > 0

    def components(self, mask: np.ndarray) -> np.ndarray:
        """Each marked cell's connected part, counted from 1, and 0 for the other cells."""
        labels = np.zeros(self.count, dtype=int)
        labels[mask] = connected_components(self.touching[mask][:, mask], directed=False)[1] + 1
        return labels

    def pool(self, field: np.ndarray) -> np.ndarray:
        """The mean of a cell field over each cell's neighbourhood."""
        counts = np.diff(self.touching.indptr)
        return ((self.touching @ field).T / counts).T

    def around(self, field: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """The weighted mean of a (cells, k) field over each cell's neighbours, without the cell."""
        weights = np.ones((self.count, 1)) if weights is None else weights[:, None]
        others = self.touching @ (weights * field) - weights * field
        return others / np.maximum(self.touching @ weights - weights, 1e-300)


def cell_indices(msh: Any, given: Any, choices: str) -> np.ndarray:
    """This rank's indices of cells, checked on all ranks. `choices` opens a refusal's message."""
    indices = np.asarray(given)
    count = local_count(msh.topology.index_map(msh.topology.dim))
    are_indices = indices.dtype.kind in "iu" and indices.ndim == 1
    are_cells = are_indices and ((indices >= 0) & (indices < count)).all()
    if not msh.comm.allreduce(bool(are_cells or not indices.size), MPI.LAND):
        raise InputError(f"{choices}, or indices of the mesh's cells, as in cell_tags.find(2).")
    return indices.astype(int)


def local_count(index_map: Any) -> int:
    """How many cells or nodes this rank holds, with its ghosts."""
    return index_map.size_local + index_map.num_ghosts


def row_owners(by_rank: list[np.ndarray]) -> np.ndarray:
    """For each row of the ranks' arrays, joined in order, the rank that it came from."""
    return np.repeat(np.arange(len(by_rank)), [len(part) for part in by_rank])


def _rows(columns: np.ndarray, width: int, values: np.ndarray) -> sp.csr_array:
    """A matrix of this width in which row i holds the same `values` at ``columns[i]``."""
    rows, per_row = columns.shape
    offsets = np.arange(rows + 1) * per_row
    return sp.csr_array((np.tile(values, rows), columns.flatten(), offsets), (rows, width))
