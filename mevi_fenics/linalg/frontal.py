"""A multifrontal factorisation of a quasi-definite matrix, on one rank.

Such a matrix is positive definite on some unknowns, and negative definite on the rest. It can be
factorised in any order (Vanderbei, SIAM J. Optim. 5, 1995). So no pivot is searched for, and
nearly all the work is in dense products. A block of pivots of the sign s is eliminated by::

    [ s L Lᵀ   Bᵀ ]
    [ B        R  ]        M = B L⁻ᵀ,        R ← R − s M Mᵀ

Within a front the negative unknowns go first: the covariance of the balance is well conditioned,
whereas a node with no data has next to no precision of its own.
"""

from weakref import WeakSet

import numpy as np

from mevi_fenics.linalg.compiled import blas, blas_threads, library, threaded_from
from mevi_fenics.linalg.dissection import Tree

SLACKS = (0.0, 1e-15, 1e-14, 1e-13)
"""The shares by which the diagonal is raised, in turn, while round-off gives a pivot the wrong
sign. A motion that no data see, such as a shift along a component that was not measured, has a
pivot that is below round-off."""
LANES = 8
"""The right-hand sides are filled up to a multiple of this, which the widest registers hold."""
TILE_ROWS, TILE_DEPTH = 24, 128
"""The most that ``tiles.h`` has."""


class _Analysis:
    """The fronts of one pattern, which is given as to `Frontal`.

    Attributes:
        pattern: Those arguments.
        order: The free unknowns, as they are eliminated.
        fronts: The table of ``fronts.c``.
        room: The number of entries of the rests that are in use at once.
        widest: The rows of the largest front.
        borders: The unknowns in each front's border, one front after another.
        in_parent: Their places in its parent.
        size: The number of entries of all panels.
        places: Where each of the matrix's entries lies among those. Held unknowns' go to a spare
            place at the end.
    """

    def __init__(self, *pattern: np.ndarray) -> None:
        self.pattern = paths, negative, held, rows, columns = pattern
        free, numbers = np.flatnonzero(~held), np.cumsum(~held, dtype=np.int32) - 1
        kept = ~(held[rows] | held[columns])
        rows, columns = numbers[rows[kept]], numbers[columns[kept]]
        tree = Tree.of(paths[free], negative[free], rows, columns)
        self.order = free[tree.order]

        pivots, borders = np.diff(tree.starts), np.array(list(map(len, tree.borders)))
        negatives = np.diff(_starts(negative[self.order])[tree.starts])
        panels = _starts(pivots * (pivots + borders))
        rests, self.room = _rests(tree.parents, borders)
        first_children = np.arange(len(pivots))
        np.minimum.at(first_children, tree.parents, np.arange(len(pivots)))
        self.fronts = np.column_stack(
            [
                tree.starts[:-1],
                pivots,
                negatives,
                borders,
                _starts(borders)[:-1],
                panels[:-1],
                rests,
                first_children,
                tree.parents,
            ]
        )
        self.widest = (pivots + borders).max()
        self.borders = np.concatenate(tree.borders)
        self.in_parent = np.concatenate(list(map(tree.places, tree.parents, tree.borders)))
        self.size, self.places = panels[-1], np.full(len(kept), panels[-1])
        self.places[kept] = _places(tree, panels, rows, columns)


_IN_USE: WeakSet[_Analysis] = WeakSet()
"""An analysis costs several factorisations, and the frames of a series mostly have the same."""


def _analysed(*pattern: np.ndarray) -> _Analysis:
    for analysis in list(_IN_USE):
        if all(map(np.array_equal, analysis.pattern, pattern)):
            return analysis
    analysis = _Analysis(*pattern)
    _IN_USE.add(analysis)
    return analysis


