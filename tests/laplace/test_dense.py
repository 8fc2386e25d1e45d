"""The sparse system against dense algebra on a tiny mesh, with the law's error kept as an unknown."""

import numpy as np
import pytest
import scipy.linalg as la

import mevi_fenics as mevi
from mevi_fenics.fem.discretisation import discretise
from mevi_fenics.judge.evidence import log_bayes_factors
from mevi_fenics.laplace.draws import draw
from mevi_fenics.laplace.linearised import ALONG
from mevi_fenics.laplace.start import start


@pytest.fixture(scope="module", params=["real", "complex"])
def system(request, slab):
    solution = slab.solve(frequency=20, loss_factor=0.2 * (request.param == "complex"))
    points, values, _ = slab.measure(solution, noise=0.02, counts=(7, 8))
    law = mevi.laws.plane_strain(0.3, prior="jumps")
    mesh = mevi.Meshing(vertices=[4, 5])
    problem = slab.problem(points, values, law=law, mesh=mesh, degree=1, frequency=20, boundaries=[slab.load])
    system = start(discretise(problem))
    state, rng = system.state, np.random.default_rng(0)
    state.parameters += 0.1 * rng.standard_normal(state.parameters.shape)
    state.priors.jumps *= np.exp(rng.standard_normal(state.priors.jumps.shape))
    state.floor, state.excess = 0.05**2, 0.3 * slab.inside(system.model.cells.centres.T, 8)
    state.noises[0].correlated, state.noises[0].correlation[:] = True, 0.4
    state.noises[0].ignore(np.zeros(len(points), dtype=bool))
    system.factor()
    return system


def dense(system, excess):
    """The posterior of (δu, δm, relative error), as least squares under the balance as an exact constraint."""
    model, state, law = system.model, system.state, system.laws[0]
    ops, trial, priors, mine = model.operators, model.trials[0], state.priors, model.cells.mine
    count, parameters = state.parameters.shape
    G, B = ops.divergence.toarray()[trial.tested], ops.strain.toarray()
    inertia = trial.inertia * ops.mass.toarray()[trial.tested]
    by_strain = la.block_diag(*law.response.tangent.reshape(-1, *law.response.tangent.shape[2:])) @ B
    by_parameter = la.block_diag(*law.sensitivity) @ np.kron(np.eye(count)[mine], np.eye(parameters))
    roots = [
        scale * la.sqrtm((state.floor + e) * np.eye(len(n)) - (1 - ALONG) * e * np.outer(n, n))
        for scale, e, n in zip(law.scale, excess[mine], law.direction, strict=True)
    ]
    by_error = la.block_diag(*roots)
    constraint = np.hstack([G @ by_strain - inertia, G @ by_parameter, G @ by_error])
    imbalance = trial.forces[trial.tested] + inertia @ state.fields[0] - G @ law.stress.ravel()

    whiten, held = state.noises[0].whiten.toarray(), state.restraints[0]
    on_field = np.vstack([whiten @ trial.observe.toarray(), held.root.toarray()])
    jumps = np.sqrt(priors.precisions).reshape(-1, 1) * np.kron(model.cells.jumps.toarray(), np.eye(parameters))
    on_parameters = np.vstack([jumps, np.diag(np.sqrt(priors.anchor).ravel())])
    design = la.block_diag(on_field, on_parameters, np.eye(len(by_error)))
    target = np.r_[
        whiten @ (trial.observed - trial.observe @ state.fields[0]),
        held.root @ (held.centre - state.fields[0]),
        -jumps @ state.parameters.ravel(),
        (np.sqrt(priors.anchor) * (priors.centre - state.parameters)).ravel(),
        np.zeros(len(by_error)),
    ]
    particular, free = la.lstsq(constraint, imbalance)[0], la.null_space(constraint)
    precision = (design @ free).T @ (design @ free)
    mean = particular + free @ la.solve(precision, (design @ free).T @ (target - design @ particular))
    volume = np.linalg.slogdet(precision)[1] + np.linalg.slogdet(constraint @ constraint.T)[1]
    evidence = -(np.sum((design @ mean - target) ** 2) + volume) / 2
    return mean, free @ la.solve(precision, free.T), np.hstack([by_strain, by_parameter, by_error]), evidence


def test_the_step_is_the_posterior_mean(system):
    mean, size = dense(system, system.state.excess)[0], system.model.operators.size
    step = system.solver.solve(system.right_sides())[:, 0]
    assert step[system.blocks[0].u] == pytest.approx(mean[:size], abs=1e-5 * abs(mean[:size]).max())
    assert step[system.m] == pytest.approx(mean[size : size + system.m.stop], abs=1e-5)


def test_draws_have_the_posterior_variances(system):
    _, covariance, stress, _ = dense(system, system.state.excess)
    ops, deviations = system.model.operators, np.sqrt(np.diag(covariance))
    draws = draw(system, np.random.default_rng(0), 6400)
    assert draws.fits[0].field_deviation == pytest.approx(deviations[: ops.size], rel=0.05)
    assert draws.parameters.std(2).ravel() == pytest.approx(deviations[ops.size :][: system.m.stop], rel=0.05)
    found = draws.fits[0].stress_draws[system.model.cells.mine].std(-1).ravel()
    assert found == pytest.approx(np.sqrt(np.diag(stress @ covariance @ stress.T)), rel=0.05)


def test_the_bayes_factor_is_the_ratio_of_two_evidences(system):
    excess = system.state.excess
    exact = dense(system, excess)[3] - dense(system, 0 * excess)[3]
    step = system.solver.solve(system.right_sides())
    found = log_bayes_factors(system, step, (excess > 0)[None], np.random.default_rng(0), steps=25, probes=400)
    assert found == pytest.approx([exact], abs=0.6)
