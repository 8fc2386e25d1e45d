"""Nested dissection (George, 1973): the order in which a sparse matrix on a mesh is eliminated.

The cells are halved again and again. A cell's *path* records its side at each halving, as the bits
of a whole number from the highest down. An unknown that ties the two sides of a halving together
belongs to that halving's separator, and is eliminated after both sides. The unknowns that are
eliminated together are the *pivots* of a front. The later ones that they touch are its *border*.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

DEPTH = 40
"""The bits of a path."""
EVERYWHERE = -1
"""The path of an unknown that belongs to no one cell."""
LEAF_CELLS = 12
"""So few cells are not halved."""
COPY_COST = 20
"""The floating-point operations that take as long as passing one entry on to a parent."""


def cell_paths(centres: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Each cell's path, from the (cells, dimension) centres and the (facets, 2) cells that meet."""
    paths = np.zeros(len(centres), dtype=np.int64)
    pending = [(np.arange(len(centres)), pairs, DEPTH - 1)]
    while pending:
        cells, links, bit = pending.pop()
        if len(cells) <= LEAF_CELLS or bit < 0:
            continue
        upper = _upper_side(centres[cells], links)
        paths[cells[upper]] += 1 << bit
        for side in (~upper, upper):
            pending.append((cells[side], _links_within(side, links), bit - 1))
    return paths


def _links_within(side: np.ndarray, links: np.ndarray) -> np.ndarray:
    """The links with both cells in the mask `side`, with the cells numbered within it."""
    numbers = np.cumsum(side) - 1
    inner = links[side[links].all(1)]
    return numbers[inner]


def _upper_side(centres: np.ndarray, links: np.ndarray) -> np.ndarray:
    """A mask of the cells beyond the plane that cuts the fewest links for its balance of sizes."""
    count, best = len(centres), np.inf
    below = np.arange(1, count)
    balance = np.where(abs(below - count / 2) <= count / 4, below * (count - below), 1e-9)
    for coordinate in centres.T:
        ranks = np.argsort(np.argsort(coordinate, kind="stable"))
        first, second = ranks[links.T]
        opened = np.bincount(np.minimum(first, second), minlength=count)
        closed = np.bincount(np.maximum(first, second), minlength=count)
        costs = (np.cumsum(opened - closed)[:-1] + 1) / balance
        if costs.min() < best:
            best, upper = costs.min(), ranks > costs.argmin()
    return upper


@dataclass(frozen=True, eq=False)
class Tree:
    """The fronts, each child before its parent. Unknowns are counted in order of elimination.

    Attributes:
        order: The given index of each unknown.
        starts: Each front's first pivot, and last the number of unknowns.
        parents: Each front's parent. The last front has none, and holds its own index.
        borders: Each front's border, sorted.
    """

    order: np.ndarray
    starts: np.ndarray
    parents: np.ndarray
    borders: list[np.ndarray]

    @classmethod
    def of(
        cls,
        paths: np.ndarray,
        negative: np.ndarray,
        rows: np.ndarray,
        columns: np.ndarray,
    ) -> "Tree":
        """The tree of a symmetric matrix.

        Args:
            paths: By unknown, the least path among its cells, or `EVERYWHERE`.
            negative: Whether each unknown goes before the others of its front.
            rows: The entries' rows, in either triangle.
            columns: The entries' columns.
        """
        furthest = paths.copy()
        np.maximum.at(furthest, rows, paths[columns])
        np.maximum.at(furthest, columns, paths[rows])
        heights = np.where(paths == EVERYWHERE, DEPTH + 1, np.frexp(paths ^ furthest)[1])
        fronts, parents = _separators(paths, heights)
        borders = _borders(fronts, parents, rows, columns)
        pivots = np.bincount(fronts, minlength=len(parents))
        kept, hosts = np.unique(_hosts(pivots, parents, borders), return_inverse=True)

        order = np.lexsort((paths, ~negative, hosts[fronts]))
        numbers = np.argsort(order)
        starts = np.r_[0, np.cumsum(np.bincount(hosts[fronts], minlength=len(kept)))]
        kept_borders = [np.sort(numbers[borders[front]]) for front in kept]
        return cls(order, starts, hosts[parents[kept]], kept_borders)

    def unknowns(self, front: int) -> np.ndarray:
        """A front's pivots, and then its border."""
        pivots = np.arange(self.starts[front], self.starts[front + 1])
        return np.concatenate([pivots, self.borders[front]])

    def places(self, front: int, unknowns: np.ndarray) -> np.ndarray:
        """Where some of a front's `unknowns` stand among them all."""
        return np.searchsorted(self.unknowns(front), unknowns)


def _borders(
    fronts: np.ndarray,
    parents: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
) -> list[np.ndarray]:
    """Each front's border by given index: what its entries touch, and its children's borders."""
    of_rows, of_columns = fronts[rows], fronts[columns]
    links = np.minimum(of_rows, of_columns), np.where(of_rows < of_columns, columns, rows)
    touched = sp.coo_array((np.ones(len(rows), dtype=bool), links), (len(parents), len(fronts)))
    touched.has_canonical_format = True  # repeats are dropped below, which is faster
    touched = touched.tocsr()
    candidates = [[own] for own in np.split(touched.indices, touched.indptr[1:-1])]
    borders = []
    last_seen = np.empty(len(fronts), dtype=np.intp)
    for front, parent in enumerate(parents):
        found = np.concatenate(candidates[front], dtype=np.intp)
        last_seen[found] = places = np.arange(len(found))
        found = found[last_seen[found] == places]
        borders.append(found[fronts[found] > front])
        candidates[parent].append(borders[-1])
    return borders


def _hosts(counts: np.ndarray, parents: np.ndarray, borders: list[np.ndarray]) -> np.ndarray:
    """By front, the one that it joins: its parent, if one dense matrix costs less than two."""
    pivots, hosts = counts.tolist(), np.arange(len(parents))
    for front, parent in enumerate(parents[:-1].tolist()):
        own, above = len(borders[front]), len(borders[parent])
        apart = _cost(pivots[front], own) + _cost(pivots[parent], above)
        if _cost(pivots[front] + pivots[parent], above) <= apart:
            hosts[front] = parent
            pivots[parent] += pivots[front]
    for front in reversed(range(len(hosts))):
        hosts[front] = hosts[hosts[front]]
    return hosts


def _separators(paths: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each unknown's front, and each front's parent.

    An unknown's height is the number of low bits over which its neighbours' paths range.
    """
    lasts = (paths % (1 << DEPTH)) | ((1 << heights.astype(np.int64)) - 1)
    root = (2 << DEPTH) - 1, DEPTH + 1
    span = DEPTH + 2
    keys = np.r_[lasts * span + heights, root[0] * span + root[1]]
    keys, fronts = np.unique(keys, return_inverse=True)
    lasts, heights = np.divmod(keys, span)
    firsts = lasts + 1 - (1 << heights)
    parents, orphans = np.arange(len(keys)), list[int]()
    for front, first in enumerate(firsts.tolist()):
        while orphans and firsts[orphans[-1]] >= first:
            parents[orphans.pop()] = front
        orphans.append(front)
    return fronts[:-1], parents


def _cost(pivots: int, border: int) -> float:
    """The floating-point operations of a front with so many pivots and so large a border."""
    return pivots**3 / 2 + pivots**2 * border + (pivots + COPY_COST) * border**2
