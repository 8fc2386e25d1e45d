"""SVI from a problem to a result. Each outcome lies far from the start, so it needs Adam and the Gamma updates."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy.spatial import KDTree

import mevi_fenics as mevi
from mevi_fenics.engines.svi import engine, training
from mevi_fenics.engines.svi.guess import first_guess
from mevi_fenics.engines.svi.presets import Stage, choose
from mevi_fenics.fem.discretisation import discretise
from mevi_fenics.result.records import SUPPORTED, UNDETERMINED, VIOLATED

GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, 13)] * 2), -1).reshape(-1, 2)
pytestmark = pytest.mark.usefixtures("few_draws")
UPPER = mevi.Roi("upper", box=[[0, 0.5], [1, 1]])


def judged(result, simulation):
    """The modulus's error, coverage and verdict where the law holds; the verdict elsewhere; and the contrast."""
    truth, fields = simulation.truth(), result.cell_data
    cells = KDTree(result.points[result.cells].mean(1)).query(np.column_stack([truth["x"], truth["y"]]))[1]
    valid, invalid = cells[truth["invalid"] == 0], cells[truth["invalid"] == 1]
    exact, trust = truth["modulus"][truth["invalid"] == 0], np.log10(fields["constitutive_precision"])
    mean, lower, upper = (fields[f"youngs_modulus{end}"][valid] for end in ("", "_lower", "_upper"))
    return SimpleNamespace(
        error=np.median(abs(mean / exact - 1)),
        coverage=np.mean((lower <= exact) & (exact <= upper)),
        valid=fields["verdict"][valid],
        invalid=fields["verdict"][invalid],
        contrast=trust[valid].mean() - trust[invalid].mean(),
    )


def change_preset(monkeypatch, **changes):
    monkeypatch.setattr(engine, "choose", lambda *a, **k: replace(choose(*a, **k), **changes))


