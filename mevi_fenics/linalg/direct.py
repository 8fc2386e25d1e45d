"""The direct solver: our fronts on one rank, and MUMPS on several or to search for pivots."""

from typing import Any, NamedTuple

import numpy as np

from mevi_fenics.linalg.compiled import library
from mevi_fenics.linalg.frontal import Frontal
from mevi_fenics.linalg.mumps import Mumps


class Unknowns(NamedTuple):
    """What a solver is told of each unknown.

    Attributes:
        owners: The rank that holds its row, or -1 if it is held at zero.
        paths: Where it lies, as `dissection.Tree.of` takes that.
        negative: Whether it is a multiplier, whose pivot is negative.
    """

    owners: np.ndarray
    paths: np.ndarray
    negative: np.ndarray

    @classmethod
    def joined(cls, parts: list["Unknowns"]) -> "Unknowns":
        """The unknowns of several parts, one part after another."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def at(self, place: slice) -> "Unknowns":
        """Only the unknowns in this range."""
        return Unknowns(self.owners[place], self.paths[place], self.negative[place])


class Direct:
    """A `protocol.Factoriser` of a symmetric, quasi-definite matrix.

    Each rank lists the entries that it contributes. Repeated entries add up, and each stands for
    its mirror image.

    Args:
        comm: The ranks that share the matrix.
        unknowns: Those of the matrix.
        rows: The entries' rows.
        columns: The entries' columns.
        wide: As for `Mumps`.
    """

    def __init__(
        self,
        comm: Any,
        unknowns: Unknowns,
        rows: np.ndarray,
        columns: np.ndarray,
        *,
        wide: bool = False,
    ) -> None:
        self._pattern, self._wide = (comm, unknowns.owners, rows, columns), wide
        self._solver: Frontal | Mumps
        if comm.size == 1 and library():
            held = unknowns.owners < 0
            self._solver = Frontal(unknowns.paths, unknowns.negative, held, rows, columns)
        else:
            self._solver = Mumps(*self._pattern, wide=wide)

    def factor(self, values: np.ndarray) -> None:
        """Factorise the matrix with these values for this rank's entries."""
        try:
            self._solver.factor(values)
        except np.linalg.LinAlgError:
            self._solver.close()
            self._solver = Mumps(*self._pattern, wide=self._wide)
            self._solver.factor(values)

    def solve(self, share: np.ndarray, *, checked: bool = False) -> np.ndarray:
        """See `protocol.Solver.solve`."""
        if isinstance(self._solver, Mumps):
            return self._solver.solve(share, checked=checked)
        return self._solver.solve(share)

    def log_determinant(self, kicks: object = None) -> float:
        """The log of the absolute determinant. The factors give it exactly, with no `kicks`."""
        return self._solver.log_determinant()

    def close(self) -> None:
        """Free the factors now."""
        self._solver.close()
