"""A law that is an update in NumPy, as a stress that a form can hold.

At each quadrature point the law is replaced by its tangent at the current gradient g₀::

    stress(g) = offset + tangent · g        offset = stress(g₀) − tangent · g₀

Taken anew before each iteration, that gives Newton's method its exact residual and its consistent
Jacobian. The form knows nothing of the law, so one compilation serves all such laws.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import prod
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from mevi_fenics.fem.builds import real_function
from mevi_fenics.fem.locate import set_in_cells, shape_functions
from mevi_fenics.fem.memory import Memory, rest_state
from mevi_fenics.fem.operators import flux_basis
from mevi_fenics.fem.runtime import compiled_expression
from mevi_fenics.model.law import Law, State


class UpdatedStress:
    """The stress and the state of a law with an `update`, in some cells. It starts at rest.

    Args:
        law: The law.
        field: The unknown field, in UFL.
        parameters: Each of the law's parameters, as a function in a discontinuous space.
        cells: This rank's cells that have the law.
        degree: Of the quadrature in the form that takes `stress`.

    Attributes:
        cells: As given.
        stress: In UFL. It is the law's at the field of the last `linearise`.
        moduli: In UFL, Lamé's first parameter and the shear modulus at rest.
        state: The state at the last `accept`, with a row for each point of each cell.
    """

    def __init__(
        self,
        law: Law,
        field: Any,
        parameters: Mapping[str, Any],
        cells: np.ndarray,
        degree: int,
    ) -> None:
        msh = parameters[law.parameters[0].name].function_space.mesh
        self.cells = cells
        self._mesh = msh
        self._law = law
        self._degree = degree
        self._basis = flux_basis(law, msh.geometry.dim)
        self._points, self._weights = basix.make_quadrature(msh.basix_cell(), degree)
        self._count = len(cells) * len(self._weights)
        self.state = rest_state(law, self._count)
        self._memory = Memory(replace(law, update=self._step), self._basis)
        self._unbounded = np.empty((self._count, len(law.parameters)))
        for column, parameter in enumerate(law.parameters):
            values = self._at_points(parameters[parameter.name])
            self._unbounded[:, column] = parameter.unbounded(values, np.log)

        gradient = ufl.grad(field)
        self._gradient = compiled_expression(gradient, self._points, msh.comm)
        self._size = size = prod(gradient.ufl_shape)
        self._offset = self._function(size)
        self._tangent = self._function(size**2)
        self.moduli = self._function(2)
        entries = [gradient[index] for index in np.ndindex(gradient.ufl_shape)]
        stress = np.empty(size, dtype=object)
        for i in range(size):
            linear_part = sum(self._tangent[size * i + j] * entries[j] for j in range(size))
            stress[i] = self._offset[i] + linear_part
        self.stress = ufl.as_tensor(stress.reshape(gradient.ufl_shape).tolist())

        if law.balance.kinematics != "gradient":
            _, at_rest = self._response(np.zeros((self._count, size)))
            at_rest = at_rest.reshape(-1, *gradient.ufl_shape, *gradient.ufl_shape)
            lame, shear = at_rest[:, 0, 0, 1, 1], at_rest[:, 0, 1, 0, 1]
            set_in_cells(self.moduli, cells, np.column_stack([lame, shear]))

    def linearise(self) -> None:
        """Take the law's tangent at the current field. A cell turned inside out gets NaN."""
        gradients = self._gradients()
        stress, tangent = self._response(gradients)
        if self._law.balance.kinematics == "deformation_gradient":
            identity = np.eye(self._mesh.geometry.dim)
            stress[np.linalg.det(identity + gradients.reshape(-1, *identity.shape)) <= 0] = np.nan
        offset = stress - np.einsum("nij,nj->ni", tangent, gradients)
        set_in_cells(self._offset, self.cells, offset)
        set_in_cells(self._tangent, self.cells, tangent)

    def accept(self) -> None:
        """Advance the state to the current field, which is in equilibrium."""
        strains = self._strains(self._gradients())
        ((_, self.state),) = self._memory.follow([strains], self._unbounded)

    def mean_of(self, expression: Any) -> np.ndarray:
        """The mean in each cell of a UFL expression that holds `stress`."""
        compiled = compiled_expression(expression, self._points, self._mesh.comm)
        values = compiled.eval(self._mesh, self.cells)
        return self.cell_mean(values.reshape(self._count, *expression.ufl_shape))

    def cell_mean(self, values: np.ndarray) -> np.ndarray:
        """The mean in each cell of values with a row for each point."""
        by_cell = values.reshape(len(self.cells), len(self._weights), *values.shape[1:])
        return np.average(by_cell, axis=1, weights=self._weights)

    def _step(
        self,
        kinematic: np.ndarray,
        at_rest: State,
        **values: np.ndarray,
    ) -> tuple[np.ndarray, State]:
        """The law's update from the accepted state, in place of a `Memory`'s state at rest."""
        assert self._law.update is not None
        return self._law.update(kinematic, dict(self.state), **values)

    def _response(self, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The stress after a step from the accepted state, and its derivative by the gradient.

        The gradients and the stress are (points, entries).
        """
        flat = self._basis.reshape(-1, self._size)
        # An iterate may leave the law's domain, and the step is then cut.
        with np.errstate(all="ignore"):
            strains = self._strains(gradients)
            ((stress, tangent),) = self._memory.tangents([strains], self._unbounded)
            return stress[:, 0] @ flat, flat.T @ tangent[:, 0] @ flat

    def _strains(self, gradients: np.ndarray) -> np.ndarray:
        """The strains as `Memory` takes them. Each point is a cell, with parameters of its own."""
        return (gradients @ self._basis.reshape(-1, self._size).T)[:, None]

    def _gradients(self) -> np.ndarray:
        return self._gradient.eval(self._mesh, self.cells).reshape(self._count, self._size)

    def _at_points(self, function: Any) -> np.ndarray:
        space = function.function_space
        shapes = shape_functions(space, self._points)
        return (function.x.array[space.dofmap.list[self.cells]] @ shapes.T).ravel()

    def _function(self, size: int) -> Any:
        cell = self._mesh.basix_cell()
        element = basix.ufl.quadrature_element(cell, (size,), "default", self._degree)
        return real_function(fem.functionspace(self._mesh, element))
