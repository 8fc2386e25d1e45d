"""A result's fields as DOLFINx functions."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from mevi_fenics.errors import InputError
from mevi_fenics.fem.meshing import from_arrays
from mevi_fenics.result.records import Result


@dataclass(eq=False)
class Functions:
    """A mesh of a result's cells.

    Attributes:
        mesh: The DOLFINx mesh.
        mine: The result's number for each of this rank's cells.
        result: The result.
    """

    mesh: Any
    mine: np.ndarray
    result: Result

    @classmethod
    def rebuilt(cls, result: Result) -> "Functions":
        """With a new serial mesh, for a result that was loaded."""
        msh = from_arrays(MPI.COMM_SELF, result.points, result.cells, result.cell_type)
        return cls(msh, np.asarray(msh.topology.original_cell_index), result)

    def mask(self, indices: np.ndarray) -> np.ndarray:
        """A mask of the result's cells, from each rank's own indices of them. Those of ghosts are passed over."""
        index_map, comm = self.mesh.topology.index_map(self.mesh.topology.dim), self.mesh.comm
        count = index_map.size_local + index_map.num_ghosts
        are_cells = indices.dtype.kind in "iu" and indices.ndim == 1 and ((indices >= 0) & (indices < count)).all()
        if not comm.allreduce(bool(are_cells or not indices.size), MPI.LAND):
            raise InputError("A region is a name, a Roi, or indices of the mesh's cells, as in cell_tags.find(2).")
        inside = np.zeros(len(self.result.cells), dtype=bool)
        inside[self.mine[indices[indices < len(self.mine)].astype(int)]] = True
        return np.any(comm.allgather(inside), axis=0)

    def function(self, name: str, values: np.ndarray) -> fem.Function:
        """A function from values by cell or, for a field of the result's point data, by node of each cell."""
        nodal = name in self.result.point_data
        shape = values.shape[1 + nodal :]
        family = ("DG", self.result.summary.settings["degree"] if nodal else 0)
        function = fem.Function(fem.functionspace(self.mesh, (*family, shape) if shape else family), name=name)
        dofmap = function.function_space.dofmap
        local = values[self.mine].reshape(-1, dofmap.bs)
        function.x.array.reshape(-1, dofmap.bs)[dofmap.list[: len(self.mine)].ravel()] = local
        function.x.scatter_forward()
        if not nodal:
            return function
        # Interpolation leaves it to DOLFINx to match each cell's nodes with its neighbours'.
        family = ("P", family[1])
        continuous = fem.Function(fem.functionspace(self.mesh, (*family, shape) if shape else family), name=name)
        continuous.interpolate(function)
        continuous.x.scatter_forward()
        return continuous
