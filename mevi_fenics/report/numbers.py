"""Numbers as people read them."""

from collections.abc import Mapping
from itertools import groupby
from math import ceil, isfinite, log10

import numpy as np

from mevi_fenics.result.records import Result

_MOST_DIGITS = 6


def number(value: float | None, digits: int = 3) -> str:
    """A value to `digits` significant figures, with an exponent only if it is very large or small."""
    if value is None or not isfinite(value):
        return "∞" if value and value > 0 else "unknown"
    return f"{float(f'{value:.{digits}g}') + 0.0:.{max(digits, _MOST_DIGITS)}g}"


def quantity(value: float | None, unit: str | None, digits: int = 3) -> str:
    """A value with its unit, if it has one."""
    return number(value, digits) + (f" {unit}" if unit and unit != "relative" else "")


def percent(share: float) -> str:
    """A share as a percentage. One close to the whole gets a decimal, and is not rounded up to it."""
    if 0.9 < share < 1:
        return f"{number(min(100 * share, 99.9))}%"
    return f"{number(100 * share, 2)}%" if isfinite(share) else number(share)


def with_interval(estimate: Mapping[str, float], unit: str = "") -> tuple[str, str]:
    """A ``mean``, and the range from its ``lower`` to its ``upper`` end, in enough digits to tell them apart."""
    mean, lower, upper = estimate["mean"], estimate["lower"], estimate["upper"]
    digits = 3
    if isfinite(mean) and 0 < upper - lower < abs(mean):
        digits = int(np.clip(ceil(log10(abs(mean) / (upper - lower))) + 2, digits, _MOST_DIGITS))
    return quantity(mean, unit, digits), f"{number(lower, digits)} to {number(upper, digits)}"


def coordinate(result: Result, value: float) -> str:
    """A coordinate, to a thousandth of the specimen's size however far it is from the origin."""
    decimals = 3 - round(float(np.log10(np.ptp(result.points, axis=0).max())))
    return f"{round(value, decimals) + 0.0:.12g}"


def place(result: Result, point: list[float]) -> str:
    """A point, with its unit."""
    return f"({', '.join(coordinate(result, c) for c in point)}) {result.summary.length_unit or ''}".strip()


def count(things: int, noun: str) -> str:
    """As in "one region" or "3 regions"."""
    return f"one {noun}" if things == 1 else f"{things} {noun}s"


def listed(items: list[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def runs(numbers: list[int]) -> str:
    """Rising whole numbers, as in "1, 2 and 4 to 7"."""
    parts = []
    for _, pairs in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        run = [str(n) for _, n in pairs]
        parts += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else run
    return listed(parts)
