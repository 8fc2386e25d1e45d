"""A distributed sparse direct solver with a fixed pattern: MUMPS, through PETSc."""

from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

FIRST_THRESHOLD, LAST_THRESHOLD = 1e-6, 1e-2
"""For pivots. Our symmetric matrices are quasi-definite, and a low threshold mostly serves at a
third of the cost. But nodes with no data have tiny pivots, which can take every digit."""
MOST_ERROR = 1e-2
MOST_ROOM = 3200
"""For delayed pivots, in percent of the estimated workspace."""
NEEDS_ROOM, NO_MEMORY = (-8, -9, -11, -14, -17, -20), (-5, -7, -13, -19)
"""The codes with which MUMPS says that a workspace or buffer was too small, or that an allocation
failed."""


class Mumps:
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
        self._symmetric, self._wide = symmetric, wide
        self._threshold = FIRST_THRESHOLD if symmetric else LAST_THRESHOLD
        self._room = 50
        self._prepare()

    def factor(self, values: np.ndarray) -> None:
        """Factorise the matrix with these values for this rank's entries."""
        self._matrix.setValuesCOO(values)
        self._factor()

    def solve(self, share: np.ndarray, *, checked: bool = False) -> np.ndarray:
        """Solve for the sum of the ranks' (unknowns, columns) right-hand sides.

        Every rank gets the whole answer. If `checked`, a step of refinement measures the error.
        Where it is large, this and all later factorisations pivot more strictly.
        """
        width, local = share.shape[1], np.take(share, self._order, axis=0)
        if self.comm.size > 1:
            whole, local = local, np.empty((self._sizes[0], width))
            self.comm.Reduce_scatter(whole, local, self._counts * width, MPI.SUM)
        found = self._solve(local)
        while checked and self._threshold < LAST_THRESHOLD:
            is_inexact = self._error(local[:, 0], found[:, 0]) > MOST_ERROR
            if not is_inexact:
                break
            self._threshold = min(100 * self._threshold, LAST_THRESHOLD)
            self._renew()
            self._factor()
            found = self._solve(local)
        if self.comm.size > 1:
            self.comm.Allgatherv(found, (whole, self._counts * width))
            found = whole
        answer = np.zeros(share.shape)
        answer[self._order] = found
        return answer

    def log_determinant(self, kicks: object = None) -> float:
        """The log of the absolute determinant. The factors give it exactly, with no `kicks`."""
        mantissa, exponent = self._factors.getMumpsRinfog(12), self._factors.getMumpsInfog(34)
        return float(np.log(abs(mantissa)) + np.log(2) * exponent)

    def close(self) -> None:
        """Free the factors now. Under MPI, PETSc would keep them until the program ends."""
        for item in (self._factors, self._pc, self._matrix):
            item.destroy()

    def _prepare(self) -> None:
        self._pc = PETSc.PC().create(self.comm)
        self._pc.setOperators(self._matrix)
        self._pc.setType("cholesky" if self._symmetric else "lu")
        self._pc.setFactorSolverType("mumps")
        self._pc.setFactorSetUpSolverType()
        self._factors = self._pc.getFactorMatrix()
        controls = {
            7: 5,  # order by METIS
            6: 0,  # no permutation by value
            12: 1,  # the usual ordering, of the graph as it is
            13: 1,  # no ScaLAPACK root
            14: self._room,  # for delayed pivots
            27: 128,  # wide solves
            33: 1,  # find the determinant
        }
        for key, value in controls.items():
            self._factors.setMumpsIcntl(key, value)
        self._factors.setMumpsCntl(1, self._threshold)
        if self._wide:
            # The block low-rank kernels, with nothing compressed, are over twice as fast on large
            # fronts.
            self._factors.setMumpsIcntl(35, 3)
            self._factors.setMumpsCntl(7, 1e-300)

    def _renew(self) -> None:
        """PETSc does not factorise again after a failure, or for the same values."""
        self._factors.destroy()
        self._pc.destroy()
        self._prepare()

    def _factor(self) -> None:
        self._pc.setUp()
        while self._factors.getMumpsInfog(1) in NEEDS_ROOM and self._room < MOST_ROOM:
            self._room *= 4
            self._renew()
            self._pc.setUp()
        code = self._factors.getMumpsInfog(1)
        if code < 0:
            failure = MemoryError if code in NEEDS_ROOM + NO_MEMORY else FloatingPointError
            raise failure(f"MUMPS failed with code {code}.")

    def _solve(self, local: np.ndarray) -> np.ndarray:
        sizes = self._sizes, (None, local.shape[1])
        right = PETSc.Mat().createDense(sizes, array=local.ravel("F"), comm=self.comm)
        left = right.duplicate()
        self._factors.matSolve(right, left)
        found = np.array(left.getDenseArray().real, order="C")
        right.destroy()
        left.destroy()
        return found

    def _error(self, right: np.ndarray, found: np.ndarray) -> float:
        """The relative error of a solution of the symmetric matrix, from this rank's rows."""
        x = self._matrix.createVecRight()
        upper, lower = self._matrix.createVecs()
        diagonal = self._matrix.getDiagonal()
        x.array[:] = found
        self._matrix.mult(x, upper)
        self._matrix.multTranspose(x, lower)
        residual = right - upper.array - lower.array + diagonal.array * found
        correction = self._solve(residual.real[:, None])
        for vector in (x, upper, lower, diagonal):
            vector.destroy()
        own = np.array([np.vdot(correction, correction), np.vdot(found, found)])
        squares = self.comm.allreduce(own)
        return float(np.sqrt(squares[0] / (squares[1] + 1e-300)))
