"""Whole runs on specimens whose truth is known."""

import importlib
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest

import mevi_fenics as mevi
from mevi_fenics.fem import forward, meshing


def covered(posterior, truth):
    fields = posterior.result.cell_data
    return np.mean((fields["youngs_modulus_lower"] <= truth) & (truth <= fields["youngs_modulus_upper"]))


def test_a_healthy_specimen_is_supported_and_its_modulus_absolute(slab, waves):
    posterior = mevi.infer(slab.problem(*waves[:2], frequency=60))
    assert posterior.summary.converged and posterior.summary.shares["supported"] > 0.95
    assert np.quantile(posterior.result.cell_data["youngs_modulus"], [0.02, 0.98]) == pytest.approx(2, rel=0.005)
    assert covered(posterior, 2) > 0.9
    assert posterior.summary.experiments[0]["noise"] == pytest.approx([waves[2]] * 2, rel=0.2)


def test_a_graded_specimen_is_no_staircase(slab):
    def modulus(x):
        return 2 * np.exp(0.02 * x[0] + 0.2 * np.sin(x[1] / 6))

    posterior = mevi.infer(slab.problem(*slab.measure(slab.solve(modulus=modulus, frequency=60))[:2], frequency=60))
    truth = modulus(slab.centres(posterior))
    assert np.mean(abs(posterior.result.cell_data["youngs_modulus"] / truth - 1)) < 0.005
    assert covered(posterior, truth) > 0.9 and not posterior.summary.shares["violated"]


def test_a_lens_does_not_take_the_gradient_of_a_static_specimen_with_no_noise(monkeypatch):
    """With a modulus in steps it did, and the map was 9% off."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    calibration = importlib.import_module("calibration")
    specimen = calibration.specimen(7141, violated=False)
    result = mevi.infer(specimen.problem()).result
    assert {"static", "quiet"} <= set(specimen.description.split(", ")) and specimen.modulus.std() > 0.1
    assert not any("distortion" in text for text in result.summary.instrument)
    assert calibration.judge(specimen, result).error < 0.015


@pytest.mark.parametrize(("prior", "error"), [("adaptive", 0.02), ("jumps", 0.02), ("vague", 0.25)])
def test_a_stiff_inclusion_is_a_modulus_and_no_violation(slab, pulled, prior, error):
    law, reference = mevi.laws.plane_strain(0.3, prior=prior), mevi.Reference([[0, 0], [24, 6]], modulus=2.0)
    posterior = mevi.infer(slab.problem(*pulled[:2], law=law, reference=reference))
    x = slab.centres(posterior)
    errors = abs(posterior.result.cell_data["youngs_modulus"] / np.where(slab.inside(x), 4, 2) - 1)
    assert np.median(errors[slab.inside(x, 3)]) < 2 * error and np.median(errors) < error
    assert posterior.summary.converged and not posterior.summary.shares["violated"]


def test_fibres_are_found_with_their_direction(slab, fibrous):
    posterior = mevi.infer(slab.problem(*fibrous[:2], frequency=60))
    region, verdict, x = posterior.summary.regions[0], posterior.result.cell_data["verdict"], slab.centres(posterior)
    assert (region.verdict, region.cause) == ("violated", "anisotropy")
    assert abs(np.dot(region.direction, [1, 1])) / 2**0.5 > np.cos(np.radians(12))
    assert np.mean(verdict[slab.inside(x)] == 2) > 0.35 and np.mean(verdict[slab.inside(x)] == 0) < 0.05
    assert not (verdict[~slab.inside(x, 7.5)] == 2).any()
    assert posterior.summary.settings["cells"] > posterior.summary.settings["cells_before_refinement"]


@pytest.mark.parametrize("cause", ["another Poisson ratio", "crack or slip", "bad data", "wrong boundary condition"])
def test_each_cause_is_named(slab, cause):
    patches = {
        "another Poisson ratio": [forward.Material(mevi.laws.plane_strain(0.48), 2.0, where=slab.inside)],
        "crack or slip": [
            forward.Material(slab.law, 1e-3, where=lambda x: slab.inside(x, 6) & (abs(x[1] - 17.1) < 0.2))
        ],
    }
    push = mevi.Boundary(lambda x: (x[0] < 1e-9) & (abs(x[1] - 15) < 4), [0.03, 0.02])
    solution = slab.solve(*patches.get(cause, []), frequency=60, loads=[push] * (cause == "wrong boundary condition"))
    points, values, _ = slab.measure(solution)
    if cause == "bad data":
        values[:, 0] += 2 * values.std() * np.maximum(1 - ((points - slab.spot) ** 2).sum(1) / 16, 0)
    sides = [mevi.Boundary(["left", "right"])]
    region = mevi.infer(slab.problem(points, values, frequency=60, boundaries=sides)).summary.regions[0]
    assert region.cause == cause
    assert region.verdict == "violated" or cause == "wrong boundary condition"  # it reads as 10%, which is tolerated


def test_a_law_that_fails_everywhere_is_reported_as_that(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    summary = mevi.infer(importlib.import_module("specimens").make(129, "anisotropy everywhere").problem()).summary
    assert summary.fails_everywhere and summary.shares["supported"] == 0
    assert summary.regions[-1].cause == "anisotropy"
    assert summary.widespread_error == summary.regions[-1].relative_stress_error


def test_nor_is_it_supported_when_the_learned_noise_takes_most_of_its_misfit(slab):
    law = mevi.laws.transversely_isotropic(0.3, [1, 2])
    solution = slab.solve(forward.Material(law, 2.0, parameters={"tensile_anisotropy": 4.0}), frequency=60)
    summary = mevi.infer(slab.problem(*slab.measure(solution)[:2], frequency=60)).summary
    assert summary.regions and summary.shares["supported"] == 0


def test_noise_on_idle_parameters_is_no_widespread_error(monkeypatch):
    """A plain elastic strip under a law with fibres, seen through overlapping subsets."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    summary = mevi.infer(importlib.import_module("coupons").make(6009).problem()).summary
    assert not summary.widespread_error and not summary.shares["violated"]


