"""A law's own UFL, evaluated at the voxels."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, NamedTuple

import basix.ufl
import numpy as np
import ufl
from ufl.corealg.traversal import traverse_unique_terminals

from mevi_fenics.errors import InputError
from mevi_fenics.model.dispersion import frequency_keywords, frequency_ratio
from mevi_fenics.model.law import Law
from mevi_fenics.model.laws import direction_fields
from mevi_fenics.model.program import Program
from mevi_fenics.model.unrolling import Writer, scalars

STEP = 1e-6
"""Of the differences that give derivatives. They are taken in double precision, and kept in
single."""
CHUNK = 16384
"""Voxels at a time, so that the intermediate values stay in the cache."""


class Response(NamedTuple):
    """The law at each voxel. Values are complex for a complex law.

    Attributes:
        stress: (n, ...).
        tangent: The entries of its derivative by the strain that are not zero. Equal entries are
            one array.
        sensitivity: (parameters, n, ...), its derivative by the unbounded parameters.
        stiffness: The mean size of the tangent's diagonal. It is 2|G| in an incompressible solid.
    """

    stress: np.ndarray
    tangent: dict[tuple[int, int], np.ndarray]
    sensitivity: np.ndarray
    stiffness: np.ndarray


class Material:
    """A law in a basis of n tensors. With a basis that has no trace, the law's pressure drops out.

    Raises:
        NotImplementedError: If the law's UFL cannot be evaluated without a mesh.
    """

    def __init__(self, law: Law, basis: np.ndarray, threads: int = 1) -> None:
        self.law, self.size, self._threads = law, len(basis), threads
        domain = ufl.Mesh(basix.ufl.element("P", "tetrahedron", 1, shape=(3,)))
        width = self.size * (1 + law.complex)
        strain = ufl.Constant(domain, (width,))
        unbounded = ufl.Constant(domain, (len(law.parameters),))
        ratio = ufl.Constant(domain, (1,))
        directions = {name: ufl.Constant(domain, (3,)) for name in direction_fields(law)}
        tensors = [ufl.as_tensor(tensor.tolist()) for tensor in basis]
        kinematics = []  # the real part, and any imaginary one
        for start in range(0, width, self.size):
            kinematics.append(sum(strain[start + a] * tensor for a, tensor in enumerate(tensors)))
        if law.balance.kinematics == "deformation_gradient":
            kinematics = [ufl.Identity(3) + gradient for gradient in kinematics]
        values = {p.name: p.bounded(unbounded[i], ufl.exp) for i, p in enumerate(law.parameters)}
        values |= directions | frequency_keywords(law, ratio[0])
        try:
            found = law(tuple(kinematics) if law.complex else kinematics[0], **values)
            entries = []
            for stress in found if law.complex else [found]:
                entries += [law.balance.sign * ufl.inner(stress, tensor) for tensor in tensors]
            vector = ufl.as_vector(entries)
        except (TypeError, ValueError, AttributeError, NameError, IndexError) as error:
            message = f"The law {law.name!r} could not be evaluated in UFL as a 3×3 stress: {error}"
            raise InputError(message) from error
        writer = Writer([strain, unbounded, ratio, *directions.values()])
        self._program = Program(writer.listing(scalars(vector), _constants), convert=np.squeeze)
        self._known = 3 * len(directions)

    @cached_property
    def linear(self) -> bool:
        """Whether the stress is linear in the strain, over the complex numbers if it is complex."""
        factor = -2 + 1j if self.law.complex else -2
        return self._alike(factor * self._sample(1, 0), self._sample(factor, 0))

    @cached_property
    def proportional(self) -> bool:
        """Whether the stress is proportional to the modulus, whose scale can then be set later."""
        return self._alike(np.e * self._sample(1, 0), self._sample(1, 1))

    @property
    def initial(self) -> np.ndarray:
        """The unbounded parameters that the law starts from."""
        values = []
        for parameter in self.law.parameters:
            initial = parameter.initial
            values.append(0.0 if initial is None else parameter.unbounded(initial, np.log))
        return np.array(values)

    def stress(
        self,
        strain: np.ndarray,
        unbounded: np.ndarray,
        frequency: float,
        known: np.ndarray,
    ) -> np.ndarray:
        """The (n, voxels) stress. `known` holds the components of the law's direction fields."""
        parts = [*strain.real, *strain.imag] if self.law.complex else strain
        with np.errstate(all="ignore"):
            ratio = np.float64(frequency_ratio(self.law, frequency))
            entries = self._program([*parts, *unbounded, ratio, *known])
        stress = np.empty((self.size, unbounded.shape[1]), complex if self.law.complex else float)
        rows = [*stress.real, *stress.imag] if self.law.complex else stress
        for row, entry in zip(rows, entries, strict=True):
            row[:] = entry
        return stress

    def __call__(
        self,
        strain: np.ndarray,
        unit: float,
        unbounded: np.ndarray,
        frequency: float,
        known: np.ndarray,
    ) -> Response:
        """The response on a box. Strains are in multiples of `unit`, and so are the stresses."""
        box, n = strain.shape[1:], self.size
        count = int(np.prod(box))
        strain = strain.reshape(len(strain), count)
        unbounded = unbounded.reshape(len(unbounded), count)
        known = known.reshape(len(known), count)
        table = np.empty((1 + n + len(unbounded), n, count), strain.dtype)

        def fill(start: int) -> None:
            part = np.s_[..., start : start + CHUNK]
            wide = strain[part].astype(np.result_type(strain, float))
            given = frequency, known[part].astype(float)
            rows = self._rows(wide, unit, unbounded[part].astype(float), *given)
            for place, row in zip(table[part], rows, strict=True):
                place[:] = row

        with ThreadPoolExecutor(self._threads) as pool:
            list(pool.map(fill, range(0, count, CHUNK)))
        if not np.isfinite(table.sum()):
            raise FloatingPointError("Its stress is not finite.")
        table = table.reshape(-1, n, *box)
        columns = table[1 : 1 + n]
        stiffness = sum(abs(columns[a, a]) for a in range(n)) / n
        return Response(
            stress=table[0].copy(),
            tangent=_entries(columns, stiffness),
            sensitivity=table[1 + n :].copy(),
            stiffness=np.asarray(stiffness),
        )

    def _rows(
        self,
        strain: np.ndarray,
        unit: float,
        unbounded: np.ndarray,
        *given: Any,
    ) -> Iterator[np.ndarray]:
        """The stress, and then its derivative by each strain and by each parameter."""

        def at(strain: np.ndarray, unbounded: np.ndarray) -> np.ndarray:
            if self.linear:
                return self.stress(strain, unbounded, *given)
            return self.stress(strain * unit, unbounded, *given) / unit

        stress, steps = at(strain, unbounded), np.eye(self.size)[..., None]
        # Noise can turn a voxel inside out, so the law is continued from a smaller strain.
        for _ in range(8):
            valid = np.isfinite(stress).all(0)
            if valid.all():
                break
            strain = np.where(valid, strain, strain / 2)
            stress = at(strain, unbounded)
        yield stress
        for step in steps:
            if self.linear:
                yield at(step, unbounded)
            else:
                yield (at(strain + STEP / unit * step, unbounded) - stress) * (unit / STEP)
        for change in np.eye(len(unbounded)):
            yield (at(strain, unbounded + STEP * change[:, None]) - stress) * (1 / STEP)

    def _sample(self, factor: complex, shift: float) -> np.ndarray:
        unbounded = self.initial[:, None] + 0.1
        unbounded[0] += shift
        strain = 0.02 * np.cos(np.arange(self.size))[:, None] * factor
        return self.stress(strain, unbounded, 0.0, np.full((self._known, 1), 3**-0.5))

    @staticmethod
    def _alike(one: np.ndarray, other: np.ndarray) -> bool:
        return bool(abs(one - other).max() <= 1e-8 * abs(one).max())


