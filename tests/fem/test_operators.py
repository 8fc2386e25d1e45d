from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem

import mevi_fenics as mevi
from mevi_fenics import laws
from mevi_fenics.fem import meshing
from mevi_fenics.fem.material import Material
from mevi_fenics.fem.operators import Operators


def distorted(cell):
    gdim = 2 if cell in ("triangle", "quadrilateral") else 3
    points, cells = meshing.box_arrays(np.zeros(gdim), np.ones(gdim), [3] * gdim, cell)
    return meshing.from_arrays(MPI.COMM_SELF, points @ (np.eye(gdim) + 0.2 * np.eye(gdim, k=1)), cells, cell)


@pytest.mark.parametrize(
    ("cell", "degree"), [("triangle", 1), ("triangle", 2), ("quadrilateral", 2), ("tetrahedron", 2), ("hexahedron", 1)]
)
def test_operators_give_the_forces_that_dolfinx_assembles(cell, degree):
    msh = distorted(cell)
    law = laws.plane_strain(0.25) if msh.geometry.dim == 2 else laws.isotropic(0.25)
    ops = Operators(msh, degree, law)
    u, w = fem.Function(ops.V), ufl.TestFunction(ops.V)
    u.x.array[:] = np.random.default_rng(0).standard_normal(ops.size)
    strain = ufl.sym(ufl.grad(u))
    stress = 0.8 * strain + 0.4 * ufl.tr(strain) * ufl.Identity(len(u))
    expected = fem.assemble_vector(fem.form((ufl.inner(stress, ufl.grad(w)) - 3 * ufl.inner(u, w)) * ufl.dx)).array
    response = Material(law, ops)(ops.strain @ u.x.array, np.zeros((ops.cells.count, 1)))
    assert ops.divergence @ response.stress.ravel() - 3 * ops.mass @ u.x.array == pytest.approx(expected, abs=1e-11)


LAWS = [
    laws.plane_stress(None),
    laws.anisotropic(0.3),
    laws.transversely_isotropic(0.3, [1, 2]),
    laws.neo_hookean(0.4),
    laws.antiplane_shear(),
    laws.viscoelastic(laws.plane_strain(0.3)),
]


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.name)
def test_the_taylor_remainder_is_of_second_order(law):
    ops, rng = Operators(distorted("triangle"), 2, law), np.random.default_rng(0)
    material = Material(law, ops)
    strain, d_strain = 0.1 * rng.standard_normal((2, *ops.shape[:2], ops.parts * ops.shape[3]))
    values, d_values = 0.3 * rng.standard_normal((2, ops.cells.count, len(law.parameters)))
    stress, tangent, sensitivity = material(strain, values)
    slope = np.einsum("cqij,cqj->cqi", tangent, d_strain) + np.einsum("cqip,cp->cqi", sensitivity, d_values)
    remainders = [
        np.linalg.norm(material(strain + h * d_strain, values + h * d_values).stress - stress - h * slope)
        for h in (1e-2, 1e-3)
    ]
    assert np.log10(remainders[0] / remainders[1]) == pytest.approx(2, abs=0.05)


def test_neo_hookean_is_hookes_law_at_small_strain_and_survives_inversion():
    msh, law = distorted("triangle"), laws.neo_hookean(0.4)
    ops = Operators(msh, 2, law)
    material, zero = Material(law, ops), np.zeros((ops.cells.count, 1))
    stretch = np.broadcast_to([1e-7, 0, 0, 0], (*ops.shape[:2], 4))
    assert material(stretch, zero).stress[0, 0] / 1e-7 == pytest.approx([0.6 / 0.28, 0, 0, 0.4 / 0.28], abs=1e-5)
    assert np.isfinite(material(-3e7 * stretch, zero).stress).all()


@pytest.mark.parametrize(
    ("stress", "words"),
    [(lambda strain, youngs_modulus: youngs_modulus, "shape"), (lambda strain, stiffness: strain, "youngs_modulus")],
)
def test_a_law_that_does_not_evaluate_is_named(stress, words):
    law = mevi.Law(stress=stress, name="mine")
    with pytest.raises(mevi.InputError, match=f"mine.*{words}"):
        Material(law, Operators(distorted("triangle"), 1, law))