def test_a_varying_modulus_that_mimics_a_uniform_anisotropy_is_not_supported(slab):
    law = mevi.laws.transversely_isotropic(0.3, [1, 3])
    solution = slab.solve(forward.Material(law, 2.0, parameters={"tensile_anisotropy": 1.3}))
    posterior = mevi.infer(slab.problem(*slab.measure(solution, noise=0.0005)[:2]))
    assert posterior.summary.shares["supported"] == 0


def test_nor_is_it_when_a_lens_is_fitted_to_its_misfit(monkeypatch):
    """A static block with fibres throughout, whose stress is 20% off. Its instrument has no distortion."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    specimens = importlib.import_module("specimens")
    summary = mevi.infer(specimens.make(1009, specimens.EVERYWHERE).problem()).summary
    assert "distortion" in summary.instrument[0] and summary.shares["supported"] == 0


def test_a_false_rotation_does_not_stand_in_for_the_maps_contrast(monkeypatch):
    """A block with a crack and a soft inclusion, which is turned, and seen with little noise."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    specimen = importlib.import_module("specimens").make(7182, "crack or slip")
    outcome = importlib.import_module("calibration").judge(specimen, mevi.infer(specimen.problem()).result)
    assert outcome.cells > 0.95 and outcome.misled < 0.02


def test_data_that_could_not_show_a_violation_support_nothing(slab):
    posterior = mevi.infer(slab.problem(*slab.measure(slab.solve(), noise=0.15)[:2]))
    assert posterior.summary.shares["undetermined"] > 0.95
    assert np.median(posterior.result.cell_data["detectable_error"]) > posterior.summary.tolerance


