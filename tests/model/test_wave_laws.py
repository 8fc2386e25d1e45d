"""The incompressible, orthotropic and dispersive laws against their textbook forms."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from scipy.spatial.transform import Rotation

import mevi_fenics as mevi
from mevi_fenics import laws
from mevi_fenics.fem import meshing
from mevi_fenics.fem.material import Material
from mevi_fenics.fem.operators import Operators
from mevi_fenics.model.slices import as_scalar_waves


def stress_of(law, strain, **values):
    stress, size = law(ufl.as_matrix(strain.tolist()), **values), len(strain)
    return np.array([[stress[i, j](()) for j in range(size)] for i in range(size)], dtype=float)


def waves(values, frequencies=(40, 90), law=None, components=(), **options):
    data = mevi.Observations(np.random.default_rng(0).random((len(values), 2)), values, components=components)
    experiments = [mevi.Experiment(data, frequency=f) for f in frequencies]
    return mevi.Problem(law or laws.antiplane_shear(), experiments, density=1, **options)


@pytest.mark.parametrize("gdim", [2, 3])
def test_orthotropic_inverts_the_engineering_compliance(gdim):
    e1, e2, g12, nu12, nu23 = 14.0, 5.0, 2.0, 0.27, 0.4
    axes = Rotation.from_rotvec([0.3 * (gdim - 2), 0, 1.1]).as_matrix()[:gdim, :gdim]
    local = np.array([[3.0, 1, -2], [1, -1, 0.5], [-2, 0.5, 2]])[:gdim, :gdim]
    normal = np.array([[1, -nu12, -nu12], [-nu12, e1 / e2, -nu23 * e1 / e2], [-nu12, -nu23 * e1 / e2, e1 / e2]]) / e1
    g23 = e2 / (2 + 2 * nu23)
    strain = local / (2 * np.array([[1, g12, g12], [g12, 1, g23], [g12, g23, 1]])[:gdim, :gdim])
    np.fill_diagonal(strain, normal[:gdim, :gdim] @ np.diag(local))
    values = {"youngs_modulus": e1, "transverse_ratio": e2 / e1, "shear_ratio": g12 / e1, "poisson": nu12}
    values |= {"transverse_poisson": nu23} if gdim == 3 else {}
    law = laws.orthotropic(2 * axes[:, 0])
    assert [p.name for p in law.parameters] == list(values)
    assert stress_of(law, axes @ strain @ axes.T, **values) == pytest.approx(axes @ local @ axes.T)


def test_the_incompressible_modulus_is_three_times_the_shear_modulus():
    strain = np.array([[1.0, 2, 0], [2, -3, 1], [0, 1, 2]])
    assert stress_of(laws.incompressible(), strain, youngs_modulus=6.0) == pytest.approx(4 * strain)
    assert laws.has_pressure(laws.viscoelastic(laws.transversely_isotropic(0.5, [1, 0, 0])))
    assert not laws.has_pressure(laws.transversely_isotropic(0.5, [1, 0], thin=True))


@pytest.mark.parametrize("dispersion", ["power_law", "kelvin_voigt"])
def test_dispersion_follows_its_model(dispersion):
    law = laws.for_problem(waves(np.ones(9, complex), dispersion=dispersion), True)
    assert law.constants["reference_frequency"] == 60
    ops = Operators(meshing.box(MPI.COMM_SELF, [0, 0], [1, 1], [3, 3], "triangle"), 1, law)
    material, strain = Material(law, ops), np.tile([1.0, 0, 0, 0], (8, 1))

    def model(f):
        return 2 * (1j * f) ** 0.2 if dispersion == "power_law" else 2 + 0.01j * f

    values = np.tile([np.log(3 * model(60).real), model(60).imag / model(60).real], (8, 1))
    for given, f in ((90, 90), (0, 60), (40, 40)):
        assert material(strain, values, given).stress[0, 0, ::2] @ [1, 1j] == pytest.approx(model(f))
    assert material.proportional


def test_dispersion_is_refused_for_real_data():
    with pytest.raises(mevi.InputError, match="complex amplitudes"):
        laws.for_problem(waves(np.ones(9), dispersion="power_law"), False)


def test_a_slice_that_moves_across_its_plane_is_a_scalar_wave_for_each_component():
    values = np.arange(18).reshape(9, 2) * 1j
    in_plane = waves(values, [50], laws.incompressible())
    assert as_scalar_waves(in_plane) is in_plane
    split = as_scalar_waves(waves(values, [50], laws.incompressible(prior="jumps"), components=(0, 2)))
    assert (split.law.balance.kinematics, split.law.parameters[0].prior) == ("gradient", "jumps")
    assert np.hstack([e.data.values for e in split.experiments]) == pytest.approx(values)


def test_fibres_follow_a_field_of_directions():
    law = laws.transversely_isotropic(0.0, lambda x: 5.0 * np.array([x[0] < 0.5, x[0] > 0.5]))
    ops = Operators(meshing.box(MPI.COMM_SELF, [0, 0], [1, 1], [3, 3], "triangle"), 1, law)
    stress = Material(law, ops)(np.tile([1.0, 0, 0], (8, 1)), np.tile([0, np.log(4), 0], (8, 1))).stress
    assert stress[:, 0, 0] == pytest.approx(np.where(ops.cells.centres[ops.cells.mine, 0] < 0.5, 4, 1))
