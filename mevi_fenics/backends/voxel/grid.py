"""The lattice of the data, in a padded periodic box."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
import scipy.ndimage as nd
from scipy.fft import next_fast_len

from mevi_fenics.data.cloud import Cloud
from mevi_fenics.data.lattice import lattice
from mevi_fenics.model.observations import Observations

PADDING = 7
"""The least number of voxels between the data and their periodic image, in which the field joins
the two."""
TAPER = 4.0
"""The depth, in voxels, over which the balance's weight rises from 0 to 1. A steeper rise slows the
solver."""
OFF_LATTICE = 0.02
"""How far from its voxel's centre a point may lie, in voxels."""
SPARSEST = 30
"""The most voxels of the bounding box for each point."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Voxel ``i`` of the box has its centre at ``origin + i @ steps``.

    Attributes:
        origin: The centre of the box's first voxel.
        steps: (3, 3), the step along each of its axes as a row. They need be neither equal nor at
            right angles.
        mask: The voxels of the specimen.
    """

    origin: np.ndarray
    steps: np.ndarray
    mask: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the box."""
        return self.mask.shape

    @cached_property
    def count(self) -> int:
        """The specimen's voxels."""
        return int(self.mask.sum())

    @cached_property
    def spacing(self) -> float:
        """The side of a cube of a voxel's volume. It is the unit of length inside the back end."""
        return float(abs(np.linalg.det(self.steps)) ** (1 / 3))

    @cached_property
    def centres(self) -> np.ndarray:
        """(count, 3), of the specimen's voxels."""
        return self.origin + np.argwhere(self.mask) @ self.steps

    @cached_property
    def spanned(self) -> np.ndarray:
        """The voxels of the specimen's bounding box. The rest of the box is padding."""
        spanned = np.zeros(self.shape, dtype=bool)
        spanned[nd.find_objects(self.mask.astype(np.int8))[0]] = True
        return spanned

    @cached_property
    def taper(self) -> np.ndarray:
        """A weight that vanishes at the edge, so that the balance needs no boundary condition."""
        return taper(self.mask)

    @cached_property
    def untested(self) -> np.ndarray:
        """The outermost voxels of parts too thin for the balance to reach its full weight."""
        is_thin = nd.maximum_filter(self.taper, 2 * int(TAPER) + 1) < 0.9
        return self.mask & (self.taper < 0.1) & is_thin

    @property
    def thin(self) -> bool:
        """Whether a good part of the specimen is `untested`, as in a slab of under 7 slices."""
        return bool(self.untested.sum() > 0.1 * self.count)

    @cached_property
    def tested_share(self) -> float:
        """The share of an error's square that the fit shows, where the specimen is thickest.

        The fit's error is shrunk by the taper's square. So this is 1 in a thick specimen, and under
        a tenth in a slab of five slices.
        """
        return float(self.pool(self.taper**4, TAPER / 2)[self.mask].max())

    @cached_property
    def nearest(self) -> tuple[np.ndarray, ...]:
        """For each voxel of the box, the index of the nearest one in the specimen."""
        indices = nd.distance_transform_edt(~self.mask, return_distances=False, return_indices=True)
        return tuple(indices)

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """The index of each point's voxel."""
        return tuple(np.round((points - self.origin) @ np.linalg.inv(self.steps)).astype(int).T)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """The specimen's (..., voxels) values, continued over the box from the nearest voxel."""
        box = np.zeros((*values.shape[:-1], *self.shape), values.dtype)
        box[..., self.mask] = values
        return box[..., self.nearest[0], self.nearest[1], self.nearest[2]]

    def pool(
        self,
        values: np.ndarray,
        width: float,
        weights: np.ndarray | None = None,
    ) -> np.ndarray:
        """A local mean over the specimen, with a Gaussian of deviation `width` voxels.

        Far outside the specimen, it is the overall mean.
        """
        weights = np.asarray(self.mask if weights is None else weights, np.float32)
        weighed, slight = (values * weights).astype(np.float32), 1e-4 * weights.mean()
        mean = weighed.sum() / weights.sum()
        return (blur(weighed, width) + slight * mean) / (blur(weights, width) + slight)