def test_a_coarse_mesh_is_warned_of_and_not_blamed_on_the_law(slab, waves):
    summary = mevi.infer(slab.problem(*waves[:2], frequency=60, mesh=mevi.Meshing(vertices=[13, 16]), degree=1)).summary
    assert any("cells a wavelength" in warning for warning in summary.warnings)
    assert summary.shares["violated"] == 0 and summary.shares["supported"] < 0.5


def test_nearly_incompressible_tissue_does_not_lock(slab):
    law = mevi.laws.plane_strain(0.4999)
    points, values, _ = slab.measure(slab.solve(forward.Material(law, 2.0), frequency=50))
    posterior = mevi.infer(slab.problem(points, values, law=law, frequency=50))
    assert np.median(posterior.result.cell_data["youngs_modulus"]) == pytest.approx(2, rel=0.03)
    assert not posterior.summary.shares["violated"]


def test_an_unknown_poisson_ratio_is_found(slab, waves):
    fields = mevi.infer(slab.problem(*waves[:2], law=mevi.laws.plane_stress(None), frequency=60)).result.cell_data
    # Plane strain at 0.3 is plane stress at 0.3 / 0.7, with the modulus over 1 − 0.3².
    assert np.median(fields["poisson"]) == pytest.approx(0.3 / 0.7, abs=0.01)
    assert np.median(fields["youngs_modulus"]) == pytest.approx(2 / 0.91, rel=0.01)


def test_complex_data_give_the_same_material_in_either_sign_convention(slab):
    low, high = (slab.measure(slab.solve(frequency=f, loss_factor=0.15), counts=(17, 21)) for f in (35, 45))
    experiments = [
        mevi.Experiment(mevi.Observations(*low[:2]), frequency=35),
        mevi.Experiment(mevi.Observations(high[0], high[1].conj()), frequency=45),
    ]
    result = mevi.infer(mevi.Problem(slab.law, experiments, density=1e-6, mesh=mevi.Meshing(vertices=[9, 11]))).result
    assert np.median(result.cell_data["youngs_modulus"]) == pytest.approx(2, rel=0.01)
    assert np.median(result.cell_data["loss_factor"]) == pytest.approx(0.15, abs=0.005)
    assert abs(result.misfits[1].fitted - result.misfits[1].measured).mean() < 3 * high[2]


def test_an_antiplane_slice_gives_its_shear_modulus():
    points = np.indices((30, 30)).reshape(2, -1).T.astype(float)
    wavenumber = 2 * np.pi * 80 * np.sqrt(1e-6 / 1.5)
    values = sum(np.sin(wavenumber * points @ [np.cos(a), np.sin(a)] + a) for a in (0.2, 1.3, 2.5))
    data = mevi.Observations(points, values + 0.003 * np.random.default_rng(0).standard_normal(900), components=(2,))
    posterior = mevi.infer(mevi.Problem(mevi.laws.antiplane_shear(), mevi.Experiment(data, frequency=80), density=1e-6))
    assert np.quantile(posterior.result.cell_data["youngs_modulus"], [0.02, 0.98]) == pytest.approx(4.5, rel=0.005)


def test_finite_strain_is_supported_only_under_a_finite_strain_law(slab):
    law, msh = mevi.laws.neo_hookean(0.35), meshing.box(MPI.COMM_SELF, [0, 0], [24, 30], [25, 31], "quadrilateral")
    solution = forward.solve(
        msh, forward.Material(law, 2.0), supports=[forward.Support("bottom"), forward.Support("top", [4.0, 9.0])]
    )
    points, values, _ = slab.measure(solution, noise=0.001)
    finite, small = (mevi.infer(slab.problem(points, values, law=each)) for each in (law, mevi.laws.plane_strain(0.35)))
    assert finite.summary.shares["supported"] > 0.9 and not finite.summary.shares["violated"]
    assert np.quantile(abs(finite.result.cell_data["youngs_modulus"] - 1), 0.9) < 0.02
    assert small.summary.shares["supported"] < 0.1
