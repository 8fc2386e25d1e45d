"""The operators, the law and the linearised posterior, against closed forms and differences."""

from dataclasses import replace

import numpy as np
import pytest
import ufl

import mevi_fenics as mevi
from mevi_fenics.backends.voxel.arrays import Arrays, arrays_on
from mevi_fenics.backends.voxel.grid import Grid, find_grid
from mevi_fenics.backends.voxel.material import Material
from mevi_fenics.backends.voxel.model import discretise
from mevi_fenics.backends.voxel.posterior import VoxelPosterior
from mevi_fenics.backends.voxel.priors import ROUGHEST, FieldPrior, _edges, jumps
from mevi_fenics.backends.voxel.solver import conjugate_gradients, dot
from mevi_fenics.backends.voxel.spectral import Spectral, tensor_basis
from mevi_fenics.backends.voxel.start import start

SKEW = np.array([[2.0, 0.3, 0], [-0.2, 1.5, 0.4], [0, 0, 3]])


@pytest.fixture(scope="module", params=["waves", "static"])
def posterior(request, gel):
    """At the start, with a modulus that varies. Under waves its prior has a smooth part."""
    points = gel.lattice((7, 7, 6), SKEW)
    problem = gel.problem(gel.experiment(points))
    if request.param == "static":
        values = 0.01 * points * [1, -0.3, -0.3] + gel.field(points).real
        problem = mevi.Problem(mevi.laws.neo_hookean(0.3), mevi.Experiment(mevi.Observations(points, values)))
    model, state = start(discretise(problem, Arrays()))
    if request.param == "waves":
        state = replace(state, flat=np.full(2, 2 * ROUGHEST))
    return VoxelPosterior(
        model, replace(state, parameters=state.parameters + 0.1 * ripple(model.grid.shape)), loosened=True
    )


def ripple(shape):
    return np.sin(2 * np.pi * (np.indices(shape).T / shape).sum(-1).T).astype(np.float32)


def unknowns(posterior, seed):
    """A random vector that the solver could meet."""
    return posterior.precondition(posterior.simulated((seed,)).side)


@pytest.mark.parametrize("real", [True, False])
def test_the_strain_of_a_plane_wave_on_a_skewed_lattice(real):
    shape, basis, amplitude = (8, 9, 10), tensor_basis("strain", False), np.array([1.0, -2, 0.5])
    grid = Grid(np.zeros(3), SKEW, np.ones(shape, dtype=bool))
    k = np.linalg.solve(SKEW, 2 * np.pi * np.array([1, -2, 3]) / shape)
    phase, part = np.exp(1j * grid.centres @ k).reshape(shape), np.real if real else np.asarray
    spectral = Spectral(grid, basis, real, Arrays())
    strain = spectral.ifft(spectral.strain(spectral.fft(Arrays().put(part(np.multiply.outer(amplitude, phase))))))
    exact = np.multiply.outer(np.einsum("aij,i,j->a", basis, amplitude, 1j * k), phase)
    assert strain / grid.spacing == pytest.approx(part(exact), abs=1e-5)


def test_a_turned_lattice_is_found_and_scattered_points_have_none(gel):
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
    points = gel.lattice((7, 8, 9), np.diag([1.0, 1.2, 1.5]) @ turn)
    grid = find_grid([mevi.Observations(points[::-1], points)])
    assert grid.origin + np.transpose(grid.locate(points)) @ grid.steps == pytest.approx(points, abs=1e-6)
    assert grid.count == len(points)
    shaken = points + np.random.default_rng(1).uniform(-0.3, 0.3, points.shape)
    assert find_grid([mevi.Observations(shaken, points)]) is None


def test_a_users_ufl_gives_the_stress_and_derivatives_written_by_hand():
    def stress(strain, youngs_modulus):
        trace = ufl.tr(strain)
        return youngs_modulus * (strain + ufl.conditional(trace > 0, 20 * trace**2, 0) * ufl.Identity(3))

    basis = tensor_basis("strain", False)
    material = Material(mevi.Law(stress=stress, parameters=[mevi.Parameter("youngs_modulus")]), basis)
    strain, unit = 0.02 * np.random.default_rng(0).standard_normal((6, 50)), np.trace(basis, axis1=1, axis2=2)
    response = material(strain, 1.0, np.full((1, 50), np.log(3)), 0.0, np.empty((0, 50)))
    swelling = np.maximum(unit @ strain, 0)
    assert response.stress == pytest.approx(3 * (strain + 20 * np.outer(unit, swelling**2)))
    assert response.sensitivity[0] == pytest.approx(response.stress, rel=1e-4)
    assert response.tangent[0, 1] == pytest.approx(120 * swelling, abs=1e-3)
    assert (0, 3) not in response.tangent and not material.linear


