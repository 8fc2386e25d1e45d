"""A result's fields as DOLFINx functions."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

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
