"""A multifrontal factorisation of a quasi-definite matrix, on one rank.

Such a matrix is positive definite on some unknowns, and negative definite on the rest. It can be
factorised in any order (Vanderbei, SIAM J. Optim. 5, 1995). So no pivot is searched for, and
nearly all the work is in dense products. A block of pivots of the sign s is eliminated by::

    [ s L Lᵀ   Bᵀ ]
    [ B        R  ]        M = B L⁻ᵀ,        R ← R − s M Mᵀ

Within a front the negative unknowns go first: the covariance of the balance is well conditioned,
whereas a node with no data has next to no precision of its own.
"""

import numpy as np

from mevi_fenics.linalg.compiled import blas, blas_threads, library
from mevi_fenics.linalg.dissection import Tree

SLACKS = (0.0, 1e-15, 1e-14, 1e-13)
"""The shares by which the diagonal is raised, in turn, while round-off gives a pivot the wrong sign. A motion that
no data see, such as a shift along a component that was not measured, has a pivot that is below round-off."""
WRONG_SIGN, NO_MEMORY = 1, 2
"""The failures that ``fronts.c`` reports."""


class Frontal:
    """Factorises one pattern many times. Repeated entries add up, and each stands for its mirror image too.

    Args:
        paths: By unknown, as `Tree.of` takes them.
        negative: Whether each unknown's pivot is negative.
        held: Whether each is held at zero. Its entries are then passed over.
        rows: The entries' rows.
        columns: The entries' columns.
    """

    def __init__(
        self, paths: np.ndarray, negative: np.ndarray, held: np.ndarray, rows: np.ndarray, columns: np.ndarray
    ) -> None:
        free, numbers = np.flatnonzero(~held), np.cumsum(~held, dtype=np.int32) - 1
        kept = ~(held[rows] | held[columns])
        rows, columns = numbers[rows[kept]], numbers[columns[kept]]
        loops, tree = library(), Tree.of(paths[free], negative[free], rows, columns)
        assert loops is not None
        self._loops, self._order, self._log_determinant = loops, free[tree.order], np.zeros(1)
        self._slacks = list(SLACKS)

        pivots, borders = np.diff(tree.starts), np.array(list(map(len, tree.borders)))
        negatives = np.diff(_starts(negative[self._order])[tree.starts])
        panels = _starts(pivots * (pivots + borders))
        table = tree.starts[:-1], pivots, negatives, borders, _starts(borders)[:-1], panels[:-1], tree.parents
        self._fronts, self._widest = np.column_stack(table), (pivots + borders).max()
        self._borders = np.concatenate(tree.borders)
        self._in_parent = np.concatenate(list(map(tree.places, tree.parents, tree.borders)))
        # The entries of held unknowns go to one spare place at the end.
        self._entries, self._places = np.empty(panels[-1] + 1), np.full(len(kept), panels[-1])
        self._places[kept] = _places(tree, panels, rows, columns)

    def factor(self, values: np.ndarray) -> None:
        """Factorise the matrix with these values for its entries.

        Raises:
            numpy.linalg.LinAlgError: If the matrix is not quasi-definite to within round-off.
        """
        tables = len(self._fronts), self._fronts, self._in_parent, self._entries, self._log_determinant
        while self._slacks:
            self._entries.fill(0)
            np.add.at(self._entries, self._places, values)
            self._log_determinant.fill(0)
            with blas_threads(self._widest):
                outcome = self._loops.factor(blas(), *tables, self._slacks[0])
            if outcome == NO_MEMORY:
                raise MemoryError("The factors do not fit in memory.")
            if outcome != WRONG_SIGN:
                return
            self._slacks = self._slacks[1:]
        raise np.linalg.LinAlgError("Round-off gave a pivot the wrong sign.")

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The solution for (unknowns, columns) right-hand sides."""
        work, width = np.ascontiguousarray(right.take(self._order, axis=0), float), right.shape[1]
        tables, scratch = (len(self._fronts), self._fronts, self._borders), np.empty((self._widest, width))
        if width:
            with blas_threads(width):
                self._loops.solve(blas(), *tables, self._entries, work, scratch, width)
        answer = np.zeros(right.shape)
        answer[self._order] = work
        return answer

    def log_determinant(self) -> float:
        """The logarithm of the absolute determinant."""
        return float(self._log_determinant[0])

    def close(self) -> None:
        """Free the factors now."""
        del self._entries, self._places


def _starts(counts: np.ndarray) -> np.ndarray:
    """Where each of some runs of these lengths starts, and last their total."""
    return np.r_[0, np.cumsum(counts)]


def _places(tree: Tree, panels: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Where each entry lies in the fronts' panels, which start at `panels`."""
    numbers, count = np.argsort(tree.order).astype(np.int32), len(tree.parents)
    rows, columns = numbers[rows], numbers[columns]
    rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
    homes = np.repeat(np.arange(count, dtype=np.min_scalar_type(count)), np.diff(tree.starts))[columns]
    by_front = np.split(np.argsort(homes, kind="stable"), np.cumsum(np.bincount(homes, minlength=count))[:-1])
    places, within = np.empty(len(rows), dtype=np.intp), np.empty(len(numbers), dtype=np.intp)
    for front, entries in enumerate(by_front):
        unknowns = tree.unknowns(front)
        within[unknowns] = np.arange(len(unknowns))
        places[entries] = panels[front] + within[rows[entries]] + len(unknowns) * within[columns[entries]]
    return places