def test_an_energy_is_differentiated():
    basis = tensor_basis("deformation_gradient", False)
    gradient = 0.2 * np.random.default_rng(1).standard_normal((3, 3))
    stress = Material(mevi.laws.neo_hookean(0.25), basis).stress(gradient.reshape(9, 1), np.zeros((1, 1)), 0.0, [])
    F = np.eye(3) + gradient
    J, inverse = np.linalg.det(F), np.linalg.inv(F).T
    exact = 0.4 * J ** (-2 / 3) * (F - np.sum(F**2) / 3 * inverse) + 2 / 3 * (J - 1) * J * inverse
    assert stress.reshape(3, 3) == pytest.approx(exact)


def test_the_precision_is_symmetric_and_positive(posterior):
    one, other = unknowns(posterior, 1), unknowns(posterior, 2)
    size = dot(one, posterior.product(one))
    assert size > 0
    assert dot(one, posterior.product(other)) == pytest.approx(dot(other, posterior.product(one)), abs=1e-4 * size)


def test_the_linearised_stress_matches_central_differences(posterior):
    state, balance = posterior.state, posterior.balances[0]
    fields, change = 0.1 * posterior.parts(unknowns(posterior, 3))[0], 0 * state.parameters + 0.002
    ahead, behind = (
        VoxelPosterior(
            posterior.model,
            replace(state, fields=state.fields + sign * fields, parameters=state.parameters + sign * change),
        ).balances[0]
        for sign in (1, -1)
    )
    mask = posterior.model.grid.mask
    difference = (ahead.stress * ahead.scale - behind.stress * behind.scale)[:, mask] / (2 * balance.scale)
    linear = balance.stress_change(fields[0], change)[:, mask]
    assert np.linalg.norm(linear - difference) < 0.01 * np.linalg.norm(difference)


def test_simulated_sources_have_the_precision_as_their_covariance(posterior):
    """So their solutions are draws from the posterior."""
    probes = [unknowns(posterior, seed) for seed in range(1000, 1008)]
    for probe in probes[:4]:
        posterior.parts(probe)[0][:] = 0
    sides = [posterior.simulated((seed,)).side for seed in range(100)]
    ratios = [np.mean([dot(p, side) ** 2 for side in sides]) / dot(p, posterior.product(p)) for p in probes]
    assert [np.mean(ratios[:4]), np.mean(ratios[4:])] == pytest.approx([1, 1], abs=0.2)


@pytest.mark.parametrize("device", ["cpu", "torch:cpu"])
def test_a_field_has_the_spectrum_of_its_jumps_plus_its_smooth_part(gel, device):
    model, state = start(discretise(gel.problem(), Arrays()))
    grid, bend = replace(model.grid, mask=np.ones(model.grid.shape, bool)), 0.04
    model, state = (
        replace(model, grid=grid, xp=arrays_on(device)),
        replace(state, flat=state.flat * 0 + ROUGHEST + bend),
    )
    prior = FieldPrior(model, state, 0, np.ones(grid.shape))
    for turns in ([1, 0, 0], [2, 3, 1]):
        k = 2 * np.pi * np.array(turns) / grid.shape
        wave, laplacian = np.cos(np.indices(grid.shape).T @ k).T, np.sum(2 - 2 * np.cos(k))
        variance = ROUGHEST / laplacian + bend / laplacian**2
        assert model.xp.get(prior.product(model.xp.put(wave))) * variance == pytest.approx(wave, abs=0.01)


def test_conjugate_gradients_solve_a_dense_system():
    rng = np.random.default_rng(0)
    root, side = rng.standard_normal((30, 20)) * np.logspace(0, 2, 20), rng.standard_normal(20)
    matrix = root.T @ root
    found = conjugate_gradients(matrix.__matmul__, lambda r: r / matrix.diagonal(), side, 60, tolerance=1e-12)
    assert found == pytest.approx(np.linalg.solve(matrix, side))


def test_a_step_is_an_edge_and_a_chequerboard_is_not():
    places = np.indices((8, 8, 8))
    step, chequers = (_edges(jumps(1.0 * field)).max() for field in (places[0] > 3, places.sum(0) % 2))
    assert step > 0.5 > 100 * chequers
