"""What a forward solve is given: materials and supports."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.model.given import is_ufl
from mevi_fenics.model.law import Law

type Field = float | Callable[[np.ndarray], Any]
"""A number, or a function of (3, n) coordinates. A material also takes UFL, which is callable."""


@dataclass(frozen=True)
class Material:
    """A law with its parameters' values, and where it holds.

    Attributes:
        law: Any `Law`. The materials of one specimen share a balance law.
        modulus: The law's first parameter: a number, a `dolfinx.fem.Function` or other scalar UFL
            expression, or a smooth function of (3, n) coordinates.
        where: Its cells: a cell tag or its name, an array such as ``cell_tags.find(2)``, a function
            that marks their (3, n) centres, or None for all. A later material replaces an earlier
            one.
        parameters: The other parameters by name, in the same forms as the modulus. One that is left
            out has its initial value.
        loss_factor: η, which multiplies the stress by 1 + iη in a time-harmonic solve.

    Example:
        Fibres along x, beyond x = 5:

        >>> from mevi_fenics import laws
        >>> fibres = laws.transversely_isotropic(0.3, [1, 0])
        >>> stiff = {"tensile_anisotropy": 2}
        >>> Material(fibres, 10, parameters=stiff, where=lambda x: x[0] > 5).values()
        {'youngs_modulus': 10, 'tensile_anisotropy': 2, 'shear_anisotropy': 0}
    """

    law: Law
    modulus: Field
    _: KW_ONLY
    where: Any = None
    parameters: Mapping[str, Field] = field(default_factory=dict)
    loss_factor: Field = 0.0

    def __post_init__(self) -> None:
        law = self.law
        if law.in_torch:
            raise InputError(f"A forward solve needs a law in UFL, and {law.name!r} is in torch.")
        others = [p.name for p in law.parameters[1:]]
        for name in self.parameters.keys() - set(others):
            listed = ", ".join(others)
            known = f"Besides its modulus it has {listed}" if others else "It has only its modulus"
            raise InputError(f"The law {law.name} has no parameter {name!r}. {known}.")
        for parameter, value in zip(law.parameters, self.values().values(), strict=True):
            if not callable(value) and not parameter.lower < value < parameter.upper:
                bounds = f"{parameter.lower} to {parameter.upper}"
                raise InputError(f"{parameter.name} is {value}, outside {bounds}.")
        if not callable(self.loss_factor) and not 0 <= self.loss_factor < np.inf:
            raise InputError(f"A loss factor is zero or positive, not {self.loss_factor}.")

    def values(self) -> dict[str, Any]:
        """Every parameter of the law, by name."""
        first, *others = self.law.parameters
        values: dict[str, Any] = {first.name: self.modulus}
        for parameter in others:
            values[parameter.name] = self.parameters.get(parameter.name, parameter.initial)
        return values


@dataclass(frozen=True)
class Support:
    """A prescribed displacement. In a time-harmonic solve it is in phase with the loads.

    Attributes:
        where: A boundary, as for `Boundary`; or None, with a `point`.
        displacement: One entry for each component, None where it is free. A single number serves
            all components.
        point: In place of a boundary, the coordinates whose nearest node is held.

    Example:
        A roller, which holds y alone:

        >>> Support("bottom", [None, 0])
        Support(where='bottom', displacement=[None, 0], point=None)
    """

    where: Any = None
    displacement: Field | Sequence[Field | None] = 0.0
    _: KW_ONLY
    point: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if (self.where is None) == (self.point is None):
            raise InputError("A support takes either a boundary (where) or a point.")
        given = self.displacement
        if any(map(is_ufl, given if isinstance(given, Sequence) else [given])):
            cause = "A Support takes numbers or functions of the coordinates."
            raise InputError(f"{cause} Put a Function in a dirichletbc.")


def evaluate(value: Field, x: np.ndarray) -> np.ndarray:
    """A field's values at (3, n) coordinates."""
    return np.zeros(x.shape[1]) + (value(x) if callable(value) else value)


def assign(materials: Sequence[Material], x: np.ndarray) -> np.ndarray:
    """The number of the material at each of the (3, n) coordinates, or −1 where there is none."""
    numbers = np.full(x.shape[1], -1)
    for number, material in enumerate(materials):
        if material.where is None:
            numbers[:] = number
        else:
            numbers[np.asarray(material.where(x), dtype=bool)] = number
    return numbers
