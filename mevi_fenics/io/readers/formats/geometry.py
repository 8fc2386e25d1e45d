"""How the entries of an array map to points."""

from collections.abc import Mapping
from itertools import permutations
from math import prod

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.io.readers import limits
from mevi_fenics.io.readers.formats import axes, offsets
from mevi_fenics.io.readers.naming import roles
from mevi_fenics.io.readers.options import ReadOptions


class Geometry:
    """The points that arrays lie on: a list, arrays of coordinates, a vector for each axis, or the indices alone.

    Attributes:
        shape: The shape of an array with one number for each point.
        indices: Coordinates by axis, if the file has none.
        warnings: What the user should know of the arrays that `columns` was given.
    """

    def __init__(self, arrays: Mapping[str, np.ndarray], names: Mapping[str, str], options: ReadOptions) -> None:
        self._options = options
        self._grid = ""  # the order of the axes, where coordinates must be spread over a grid
        self.shape: tuple[int, ...]
        self.indices: dict[str, np.ndarray] = {}
        self.warnings: list[str] = []
        role = next(filter(roles.is_measurement, arrays), "points" if "points" in arrays else "x")
        measured, name = arrays[role], names[role]
        place = {axis: arrays[axis].squeeze() for axis in roles.AXES if axis in arrays}
        shapes = {array.shape for array in place.values()}
        if "points" in arrays:
            self._points = _listed(arrays["points"], names["points"])
            self.shape = self._points.shape[:-1]
            self._points = self._points.reshape(prod(self.shape), -1)
            return
        if len(shapes) == 1 and (len(shape := shapes.pop()) > 1 or measured.size % shape[0] ** len(place) != 0):
            self.shape, self._points = shape, np.column_stack([array.ravel() for array in place.values()])
            return
        if any(array.ndim > 1 for array in place.values()):
            raise InputError("The coordinates are arrays of different shapes. Choose others with variables.")
        order = options.axis_order or _grid_order(measured.squeeze().shape, place, name)
        sizes = dict(zip(order, axes.fitted(measured, order, name).shape, strict=True))
        is_slice = sizes.get("z") == 1 and "z" not in place
        self._grid = axes.spatial(order).replace("z", "" if is_slice else "z")
        if set(self._grid) not in ([set(place)] if place else [set("xy"), set("xz"), set("xyz")]):
            raise InputError(f"axis_order = {order!r} must have a letter for each of {', '.join(place or 'xy')}.")
        self.shape = tuple(sizes[axis] for axis in self._grid)
        limits.check_whole(prod(self.shape), options)
        if not place:
            self.indices = {axis: self._spread(np.arange(sizes[axis]), axis, "") for axis in self._grid}

    def columns(self, role: str, array: np.ndarray, name: str) -> dict[str, np.ndarray]:
        """An array as (n,) columns by role: several for points and for a whole displacement."""
        if role == "points":
            return dict(zip(roles.AXES, self._points.T, strict=False))
        if role in roles.AXES:
            return {role: self._spread(array, role, name) if self._grid else axes.widened(array.ravel())}
        numbers = self._by_point(array, name, is_whole=roles.quantity(role) == "displacement")
        if numbers.shape[1] == 1:
            return {role: numbers[:, 0]}
        if roles.quantity(role) != "displacement":
            raise InputError(f"{name!r} has several components, so its role in variables is displacement, not {role}.")
        letters = axes.directions(numbers.shape[1], self._options.components)
        return {
            role.replace("displacement", f"u{axis}"): column for axis, column in zip(letters, numbers.T, strict=True)
        }

    def _spread(self, vector: np.ndarray, axis: str, name: str) -> np.ndarray:
        position = self._grid.index(axis)
        if vector.size != self.shape[position]:
            raise InputError(
                f"{name!r} has {vector.size} values for an axis of {self.shape[position]}. Check axis_order."
            )
        along = [-1 if letter == axis else 1 for letter in self._grid]
        return np.broadcast_to(axes.widened(vector).reshape(along), self.shape).ravel()

    def _by_point(self, array: np.ndarray, name: str, *, is_whole: bool) -> np.ndarray:
        order, count = self._options.axis_order, prod(self.shape)
        shape, space = array.squeeze().shape, tuple(size for size in self.shape if size > 1)
        if shape == space:
            return axes.by_point(array.ravel(), "n")
        if is_whole and not self._grid and shape in ((2 * count,), (3 * count,)):
            return axes.by_point(axes.unravelled(array.ravel(), self._points, order, name), "nc")
        if order:
            array = axes.fitted(array, order, name)
            if tuple(n for n, letter in zip(array.shape, order, strict=True) if letter in "xyzn" and n > 1) == space:
                values = axes.by_point(array, order)
                self.warnings += offsets.doubts(array, order)
                return values
        elif is_whole:
            readings = {"nc": (shape[:-1], shape[-1]), "cn": (shape[1:], shape[0])}
            fits = [(key, size) for key, (rest, size) in readings.items() if rest == space and size <= 3]
            if len(fits) == 1:
                key, size = fits[0]
                return axes.by_point(array.reshape((count, size) if key == "nc" else (size, count)), key)
        raise InputError(
            f"{name!r} has shape {array.shape}, but the points have shape {self.shape}. "
            "Say what its axes are with axis_order, or choose another array with variables."
        )


def _listed(points: np.ndarray, name: str) -> np.ndarray:
    """With the coordinates along the last axis."""
    points = points.squeeze()
    if points.ndim < 2 or np.iscomplexobj(points) or not {points.shape[0], points.shape[-1]} & {2, 3}:
        raise InputError(f"{name!r} has shape {points.shape}, so it is no list of 2D or 3D points. Check variables.")
    return (points if points.shape[-1] in (2, 3) else np.moveaxis(points, 0, -1)).astype(float)


def _grid_order(shape: tuple[int, ...], place: Mapping[str, np.ndarray], name: str) -> str:
    """The only order of axes that fits the lengths of the coordinate vectors."""
    letters = [*place, *"c" * (len(shape) == len(place) + 1)]
    fits = [
        "".join(order)
        for order in permutations(letters)
        if len(order) == len(shape) > 1
        and all(size <= 3 if axis == "c" else size == place[axis].size for axis, size in zip(order, shape, strict=True))
    ]
    if len(fits) == 1:
        return fits[0]
    if not place and len(shape) == 2 and shape[1] < 30 and shape[0] > 3 * shape[1]:
        raise InputError(
            f"{name!r} has shape {shape}, and no coordinates were found. If it is a table, number its columns, as in "
            'columns = {x = 1, y = 2, ux = 3, uy = 4}; or name the points with variables; or set axis_order = "yx".'
        )
    example = "yx" if len(shape) < 3 else "cyx" if shape[0] <= 3 else "yxc"
    raise InputError(
        f"{name!r} has shape {shape}, which does not tell which axis is which. Set axis_order, with a letter for each "
        f'axis: x, y, z, c (component), t (time offset) or p (real, imaginary), as in "{example}".'
    )
