"""The geometry of the measured points: their spacing, and their neighbours."""

from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy.spatial import KDTree


class Cloud:
    """Points, with distances counted in spacings so that an uneven grid looks even.

    Attributes:
        points: Their coordinates.
        on_grid: Whether they lie on a grid along the axes, with or without gaps.
        fills_box: Whether that grid has no gaps worth meshing around.
        spacings: The distance between neighbours along each axis.
        spacing: Its geometric mean.
        scaled: The coordinates in spacings, from the lower corner.
    """

    def __init__(self, points: np.ndarray) -> None:
        self.points, extent = points, np.ptp(points, axis=0)
        steps = [np.diff(np.unique(axis)) for axis in points.T]
        steps = [step[step > 1e-5 * length] for step, length in zip(steps, extent, strict=True)]
        self.spacings = np.array([np.median(step) for step in steps])
        sites = np.prod(np.round(extent / self.spacings) + 1)
        self.on_grid = bool(sites < 8 * len(points) and all(s.min() > 0.7 * np.median(s) for s in steps))
        if self.on_grid:  # a staggered lattice is on a finer grid, but none of its neighbours are next to it there
            self.scaled = (points - points.min(0)) / self.spacings
            self.on_grid = bool(np.median(self._sample_distances(points.shape[1])) < 1.1)
        if not self.on_grid:
            self.__dict__.pop("tree", None)
            self.scaled, ball = points - points.min(0), np.pi if points.shape[1] == 2 else 4 * np.pi / 3
            count = min(12, len(points) - 1)
            spacing = np.median(self._sample_distances(count)) * (ball / (count + 0.5)) ** (1 / points.shape[1])
            self.spacings = np.full(points.shape[1], spacing)
            self.scaled = self.scaled / spacing
            del self.tree
        self.spacing = float(np.prod(self.spacings) ** (1 / points.shape[1]))
        self.fills_box = self.on_grid and (len(points) >= sites or self._largest_gap(extent) < 1.5)

    @cached_property
    def tree(self) -> KDTree:
        """A search tree of the scaled points."""
        return KDTree(self.scaled)

    @cached_property
    def neighbour(self) -> np.ndarray:
        """The number of each point's nearest neighbour."""
        return self.nearest(2)[:, 1]

    def distance(self, points: np.ndarray) -> np.ndarray:
        """From any points to the nearest measured one, in spacings."""
        return self.tree.query((points - self.points.min(0)) / self.spacings)[0]

    def closest(self, points: np.ndarray) -> np.ndarray:
        """The number of the measured point that is nearest to each of any points."""
        return self.tree.query((points - self.points.min(0)) / self.spacings)[1]

    def nearest(
        self, count: int, centres: np.ndarray | slice = slice(None), shift: np.ndarray | float = 0
    ) -> np.ndarray:
        """The numbers of the points nearest to some of the points, nearest first.

        Ties, which a grid is full of, are broken in the same way whatever the rounding of the coordinates.
        """
        nudge = np.array([0.0131, 0.0047, 0.0017])[: self.points.shape[1]]
        found = self.tree.query(self.scaled[centres] + shift - nudge, min(count, len(self.points)))[1]
        return found.reshape(len(found), -1)

    def sample(self, count: int) -> np.ndarray:
        """The numbers of at most `count` points, spread over the cloud."""
        return np.sort(np.random.default_rng(0).permutation(len(self.points))[:count])

    def monomials(self, centres: np.ndarray, neighbours: np.ndarray, degree: int) -> np.ndarray:
        """The monomials of the offsets from each centre to its neighbours, by rising degree, along a last axis."""
        offsets = self.scaled[neighbours] - self.scaled[centres][:, None]
        terms: dict[tuple[int, ...], np.ndarray] = {(): np.ones(neighbours.shape)}
        for order in range(1, degree + 1):
            for axes in combinations_with_replacement(range(offsets.shape[2]), order):
                terms[axes] = terms[axes[:-1]] * offsets[..., axes[-1]]
        return np.stack(list(terms.values()), axis=2)

    def _sample_distances(self, rank: int) -> np.ndarray:
        return self.tree.query(self.scaled[self.sample(500)], rank + 1)[0][:, -1]

    def _largest_gap(self, extent: np.ndarray) -> float:
        axes = [np.arange(round(n) + 1) for n in extent / self.spacings]
        return float(self.tree.query(np.stack(np.meshgrid(*axes), axis=-1))[0].max())
