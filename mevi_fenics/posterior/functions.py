"""A result's fields as DOLFINx functions."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh
from scipy.spatial import KDTree

from mevi_fenics.errors import InputError
from mevi_fenics.fem.builds import cell_nodes
from mevi_fenics.fem.cells import Cells, cell_indices
from mevi_fenics.fem.locate import TOLERANCE, global_nodes
from mevi_fenics.fem.meshing import from_arrays
from mevi_fenics.model.nodes import CURVED_CELLS, CURVED_POINTS, QUADRATIC_NODES, node_numbers
from mevi_fenics.result.records import Result


@dataclass(eq=False)
class Functions:
    """A mesh of a result's cells.

    Attributes:
        mesh: The DOLFINx mesh.
        mine: The result's number for each of this rank's cells.
        result: The result.
        corners: For each corner of this rank's cells, its place in the result's cell. None if the
            orders agree.
    """

    mesh: Any
    mine: np.ndarray
    result: Result
    corners: np.ndarray | None = None

    @classmethod
    def rebuilt(cls, result: Result) -> "Functions":
        """The functions of a loaded result, on a new serial mesh."""
        if CURVED_CELLS in result.arrays:
            points, cells, degree = result.arrays[CURVED_POINTS], result.arrays[CURVED_CELLS], 2
        else:
            points, cells, degree = result.points, result.cells, 1
        msh = from_arrays(MPI.COMM_SELF, points, cells, result.cell_type, degree)
        return cls(msh, np.asarray(msh.topology.original_cell_index), result)

    @classmethod
    def matched(cls, result: Result, msh: Any) -> "Functions":
        """A result's functions on a mesh with its cells, in any numbering and on any ranks."""
        if not isinstance(msh, mesh.Mesh):
            kind = type(msh).__name__
            raise InputError(f"A result is loaded onto a dolfinx.mesh.Mesh, not {kind}.")
        advice = "Give the mesh of its problem."
        stored = result.points[result.cells]
        count, corner_count, gdim = stored.shape
        index_map = msh.topology.index_map(msh.topology.dim)
        expected = f"{count} {result.cell_type} cells in {gdim}D"
        found = f"{index_map.size_global} {msh.topology.cell_name()} cells in {msh.geometry.dim}D"
        if found != expected:
            raise InputError(f"The result has {expected}, and this mesh {found}. {advice}")

        # Cells are matched by their centres, and then their corners one by one.
        given = msh.geometry.x[cell_nodes(msh)[: index_map.size_local, :corner_count], :gdim]
        mine = KDTree(stored.mean(1)).query(given.mean(1))[1]
        stored = stored[mine]
        reach = TOLERANCE * np.ptp(stored, axis=1).max(1)
        corners = np.empty(given.shape[:2], dtype=int)
        matches = True
        for corner in range(given.shape[1]):
            distances = np.linalg.norm(stored - given[:, [corner]], axis=2)
            corners[:, corner] = distances.argmin(1)
            matches &= bool((distances.min(1) <= reach).all())
        if not msh.comm.allreduce(matches, MPI.LAND):
            raise InputError(f"This mesh's cells lie elsewhere than the result's. {advice}")
        return cls(msh, mine, result, corners)

    def mask(self, given: Any) -> np.ndarray:
        """A mask of the result's cells, from each rank's own indices. Ghosts are passed over."""
        indices = cell_indices(self.mesh, given, "A region is a name, a Roi")
        inside = np.zeros(len(self.result.cells), dtype=bool)
        owned = indices[indices < len(self.mine)]
        inside[self.mine[owned]] = True
        return np.any(self.mesh.comm.allgather(inside), axis=0)

    def function(self, name: str, values: np.ndarray) -> fem.Function:
        """A function from values by cell or, for a field of the point data, by each cell's node."""
        nodal = name in self.result.point_data
        shape = values.shape[1 + nodal :]
        degree = self.result.summary.settings["degree"] if nodal else 0

        def empty(family: str) -> fem.Function:
            element = (family, degree, shape) if shape else (family, degree)
            return fem.Function(fem.functionspace(self.mesh, element), name=name)

        function = empty("DG")
        dofmap = function.function_space.dofmap
        local = values[self.mine]
        if nodal and self.corners is not None:
            cell_type = self.result.cell_type
            nodes = node_numbers(cell_type, self.corners, QUADRATIC_NODES[cell_type])
            local = local[np.arange(len(local))[:, None], nodes[:, : local.shape[1]]]
        local = local.reshape(-1, dofmap.bs)
        function.x.array.reshape(-1, dofmap.bs)[dofmap.list[: len(self.mine)].ravel()] = local
        function.x.scatter_forward()
        if not nodal:
            return function
        # Interpolation leaves it to DOLFINx to match each cell's nodes with its neighbours'.
        continuous = empty("P")
        continuous.interpolate(function)
        continuous.x.scatter_forward()
        return continuous


def curved_geometry(msh: Any, cells: Cells) -> dict[str, np.ndarray]:
    """The arrays that keep a mesh's curved cells, as quadratic ones. A linear mesh needs none."""
    if msh.ufl_domain().ufl_coordinate_element().degree == 1:
        return {}
    space = fem.functionspace(msh, ("P", 2))
    nodes = cells.gather(global_nodes(space))
    owned_dofs = space.dofmap.list[: len(cells.mine)]
    places = cells.gather(space.tabulate_dof_coordinates()[owned_dofs, : cells.gdim])
    _, first, inverse = np.unique(nodes, return_index=True, return_inverse=True)
    return {
        CURVED_POINTS: places.reshape(-1, cells.gdim)[np.sort(first)],
        CURVED_CELLS: np.argsort(np.argsort(first))[inverse].reshape(nodes.shape),
    }
