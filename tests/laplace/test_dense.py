"""The sparse system against dense algebra on a tiny mesh, with the law's error kept as an unknown."""

from copy import copy
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import mevi_fenics as mevi
from mevi_fenics.backends.mesh.view import MeshView
from mevi_fenics.fem.discretisation import discretise
from mevi_fenics.laplace.draws import draw
from mevi_fenics.laplace.marginal import log_evidence
from mevi_fenics.laplace.start import start

KINDS = {
    "real waves": ("jumps", 20, 0.0),
    "complex waves": ("jumps", 20, 0.2),
    "static, by regions, with a load cell and a distortion": ("regions", 0, 0.0),
}


@pytest.fixture(scope="module", params=KINDS)
def posterior(request, slab):
    prior, frequency, loss_factor = KINDS[request.param]
    solution = slab.solve(frequency=frequency, loss_factor=loss_factor)
    points, values, _ = slab.measure(solution, noise=0.02, counts=(7, 8))
    known = {"boundaries": [slab.load]} if frequency else {"load_cell": mevi.LoadCell(1.44, 1)}
    law, mesh = mevi.laws.plane_strain(0.3, prior=prior), mevi.Meshing(vertices=[4, 5])
    problem = slab.problem(points, values, law=law, mesh=mesh, degree=1, frequency=frequency, thickness=2, **known)
    first = start(discretise(replace(problem, rois=[mevi.Roi("foot", box=[[0, 0], [24, 15]])])))
    state, rng = first.state, np.random.default_rng(0)
    noise = state.noises[0]
    noise.correlated, noise.correlation[:] = True, 0.4
    return first.at(
        replace(
            state,
            parameters=state.parameters + 0.1 * rng.standard_normal(state.priors.size)[state.priors.index],
            priors=state.priors.mapped(lambda _, p: replace(p, jumps=p.jumps * rng.lognormal(size=len(p.jumps)))),
            floor=0.05**2,
            excess=0.3 * slab.inside(first.model.cells.centres.T, 8),
            noises=[noise.ignoring(np.zeros(len(points), dtype=bool))],
            nuisances=[replace(field, variances=field.most) for field in state.nuisances],
        )
    )


def dense(posterior, excess, added=0):
    """The posterior of (δu, δθ, δb, errors), as least squares under the balance as an exact constraint."""
    model, state, law = posterior.model, posterior.state, posterior.laws[0]
    ops, loading, mine, nuisance = model.operators, model.loadings[0], model.cells.mine, state.nuisances[0]
    spread = np.eye(state.priors.size)[state.priors.index]  # P, as (cells, parameters, unknowns)
    G, inertia = ops.divergence.toarray()[loading.tested], loading.inertia * ops.mass.toarray()[loading.tested]
    known, own = loading.forces[loading.tested], np.zeros((len(G), 0))
    if loading.sections:
        root = posterior.section_root(0)
        G, known = np.vstack([G, loading.sections.resultants.toarray()]), np.r_[known, loading.sections.readings]
        inertia, own = np.zeros((len(G), ops.size)), np.vstack([np.zeros((len(own), root.shape[1])), root])
    by_strain = la.block_diag(*law.response.tangent.reshape(-1, *law.response.tangent.shape[2:])) @ ops.strain
    by_parameter = np.vstack(law.sensitivity @ spread[mine])
    roots = [
        scale * la.sqrtm((state.floor + e) * np.eye(len(n)) - (1 - along) * e * np.outer(n, n))
        for scale, e, along, n in zip(law.scale, excess[mine], law.along, law.direction, strict=True)
    ]
    stress = np.hstack([by_strain, by_parameter, np.zeros((len(by_strain), nuisance.size)), la.block_diag(*roots)])
    constraint = np.hstack([G @ stress, own])
    constraint[:, : ops.size] -= inertia
    imbalance = known + inertia @ state.fields[0] - G @ (law.stress.ravel() + added)

    u, theta, b, errors = np.split(np.eye(constraint.shape[1]), np.cumsum([ops.size, state.priors.size, nuisance.size]))
    whiten, held, columns = state.noises[0].whiten.toarray(), state.restraints[0], len(nuisance.coefficients)
    added = sp.kron(np.eye(columns), nuisance.basis).toarray()
    covariance = np.kron(np.eye(columns), np.tensordot(nuisance.variances, nuisance.kernels, 1))
    inverse_root, coefficients = np.linalg.inv(np.linalg.cholesky(covariance)), nuisance.coefficients.ravel()
    misfit = loading.observed - loading.observe @ state.fields[0] - added @ coefficients
    factors = [
        (whiten @ (loading.observe @ u + added @ b), whiten @ misfit),
        (held.root @ u, held.root @ (held.centre - state.fields[0])),
        (inverse_root @ b, -inverse_root @ coefficients),
        (errors, np.zeros(len(errors))),
    ]
    for i, prior in enumerate(state.priors.each):
        field, change = state.parameters[:, i], spread[:, i] @ theta
        factors.append((np.sqrt(prior.anchor)[:, None] * change, np.sqrt(prior.anchor) * (prior.centre - field)))
        if prior.by_cell:
            jumps = model.cells.jumps.toarray() / np.sqrt(prior.jumps)[:, None]
            factors.append((jumps @ change, -jumps @ field))
    design, target = (np.concatenate(each) for each in zip(*factors, strict=True))
    particular, free = la.lstsq(constraint, imbalance)[0], la.null_space(constraint)
    precision = (design @ free).T @ (design @ free)
    mean = particular + free @ la.solve(precision, (design @ free).T @ (target - design @ particular))
    volume = np.linalg.slogdet(precision)[1] + np.linalg.slogdet(constraint @ constraint.T)[1]
    evidence = -(np.sum((design @ mean - target) ** 2) + volume) / 2
    return mean, free @ la.solve(precision, free.T), np.pad(stress, ((0, 0), (0, own.shape[1]))), evidence


