"""The axes of an array, as letters.

Space is x, y, z or n; components are c, time is t, frequency is f, and the real and imaginary parts are p.
"""

from collections.abc import Mapping
from itertools import combinations, permutations

import numpy as np

from mevi_fenics.data.phase import harmonics
from mevi_fenics.errors import InputError

_LETTERS = "a letter for each axis: x, y, z, c (at most 3 components), t (time), f (frequency) or p (real, imaginary)"


def spatial(order: str) -> str:
    """The letters of `order` that run over points."""
    return "".join(letter for letter in order if letter in "xyzn")


def widened(array: np.ndarray) -> np.ndarray:
    """In double precision, real or complex as it is."""
    return array.astype(complex if np.iscomplexobj(array) else float, copy=False)


def sizes(shape: tuple[int, ...], order: str, frequencies: int = 0) -> dict[str, int]:
    """The likeliest length of each letter's axis. An axis of length 1 may be left out of the shape or of `order`."""

    def likelihood(reading: dict[str, int]) -> tuple[bool, ...]:
        count = reading.get("f", 1)
        return count in (1, frequencies), reading.get("t", 4) > 3, count == frequencies, reading.get("z", 1) > 1

    return max(_readings(shape, order), key=likelihood)


def fitted(array: np.ndarray, order: str) -> np.ndarray:
    """The array with one axis for each letter, which must be possible in one way only."""
    shapes = {tuple(reading.values()) for reading in _readings(array.shape, order)}
    if len(shapes) > 1:
        raise InputError(f"axis_order = {order!r} has more letters than the shape {array.shape}. Leave one out.")
    return array.reshape(shapes.pop())


def _readings(shape: tuple[int, ...], order: str) -> list[dict[str, int]]:
    lengths = list(shape)
    while len(lengths) > len(order) and 1 in lengths:
        del lengths[len(lengths) - 1 - lengths[::-1].index(1)]
    readings = []
    optional = [letter for letter in "zcf" if letter in order]
    for absent in combinations(optional, len(order) - len(lengths)) if len(lengths) <= len(order) else ():
        remaining = iter(lengths)
        reading = {letter: 1 if letter in absent else next(remaining) for letter in order}
        if reading.get("c", 1) <= 3 and reading.get("p", 2) == 2:
            readings.append(reading)
    if not readings:
        raise InputError(f"axis_order = {order!r} does not fit the shape {shape}. It needs {_LETTERS}.")
    return readings


def only_order(shape: tuple[int, ...], lengths: Mapping[str, int | None], example: str) -> str:
    """The one order of these letters, and of c if there is an axis more, that fits their lengths. None fits any."""
    letters = [*lengths, *"c" * (len(shape) > len(lengths))]

    def fits(letter: str, size: int) -> bool:
        return size <= 3 if letter == "c" else lengths[letter] in (size, None)

    found = [order for order in permutations(letters) if len(order) == len(shape) and all(map(fits, order, shape))]
    if len(found) != 1 or len(spatial("".join(letters))) < 2:
        raise InputError(
            f"The shape {shape} does not tell which axis is which. Set axis_order, with {_LETTERS}, "
            f'as in axis_order = "{example}".'
        )
    return "".join(found[0])


def arranged(array: np.ndarray, lengths: Mapping[str, int], space: str) -> np.ndarray:
    """The array as (i, j, k, t, c, f), where i, j and k are the letters of `space`. Parts become complex numbers."""
    if "p" in lengths and np.iscomplexobj(array):
        raise InputError("The data are complex already, so axis_order can have no 'p'.")
    wanted = [*space.ljust(3, "-"), *"tcfp"]
    lengths = {letter: length for letter, length in lengths.items() if letter in wanted}  # others have length 1
    array = array.reshape(tuple(lengths.values())).transpose([list(lengths).index(a) for a in wanted if a in lengths])
    array = array.reshape([lengths.get(letter, 1) for letter in wanted])
    return array[..., 0] + 1j * array[..., 1] if "p" in lengths else array[..., 0]


def by_point(array: np.ndarray, order: str, warnings: list[str]) -> np.ndarray:
    """(points, components), with the points in the order of the array. Time offsets give their first harmonic."""
    images = arranged(widened(array), dict(zip(order, array.shape, strict=True)), spatial(order))
    offsets, components, frequencies = images.shape[3:]
    if frequencies > 1:
        raise InputError("The data hold several frequencies. List them under frequency, or use read_waves.")
    if offsets == 1:
        return images.reshape(-1, components)
    if np.iscomplexobj(images):
        raise InputError("The data are complex already, so axis_order can have no 't'.")
    if offsets < harmonics.FITTED:
        raise InputError(f"Axis 't' of axis_order needs at least 3 time offsets, but has length {offsets}.")
    images = images[..., 0].swapaxes(3, 4)
    warnings += _doubts(np.nan_to_num(images.astype(np.float32)), is_image="n" not in order)
    return harmonics.amplitude(images).reshape(-1, components)


def _doubts(images: np.ndarray, *, is_image: bool) -> list[str]:
    """What speaks against taking the last axis of (i, j, k, components, offsets) images as one period of a wave."""
    from mevi_fenics.data.phase import wraps

    cure = "Read it as a scan: give its frequency, and in Python use read_waves."
    varies = np.ptp(images, axis=-1).any(axis=-1)
    if not varies.any():
        return []
    if is_image and wraps.looks_wrapped(images, varies):
        return [f"The images look like wrapped phase, which gives a wrong stiffness. {cure}"]
    if harmonics.share_above_noise(images[varies]) < harmonics.WEAK:
        return [
            f"The first harmonic of the {images.shape[-1]} offsets holds only {harmonics.share(images[varies]):z.0%} "
            f"of the power, as that of several periods or directions would. {cure} Read load steps as a series."
        ]
    return []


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
        some = rows[:: len(rows) // 2000 + 1]
        near = rows[KDTree(points[rows]).query(points[some], k=5)[1]]
        rough = {
            key: np.nansum(np.abs(u[near[:, 0]] - u[near[:, 1:]].mean(axis=1)) ** 2) for key, u in readings.items()
        }
        if 3 * min(rough.values()) < max(rough.values()):
            return readings[min(rough, key=rough.__getitem__)]
    raise InputError(
        f'{name!r} holds all components in one vector. Set axis_order = "nc" if they alternate, '
        'or "cn" if one follows the other.'
    )
