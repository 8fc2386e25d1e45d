"""A straight-line program of array operations, in NumPy or in torch. It needs no UFL."""

import operator
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, TypedDict

import numpy as np
import scipy.special

ARITHMETIC: dict[str, Callable[..., Any]] = {
    "Sum": operator.add,
    "Product": operator.mul,
    "Division": operator.truediv,
    "Power": operator.pow,
}
"""Operations that take numbers as well as arrays. The keys here and in `OPERATORS` and `FUNCTIONS`
are the names of UFL's classes, which stored operators keep."""
OPERATORS: dict[str, Callable[..., Any]] = {
    **ARITHMETIC,
    "EQ": operator.eq,
    "NE": operator.ne,
    "LE": operator.le,
    "GE": operator.ge,
    "LT": operator.lt,
    "GT": operator.gt,
}
FUNCTIONS = {
    **{name: name.lower() for name in ("Abs", "Sqrt", "Exp", "Erf", "Cos", "Sin", "Tan")},
    **{name: name.lower() for name in ("Cosh", "Sinh", "Tanh", "Acos", "Asin", "Atan", "Atan2")},
    "Ln": "log",
    "MinValue": "minimum",
    "MaxValue": "maximum",
    "Conditional": "where",
    "AndCondition": "logical_and",
    "OrCondition": "logical_or",
    "NotCondition": "logical_not",
}
"""The name that each function has in torch, and in NumPy or else SciPy."""


class Listing(TypedDict):
    """A program as plain data. Its values stand in numbered slots, which begin with its inputs.

    Attributes:
        values: For each slot, a number or an array if that is known beforehand, and otherwise None.
        steps: Each fills a slot, by one of `OPERATORS` or `FUNCTIONS` on other slots.
        outputs: The slots of the answers.
    """

    values: list[float | np.ndarray | None]
    steps: list[tuple[int, str, list[int]]]
    outputs: list[int]


class Program:
    """A listing that runs in one `library`, on arrays that `convert` makes that library's own."""

    def __init__(
        self,
        listing: Listing,
        library: ModuleType = np,
        convert: Callable[[Any], Any] = np.asarray,
    ) -> None:
        self._values: list[Any] = []
        for value in listing["values"]:
            self._values.append(convert(value) if isinstance(value, np.ndarray) else value)
        self._steps = []
        for slot, name, operands in listing["steps"]:
            self._steps.append((slot, _operation(name, library), operands))
        self._outputs = listing["outputs"]

    def __call__(self, entries: Sequence[Any]) -> list[Any]:
        """The outputs, from every entry of each input in turn. Shapes broadcast."""
        values = [*entries, *self._values[len(entries) :]]
        for slot, function, operands in self._steps:
            values[slot] = function(*[values[i] for i in operands])
        return [values[slot] for slot in self._outputs]


def _operation(name: str, library: ModuleType) -> Callable[..., Any]:
    if name in OPERATORS:
        return OPERATORS[name]
    return getattr(library if hasattr(library, FUNCTIONS[name]) else scipy.special, FUNCTIONS[name])
