"""The stress that the law misses, and the patches where it misses much."""

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, KDTree

from mevi_fenics.judge.policy import POLICY
from mevi_fenics.laplace.posterior import Laplace

MOST_PATCHES = 12
LEAST_WEIGHT = 8
"""The χ² of a patch's errors under their own variances, below which it cannot have notable evidence."""


class Suspects:
    """Connected patches with an excess that may have both an effect and the evidence. Experiments count alike.

    Attributes:
        error: Each cell's missed stress, relative to the stress around it.
        patches: Masks of the cells, heaviest first.
        outlines: Each patch without its faint fringe, and with its gaps closed.
    """

    def __init__(self, posterior: Laplace) -> None:
        state, cells = posterior.state, posterior.model.cells
        self._cells, (missed, self._stress, weight) = cells, np.zeros((3, cells.count))
        for law, stress in zip(posterior.laws, state.stresses, strict=True):
            error = stress - law.stress
            across = (error - law.direction * (law.direction * error).sum(1, keepdims=True)) / law.scale[:, None]
            squares = cells.gather(np.column_stack([(a**2).sum(1) for a in (error, stress, across)])).T
            missed += squares[0] / cells.mean(squares[1])
            self._stress += squares[1] / cells.mean(squares[1])
            weight += squares[2] / (state.floor + state.excess)
        self._missed = missed * cells.volumes
        self.error = np.sqrt(missed / (cells.pool(self._stress) + 0.01 * np.median(self._stress) + 1e-300))

        doubted = np.flatnonzero(state.excess > max(state.floor, (POLICY.suspect / 2) ** 2))
        count, labels = connected_components(cells.touching[doubted] @ cells.touching[:, doubted])
        weights = np.bincount(labels, weight[doubted], count)
        self.patches: list[np.ndarray] = []
        self.outlines: list[np.ndarray] = []
        for label in np.argsort(-weights)[: (weights > LEAST_WEIGHT).sum()]:
            patch = np.isin(np.arange(cells.count), doubted[labels == label])
            if len(self.patches) < MOST_PATCHES and self.effect(outline := self._outline(patch)) >= POLICY.suspect:
                self.patches.append(patch)
                self.outlines.append(outline)

    def effect(self, mask: np.ndarray) -> float:
        """The norm of the missed stress in these cells, over that of the stress."""
        return float(np.sqrt(self._missed[mask].sum() / (self._stress * self._cells.volumes)[mask].sum()))

    def _outline(self, patch: np.ndarray) -> np.ndarray:
        cells, error = self._cells, np.minimum(self.error, 1)
        nearby = np.sqrt(error * np.sqrt(cells.pool(error**2)))
        core = patch & (nearby >= 0.22 * np.average(nearby[patch], weights=nearby[patch] ** 2))
        pieces = connected_components(cells.touching[core][:, core])[1]
        squares = np.bincount(pieces, (nearby**2 * cells.volumes)[core])
        core[core] = squares[pieces] >= 0.1 * squares.max()
        # The error that balance can see is often a broken ring around the true region, so its inside is filled.
        origin = cells.centres[core].mean(0)
        reach = 0.5 * cells.volumes[core].sum() ** (1 / cells.gdim)
        far = np.isinf(KDTree(cells.centres[core]).query(cells.centres, distance_upper_bound=reach)[0])
        extent = (cells.points[cells.corners[core]] + cells.centres[core, None]).reshape(-1, cells.gdim) / 2
        hull, near = ConvexHull(extent - origin).equations, np.flatnonzero(~far)
        near = near[((cells.centres[near] - origin) @ hull[:, :-1].T + hull[:, -1] <= 0).all(1)]
        if far.any():
            near = near[KDTree(cells.centres[far]).query(cells.centres[near])[0] >= reach]
        return core | np.isin(np.arange(cells.count), near)
