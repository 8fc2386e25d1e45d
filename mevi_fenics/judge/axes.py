"""The ways in which the components of the data may have been reversed or exchanged."""

from itertools import permutations, product
from typing import NamedTuple


class Order(NamedTuple):
    """For each component, the column that holds it, and that column's sign."""

    order: tuple[int, ...]
    signs: tuple[int, ...]


def every_order(count: int) -> list[Order]:
    """All signed orders of the components, with the given one first.

    Reversing all the components changes nothing, so the first keeps its sign.
    """
    each = product(permutations(range(count)), product([1], *[[1, -1]] * (count - 1)))
    return [Order(*pair) for pair in each]


def in_words(reading: Order, axes: tuple[int, ...]) -> str:
    """An order as a phrase, for data whose columns were taken for these axes."""
    names = [f"u{'xyz'[axis]}" for axis in axes]
    meant = []
    for column, sign in zip(reading.order, reading.signs, strict=True):
        meant.append(f"−{names[column]}" if sign < 0 else names[column])
    return f"({', '.join(meant)}) in place of ({', '.join(names)})"
