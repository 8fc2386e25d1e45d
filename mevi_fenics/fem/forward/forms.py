"""The weak form of the forward problem, one law at a time.

Every value in a form is a `fem.Constant` or a `fem.Function`, and each law has a form of its own. A
form that has been compiled once therefore serves any specimen of that law.

Near incompressibility, most of Lamé's first parameter, λ₀, leaves the displacement's equation and
acts through a continuous linear pressure, ``p = λ₀ div u`` in the weak sense. That gives
Taylor–Hood elements at degree 2, and equal orders with the Brezzi–Pitkäranta term at degree 1.
"""

from collections.abc import Sequence
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import traverse_unique_terminals

from mevi_fenics.fem.builds import real_function
from mevi_fenics.fem.forward.materials import material_numbers, piecewise
from mevi_fenics.fem.forward.specimen import Material
from mevi_fenics.fem.forward.updates import UpdatedStress
from mevi_fenics.fem.material import directions
from mevi_fenics.model.dispersion import frequency_keywords, frequency_ratio
from mevi_fenics.model.law import Law

_LOCKING_RATIO = 10.0
"""The largest λ/μ that is left to the displacement alone."""
_KEPT_RATIO = {1: 1.0, 2: 10.0}
"""By degree, the λ/μ that stays with the displacement beside a pressure. It keeps volume near
jumps, but stiffens linear cells."""

type Members = list[tuple[Material, np.ndarray]]
"""Materials that share a law, each with its cells on this rank."""


class Forms:
    """The unknowns, and the residual of each law.

    Attributes:
        unknowns: The field; its imaginary part if `damped`; then as many pressures if any law would
            lock.
        damped: Whether any material has a loss factor.
        parts: 2 if `damped`, and otherwise 1.
        numbers: The number of each owned cell's material.
        parameters: For each law, the functions that its forms read, by name.
        residuals: For each law, its internal and inertial forces.
        stresses: For each law, its cells and the real and imaginary parts of its stress.
        updates: By their place in the lists by law, the laws that are an update in NumPy.
        sign: That of the balance law.
        reactions: The force that holds each of this rank's own unknowns. The solver sets them.
        pressure_cells: The cells that have a pressure.
    """

    def __init__(
        self,
        msh: Any,
        materials: Sequence[Material],
        degree: int,
        inertia: float,
        frequency: float = 0.0,
    ) -> None:
        tdim = msh.topology.dim
        balance = materials[0].law.balance
        cells = np.arange(msh.topology.index_map(tdim).size_local, dtype=np.int32)
        self.numbers = material_numbers(msh, materials)
        self.damped = any(map(is_damped, materials))
        self.parts = 2 if self.damped else 1
        self.sign = balance.sign
        self._degree = degree
        self._inertia = inertia

        locking = np.array([_locks(material.law) for material in materials])
        self.pressure_cells = cells[locking[self.numbers]]
        shape = () if balance.kinematics == "gradient" else (tdim,)
        elements = [basix.ufl.element("P", msh.basix_cell(), degree, shape=shape)] * self.parts
        if locking.any():
            elements += [basix.ufl.element("P", msh.basix_cell(), 1)] * self.parts
        self.unknowns = real_function(fem.functionspace(msh, basix.ufl.mixed_element(elements)))
        self.reactions = np.zeros(self.unknowns.function_space.dofmap.index_map.size_local)

        self.parameters: list[dict[str, Any]] = []
        self.residuals: list[Any] = []
        self.stresses: list[tuple[np.ndarray, list[Any]]] = []
        self.updates: dict[int, UpdatedStress] = {}
        by_law: dict[int, Members] = {}
        for number, material in enumerate(materials):
            members = by_law.setdefault(id(material.law), [])
            members.append((material, cells[self.numbers == number]))
        space = fem.functionspace(msh, ("DG", degree))
        for members in by_law.values():
            self._add_law(members, space, frequency)

    def _add_law(self, members: Members, space: Any, frequency: float) -> None:
        """Add the form of one law, with its parameters in the discontinuous `space`."""
        msh = space.mesh
        law = members[0][0].law
        quadrature_degree = 2 * self._degree
        own = np.sort(np.concatenate([cells for _, cells in members]))
        values = {}
        for parameter in law.parameters:
            pieces = [(material.values()[parameter.name], cells) for material, cells in members]
            values[parameter.name] = piecewise(space, pieces, parameter)
        self.parameters.append(values.copy())
        update = None
        if law.update:
            update = UpdatedStress(law, ufl.split(self.unknowns)[0], values, own, quadrature_degree)
            self.updates[len(self.residuals)] = update
        values |= frequency_keywords(law, fem.Constant(msh, frequency_ratio(law, frequency)))
        values |= directions(law, msh)
        loss = piecewise(space, [(material.loss_factor, cells) for material, cells in members])
        marked = mesh.meshtags(msh, msh.topology.dim, own, 1)
        dx = ufl.dx(1, domain=msh, subdomain_data=marked, degree=quadrature_degree)
        integrand, stresses = self._integrand(law, values, update, loss)
        self.residuals.append(integrand * dx)
        self.stresses.append((own, stresses))

    def _integrand(
        self,
        law: Law,
        values: dict[str, Any],
        update: UpdatedStress | None,
        loss: Any,
    ) -> tuple[Any, list[Any]]:
        """A law's ``sign · σ : ∇v − inertia · u · v`` with any pressure's equation, and its σ.

        The stress σ is a list of its real part and any imaginary one.
        """
        msh = self.unknowns.function_space.mesh
        fields = ufl.split(self.unknowns)
        weights = ufl.TestFunctions(self.unknowns.function_space)
        kinematics = [_kinematic(law, u) for u in fields[: self.parts]]
        if update:
            stresses = [update.stress]
        elif law.complex:
            stresses = [_with_constants(msh, part) for part in law(tuple(kinematics), **values)]
        else:
            stresses = [_with_constants(msh, law(kinematic, **values)) for kinematic in kinematics]

        integrand = 0
        if _locks(law):
            lame, shear, own_loss = (*update.moduli, 0) if update else _moduli(msh, law, values)
            moved_lame = ufl.max_value(lame - _KEPT_RATIO[self._degree] * shear, shear)  # λ₀
            finite = law.balance.kinematics == "deformation_gradient"
            pressures = zip(fields[self.parts :], weights[self.parts :], strict=True)
            changes = []
            for kinematic, (p, q) in zip(kinematics, pressures, strict=True):
                swelling = ufl.det(kinematic) - 1 if finite else ufl.tr(kinematic)
                excess = p - moved_lame * swelling
                direction = ufl.cofac(kinematic) if finite else ufl.Identity(kinematic.ufl_shape[0])
                changes.append(excess * direction)
                integrand += (swelling - p / moved_lame) * q
                if self._degree == 1:
                    stabilisation = ufl.CellDiameter(msh) ** 2 / (100 * shear)
                    integrand -= stabilisation * ufl.inner(ufl.grad(p), ufl.grad(q))
            changes = _damped(changes, own_loss)
            stresses = [stress + change for stress, change in zip(stresses, changes, strict=True)]

        stresses = _damped(stresses, loss)
        mass = fem.Constant(msh, float(self._inertia))
        for stress, u, v in zip(stresses, fields, weights, strict=False):
            integrand += law.balance.sign * ufl.inner(stress, ufl.grad(v)) - mass * ufl.inner(u, v)
        return integrand, stresses


