"""The direct solver and its order of elimination, against dense algebra."""

import os
import platform

from mpi4py import MPI

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree

from mevi_fenics.linalg import compiled
from mevi_fenics.linalg.direct import Direct, Unknowns
from mevi_fenics.linalg.dissection import EVERYWHERE, Tree, cell_paths
from mevi_fenics.linalg.frontal import Frontal
from mevi_fenics.linalg.mumps import Mumps


def system(seed, count, dimension=2, dense=3):
    """A quasi-definite matrix that ties random points to those near by, with a few unknowns that are tied to all."""
    rng = np.random.default_rng(seed)
    points = rng.random((count, dimension))
    pairs = KDTree(points).query_pairs(1.2 * count ** (-1 / dimension), output_type="ndarray")
    size = count + dense
    matrix = np.zeros((size, size))
    matrix[*pairs.T] = rng.standard_normal(len(pairs))
    matrix[:, count:] = rng.standard_normal((size, dense))
    matrix = np.triu(matrix, 1) + np.triu(matrix, 1).T
    negative = rng.random(size) < 0.4
    alike = abs(matrix) * (negative == negative[:, None])
    matrix += np.diag(np.where(negative, -1, 1) * (alike.sum(1) + 0.1))
    owners = np.where(rng.random(size) < 0.1, -1, 0)
    return matrix, Unknowns(owners, np.r_[cell_paths(points, pairs), np.full(dense, EVERYWHERE)], negative)


def factorised(matrix, unknowns):
    """Each entry is given as two halves, one of them in the other triangle."""
    upper = sp.triu(sp.coo_array(matrix), format="coo")
    solver = Direct(MPI.COMM_SELF, unknowns, np.r_[upper.row, upper.col], np.r_[upper.col, upper.row])
    solver.factor(np.tile(upper.data, 2))
    solver.factor(np.tile(upper.data / 2, 2))
    return solver


def check(solver, matrix, unknowns):
    free, right = unknowns.owners == 0, np.random.default_rng(0).standard_normal((len(matrix), 3))
    found, part = solver.solve(right, checked=True), matrix[np.ix_(free, free)]
    assert found[free] == pytest.approx(np.linalg.solve(part, right[free]), rel=1e-6, abs=1e-9)
    assert not found[~free].any()
    assert solver.log_determinant() == pytest.approx(np.linalg.slogdet(part)[1])


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.integers(5, 600), st.sampled_from([2, 3]), st.sampled_from([0, 3]))
def test_the_fronts_give_the_solution_and_the_determinant(seed, count, dimension, dense):
    matrix, unknowns = system(seed, count, dimension, dense)
    solver = factorised(matrix, unknowns)
    assert isinstance(solver._solver, Frontal)
    check(solver, matrix, unknowns)


def test_a_matrix_with_other_signs_goes_to_mumps():
    matrix, unknowns = system(0, 200)
    solver = factorised(-matrix, unknowns)
    assert isinstance(solver._solver, Mumps)
    check(solver, -matrix, unknowns)


def test_so_does_every_matrix_on_a_machine_with_no_compiler(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setattr("mevi_fenics.linalg.direct.library", compiled.library.__wrapped__)
    matrix, unknowns = system(1, 200)
    solver = factorised(matrix, unknowns)
    assert isinstance(solver._solver, Mumps)
    check(solver, matrix, unknowns)


def test_a_square_lattice_is_cut_by_one_line_of_its_points():
    index = np.arange(40 * 40).reshape(40, 40)
    pairs = np.vstack([np.c_[each[:-1].ravel(), each[1:].ravel()] for each in (index, index.T)])
    paths = cell_paths(np.argwhere(index >= 0).astype(float), pairs)
    tree = Tree.of(paths, np.zeros(len(paths), dtype=bool), *pairs.T)
    assert max(map(len, tree.borders)) <= 60
    assert sum(len(tree.unknowns(n)) * size for n, size in enumerate(np.diff(tree.starts))) < 40 * 40**2


@pytest.mark.parametrize("flag", ["", "-mno-avx512f", "-mno-avx"])
def test_large_fronts_and_any_number_of_columns_on_registers_of_each_width(flag, monkeypatch, tmp_path):
    if flag and platform.machine() != "x86_64":
        pytest.skip("the flag is for x86")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("CC", f"{os.environ.get('CC') or 'cc'} {flag}")
    monkeypatch.setattr("mevi_fenics.linalg.frontal.library", compiled.library.__wrapped__)
    matrix, unknowns = system(2, 300, dense=350)
    solver, free = factorised(matrix, unknowns), unknowns.owners == 0
    assert isinstance(solver._solver, Frontal)
    for width in (0, 1, 9, 17, 65):
        right = np.random.default_rng(0).standard_normal((len(matrix), width))
        exact = np.linalg.solve(matrix[np.ix_(free, free)], right[free])
        assert np.allclose(solver.solve(right)[free], exact, rtol=1e-6, atol=1e-9)