@pytest.mark.parametrize(
    "device",
    ["cpu", pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU"))],
)
def test_a_cold_start_finds_the_modulus_its_interval_and_the_inclusion(slab, device, monkeypatch):
    monkeypatch.setattr(training, "LEVEL", 1e9)  # A shortened schedule, whose last stage ends at its first chance.
    stages = Stage(1e-2, held=True, until=400), Stage(1e-2, until=1800), Stage(1e-3)
    change_preset(monkeypatch, stages=stages, easing=800, tightening=600, span=100)
    result = mevi.infer(slab.problem(), engine="svi", device=device).result
    found, fields = judged(result, slab), result.cell_data
    assert found.error < 0.005 and found.contrast > 2.5 and found.coverage > 0.85
    assert len(result.summary.regions) == 1 and (found.invalid == VIOLATED).mean() > 0.9
    assert (found.valid == SUPPORTED).mean() > 0.15
    width = fields["youngs_modulus_upper"] - fields["youngs_modulus_lower"]
    assert np.median(width) < 0.1 and np.median(width / fields["youngs_modulus_variational_width"]) > 1.3
    summary, history = result.summary, dict(result.summary.history)
    assert summary.settings["network_share"] > 0.03
    assert summary.converged and history.pop("step")[-1] == summary.settings["steps"] == 2000
    np.testing.assert_allclose(history.pop("elbo"), np.sum(list(history.values()), axis=0))


def test_a_start_from_newton_goes_on_learning_and_leaves_torch_as_it_was(slab, monkeypatch):
    before = torch.get_rng_state().tolist(), torch.get_num_threads(), torch.get_default_dtype()
    change_preset(monkeypatch, stages=(Stage(1e-2, held=True, until=100), Stage(1e-2)))
    with torch.no_grad():
        first, result = (mevi.infer(slab.problem(), engine="svi", start="newton", steps=n).result for n in (1, 200))
    found, entropy = judged(result, slab), result.summary.history["elbo_entropy"]
    assert found.error < 0.01 and found.contrast > 3
    assert abs(entropy[1] - entropy[0]) > 100
    change = np.log(result.cell_data["constitutive_precision"] / first.cell_data["constitutive_precision"])
    assert abs(change).mean() > 0.1
    assert (torch.get_rng_state().tolist(), torch.get_num_threads(), torch.get_default_dtype()) == before


@pytest.mark.parametrize("options", [{}, {"start": "newton"}, {"preset": "paper"}], ids=["cold", "warm", "paper"])
def test_an_untrained_run_says_so_and_gives_no_verdict(slab, options, monkeypatch):
    change_preset(monkeypatch, hidden=(8,))
    result = mevi.infer(slab.problem(), engine="svi", steps=1, **options).result
    summary = result.summary
    assert not summary.converged and summary.history["step"] == [1]
    assert any("the law was not judged" in warning for warning in summary.warnings)
    assert (result.cell_data["verdict"] == UNDETERMINED).all() and not summary.regions and not summary.fails_everywhere


def test_the_judge_learns_no_excess_that_svi_has_not(slab, monkeypatch):
    """The run is called converged while its precisions are still held."""
    monkeypatch.setattr("mevi_fenics.judge.search.Search._select", lambda *_: None)  # patterns need no excess
    change_preset(monkeypatch, stages=(Stage(1e-2, held=True, until=100),))
    result = mevi.infer(slab.problem(), engine="svi").result
    assert result.summary.converged and (judged(result, slab).invalid != VIOLATED).all()


def layers(law, strains, noise=1e-3, **options):
    """Two layers in uniaxial strain, which carry the same stress. The lower is the reference."""
    heights = np.interp(GRID[:, 1], [0, 0.5, 1], np.cumsum([0, *strains]) / 2)
    values = np.c_[0 * heights, heights] + noise * strains[0] * np.random.default_rng(0).standard_normal(GRID.shape)
    options = {"degree": 1, "reference": mevi.Reference([[0, 0], [1, 0.3]])} | options
    experiment = mevi.Experiment(mevi.Observations(GRID, values), noise=noise * strains[0])
    return mevi.Problem(law, experiment, mesh=mevi.Meshing(vertices=[7, 7]), **options)


def upper_modulus(result, name="youngs_modulus"):
    return result.cell_data[name][result.points[result.cells].mean(1)[:, 1] > 0.5]


def test_a_cold_start_discounts_a_bad_point_and_not_the_kink_of_clean_data():
    problem = layers(mevi.laws.plane_strain(0.3), [0.02, 0.01])
    problem.experiments[0].data.values[30, 0] += 0.002
    model, guess = first_guess(discretise(problem), 0, lambda share: None, cold=True)
    data = model.loadings[0].data
    assert data.survey.spikes.any(1).sum() > 1
    np.testing.assert_allclose(data.points[guess.state.noises[0].outliers], GRID[[30]])
    assert np.ptp(guess.state.parameters) == 0


def test_svis_own_tolerance_is_not_reported_as_an_error_of_the_law(monkeypatch):
    """The mesh holds these fields exactly. λ is still held at an error of 10%."""
    change_preset(monkeypatch, stages=(Stage(1e-2, held=True, until=100),), tightening=0)
    summary = mevi.infer(layers(mevi.laws.plane_strain(0.3), [0.02, 0.02], 0.003), engine="svi").summary
    assert summary.converged and summary.floor < 0.02


def test_a_static_nonlinear_fit_finds_a_stiffer_layer_and_does_not_soften():
    def stress(stretch):
        return stretch ** (-2 / 3) * (stretch - (stretch**2 + 2) / 3 / stretch) / 2.6 + (stretch - 1) / 1.2

    problem = layers(mevi.laws.neo_hookean(0.3, prior="vague"), [0.2, 0.1])
    result = mevi.infer(problem, engine="svi", steps=200).result
    assert np.median(upper_modulus(result)) == pytest.approx(stress(1.2) / stress(1.1), rel=0.1)


def test_intervals_follow_the_noise_and_hold_the_truth(monkeypatch):
    change_preset(monkeypatch, stages=(Stage(1e-2, held=True, until=100), Stage(1e-2)), easing=300, tightening=100)
    widths = []
    for noise in (1e-3, 1e-2):
        result = mevi.infer(layers(mevi.laws.plane_strain(0.3), [0.02, 0.01], noise), engine="svi", steps=500).result
        lower, upper = (upper_modulus(result, f"youngs_modulus_{end}") for end in ("lower", "upper"))
        assert np.median(upper_modulus(result)) == pytest.approx(2, rel=0.1)
        assert np.mean((lower < 2) & (upper > 2)) > 0.85
        widths.append(np.median(upper - lower))
    assert 1.25 * widths[0] < widths[1] < 1.3


def test_the_papers_model_learns_a_stiffer_layer(monkeypatch):
    change_preset(monkeypatch, hidden=(8,), stages=(Stage(1e-2, held=True),))
    result = mevi.infer(layers(mevi.laws.plane_strain(0.3), [0.2, 0.1]), engine="svi", preset="paper", steps=300).result
    assert np.median(upper_modulus(result)) == pytest.approx(2, rel=0.1)


def test_an_orthotropic_law_with_one_value_for_each_region():
    problem = layers(mevi.laws.orthotropic([0, 1], 0.0, prior="regions"), [0.02, 0.01], rois=[UPPER])
    upper = upper_modulus(mevi.infer(problem, engine="svi", steps=400).result)
    assert upper == pytest.approx(2, rel=0.1) and np.ptp(upper) < 1e-6


def waves(moduli, law, **options):
    """Plane waves at two frequencies with these complex shear moduli, in the other sign convention."""
    rng, experiments = np.random.default_rng(0), []
    for frequency, direction, modulus in zip((0.6, 0.9), ([1, 0], [0.6, 0.8]), moduli, strict=True):
        wave = np.exp(-2j * np.pi * frequency / np.sqrt(modulus) * GRID @ direction)
        values = (wave + 1e-3 * rng.standard_normal((len(GRID), 2)) @ [1, 1j]).conj()
        data = mevi.Observations(GRID, values, components=(2,))
        experiments.append(mevi.Experiment(data, frequency=frequency))
    return mevi.Problem(law, experiments, mesh=mevi.Meshing(vertices=[6, 6]), degree=2, density=1, **options)


def test_complex_data_at_two_frequencies_with_unknown_noise():
    result = mevi.infer(waves([1 + 0.2j] * 2, mevi.laws.antiplane_shear()), engine="svi", steps=200).result
    assert np.median(result.cell_data["youngs_modulus"]) == pytest.approx(3, rel=0.05)
    assert np.median(result.cell_data["loss_factor"]) == pytest.approx(0.2, abs=0.05)
    assert any("noise was not given" in warning for warning in result.summary.warnings)


def test_a_uniform_incompressible_slice_with_dispersion():
    moduli = (1 + 0.7j) * np.array([1, 1.5]) ** (2 / np.pi * np.arctan(0.7))
    problem = waves(moduli, mevi.laws.incompressible(prior="uniform"), dispersion="power_law", reference_frequency=0.6)
    constants = mevi.infer(problem, engine="svi", steps=200).summary.constants
    assert constants["youngs_modulus"]["mean"] == pytest.approx(3, rel=0.03)
    assert constants["loss_factor"]["mean"] == pytest.approx(0.7, abs=0.03)


def weighed(cell, law=None, **options):
    problem = layers(law or mevi.laws.plane_stress(0.3), [0.02, 0.01], reference=None, thickness=1, **options)
    return replace(problem, experiments=replace(problem.experiments[0], load_cell=cell))


def test_a_force_sets_the_scale(monkeypatch):
    change_preset(monkeypatch, tightening=0)
    result = mevi.infer(weighed(mevi.LoadCell(0.1, 1)), engine="svi", steps=200).result
    assert np.median(upper_modulus(result)) == pytest.approx(0.1 / 0.01 * (1 - 0.3**2), rel=0.1)


def test_what_svi_does_not_take_is_refused_in_one_sentence():
    plain, force = layers(mevi.laws.plane_strain(0.3), [0.02, 0.01]), weighed(mevi.LoadCell(0.1, 1))
    loaded = replace(force.experiments[0], boundaries=[mevi.Boundary("top", [0, 0.1])])
    for problem, options, words in (
        (replace(plain, experiments=[*plain.experiments] * 2, series=True), {}, "a series"),
        (replace(plain, law=mevi.laws.incompressible()), {}, "an incompressible law"),
        (weighed(mevi.LoadCell(None, 1, shear=0.1)), {}, "a shear force or a moment"),
        (weighed(mevi.LoadCell(0.1, 1, moment=0.1)), {}, "a shear force or a moment"),
        (weighed(mevi.LoadCell(0.1, 1, edge_margin=0.1)), {}, "an edge margin"),
        (replace(force, experiments=loaded), {}, "a force beside"),
        (replace(plain, reference=None), {"preset": "paper"}, "softens without limit"),
    ):
        with pytest.raises(mevi.InputError, match=words) as refusal:
            mevi.infer(problem, engine="svi", **options)
        assert ". " not in str(refusal.value)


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