class Frontal:
    """Factorises one pattern many times.

    Repeated entries add up, and each stands for its mirror image too.

    Args:
        paths: By unknown, as `Tree.of` takes them.
        negative: Whether each unknown's pivot is negative.
        held: Whether each is held at zero. Its entries are then passed over.
        rows: The entries' rows.
        columns: The entries' columns.
    """

    def __init__(
        self,
        paths: np.ndarray,
        negative: np.ndarray,
        held: np.ndarray,
        rows: np.ndarray,
        columns: np.ndarray,
    ) -> None:
        loops = library()
        assert loops is not None
        self._loops, self._analysis = loops, _analysed(paths, negative, held, rows, columns)
        self._entries, self._log_determinant = np.empty(self._analysis.size + 1), np.zeros(1)
        self._slacks = list(SLACKS)

    def factor(self, values: np.ndarray) -> None:
        """Factorise the matrix with these values for its entries.

        Raises:
            numpy.linalg.LinAlgError: If the matrix is not quasi-definite to within round-off.
        """
        known = self._analysis
        values = np.ascontiguousarray(np.broadcast_to(values, known.places.shape), float)
        tables = len(known.fronts), known.fronts, known.in_parent
        outputs = self._entries, self._log_determinant
        packed = _aligned(known.widest + TILE_ROWS, TILE_DEPTH)
        scratch = np.zeros(known.room), packed, np.empty(known.widest, dtype=np.int64)
        while self._slacks:
            self._loops.gather(len(self._entries), self._entries, len(values), known.places, values)
            self._log_determinant.fill(0)
            settings = self._slacks[0], threaded_from()
            with blas_threads(known.widest):
                failed = self._loops.factor(blas(), *tables, *outputs, *settings, *scratch)
            if not failed:
                return
            self._slacks = self._slacks[1:]
        raise np.linalg.LinAlgError("Round-off gave a pivot the wrong sign.")

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The solution for (unknowns, columns) right-hand sides."""
        known, width = self._analysis, right.shape[1]
        padded = -(-width // LANES) * LANES
        work, scratch = _aligned(len(known.order), padded), _aligned(2, known.widest, padded)
        work[:, :width] = right.take(known.order, axis=0)
        work[:, width:] = 0
        tables = len(known.fronts), known.fronts, known.borders
        self._loops.solve(*tables, self._entries, work, *scratch, padded)
        answer = np.zeros(right.shape)
        answer[known.order] = work[:, :width]
        return answer

    def log_determinant(self) -> float:
        """The logarithm of the absolute determinant."""
        return float(self._log_determinant[0])

    def close(self) -> None:
        """Free the factors now."""
        del self._entries, self._analysis


def _rests(parents: np.ndarray, borders: np.ndarray) -> tuple[np.ndarray, int]:
    """Where each front's rest starts, and the room for all. Fronts of one depth take turns."""
    depths = np.zeros(len(parents), dtype=int)
    for front in reversed(range(len(parents) - 1)):
        depths[front] = depths[parents[front]] + 1
    sizes = np.zeros(depths.max() + 1, dtype=int)
    np.maximum.at(sizes, depths, borders**2)
    return _starts(sizes)[depths], sizes.sum()


def _aligned(*shape: int) -> np.ndarray:
    """An empty array that starts on a multiple of `LANES` numbers, so that no load straddles two."""
    room = np.empty(np.prod(shape) + LANES)
    start = -(room.ctypes.data // room.itemsize) % LANES
    return room[start : start + np.prod(shape)].reshape(shape)


def _starts(counts: np.ndarray) -> np.ndarray:
    """Where each of some runs of these lengths starts, and last their total."""
    return np.r_[0, np.cumsum(counts)]


def _places(tree: Tree, panels: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Where each entry lies in the fronts' panels, which start at `panels`."""
    numbers, count = np.argsort(tree.order).astype(np.int32), len(tree.parents)
    rows, columns = numbers[rows], numbers[columns]
    rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
    fronts = np.arange(count, dtype=np.min_scalar_type(count))
    homes = np.repeat(fronts, np.diff(tree.starts))[columns]
    ends = np.cumsum(np.bincount(homes, minlength=count))
    by_front = np.split(np.argsort(homes, kind="stable"), ends[:-1])
    places, within = np.empty(len(rows), dtype=np.intp), np.empty(len(numbers), dtype=np.intp)
    for front, entries in enumerate(by_front):
        unknowns = tree.unknowns(front)
        within[unknowns] = np.arange(len(unknowns))
        in_panel = within[rows[entries]] + len(unknowns) * within[columns[entries]]
        places[entries] = panels[front] + in_panel
    return places