def is_damped(material: Material) -> bool:
    """Whether a material's stress lags behind its strain, so that the field is complex."""
    return material.law.complex or callable(material.loss_factor) or material.loss_factor > 0


def _locks(law: Law) -> bool:
    return law.bulk_ratio > _LOCKING_RATIO and law.balance.kinematics != "gradient"


def _kinematic(law: Law, u: Any) -> Any:
    if law.balance.kinematics == "deformation_gradient":
        return ufl.Identity(len(u)) + ufl.grad(u)
    return ufl.sym(ufl.grad(u)) if law.balance.kinematics == "strain" else ufl.grad(u)


def _damped(parts: list[Any], loss: Any) -> list[Any]:
    """Real and imaginary parts times 1 + iη. A real part alone stays as it is."""
    return parts if len(parts) == 1 else [parts[0] - loss * parts[1], parts[1] + loss * parts[0]]


def _moduli(msh: Any, law: Law, values: dict[str, Any]) -> tuple[Any, Any, Any]:
    """λ, the shear modulus, and the loss factor of a complex law's λ, from the tangent at rest."""
    finite = law.balance.kinematics == "deformation_gradient"
    rest = fem.Constant(msh, np.eye(msh.geometry.dim) * finite)
    probe = ufl.variable(rest)
    parts = law((probe, rest), **values) if law.complex else [law(probe, **values)]
    tangents = [_with_constants(msh, ufl.diff(part, probe)) for part in parts]
    lame = tangents[0][0, 0, 1, 1]
    shear = (tangents[0][0, 1, 0, 1] + tangents[0][0, 1, 1, 0]) / 2
    loss = tangents[1][0, 0, 1, 1] / lame if law.complex else 0
    return lame, shear, loss


def _with_constants(msh: Any, expression: Any) -> Any:
    """`expression` with its numbers, such as a Poisson ratio, moved out of the generated code."""
    expression = expand_derivatives(expression)
    constants = {}
    for terminal in traverse_unique_terminals(expression):
        if isinstance(terminal, ufl.classes.FloatValue):
            constants[terminal] = fem.Constant(msh, float(terminal))
    return ufl.replace(expression, constants)
