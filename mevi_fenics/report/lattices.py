"""Regular grids that say which cell, or which measured point, lies at each place. The page draws from them."""

from dataclasses import dataclass, replace

import numpy as np

from mevi_fenics.result.records import Result
from mevi_fenics.result.sampling import on_lattice
from mevi_fenics.result.statistics import volumes

_MOST = {2: 300_000, 3: 1_500_000}  # places, by dimension
_LONGEST, _THINNEST = 1000, 48  # places along one side
_FINER = {2: 8.0, 3: 2.0}  # than the cells or the points, where they lie on no grid
_EVEN = 1e-3  # of a step: what a regular grid's coordinates may be off by


@dataclass(frozen=True, eq=False)
class Lattice:
    """Equal boxes between two corners. `index` has an axis for each coordinate, and is -1 where there is nothing."""

    lower: np.ndarray
    upper: np.ndarray
    index: np.ndarray

    def coarsened(self, factor: float) -> "Lattice":
        """The same, with boxes `factor` times as long. Each holds what lay at its centre."""
        counts = [(n, max(round(n / factor), 1)) for n in self.index.shape]
        chosen = [((np.arange(fewer) + 0.5) * n / fewer).astype(int) for n, fewer in counts]
        return replace(self, index=self.index[np.ix_(*chosen)])


def of_cells(result: Result) -> Lattice:
    """The cells themselves if they are voxels, and otherwise a grid that is finer than they are."""
    lower, upper = result.points.min(0), result.points.max(0)
    sides, sizes = np.ptp(result.points[result.cells.T], axis=0), volumes(result)
    shape = np.round((upper - lower) / sides[0]).astype(int)
    voxels = np.allclose(sides, sides[0], rtol=_EVEN, atol=0) and np.allclose(
        sizes, sides[0].prod(), rtol=_EVEN, atol=0
    )
    if not voxels or shape.prod() > 8 * _MOST[3]:
        shape = _shape(upper - lower, float(np.quantile(sizes, 0.05)) ** (1 / len(lower)) / 2)
    return _sampled(result, shape)


def of_points(result: Result, points: np.ndarray) -> Lattice:
    """The points' own grid if they have one, and otherwise the nearest point. Gaps in the data stay empty."""
    if (grid := _grid_of(points)) is not None:
        return grid
    from scipy.spatial import KDTree

    spacing = (volumes(result).sum() / len(points)) ** (1 / points.shape[1])
    mesh = _sampled(result, _shape(np.ptp(result.points, axis=0), 2 * spacing if points.shape[1] == 2 else spacing))
    box, inside = (mesh.upper - mesh.lower) / mesh.index.shape, mesh.index >= 0
    distance, nearest = KDTree(points).query(mesh.lower + (np.argwhere(inside) + 0.5) * box)
    # On a square grid no place is further from a point than 1.8 times the median place is.
    reach = max(3 * np.median(distance), np.linalg.norm(box))
    index = np.full_like(mesh.index, -1)
    index[inside] = np.where(distance <= reach, nearest, -1)
    return replace(mesh, index=index)


def _grid_of(points: np.ndarray) -> Lattice | None:
    lower, extent = points.min(0), np.ptp(points, axis=0)
    if not extent.all():
        return None
    gaps = np.diff(np.sort(points, axis=0), axis=0)
    steps = np.array([np.median(gap[gap > _EVEN * gap.max()]) for gap in gaps.T])
    counts = np.round(extent / steps)
    steps = extent / counts
    places = (points - lower) / steps
    if (counts + 1).prod() > 20 * len(points) or abs(places - places.round()).max() > 0.1:
        return None
    index = np.full(counts.astype(int) + 1, -1, dtype=np.int32)
    index[tuple(places.round().astype(int).T)] = np.arange(len(points))
    # Staggered rows also lie on a grid, but they would leave every other place of it empty.
    beside = [((index >= 0) & (np.roll(index, 1, axis) >= 0)).sum() for axis in range(index.ndim)]
    if min(beside) < len(points) / 2:
        return None
    return Lattice(lower - steps / 2, lower + extent + steps / 2, index)


def _shape(extent: np.ndarray, spacing: float) -> np.ndarray:
    gdim = len(extent)
    box = max(spacing / _FINER[gdim], (extent.prod() / _MOST[gdim]) ** (1 / gdim), extent.max() / _LONGEST)
    return np.maximum(np.ceil(extent / box), _THINNEST if gdim == 2 else 3).astype(int)


def _sampled(result: Result, shape: np.ndarray) -> Lattice:
    lower, upper = result.points.min(0), result.points.max(0)
    box = (upper - lower) / shape
    return Lattice(lower, upper, on_lattice(result, lower + box / 2, np.diag(box), shape.tolist()))