def blur(values: np.ndarray, width: float) -> np.ndarray:
    """A periodic Gaussian filter of deviation `width` voxels."""
    return nd.gaussian_filter(values, width, mode="wrap", truncate=3.0)


def despeckled(values: np.ndarray) -> np.ndarray:
    """A median of three along each axis. It keeps an edge, and removes what is one voxel thick."""
    for axis in range(3):
        before, after = np.roll(values, 1, axis), np.roll(values, -1, axis)
        values = np.clip(values, np.minimum(before, after), np.maximum(before, after))
    return values


def taper(mask: np.ndarray) -> np.ndarray:
    """``sin²`` of the depth into the mask, which reaches 1 at `TAPER`."""
    depth = nd.distance_transform_edt(mask) - 0.5
    return (np.sin(np.pi / 2 * np.clip(depth / TAPER, 0, 1)) ** 2).astype(np.float32)


def trends(grid: Grid) -> np.ndarray:
    """(9, ...): linear and quadratic changes across the specimen, orthonormal in the mean."""
    places = np.argwhere(grid.mask).T - np.argwhere(grid.mask).mean(0)[:, None]
    powers = [np.ones(grid.count), *places]
    powers += [a * b for a, b in combinations_with_replacement(places, 2)]
    shapes = np.linalg.qr(np.transpose(powers))[0].T[1:]
    shapes = (shapes * grid.count**0.5).astype(np.float32)
    return grid.spread(shapes)


def find_grid(data: Sequence[Observations]) -> Grid | None:
    """The one lattice that holds each of these points in a voxel of its own, or else None."""
    fullest = max(data, key=lambda each: len(each.points))
    points = np.concatenate([each.points for each in data])
    for origin, steps in _lattices(fullest):
        exact = (points - origin) @ np.linalg.inv(steps)
        places = np.round(exact).astype(int)
        first, extent = places.min(0), np.ptp(places, axis=0) + 1
        is_sparse = extent.prod(dtype=float) > SPARSEST * len(points)
        if is_sparse or abs(exact - places).max() > OFF_LATTICE:
            continue
        shape = np.array([next_fast_len(int(n) + PADDING, real=True) for n in extent])
        margin = (shape - extent) // 2
        measured = np.zeros(shape, dtype=bool)
        measured[tuple((places - first + margin).T)] = True
        grid = Grid(origin + (first - margin) @ steps, steps, _without_pinholes(measured))
        if all(_one_in_each_voxel(grid, each.points) for each in data):
            return grid
    return None


def _one_in_each_voxel(grid: Grid, points: np.ndarray) -> bool:
    """Whether no two of the points share a voxel."""
    return len(np.unique(np.ravel_multi_index(grid.locate(points), grid.shape))) == len(points)


def _lattices(data: Observations) -> list[tuple[np.ndarray, np.ndarray]]:
    """Candidates for the origin and the steps.

    They are the image's own, thinned as the points are, or else those of a fitted lattice.
    """
    steps = np.zeros((3, 3)) if data.grid is None else data.grid.to_points[:3, :3].T
    if abs(np.linalg.det(steps)) > 0:
        exact = (data.points - data.points[0]) @ np.linalg.inv(steps)
        if abs(exact - np.round(exact)).max() <= OFF_LATTICE:
            strides = np.gcd.reduce(np.round(exact).astype(int), axis=0)
            return [(data.points[0], steps * strides[:, None])] if strides.all() else []
    places = lattice(Cloud(data.points)) if np.ptp(data.points, axis=0).all() else None
    if places is None:
        return []
    fitted = np.linalg.lstsq(np.c_[places, np.ones(len(places))], data.points)[0]
    steps = np.where(abs(fitted[:3]) > 1e-9 * abs(fitted[:3]).max(), fitted[:3], 0)
    return [(fitted[3], steps)] if abs(np.linalg.det(steps)) > 0 else []


def _without_pinholes(measured: np.ndarray) -> np.ndarray:
    """The mask with dropped points filled in. Unlike a void, most of their neighbours have data."""
    return measured | (nd.uniform_filter(measured.astype(np.float32), 3) > 0.7)