def test_the_step_is_the_posterior_mean(posterior):
    mean, size, step = dense(posterior, posterior.state.excess)[0], posterior.model.operators.size, posterior.step
    assert step.fields[0][:, 0] == pytest.approx(mean[:size], abs=1e-4 * abs(mean[:size]).max())
    assert step.unknowns[:, 0] == pytest.approx(mean[size:][: len(step.unknowns)], abs=1e-4)


def test_the_response_to_other_data_is_the_change_of_the_posterior_mean(posterior):
    state, loading = posterior.state, posterior.model.loadings[0]
    change = 0.01 * np.random.default_rng(0).standard_normal(len(loading.observed))
    data = replace(loading.data, values=loading.data.values + change.reshape(loading.data.values.shape, order="F"))
    other = replace(posterior, model=replace(posterior.model, loadings=[replace(loading, data=data)]))
    moved = dense(other, state.excess)[0] - dense(posterior, state.excess)[0]
    expected = moved[posterior.model.operators.size :][: state.priors.size]
    found = posterior.response_to_data([change[:, None]]).unknowns[:, 0]
    assert found == pytest.approx(expected, abs=1e-3 * abs(expected).max())


def test_draws_have_the_posterior_variances(posterior):
    _, covariance, stress, _ = dense(posterior, posterior.state.excess)
    ops, deviations = posterior.model.operators, np.sqrt(np.diag(covariance))
    draws = draw(posterior, np.random.default_rng(0), lambda scores: scores[0][0], 6400)
    assert draws.fits[0].field_deviation == pytest.approx(deviations[: ops.size], rel=0.05)
    assert draws.parameters.std(2) == pytest.approx(deviations[ops.size :][posterior.state.priors.index], rel=0.05)
    found = draws.fits[0].stress_draws[posterior.model.cells.mine].std(-1).ravel()
    assert found == pytest.approx(np.sqrt(np.diag(stress @ covariance @ stress.T)), rel=0.05)


def test_the_judges_scores_are_the_gradient_of_the_evidence_and_its_answer_their_covariance(posterior):
    """The law misses a stress in half of the cells. The evidence is quadratic in its size."""
    view = MeshView(posterior, np.random.default_rng(0))
    view = replace(view, drawn=draw(posterior, view.rng, view.statistic, 6400).statistics)
    ops, cells = posterior.model.operators, posterior.model.cells
    stress = view.rng.standard_normal(view.fields.stress.shape) * (np.arange(cells.count) % 2)[:, None, None]
    added = np.repeat((stress * view._units[:, None])[cells.mine, None], ops.shape[1], axis=1).ravel()
    less, middle, more = (dense(posterior, posterior.state.excess, size * added)[3] for size in (-1, 0, 1))
    sums = np.tensordot(stress, view.scores, 3)
    assert sums[0] == pytest.approx((more - less) / 2, rel=1e-3)
    assert np.vdot(stress, view.answer(stress).scores) == pytest.approx(2 * middle - more - less, rel=1e-3)
    assert sums[1:].var() == pytest.approx(2 * middle - more - less, rel=0.05)


def test_the_log_evidence_follows_the_variances_as_the_dense_integral_does(posterior):
    """Only differences are compared, since it leaves out constants. The balance's Jacobian is the same in both."""

    def exact(each):
        state, nuisance, prior = each.state, each.state.nuisances[0], each.state.priors.each
        covariance = np.tensordot(nuisance.variances, nuisance.kernels, 1)
        total = np.linalg.slogdet(state.noises[0].whiten.toarray())[1]
        total -= len(nuisance.coefficients) * np.linalg.slogdet(covariance)[1] / 2
        for field in prior:
            members = np.eye(field.size)[field.members]
            root = np.sqrt(field.anchor)[:, None] * members
            if field.by_cell:
                root = np.vstack([root, each.model.cells.jumps.toarray() / np.sqrt(field.jumps)[:, None]])
            total += np.linalg.slogdet(root.T @ root)[1] / 2
        return total + dense(each, state.excess)[3]

    state, noise = posterior.state, copy(posterior.state.noises[0])
    noise.level = 1.5 * noise.level
    others = [
        replace(state, floor=0.2**2),
        replace(state, excess=0 * state.excess),
        replace(state, noises=[noise.ignoring(np.zeros(len(noise.shape), dtype=bool))]),
        replace(state, nuisances=[replace(field, variances=field.most / 50) for field in state.nuisances]),
        replace(state, priors=state.priors.mapped(lambda _, p: replace(p, jumps=p.jumps / 5, anchor=3 * p.anchor))),
    ]
    ours, theirs = log_evidence(posterior), exact(posterior)
    for other in map(posterior.at, others):
        assert log_evidence(other) - ours == pytest.approx(exact(other) - theirs, abs=0.02)


def test_a_posterior_answers_the_same_after_another_has_used_its_factors(posterior):
    probes = posterior.probes(np.random.default_rng(0), 2)
    before, other = posterior.draws(probes).unknowns, posterior.at(replace(posterior.state, floor=1.0))
    assert other.draws(probes).unknowns != pytest.approx(before, rel=0.01)
    assert posterior.draws(probes).unknowns == pytest.approx(before, rel=1e-5)