def _constants(vector: Any) -> np.ndarray:
    """The (1, 1, entries) values of a UFL vector that holds only numbers and constants."""
    values = {}
    for terminal in traverse_unique_terminals(vector):
        if isinstance(terminal, ufl.Constant) and hasattr(terminal, "value"):
            as_numbers = ufl.as_tensor if terminal.ufl_shape else ufl.as_ufl
            values[terminal] = as_numbers(terminal.value.tolist())
        elif not isinstance(terminal, ufl.classes.ConstantValue | ufl.classes.MultiIndex):
            raise NotImplementedError(type(terminal).__name__)
    return np.array([[[ufl.replace(entry, values)(()) for entry in vector]]], dtype=float)


def _entries(columns: np.ndarray, stiffness: Any) -> dict[tuple[int, int], np.ndarray]:
    """The tangent without its zeros and repeats, which are most of it for an isotropic law."""
    negligible = 1e-5 * stiffness
    entries: dict[tuple[int, int], np.ndarray] = {}
    for a, b in np.ndindex(*columns.shape[:2]):
        entry = columns[b, a]
        if not (abs(entry) > negligible).any():
            continue
        # An entry may repeat its mirror image, or the one before it on its diagonal.
        for place in ((b, a), (a - 1, b - 1)):
            if place in entries and (abs(entries[place] - entry) <= negligible).all():
                entries[a, b] = entries[place]
                break
        else:
            entries[a, b] = entry.copy()
    return entries
