"""A distributed sparse direct solver with a fixed pattern: MUMPS, through PETSc."""

from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc


class Solver:
    """Factorises one pattern many times, with new values each time.

    Each rank lists the entries that it contributes, and repeated entries add up.

    Args:
        comm: The ranks that share the matrix.
        owners: The rank that holds each unknown's row, or -1 for an unknown that is held at zero.
        rows: The entries' rows.
        columns: The entries' columns.
        symmetric: Whether an entry off the diagonal also stands for its mirror image.
        wide: Whether the separators hold many hundreds of unknowns.
    """

    def __init__(
        self,
        comm: Any,
        owners: np.ndarray,
        rows: np.ndarray,
        columns: np.ndarray,
        *,
        symmetric: bool = True,
        wide: bool = False,
    ) -> None:
        self.comm = comm
        active = np.flatnonzero(owners >= 0)
        self._order = active[np.argsort(owners[active], kind="stable")]
        self._counts = np.bincount(owners[active], minlength=comm.size)
        self._sizes = (int(self._counts[comm.rank]), len(active))
        place = np.full(len(owners), -1, dtype=PETSc.IntType)
        place[self._order] = np.arange(len(active))
        rows, columns = place[rows], place[columns]
        if symmetric:  # MUMPS reads the upper triangle alone, so the lower one is never stored
            rows, columns = np.minimum(rows, columns), np.maximum(rows, columns)
        self._matrix = PETSc.Mat().create(comm)
        self._matrix.setSizes((self._sizes, self._sizes))
        self._matrix.setType("aij")
        self._matrix.setPreallocationCOO(rows, columns)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._pc = PETSc.PC().create(comm)
        self._pc.setOperators(self._matrix)
        self._pc.setType("cholesky" if symmetric else "lu")
        self._pc.setFactorSolverType("mumps")
        self._pc.setFactorSetUpSolverType()
        self._factors = self._pc.getFactorMatrix()
        # METIS, no permutation by value, no ScaLAPACK root, room for delayed pivots, wide solves, the determinant.
        for key, value in {7: 5, 6: 0, 12: 1, 13: 1, 14: 50, 27: 128, 33: 1}.items():
            self._factors.setMumpsIcntl(key, value)
        if wide:  # the block low-rank kernels, with nothing compressed, are over twice as fast on large fronts
            self._factors.setMumpsIcntl(35, 3)
            self._factors.setMumpsCntl(7, 1e-300)
        if symmetric:  # our symmetric matrices are quasi-definite, and hardly need pivoting
            self._factors.setMumpsCntl(1, 1e-8)

    def factor(self, values: np.ndarray) -> None:
        """Factorise the matrix with these values for this rank's entries."""
        for room in (100, 400, 0):
            self._matrix.setValuesCOO(values)
            self._pc.setUp()
            code = self._factors.getMumpsInfog(1)
            if code not in (-8, -9) or not room:  # delayed pivots have outgrown the workspace
                break
            self._factors.setMumpsIcntl(14, room)
        if code < 0:
            raise (MemoryError if code in (-8, -9, -13, -19) else FloatingPointError)(f"MUMPS failed with code {code}.")

    def solve(self, share: np.ndarray) -> np.ndarray:
        """Solve for the sum of the ranks' (unknowns, columns) right-hand sides. Every rank gets the whole answer."""
        width, local = share.shape[1], np.take(share, self._order, axis=0)
        if self.comm.size > 1:
            whole, local = local, np.empty((self._sizes[0], width))
            self.comm.Reduce_scatter(whole, local, self._counts * width, MPI.SUM)
        right = PETSc.Mat().createDense((self._sizes, (None, width)), array=local.ravel("F"), comm=self.comm)
        left = right.duplicate()
        self._factors.matSolve(right, left)
        found = np.array(left.getDenseArray(), order="C")
        right.destroy()
        left.destroy()
        if self.comm.size > 1:
            self.comm.Allgatherv(found, (whole, self._counts * width))
            found = whole
        answer = np.zeros(share.shape)
        answer[self._order] = found
        return answer

    def log_determinant(self) -> float:
        """The logarithm of the absolute determinant."""
        return float(np.log(abs(self._factors.getMumpsRinfog(12))) + np.log(2) * self._factors.getMumpsInfog(34))

    def close(self) -> None:
        """Free the factors now. Under MPI, PETSc would otherwise keep them until the program ends."""
        for item in (self._factors, self._pc, self._matrix):
            item.destroy()
