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

from mevi_fenics.linalg.compiled import blas, blas_threads, library
from mevi_fenics.linalg.dissection import Tree

SLACKS = (0.0, 1e-15, 1e-14, 1e-13)
"""The shares by which the diagonal is raised, in turn, while round-off gives a pivot the wrong
sign. A motion that no data see, such as a shift along a component that was not measured, has a
pivot that is below round-off."""
WRONG_SIGN, NO_MEMORY = 1, 2
"""The failures that ``fronts.c`` reports."""


class _Analysis:
    """The fronts of one pattern, which is given as to `Frontal`.

    Attributes:
        pattern: Those arguments.
        order: The free unknowns, as they are eliminated.
        fronts: The table of ``fronts.c``.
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
        self.fronts = np.column_stack(
            [
                tree.starts[:-1],
                pivots,
                negatives,
                borders,
                _starts(borders)[:-1],
                panels[:-1],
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
        while self._slacks:
            self._loops.gather(len(self._entries), self._entries, len(values), known.places, values)
            self._log_determinant.fill(0)
            with blas_threads(known.widest):
                outcome = self._loops.factor(blas(), *tables, *outputs, self._slacks[0])
            if outcome == NO_MEMORY:
                raise MemoryError("The factors do not fit in memory.")
            if outcome != WRONG_SIGN:
                return
            self._slacks = self._slacks[1:]
        raise np.linalg.LinAlgError("Round-off gave a pivot the wrong sign.")

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The solution for (unknowns, columns) right-hand sides."""
        known, width = self._analysis, right.shape[1]
        work = np.ascontiguousarray(right.take(known.order, axis=0), float)
        tables = len(known.fronts), known.fronts, known.borders
        scratch = np.empty((known.widest, width))
        if width:
            with blas_threads(width):
                self._loops.solve(blas(), *tables, self._entries, work, scratch, width)
        answer = np.zeros(right.shape)
        answer[known.order] = work
        return answer

    def log_determinant(self) -> float:
        """The logarithm of the absolute determinant."""
        return float(self._log_determinant[0])

    def close(self) -> None:
        """Free the factors now."""
        del self._entries, self._analysis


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
