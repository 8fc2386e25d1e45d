"""SVI from a problem to a result."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy.spatial import KDTree

import mevi_fenics as mevi
from mevi_fenics.engines.svi import engine, training
from mevi_fenics.engines.svi.presets import Stage, choose
from mevi_fenics.result.records import SUPPORTED, VIOLATED

GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, 13)] * 2), -1).reshape(-1, 2)


def judged(result, simulation):
    """The modulus's relative error and the verdict, in the valid cells and then the invalid; and the contrast."""
    truth = simulation.truth()
    cells = KDTree(result.points[result.cells].mean(1)).query(np.column_stack([truth["x"], truth["y"]]))[1]
    valid, invalid = cells[truth["invalid"] == 0], cells[truth["invalid"] == 1]
    error = abs(result.cell_data["youngs_modulus"][valid] / truth["modulus"][truth["invalid"] == 0] - 1)
    trust, verdict = np.log10(result.cell_data["constitutive_precision"]), result.cell_data["verdict"]
    return error, verdict[valid], verdict[invalid], trust[valid].mean() - trust[invalid].mean()


@pytest.mark.parametrize(
    "device",
    ["cpu", pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU"))],
)
def test_a_cold_start_finds_the_modulus_and_the_inclusion(slab, device, monkeypatch):
    monkeypatch.setattr(training, "LEVEL", 1e9)  # A shortened schedule, whose last stage ends at its first chance.
    stages = Stage(1e-2, held=True, until=1100), Stage(1e-2, until=2800), Stage(1e-3)
    monkeypatch.setattr(engine, "choose", lambda *a, **k: replace(choose(*a, **k), stages=stages, span=100))
    result = mevi.infer(slab.problem(), engine="svi", device=device).result
    error, valid, invalid, contrast = judged(result, slab)
    assert np.median(error) < 0.02 and contrast > 2.5
    assert (invalid == VIOLATED).mean() > 0.8 and (valid == VIOLATED).mean() < 0.1
    summary, history = result.summary, dict(result.summary.history)
    assert summary.converged and any("too narrow" in warning for warning in summary.warnings)
    assert history.pop("step")[-1] == summary.settings["steps"] == 3000
    np.testing.assert_allclose(history.pop("elbo"), np.sum(list(history.values()), axis=0))


def test_a_start_from_newton_keeps_its_contrast_and_leaves_torch_as_it_was(slab):
    before = torch.get_rng_state().tolist(), torch.get_num_threads(), torch.get_default_dtype()
    with torch.no_grad():
        result = mevi.infer(slab.problem(), engine="svi", start="newton", steps=300).result
    error, _, _, contrast = judged(result, slab)
    assert np.median(error) < 0.01 and contrast > 4
    assert (torch.get_rng_state().tolist(), torch.get_num_threads(), torch.get_default_dtype()) == before


def test_the_paper_preset_takes_steps_and_an_early_stop_misleads_no_one(slab):
    result = mevi.infer(slab.problem(), engine="svi", preset="paper", steps=2).result
    assert not result.summary.converged and result.summary.history["step"] == [2]
    assert result.summary.settings["weights"] > 20e6
    error, valid, invalid, _ = judged(result, slab)
    assert (valid[error > 0.3] != SUPPORTED).all() and (invalid == SUPPORTED).mean() < 0.2


def test_complex_data_at_two_frequencies_with_unknown_noise():
    rng, experiments = np.random.default_rng(0), []
    for frequency, direction in ((0.6, [1, 0]), (0.9, [0.6, 0.8])):
        wave = np.exp(-2j * np.pi * frequency / np.sqrt(1 + 0.2j) * GRID @ direction)
        values = (wave + 1e-3 * rng.standard_normal((len(GRID), 2)) @ [1, 1j]).conj()
        experiments.append(mevi.Experiment(mevi.Observations(GRID, values), frequency=frequency))
    law = mevi.laws.antiplane_shear()
    problem = mevi.Problem(law, experiments, mesh=mevi.Meshing(vertices=[6, 6]), degree=2, density=1)
    result = mevi.infer(problem, engine="svi", steps=200).result
    assert np.median(result.cell_data["youngs_modulus"]) == pytest.approx(3, rel=0.05)
    assert np.median(result.cell_data["loss_factor"]) == pytest.approx(0.2, abs=0.05)
    assert any("noise was not given" in warning for warning in result.summary.warnings)


def test_a_static_nonlinear_fit_does_not_soften():
    values = GRID * [-0.1, 0.2] + 1e-4 * np.random.default_rng(0).standard_normal(GRID.shape)
    problem = mevi.Problem(
        mevi.laws.neo_hookean(0.3, prior="vague"),
        mevi.Experiment(mevi.Observations(GRID, values), noise=1e-4),
        mesh=mevi.Meshing(vertices=[7, 7]),
        degree=1,
        reference=mevi.Reference([[0, 0], [1, 0.3]]),
    )
    result = mevi.infer(problem, engine="svi", steps=300).result
    assert np.median(
        result.cell_data["youngs_modulus"][result.points[result.cells].mean(1)[:, 1] > 0.5]
    ) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"steps": 0}, "at least 1"),
        ({"start": "warm"}, "cold, or from newton"),
        ({"preset": "big"}, "default and paper"),
        ({"device": "tpu"}, "auto, cpu or cuda"),
        ({"device": "meta"}, "cpu and cuda"),
    ],
)
def test_bad_options_are_named(slab, options, words):
    with pytest.raises(mevi.InputError, match=words):
        mevi.infer(slab.problem(), engine="svi", **options)


def test_several_ranks_are_refused():
    model = SimpleNamespace(cells=SimpleNamespace(comm=SimpleNamespace(size=2)))
    with pytest.raises(mevi.InputError, match="2 MPI ranks"):
        engine.run(model, 0, print)
