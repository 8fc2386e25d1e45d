"""The solver that factorises each experiment alone, against dense algebra."""

from itertools import pairwise

from mpi4py import MPI

import numpy as np
import pytest
import scipy.sparse as sp

from mevi_fenics.linalg.condensed import TOLERANCE, Condensed
from mevi_fenics.linalg.direct import Unknowns

FIELD = 150


class System:
    """A prior on θ, and experiments ``A u + D θ = error`` whose u is measured with unit noise."""

    def __init__(self, size, count=4):
        rng = np.random.default_rng(0)
        self.size, self.rng, self.root = size, rng, sp.diags_array([1.0, -0.8], offsets=[0, 1], shape=(size, size))
        starts = size + 2 * FIELD * np.arange(count + 1)
        self.places = [slice(*ends) for ends in pairwise(starts)]
        self.matrix = np.zeros((starts[-1], starts[-1]))
        self.matrix[:size, :size] = (self.root.T @ self.root).toarray()
        for start in starts[:-1]:
            u, w = slice(start, start + FIELD), slice(start + FIELD, start + 2 * FIELD)
            self.matrix[u, u], self.matrix[w, w] = np.eye(FIELD), -np.eye(FIELD)
            for other, width in ((u, FIELD), (slice(size), size)):
                block = sp.random_array((FIELD, width), density=2 / width, rng=rng).toarray()
                self.matrix[w, other], self.matrix[other, w] = block, block.T
        self.entries = sp.tril(sp.coo_array(self.matrix), format="coo")

    def solver(self):
        """Each entry is given as two halves, which must add up."""
        rows, columns = np.tile(self.entries.row, 2), np.tile(self.entries.col, 2)
        zeros = np.zeros(len(self.matrix), int)
        unknowns = Unknowns(zeros, zeros, self.matrix.diagonal() < 0)
        solver = Condensed(MPI.COMM_SELF, unknowns, rows, columns, self.places, typical=1)
        solver.factor(np.tile(self.entries.data / 2, 2))
        return solver

    def kicks(self, count):
        normal = self.rng.standard_normal((len(self.matrix), count))
        normal[: self.size] = self.root.T @ normal[: self.size]
        return normal


def test_the_solution_is_within_its_tolerance_and_each_experiment_holds_exactly():
    system = System(400)
    solver, right, size = system.solver(), system.kicks(5) * [1, 1e-9, 1e9, 0, 1], system.size
    found, exact = solver.solve(right, checked=True), np.linalg.solve(system.matrix, right)
    precision = np.linalg.inv(np.linalg.inv(system.matrix)[:size, :size])
    errors, sizes = (np.einsum("is,ij,js->s", x[:size], precision, x[:size]) for x in (found - exact, exact))
    assert (errors <= (2 * TOLERANCE) ** 2 * sizes).all()
    assert (abs(system.matrix @ found - right)[size:] <= 1e-8 * abs(right).max(0)).all()


def test_the_directions_of_one_solve_serve_the_next():
    system = System(400)
    solver, right = system.solver(), system.kicks(3)
    solver.solve(right)
    taken = solver.iterations
    solver.solve(2 * right[:, 1:])
    assert solver.iterations == taken > 1


@pytest.mark.parametrize(("size", "error"), [(30, 1e-8), (400, 6.0)])
def test_the_determinant(size, error):
    system = System(size)
    found = system.solver().log_determinant(system.kicks)
    assert found == pytest.approx(np.linalg.slogdet(system.matrix)[1], abs=error)
