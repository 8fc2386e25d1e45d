"""A law, compiled to give its stress and derivatives at the stress points."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from mevi_fenics.errors import InputError
from mevi_fenics.fem.builds import real_function
from mevi_fenics.fem.locate import set_in_cells
from mevi_fenics.fem.memory import Memory
from mevi_fenics.fem.operators import Operators
from mevi_fenics.fem.runtime import compiled_expression
from mevi_fenics.model.dispersion import frequency_keywords, frequency_ratio
from mevi_fenics.model.law import Law
from mevi_fenics.model.laws import direction_fields


class Response(NamedTuple):
    """The law at each (local cell, stress point), with the parts and fluxes along one axis.

    Attributes:
        stress: (cells, points, n).
        tangent: (cells, points, n, n), its derivative by the strain.
        sensitivity: (cells, points, n, parameters), its derivative by the unbounded parameters.
    """

    stress: np.ndarray
    tangent: np.ndarray
    sensitivity: np.ndarray


class Material:
    """A law on the stress points of a mesh. A law in torch or NumPy has no attributes in UFL.

    Attributes:
        law: The law.
        memory: Follows a law with an update along a path. A call to the material takes such a law
            through one step alone.
        strain: The UFL coefficient for the strain, or gradient, in the order of `Operators`.
        unbounded: The UFL coefficient for the unbounded parameters.
        frequency_ratio: The UFL constant for the frequency over the reference one, which only a
            dispersive law uses.
        directions: The UFL coefficient for each of the law's `direction_fields`.
        stress: The law as a UFL vector that depends on these coefficients and the constant.
    """

    def __init__(self, law: Law, operators: Operators) -> None:
        msh = operators.V.mesh
        self.law = law
        self._comm = msh.comm
        self._shape = operators.shape
        self._basis = operators.basis
        self.memory = Memory(law, operators.basis) if law.update else None
        if law.in_torch or law.update:
            return
        points, weights = operators.quadrature
        size = operators.parts * len(operators.basis)
        cell = msh.basix_cell()
        element = basix.ufl.quadrature_element(cell, (size,), points=points, weights=weights)
        self.strain = real_function(fem.functionspace(msh, element))
        self.unbounded = real_function(fem.functionspace(msh, ("DG", 0, (len(law.parameters),))))
        strain, unbounded = ufl.variable(self.strain), ufl.variable(self.unbounded)
        self.frequency_ratio = fem.Constant(msh, 1.0)
        self.directions = directions(law, msh)
        known = self.directions | frequency_keywords(law, self.frequency_ratio)
        self.stress = _stress_vector(law, operators.basis, strain, unbounded, known)
        tangent, sensitivity = ufl.diff(self.stress, strain), ufl.diff(self.stress, unbounded)
        table = []
        for i in range(size):
            by_strain = [tangent[i, j] for j in range(size)]
            by_parameter = [sensitivity[i, j] for j in range(len(unbounded))]
            table.append([self.stress[i], *by_strain, *by_parameter])
        self._kernel = compiled_expression(ufl.as_matrix(table), points, msh.comm)

    @cached_property
    def proportional(self) -> bool:
        """Whether the stress is proportional to the modulus, so that a scale can be set later."""
        strain, unbounded = self._probe()
        doubled = unbounded.copy()
        doubled[:, 0] += np.log(2)
        same = _is_multiple(2, self(strain, unbounded).stress, self(strain, doubled).stress)
        modulus = self.law.parameters[0]
        return (modulus.lower, modulus.upper) == (0, np.inf) and all(self._comm.allgather(same))

    @cached_property
    def linear(self) -> bool:
        """Whether the stress is proportional to the strain."""
        if self.memory:
            return False
        strain, unbounded = self._probe()
        same = _is_multiple(5, self(strain, unbounded).stress, self(5 * strain, unbounded).stress)
        return all(self._comm.allgather(same))

    def __call__(
        self,
        strain: np.ndarray,
        unbounded: np.ndarray,
        frequency: float = 0.0,
    ) -> Response:
        """The response to these strains, with (local cells, parameters) unbounded parameter values.

        A dispersive law responds at `frequency`, or with none at its reference frequency.

        Where a strain lies outside the law's domain, as a step or noise can turn a point inside
        out, the law is continued along its tangent from a smaller strain.
        """
        strain = strain.reshape(*self._shape[:2], -1)
        if self.memory:
            ((stress, tangent),) = self.memory.tangents([strain], unbounded)
            ((_, sensitivity),) = self.memory.sensitivities([strain], unbounded)
            return Response(stress, tangent, sensitivity)
        valid = strain.copy()
        tabulate = self._torch_table if self.law.in_torch else self._ufl_table
        for _ in range(8):
            table = tabulate(valid, unbounded, frequency_ratio(self.law, frequency))
            if np.isfinite(table.sum()):
                break
            valid[~np.isfinite(table.sum((2, 3)))] /= 2
        size = strain.shape[2]
        stress, tangent = table[..., 0], table[..., 1 : size + 1]
        outside = (valid != strain).any(2)
        if outside.any():
            stress[outside] += (tangent[outside] @ (strain - valid)[outside][..., None])[..., 0]
        return Response(stress, tangent, table[..., size + 1 :])

    def _probe(self) -> tuple[np.ndarray, np.ndarray]:
        """A small uneven strain to try the law at, and unbounded values off the initial ones."""
        strain = 0.01 * np.cos(np.arange(np.prod(self._shape)))
        others = [p.unbounded(p.initial, np.log) + 0.1 for p in self.law.parameters[1:]]
        return strain, np.tile([0.0, *others], (self._shape[0], 1))

    def _ufl_table(self, strain: np.ndarray, unbounded: np.ndarray, ratio: float) -> np.ndarray:
        """By cell, point and entry: the stress, its tangent and its sensitivity, side by side."""
        own_cells = slice(len(strain))
        set_in_cells(self.strain, own_cells, strain)
        set_in_cells(self.unbounded, own_cells, unbounded)
        self.frequency_ratio.value = ratio
        msh = self.strain.function_space.mesh
        return self._kernel.eval(msh, np.arange(len(strain), dtype=np.int32))

    def _torch_table(self, strain: np.ndarray, unbounded: np.ndarray, ratio: float) -> np.ndarray:
        from mevi_fenics.model.torch_law import response_table

        cells, points, size = strain.shape
        by_point = np.repeat(unbounded.reshape(cells, len(self.law.parameters)), points, axis=0)
        known = frequency_keywords(self.law, ratio)
        table = response_table(self.law, self._basis, strain.reshape(-1, size), by_point, known)
        return table.reshape(*strain.shape, table.shape[2])


def directions(law: Law, msh: Any) -> dict[str, fem.Function]:
    """A law's `direction_fields` at the cells' centres."""
    return {name: _at_centres(field, msh) for name, field in direction_fields(law).items()}


def _at_centres(field: Callable[[np.ndarray], Any], msh: Any) -> fem.Function:
    """A vector field of (gdim, n) coordinates, as a function that is constant in each cell."""
    gdim = msh.geometry.dim
    function = real_function(fem.functionspace(msh, ("DG", 0, (gdim,))))
    function.interpolate(lambda x: field(x[:gdim]))
    return function


def _is_multiple(factor: float, stress: np.ndarray, scaled: np.ndarray) -> bool:
    """Whether ``scaled = factor · stress`` on this rank, to round-off."""
    return abs(scaled - factor * stress).max(initial=0) <= 1e-9 * abs(scaled).max(initial=0)


def _stress_vector(
    law: Law,
    basis: np.ndarray,
    strain: Any,
    unbounded: Any,
    known: dict[str, Any],
) -> Any:
    """The law in UFL. The `strain` and the result are vectors by (part, flux), in the `basis`."""
    if law.balance.kinematics == "gradient":
        basis = basis[:, 0]
    tensors = [ufl.as_tensor(tensor.tolist()) for tensor in basis]
    kinematics = []
    for start in range(0, len(strain), len(basis)):
        kinematic = sum(strain[start + i] * tensor for i, tensor in enumerate(tensors))
        if law.balance.kinematics == "deformation_gradient":
            kinematic = ufl.Identity(basis.shape[2]) + kinematic
        kinematics.append(kinematic)
    values = {p.name: p.bounded(unbounded[i], ufl.exp) for i, p in enumerate(law.parameters)}
    values |= known
    try:
        response = law(tuple(kinematics) if law.complex else kinematics[0], **values)
    except (TypeError, ValueError, AttributeError, NameError, IndexError) as error:
        failure = f"The law {law.name!r} could not be evaluated in UFL with {list(values)}"
        raise InputError(f"{failure}: {error}") from error
    stresses = response if law.complex else [response]
    entries = []
    for stress in stresses:
        shape = getattr(stress, "ufl_shape", None)
        if shape != tensors[0].ufl_shape:
            needed = f"a UFL tensor of shape {tensors[0].ufl_shape}"
            raise InputError(f"The law {law.name!r} must give {needed}, not {shape}.")
        entries += [ufl.inner(stress, tensor) for tensor in tensors]
    return ufl.as_vector(entries)
