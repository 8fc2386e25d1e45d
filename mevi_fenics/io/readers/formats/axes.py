"""The axes of an array, as letters.

Space is x, y, z or n; components are c, time is t, frequency is f, and the real and imaginary parts are p.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from mevi_fenics.errors import InputError


def spatial(order: str) -> str:
    """The letters of `order` that run over points."""
    return "".join(letter for letter in order if letter in "xyzn")


def widened(array: np.ndarray) -> np.ndarray:
    """In double precision, real or complex as it is."""
    return array.astype(complex if np.iscomplexobj(array) else float, copy=False)


def fitted(array: np.ndarray, order: str, name: str) -> np.ndarray:
    """The array with one axis for each letter. An axis of length one may be named or left out, in either of the two."""
    shape = list(array.shape)
    while len(shape) > len(order) and 1 in shape:
        del shape[len(shape) - 1 - shape[::-1].index(1)]
    shapes = {tuple(shape)} if len(shape) == len(order) else set(_with_absent_axes(shape, order))
    if len(shapes) != 1:
        raise InputError(f"axis_order = {order!r} has {len(order)} letters, but {name!r} has shape {array.shape}.")
    return array.reshape(shapes.pop())


def _with_absent_axes(shape: list[int], order: str) -> Iterator[tuple[int, ...]]:
    """Each way to give length one to letters that the shape has no axis for."""
    if len(shape) > len(order):
        return
    for absent in combinations([letter for letter in order if letter in "zcf"], len(order) - len(shape)):
        lengths = iter(shape)
        sizes = {letter: 1 if letter in absent else next(lengths) for letter in order}
        if sizes.get("c", 1) <= 3:
            yield tuple(sizes.values())


def by_point(array: np.ndarray, order: str) -> np.ndarray:
    """(points, components), with the points in the order of the array.

    N time offsets are taken to be evenly spread over one period, and give the amplitude U = (2/N) Σ uₖ exp(-2πik/N),
    so that u(t) = Re(U exp(iωt)).
    """
    array = widened(array)
    for letter in "ft":
        if letter in order and array.shape[order.index(letter)] == 1:
            array, order = array.squeeze(order.index(letter)), order.replace(letter, "")
    if "f" in order:
        raise InputError("The data hold several frequencies. List them under frequency, or use read_waves.")
    for letter in "pt":
        if letter not in order:
            continue
        count = array.shape[order.index(letter)]
        if np.iscomplexobj(array):
            raise InputError(f"The data are complex already, so axis_order can have no {letter!r}.")
        if count != 2 if letter == "p" else count < 3:
            needs = "a real and an imaginary part" if letter == "p" else "at least 3 time offsets"
            raise InputError(f"Axis {letter!r} of axis_order needs {needs}, but has length {count}.")
        weights = np.array([1, 1j]) if letter == "p" else 2 / count * np.exp(-2j * np.pi * np.arange(count) / count)
        array = np.moveaxis(array, order.index(letter), -1)
        array, order = array @ weights.real + 1j * (array @ weights.imag), order.replace(letter, "")
    array = np.moveaxis(array, order.index("c"), -1) if "c" in order else array[..., None]
    if array.shape[-1] > 3:
        raise InputError(f"The component axis has length {array.shape[-1]}, not 1, 2 or 3. Check axis_order.")
    return array.reshape(-1, array.shape[-1])


def directions(count: int, letters: str | None) -> str:
    """The directions of `count` unnamed components. Fewer `letters` than that select, and do not name."""
    if letters and len(letters) > count:
        raise InputError(f"components = {letters!r} names {len(letters)} directions, but the file has {count}.")
    if letters and len(letters) == count:
        return letters
    return ("ijk" if letters and letters[0] in "ijk" else "xyz")[:count]


def unravelled(flat: np.ndarray, points: np.ndarray, order: str | None, name: str) -> np.ndarray:
    """(points, components) from one long vector: x₁ y₁ x₂ y₂ … is order "nc", and x₁ x₂ … y₁ y₂ … is "cn".

    With no order it is the one that gives much the smoother field.
    """
    readings = {"nc": flat.reshape(len(points), -1), "cn": flat.reshape(-1, len(points)).T}
    if order in readings:
        return readings[order]
    from scipy.spatial import KDTree

    rows = np.flatnonzero(np.isfinite(points).all(axis=1))
    if order is None and len(rows) > 5:
        near = rows[KDTree(points[rows]).query(points[rows[:: len(rows) // 2000 + 1]], k=5)[1]]
        rough = {
            key: np.nansum(np.abs(u[near[:, 0]] - u[near[:, 1:]].mean(axis=1)) ** 2) for key, u in readings.items()
        }
        if 3 * min(rough.values()) < max(rough.values()):
            return readings[min(rough, key=rough.__getitem__)]
    raise InputError(
        f'{name!r} holds all components in one vector. Set axis_order = "nc" if they alternate, '
        'or "cn" if one follows the other.'
    )
