"""The variational family, its bound and the loop, each against plain algebra."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.distributions import Gamma, kl_divergence
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from mevi_fenics.engines.svi import links, normals, precisions, sparse, training
from mevi_fenics.engines.svi.adam import Adam
from mevi_fenics.engines.svi.elbo import Approximation
from mevi_fenics.engines.svi.guess import first_guess
from mevi_fenics.engines.svi.operators import operators_of
from mevi_fenics.engines.svi.presets import Stage, choose
from mevi_fenics.engines.svi.scales import find_scales
from mevi_fenics.engines.svi.statistics import summarise

CPU = torch.device("cpu")


@pytest.fixture(scope="module")
def setting(slab):
    from mevi_fenics.fem.discretisation import discretise

    return first_guess(discretise(slab.problem()), 0, lambda share: None, cold=True)


def make(setting, device=CPU, dtype=torch.float64, name="default", **changes):
    preset = replace(choose(name, 0, cold=True), **changes)
    return training.Training(Approximation(*setting, preset, 0, device, dtype), preset, 0, torch.Generator())


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


def test_draws_and_entropy_are_those_of_the_dense_covariance(setting):
    q, sizes = make(setting).q.requires_grad_(False), [392, 338, 1014]
    for factor in q.normals.factors:
        factor.mul_(50)
    q.requires_grad_(True)
    covariances = [
        scale[:, None] * (torch.eye(len(scale)) + normals.GAIN**2 * factor.T @ factor) * scale
        for scale, factor in zip(q.normals.log_scale.exp().split(sizes), q.normals.factors, strict=True)
    ]
    dense, entropy = sum(torch.logdet(c) for c in covariances) / 2, q.normals.entropy()
    torch.testing.assert_close(entropy, dense)
    weights = [q.normals.log_scale, *q.normals.factors]
    torch.testing.assert_close(torch.autograd.grad(entropy, weights), torch.autograd.grad(dense, weights))

    found = summarise(q, setting[0], seeded())
    ratios = found.deviations[setting[0].cells.mine, 0] / covariances[1].diag().sqrt().detach().numpy()
    assert abs(ratios - 1).max() < 0.1
    np.testing.assert_allclose(found.fields[0], setting[1].state.fields[0], atol=1e-12)


def test_links_tie_each_cell_to_its_own_nodes_in_each_experiment(setting):
    ops, cells = setting[0].operators, setting[0].cells.count
    unknowns = np.c_[np.arange(cells) + 1, np.zeros(cells, dtype=int)].ravel()  # the second parameter is uniform
    path = links.Links(ops, 2, unknowns, torch.float64).requires_grad_(False)
    weights = path.weights.normal_(generator=seeded()).numpy()
    fields = np.random.default_rng(0).standard_normal((3, 2, ops.size))
    parameters, stresses = path(torch.tensor(fields).flatten(1))
    wanted = np.einsum("secd,doec->seco", fields[:, :, ops.dofs], weights)
    np.testing.assert_allclose(stresses, wanted[..., 2:].reshape(3, -1))
    np.testing.assert_allclose(parameters, (wanted[..., :2].sum(1) * [1, cells**-0.5]).reshape(3, -1))


def test_with_known_noise_no_part_of_the_data_is_put_down_to_the_instrument(setting):
    (loading,), state = setting[0].loadings, setting[1].state
    assert not state.nuisances[0].fields.any()
    assert np.linalg.norm(loading.observe @ state.fields[0] - loading.observed) < 0.01 * np.linalg.norm(
        loading.observed
    )


def test_the_bound_is_built_on_the_public_residuals(setting):
    (model, guess), q = setting, make(setting).q
    ops, (sample, _, (draws,)) = operators_of(model, CPU, torch.float64), q.draw(2, seeded())
    data, balance = q.bound(seeded()).terms[:2]
    misfit = ops.data_residual(draws.fields) / guess.noise(0)[0]
    torch.testing.assert_close(data, -misfit.square().sum(0).mean() / 2)
    torch.testing.assert_close(draws.predicted.view(-1, 4), ops.stress(draws.fields, sample.parameters[:, None]))
    # At the uniform first modulus, each force is over one number times its row's norm.
    forces = (
        ops.balance_residual(draws.fields, draws.stresses.view(-1, 4))
        / ops.divergence.matrix.to_dense().norm(dim=1)[:, None]
    )
    first = torch.tensor(guess.state.fields[0]), torch.tensor(guess.state.parameters)
    stress = ops.stress(*first).square().mean().sqrt()
    deviation = stress * find_scales(model, guess, 0).tolerance
    torch.testing.assert_close(balance, -(forces / deviation).square().sum(0).mean() / 2)


def test_subsampled_weight_functions_are_unbiased(setting):
    whole, part = make(setting).q, make(setting, weights=100).q
    with torch.no_grad():
        ratios = [(part.bound(seeded(i)).terms / whole.bound(seeded(i)).terms)[1] for i in range(200)]
    assert np.std(ratios) > 0.05
    assert np.mean(ratios) == pytest.approx(1, abs=4 * np.std(ratios) / 200**0.5)


def test_the_gamma_update_is_the_closed_form_and_maximises_the_bound():
    squares, factors = (
        torch.tensor([1e-4, 2.0]).double(),
        precisions.Precisions(np.ones(2), 3, 0.1, torch.float64),
    )
    for _ in range(1000):
        factors.learn(squares)
    torch.testing.assert_close(factors.mean(), (0.1 + 3 / 2) / (0.1 + squares / 2))
    factors.squares.requires_grad_()
    assert torch.autograd.grad(factors.term(squares), factors.squares)[0].abs().max() < 1e-9


def test_precisions_are_held_and_then_learned_until_the_bound_levels(setting, monkeypatch):
    monkeypatch.setattr(training, "LEVEL", 1e9)
    stages, states = (Stage(1e-2, held=True, until=100), Stage(1e-3)), []
    run = make(setting, stages=stages, span=100, tightening=0, easing=100)
    first = run.state()
    assert run.run(1000, states.append) and run.converged
    assert run.record.ends == [100, 400]
    for name in ("q/law_precisions.squares", "q/jump_precisions.squares"):
        assert (states[0][name] == first[name]).all() and (states[1][name] != first[name]).all()
    assert all(abs(states[0][f"q/normals.networks.last.{i}"]).max() > 0 for i in range(2))


def test_the_paper_preset_has_the_papers_sizes_and_schedule():
    preset = choose("paper", 8192, cold=True)
    assert (preset.hidden, preset.rank, preset.samples, preset.weights) == ((2000, 2000, 2000), 10, 10, 250)
    assert preset.stages == ((3e-4, True, 2e5), (1e-4, True, 1e6), (3e-5, True, 2e6), (3e-5, False, None))


def test_the_papers_first_phase_holds_only_the_laws_precision_at_a_million(setting):
    run = make(setting, name="paper", hidden=(8,))
    jumps = run.q.jump_precisions.mean()
    assert run.q.normals.links is None
    run.step()
    np.testing.assert_allclose(run.q.law_precisions.mean(), 1e6, rtol=0.03)  # The prior's rate adds 2%.
    assert (run.q.jump_precisions.mean() != jumps).all()


def published_bound(setting, q):
    """The paper's bound, written out from its equations, on the same draws. Stresses are in the slab's kPa."""
    (model, guess), (sample, _, (draws,)) = setting, q.draw(5, seeded())
    ops = operators_of(model, CPU, torch.float64)
    u, m, stress = draws.fields, sample.parameters[:, None], draws.stresses.view(-1, 10)

    def hierarchy(factors, residuals, prior):
        shape = torch.tensor(prior + 0.5).double()
        posterior = Gamma(shape, shape / factors.mean().ravel())
        normal = (shape.digamma() - posterior.rate.log() - posterior.mean * residuals.square().mean(1)) / 2
        return (normal - kl_divergence(posterior, Gamma(*torch.tensor([prior, prior]).double()))).sum()

    data = -(ops.data_residual(u) / guess.noise(0)[0]).square().sum(0).mean() / 2
    integrals = ops.mass @ torch.ones(ops.field_shape).double()
    balance = -(ops.balance_residual(u, stress) / integrals[:, None]).square().sum(0).mean() / 2
    law = hierarchy(q.law_precisions, ops.constitutive_residual(u, m, stress), 1e-8)
    jumps = hierarchy(q.jump_precisions, ops.jumps @ m[:, 0], 1e-6)
    # The stress's own deviation is measured, since a unit that followed q would add to the entropy.
    own = (stress - ops.stress(u, sample.centres[:, None])).std(1) / sample.corrections.std(1)
    return torch.stack([data, balance, law, jumps, q.normals.entropy() + own.log().sum()])


@torch.no_grad()
def test_the_paper_preset_has_the_bound_of_one_fixed_model(setting):
    q, ours, theirs = make(setting, name="paper", hidden=(8,), weights=None).q, [], []
    for seed in range(3):
        for values in (*q.parameters(), q.law_precisions.squares, q.jump_precisions.squares):
            change = torch.randn(values.shape, generator=seeded(seed), dtype=values.dtype)
            values.copy_(values + 0.1 * change if values.requires_grad else values * change.exp())
        q.normals.log_scale.add_(2)
        ours.append(q.bound(seeded()).terms)
        theirs.append(published_bound(setting, q))
    ours, theirs = torch.stack(ours), torch.stack(theirs)
    # The paper leaves the balance's one precision open, and each term has a constant.
    theirs[:, 1] *= ours[0, 1] / theirs[0, 1]
    torch.testing.assert_close(ours - ours[0], theirs - theirs[0], rtol=1e-7, atol=1e-6)


def test_a_step_stays_on_its_device(setting, monkeypatch):
    """The meta device holds no numbers, so reading one fails. It has no sparse product, which is mocked."""

    def product(x, operator, transposed):
        matrix = operator.transpose if transposed else operator.matrix
        assert x.is_meta and matrix.is_meta
        return x.new_empty(matrix.shape[0], *x.shape[1:])

    monkeypatch.setattr(sparse._Product, "forward", staticmethod(product))
    run, on_host = make(setting, torch.device("meta"), torch.float32, weights=20, stages=(Stage(1e-3),)), []

    class Watch(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            result = function(*args, **(kwargs or {}))
            tensors = [t for t in tree_leaves((args, result)) if isinstance(t, torch.Tensor)]
            on_host.extend(function for t in tensors if not t.is_meta and t.ndim)
            return result

    with Watch():
        run.step()
    assert run.record.step == 1 and not on_host


def test_adam_takes_the_steps_of_torchs_class():
    ours, theirs = (torch.linspace(-1, 2, 5).requires_grad_() for _ in range(2))
    mine, reference = Adam([ours]), torch.optim.Adam([theirs], lr=0.1, maximize=True)
    for _ in range(5):
        reference.zero_grad()
        (ours.sin().sum() + theirs.sin().sum()).backward()
        mine.step(0.1)
        reference.step()
    torch.testing.assert_close(ours, theirs)
