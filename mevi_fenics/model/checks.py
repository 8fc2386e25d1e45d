"""Checks of arguments that several laws and records take."""

from collections.abc import Iterable, Sequence
from math import hypot, inf
from numbers import Real
from typing import Any

from mevi_fenics.errors import InputError


def all_instances(items: Iterable[Any], kind: type) -> bool:
    """Whether every item is an instance of `kind`."""
    return all(isinstance(item, kind) for item in items)


def unit_vector(direction: Sequence[float]) -> list[float]:
    """A direction in 2D or 3D, scaled to a length of 1."""
    if not isinstance(direction, Iterable) or not all_instances(direction, Real):
        raise InputError(f"A direction is a vector, such as [1, 0] for x, not {direction!r}.")
    length = hypot(*direction)
    if len(direction) not in (2, 3) or not 0 < length < inf:
        wanted = "a non-zero vector of 2 or 3 numbers"
        raise InputError(f"The fibre direction must be {wanted}, not {list(direction)}.")
    return [float(component) / length for component in direction]


def check_poisson(poisson: float, half_allowed: bool) -> None:
    """Refuse a Poisson ratio that no isotropic solid has."""
    if poisson is None:
        raise InputError("This law needs a fixed Poisson ratio.")
    check_number(poisson)
    if poisson == 0.5 and not half_allowed:
        cure = "Use the law incompressible, or 0.4999."
        raise InputError(f"A Poisson ratio of 0.5 makes this law infinitely stiff. {cure}")
    if not -1 < poisson <= 0.5:
        raise InputError(f"A Poisson ratio of {poisson} is impossible: it lies between -1 and 0.5.")


def check_number(poisson: Any) -> None:
    """Refuse a Poisson ratio that is a word, as in a case file."""
    if isinstance(poisson, str):
        wanted = "a number, or None where it can be inferred"
        raise InputError(f"A Poisson ratio is {wanted}, not {poisson!r}.")
