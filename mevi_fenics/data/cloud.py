"""The geometry of the measured points: their spacing, and their neighbours."""

from functools import cached_property
from itertools import combinations_with_replacement
from weakref import WeakSet

import numpy as np
from scipy.spatial import KDTree

MOST_KEPT = 10**6
"""The most indices of one search that a cloud keeps for the next frame."""


class Cloud:
    """Points, with distances counted in spacings so that an uneven grid looks even.

    Attributes:
        points: Their coordinates.
        on_grid: Whether they lie on a grid along the axes, with or without gaps.
        spacings: The distance between neighbours along each axis.
        spacing: The geometric mean of `spacings`.
        scaled: The coordinates in spacings, from the lower corner.
    """

    def __init__(self, points: np.ndarray) -> None:
        self.points = points
        self._nearest: dict[tuple, np.ndarray] = {}
        gdim = points.shape[1]
        extent = np.ptp(points, axis=0)

        spacings, is_even = [], True
        for along, length in zip(points.T, extent, strict=True):
            steps = np.diff(np.unique(along))
            steps = steps[steps > 1e-5 * length]
            spacings.append(np.median(steps))
            is_even = is_even and steps.size > 0 and steps.min() > 0.7 * spacings[-1]
        self.spacings = np.array(spacings)
        sites = np.prod(np.round(extent / self.spacings) + 1)
        self.on_grid = bool(sites < 8 * len(points) and is_even)
        if self.on_grid:
            # A staggered lattice is on a finer grid, but its neighbours are not adjacent there.
            self.scaled = (points - points.min(0)) / self.spacings
            self.on_grid = bool(np.median(self._sample_distances(gdim)) < 1.1)

        if not self.on_grid:
            # The spacing follows from the radius of a ball that holds `count` neighbours.
            self.__dict__.pop("tree", None)
            self.scaled = points - points.min(0)
            unit_ball = np.pi if gdim == 2 else 4 * np.pi / 3
            count = min(12, len(points) - 1)
            radius = np.median(self._sample_distances(count))
            spacing = radius * (unit_ball / (count + 0.5)) ** (1 / gdim)
            self.spacings = np.full(gdim, spacing)
            self.scaled = self.scaled / spacing
            del self.tree
        self.spacing = float(np.prod(self.spacings) ** (1 / gdim))
        self._has_every_site = len(points) >= sites

    @cached_property
    def fills_box(self) -> bool:
        """Whether the points lie on a grid with no gaps worth meshing around."""
        return self.on_grid and (self._has_every_site or self._largest_gap() < 1.5)

    @cached_property
    def tree(self) -> KDTree:
        """A search tree of the scaled points."""
        return KDTree(self.scaled)

    @cached_property
    def neighbour(self) -> np.ndarray:
        """The index of each point's nearest neighbour."""
        return self.nearest(2)[:, 1]

    def distance(self, points: np.ndarray) -> np.ndarray:
        """The distance from each of any points to the nearest measured one, in spacings."""
        return self.tree.query((points - self.points.min(0)) / self.spacings)[0]

    def closest(self, points: np.ndarray) -> np.ndarray:
        """The index of the measured point that is nearest to each of any points."""
        return self.tree.query((points - self.points.min(0)) / self.spacings)[1]

    def nearest(
        self, count: int, centres: np.ndarray | slice = slice(None), shift: np.ndarray | float = 0
    ) -> np.ndarray:
        """The indices of the `count` points nearest to each of the `centres`, nearest first.

        A grid is full of ties. They are broken in the same way whatever the rounding of the
        coordinates.
        """
        is_whole = isinstance(centres, slice) and centres == slice(None)
        key = count, *np.ravel(shift)
        if is_whole and key in self._nearest:
            return self._nearest[key]
        nudge = np.array([0.0131, 0.0047, 0.0017])[: self.points.shape[1]]
        targets = self.scaled[centres] + shift - nudge
        found = self.tree.query(targets, min(count, len(self.points)))[1].reshape(len(targets), -1)
        if is_whole and found.size <= MOST_KEPT:
            found.setflags(write=False)
            self._nearest[key] = found
        return found

    def sample(self, count: int) -> np.ndarray:
        """The indices of at most `count` points, spread over the cloud."""
        return sample_of(len(self.points), count)

    def monomials(self, centres: np.ndarray, neighbours: np.ndarray, degree: int) -> np.ndarray:
        """The (centres, neighbours, terms) monomials of neighbours' offsets, by rising degree."""
        offsets = self.scaled[neighbours] - self.scaled[centres][:, None]
        terms: dict[tuple[int, ...], np.ndarray] = {(): np.ones(neighbours.shape)}
        for order in range(1, degree + 1):
            for axes in combinations_with_replacement(range(offsets.shape[2]), order):
                terms[axes] = terms[axes[:-1]] * offsets[..., axes[-1]]
        return np.stack(list(terms.values()), axis=2)

    def _sample_distances(self, rank: int) -> np.ndarray:
        """For a sample of the points, the distance to the neighbour of this rank."""
        return self.tree.query(self.scaled[self.sample(500)], rank + 1)[0][:, -1]

    def _largest_gap(self) -> float:
        """The largest distance from a site of the full grid to a point, in spacings."""
        axes = [np.arange(round(n) + 1) for n in self.scaled.max(0)]
        return float(self.tree.query(np.stack(np.meshgrid(*axes), axis=-1))[0].max())


def sample_of(total: int, count: int) -> np.ndarray:
    """At most `count` of `total` indices, in order. They are random, and the same in every run."""
    return np.sort(np.random.default_rng(0).permutation(total)[:count])


_IN_USE: WeakSet[Cloud] = WeakSet()


def cloud_of(points: np.ndarray) -> Cloud:
    """The cloud of these points. The frames of a series mostly have the same, and share its searches."""
    for cloud in list(_IN_USE):
        if np.array_equal(cloud.points, points):
            return cloud
    cloud = Cloud(points)
    _IN_USE.add(cloud)
    return cloud
