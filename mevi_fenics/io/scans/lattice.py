"""Where the entries of a scan's array lie, and which way its directions point."""

from copy import copy

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.io.readers import limits
from mevi_fenics.io.readers.formats import axes
from mevi_fenics.io.readers.naming import lengths
from mevi_fenics.io.readers.samples import Samples
from mevi_fenics.io.scans import layout
from mevi_fenics.io.scans.naming import Names
from mevi_fenics.io.scans.options import ScanOptions
from mevi_fenics.io.scans.scan import Place
from mevi_fenics.model.observations import VoxelGrid

_EVEN = 1e-3  # of a step: how far coordinates may lie from a lattice, through rounding


class Lattice:
    """The points of a scan: from vectors or arrays of coordinates, from the voxel's size, or else the indices.

    A plane of x and z, as ultrasound has, becomes the plane of x and y, so that y is the depth.

    Attributes:
        space: The letters of `axis_order` that become the scan's axes i, j and k.
    """

    def __init__(self, names: Names, sizes: dict[str, int], options: ScanOptions, format: str) -> None:
        self._names, self._sizes, self._options, self._format = names, sizes, options, format
        spatial = [letter for letter in "xyzn" if letter in sizes]
        self.space = "".join(sorted(spatial, key=lambda letter: sizes[letter] == 1))
        self._shape = tuple(sizes.get(letter, 1) for letter in self.space.ljust(3, "-"))
        limits.check_whole(int(np.prod(self._shape)), options)
        self._unit: str | None = None
        self._is_indexed = False
        self._settle(self._coordinates())

    @property
    def file_axes(self) -> tuple[int, ...]:
        """The axes i, j and k in the order of the file's."""
        stored = [self.space.index(letter) for letter in self._sizes if letter in self.space]
        return *stored, *range(len(stored), 3)

    def place_slice(self, k: int) -> Place:
        """`place`, for the one slice k."""
        one = copy(self)
        coordinates = self._points.T.reshape(-1, *self._shape)[..., [k]]
        one._shape = coordinates.shape[1:]
        one._settle(dict(zip(self._axes, coordinates, strict=True)))
        return one.place

    def _settle(self, coordinates: dict[str, np.ndarray]) -> None:
        self._axes = "".join(axis for axis, values in coordinates.items() if np.nanmax(values) > np.nanmin(values))
        if len(self._axes) < 2:
            raise InputError("The points lie on a line. A stiffness map needs an image. Check axis_order.")
        self._points = np.column_stack([coordinates[axis].ravel() for axis in self._axes]).astype(float)

    def image(self, array: np.ndarray, role: str) -> np.ndarray:
        """An array over space, or over space and further axes, as its (i, j, k) mean."""
        for letters in ("xyzn", "xyznt", "xyznf", "xyztc", "xyzntcf"):
            sizes = {letter: size for letter, size in self._sizes.items() if letter in letters}
            if array.squeeze().shape == tuple(size for size in sizes.values() if size > 1):
                return layout.arranged(array, sizes, self.space).mean(axis=(3, 4, 5))
        raise InputError(
            f"The {role} {self._names.used()[role]!r} has shape {array.shape}, but the images have shape "
            f"{tuple(self._sizes.values())}. Make it on the same grid."
        )

    def place(self, values: np.ndarray) -> Samples:
        """The samples of (i, j, k, directions) values."""
        count, wanted = values.shape[3], self._options.components
        if wanted and wanted[0] in "ijk":
            raise InputError('components: "i", "j" and "k" are the voxel axes of NIfTI images. Use "x", "y" and "z".')
        stored = self._names.directions() or ("z" if count == 1 and not wanted else axes.directions(count, wanted))
        if not set(wanted or "") <= set(stored):
            raise InputError(f"components is {wanted!r}, but the file has {stored!r}.")
        frame = self._axes + "".join(axis for axis in "xyz" if axis not in self._axes)
        kept = sorted(wanted or stored, key=frame.index)
        return Samples(
            points=self._points.copy(),
            values=values.reshape(-1, count)[:, [stored.index(letter) for letter in kept]],
            components=tuple(frame.index(letter) for letter in kept),
            point_unit=self._unit,
            value_unit=lengths.known(self._names.unit(next(iter(self._names.measured))) or ""),
            is_indexed=self._is_indexed,
            shape=self._shape,
            grid=self._grid(),
            format=self._format,
            used=self._names.used(),
        )

    def _coordinates(self) -> dict[str, np.ndarray]:
        """By axis, each of the scan's shape."""
        names = self._names
        if (listed := names.find("points")) is not None and self.space == "n":
            listed = listed if len(listed) == self._shape[0] else listed.T
            if listed.shape not in ((self._shape[0], 2), (self._shape[0], 3)):
                raise InputError(f"The points have shape {listed.shape}, but there are {self._shape[0]} of them.")
            self._unit = lengths.plain(names.unit("points"), "The points' unit") or names.source.unit
            return dict(zip("xyz", listed.T, strict=False))
        given = {axis: array for axis in "xyz" if (array := names.find(axis)) is not None}
        if not given:
            return self._from_steps()
        units = {axis: lengths.plain(names.unit(axis), f"The unit of {axis}") for axis in given}
        self._unit = next(filter(None, units.values()), names.source.unit)
        missing = [axis for axis in self.space if axis not in given and axis != "n" and self._sizes[axis] > 1]
        if missing and all(array.squeeze().ndim == 1 for array in given.values()):
            raise InputError(f"axis_order has {missing[0]!r}, but the coordinates are {' and '.join(given)}.")
        factors = {axis: lengths.factor(unit, self._unit or unit) if unit else 1.0 for axis, unit in units.items()}
        return {axis: self._spread(array, axis) * factors[axis] for axis, array in given.items()}

    def _from_steps(self) -> dict[str, np.ndarray]:
        spanned = sorted(letter for letter in self.space if self._sizes[letter] > 1)
        if "n" in spanned:
            raise InputError('No coordinates were found. Name them, as in variables = {x = "...", y = "..."}.')
        steps = self._names.steps()
        self._is_indexed = self._options.pixel_size is not None or not set(spanned) <= steps.keys()
        if self._is_indexed:
            return {axis: self._spread(np.arange(self._sizes[axis]), axis) for axis in spanned}
        self._unit = unit = lengths.plain(self._options.length_unit, "length_unit") or "mm"
        sizes = {axis: step * lengths.factor(its_unit, unit) for axis, (step, its_unit) in steps.items()}
        return {axis: self._spread(np.arange(self._sizes[axis]) * sizes[axis], axis) for axis in spanned}

    def _spread(self, array: np.ndarray, axis: str) -> np.ndarray:
        if array.squeeze().ndim > 1 or self.space == "n":
            return self.image(array, axis)
        if array.size != self._sizes.get(axis, 1):
            raise InputError(
                f"{self._names.used()[axis]!r} has {array.size} values for an axis of {self._sizes.get(axis, 1)}. "
                "Check axis_order."
            )
        along = [-1 if letter == axis else 1 for letter in self.space.ljust(3, "-")]
        return np.broadcast_to(array.reshape(along), self._shape)

    def _grid(self) -> VoxelGrid | None:
        """The image of which the points are the voxels, if they are evenly spaced."""
        gdim = len(self._axes)
        if sum(size > 1 for size in self._shape) != gdim or not np.isfinite(self._points).all():
            return None
        indices = np.column_stack([np.indices(self._shape).reshape(3, -1).T, np.ones(len(self._points))])
        to_points = np.linalg.lstsq(indices, self._points)[0].T
        steps = np.linalg.norm(to_points[:, :gdim], axis=0)
        if np.abs(indices @ to_points.T - self._points).max() > _EVEN * steps.min():
            return None
        to_points[np.abs(to_points) < 1e-9 * steps.min()] = 0
        affine = np.diag([1, 1, steps.min(), 1])
        affine[:gdim] = to_points
        return VoxelGrid(self._shape, affine, np.vstack([to_points, [0, 0, 0, 1]]))
