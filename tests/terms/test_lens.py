"""A lens, and the graded material that rivals it, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from mevi_fenics.data.polynomials import Polynomials
from mevi_fenics.terms.grading import grading_behind
from mevi_fenics.terms.lens import Lens

POINTS = np.argwhere(np.ones((15, 25))) * 2.0
UNIT = np.eye(2)
STIFFNESS = (np.einsum("ik,jl->ijkl", UNIT, UNIT) + np.einsum("il,jk->ijkl", UNIT, UNIT)) / 2
"""Of a sheet with E = 1 and ν = 0."""


def fitted_to(displacements):
    """The lens that has the force of these displacements, and the strain that it leaves of them."""
    lens = Lens.before(POINTS, STIFFNESS)
    wanted, bends = lens.polynomials.fitted(POINTS, displacements), lens.polynomials.bends(POINTS)
    forces = np.einsum("ijkl,jlpf,kfn->ipn", STIFFNESS, bends, np.dstack([wanted, lens.shapes]))
    forces = np.concatenate(forces)
    lens = replace(lens, coefficients=np.linalg.lstsq(forces[:, 1:], forces[:, 0], rcond=1e-9)[0][None])
    whole = np.einsum("jpf,if->pij", lens.polynomials.slopes(POINTS), wanted)
    return lens, whole - lens.gradients(POINTS)


def test_the_derivatives_of_a_fitted_polynomial():
    x, y = POINTS.T
    polynomials = Polynomials.over(POINTS, 3)
    (coefficients,) = polynomials.fitted(POINTS, (x**2 * y)[:, None])
    assert polynomials.slopes(POINTS) @ coefficients == pytest.approx(np.array([2 * x * y, x**2]), abs=1e-7)
    assert polynomials.bends(POINTS)[0] @ coefficients == pytest.approx(np.array([2 * y, 2 * x]), abs=1e-7)


def test_each_degree_has_a_unit_false_strain():
    lens = Lens.before(POINTS, STIFFNESS)
    for kernel in lens.kernels:
        strains = [replace(lens, coefficients=row[None]).false_strain for row in kernel]
        assert np.linalg.norm(strains) == pytest.approx(1)


def test_a_graded_bar_is_recovered_from_the_lens_that_took_it():
    y = POINTS[:, 1]
    lens, strain = fitted_to(np.column_stack([0 * y, 0.003 * (y + 0.01 * y**2)]))
    grading, truth = grading_behind([lens], [strain], POINTS, np.ones(len(y))), -np.log(1 + 0.02 * y)
    assert grading.explained > 0.98
    assert grading.trend == pytest.approx(truth - truth.mean(), abs=0.01)


def test_no_grading_explains_a_force_across_the_only_stress():
    x, y = POINTS.T
    lens, strain = fitted_to(np.column_stack([1e-7 * (x - 14) ** 2, 0.003 * y]))
    grading = grading_behind([lens], [strain], POINTS, np.ones(len(y)))
    assert grading.explained < 0.01 and abs(grading.deviation).max() < 1e-3
