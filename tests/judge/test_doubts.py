"""Data that are fitted well, and must still not be called supported; and alarms that are not the law's."""

from importlib import import_module
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mevi_fenics as mevi
from mevi_fenics.fem import forward, meshing
from mevi_fenics.planting.adding import add

POINTS = np.argwhere(np.ones((17, 29))).astype(float)
COARSE = mevi.Meshing(size=2.0)
FORCE = mevi.LoadCell(16 * 0.14, 1, edge_margin=0)  # a stress of 0.14 at a thickness of 1


def strip(points=POINTS, noise=1e-4):
    """E = 70 and ν = 0.1, pulled along y."""
    return np.random.default_rng(0).normal(0.002 * points * [-0.1, 1], noise)


def run(values, law=None, points=POINTS, mesh=COARSE, **experiment):
    data = mevi.Experiment(mevi.Observations(points, values), **experiment)
    law = law or mevi.laws.plane_stress(0.1)
    return mevi.infer(mevi.Problem(law, data, thickness=1, density=1e-12, mesh=mesh)).result


def holds(figure, truth):
    return figure["lower"] < truth < figure["upper"]


def test_constants_that_a_strip_does_not_see_are_named_and_the_others_stay_sharp():
    summary = run(strip(), mevi.laws.orthotropic([0, 1], prior="uniform"), load_cell=FORCE).summary
    assert summary.unidentified == ["transverse_ratio", "shear_ratio", "transverse_modulus", "shear_modulus"]
    found = summary.constants
    assert found["shear_ratio"]["upper"] > 20 * found["shear_ratio"]["lower"]
    assert holds(found["youngs_modulus"], 70) and found["youngs_modulus"]["upper"] < 73
    assert holds(found["poisson"], 0.1) and found["poisson"]["upper"] < 0.13


def test_a_modulus_that_trades_against_an_idle_parameter_is_unknown_too():
    law = mevi.laws.transversely_isotropic(0.1, [0, 1], thin=True, prior="uniform")
    summary = run(strip(), law, load_cell=FORCE).summary
    assert "youngs_modulus" in summary.unidentified and not summary.shares["supported"]
    assert holds(summary.constants["youngs_modulus"], 70)
    assert summary.correlations["youngs_modulus"]["tensile_anisotropy"] < -0.1


def test_noise_does_not_draw_an_unknown_poisson_ratio_upwards():
    found = run(strip(noise=1e-3), mevi.laws.plane_stress(None, prior="uniform"), load_cell=FORCE).summary.constants
    assert holds(found["poisson"], 0.1) and holds(found["youngs_modulus"], 70)
    assert found["poisson"]["mean"] == pytest.approx(0.1, abs=0.03)


def test_static_data_that_are_given_a_frequency_support_nothing():
    summary = run(strip(), frequency=50).summary
    assert not summary.shares["supported"] and any("Inertia does not set" in text for text in summary.warnings)


def test_each_piece_has_a_scale_of_its_own():
    kept = abs(POINTS[:, 1] - 18) > 3
    result = run(strip()[kept], points=POINTS[kept])
    small = result.points[result.cells].mean(1)[:, 1] > 18
    ratio = result.cell_data["youngs_modulus_upper"] / result.cell_data["youngs_modulus_lower"]
    assert ratio[small].min() > 10 and not (result.cell_data["verdict"][small] == 0).any()
    assert np.median(ratio[~small]) < 2 and any("2 pieces" in text for text in result.summary.warnings)


def test_a_map_that_follows_the_strain_is_doubted_and_an_inclusions_is_not(slab, pulled):
    # In a wedge the stress falls as 1 / r. With a modulus of r^1.5, it is the strain to the power 0.4 throughout.
    radii, angles = np.meshgrid(np.linspace(20, 44, 25), np.linspace(-0.25, 0.25, 15))
    points = np.column_stack([(radii * np.sin(angles)).ravel(), (radii * np.cos(angles)).ravel()])
    corners = (25 * np.arange(14)[:, None] + np.arange(24)).reshape(-1, 1)
    triangles = np.vstack([corners + offsets for offsets in ([0, 1, 26], [0, 26, 25])])
    law = mevi.laws.plane_stress(0.0)
    solution = forward.solve(
        meshing.from_arrays(MPI.COMM_SELF, points, triangles, "triangle"),
        forward.Material(law, lambda x: np.hypot(x[0], x[1]) ** 1.5 / 100),
        supports=[forward.Support(lambda x: np.hypot(x[0], x[1]) > 43.9)],
        boundaries=[mevi.Boundary(lambda x: np.hypot(x[0], x[1]) < 20.1, [0, -0.003])],
    )
    values = np.random.default_rng(0).normal(solution.at(points), 1e-5)
    summary = run(values, law, points=points).summary
    assert not summary.shares["supported"] and not summary.shares["violated"]
    assert summary.regions[-1].cause == "nonlinear or yielding"
    assert mevi.infer(slab.problem(*pulled[:2])).summary.shares["supported"] > 0.7


@pytest.mark.parametrize(
    ("matrix", "words"), [([[1, 0], [0, -1]], "(ux, −uy) in place"), ([[0, 1], [1, 0]], "(uy, ux) in place")]
)
def test_flipped_or_swapped_components_are_named_and_the_law_is_not_blamed(slab, waves, matrix, words):
    summary = mevi.infer(slab.problem(waves[0], waves[1] @ matrix, frequency=60, mesh=COARSE), steps=12).summary
    assert any(words in text for text in summary.warnings)
    assert not summary.fails_everywhere and summary.shares["undetermined"] == 1


def test_an_alarm_that_a_finer_mesh_does_not_raise_is_put_down_to_the_mesh(slab):
    points, values, _ = slab.measure(slab.solve(forward.Material(slab.law, 12.0, where=slab.inside)), noise=0.0003)
    summary = mevi.infer(slab.problem(points, values, mesh=mevi.Meshing(vertices=[7, 8]), degree=2)).summary
    assert summary.regions[0].cause == "mesh too coarse" and not summary.shares["violated"]


def test_a_turn_and_a_lens_are_removed_and_reported():
    offsets, angle = POINTS - POINTS.mean(0), np.radians(5)
    lens = 6e-7 * offsets * (offsets**2).sum(1, keepdims=True)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    result = run((offsets + strip(noise=1e-5) + lens) @ turn - offsets)
    assert "rotation of 5°" in result.summary.instrument[0] and "distortion" in result.summary.instrument[1]
    assert not result.summary.regions and np.quantile(abs(result.cell_data["youngs_modulus"] - 1), 0.9) < 0.02


def test_the_part_of_a_lens_that_is_in_balance_widens_every_constant():
    """The false strain of this lens is zero in the middle, so its mean passes for the strip's own strain."""
    offsets = POINTS - POINTS.mean(0)
    lens = 6e-7 * offsets * (offsets**2).sum(1, keepdims=True)
    law = mevi.laws.plane_stress(None, prior="uniform")
    found = run(strip(noise=1e-5) + lens, law, load_cell=FORCE).summary.constants
    assert found["youngs_modulus"]["mean"] < 68 and found["poisson"]["mean"] < 0.08
    assert holds(found["youngs_modulus"], 70) and holds(found["poisson"], 0.1)
    assert found["youngs_modulus"]["upper"] < 80


@settings(max_examples=6, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 10**6), outline=st.sampled_from(["disc", "ell", "ragged"]), gaps=st.integers(0, 3))
def test_any_outline_with_gaps_and_outliers_runs_to_a_finite_result(seed, outline, gaps):
    """A dragged patch at the rim makes the mesh refine there, which may lose points."""
    rng = np.random.default_rng(seed)
    points = POINTS + rng.uniform(-0.3, 0.3, POINTS.shape) * rng.integers(2)
    x, y = (points / [16, 28]).T
    kept = {
        "disc": np.hypot(x - 0.5, y - 0.5) < 0.52,
        "ell": (x < 0.55) | (y < 0.45),
        "ragged": abs(x - 0.5) < rng.uniform(0.35, 0.5, len(x)),
    }[outline]
    for centre in rng.uniform([0, 0], [16, 28], (gaps, 2)):
        kept &= np.linalg.norm(points - centre, axis=1) > rng.uniform(1, 3)
    points = points[kept]
    values = strip(points) + (rng.random((len(points), 1)) < 0.03) * rng.normal(0, 0.02, points.shape)
    values[:, 0] += 0.01 * np.exp(-((points - points[rng.integers(len(points))]) ** 2).sum(1) / 6)
    result = run(values, points=points)
    assert all(np.isfinite(field).all() for field in result.cell_data.values())
    experiment = result.summary.experiments[0]
    assert experiment["points"] + sum(experiment["dropped"].values()) == len(points)
    assert not result.summary.fails_everywhere


def test_a_turn_that_may_be_the_specimens_own_does_not_tilt_the_map(slab):
    """The slab bends, so a rig's turn of this size is not removed. Its false strain would load the free sides."""
    points, values, _ = slab.measure(slab.solve(), noise=0.001)
    angle, sides = np.radians(4), [mevi.Boundary(["left", "right"])]
    turned = (points + values) @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]] - points
    result = mevi.infer(slab.problem(points, turned, boundaries=sides)).result
    assert not result.summary.regions and np.quantile(abs(result.cell_data["youngs_modulus"] - 1), 0.9) < 0.02


@pytest.fixture
def calibrated(monkeypatch):
    """The outcome of one of the calibration's specimens."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    calibration = import_module("calibration")
    return lambda seed, *, violated: calibration.outcome(calibration.specimen, seed, violated)


def test_an_idle_parameter_that_seems_to_show_does_not_run_off_with_the_modulus(calibrated):
    outcome = calibrated(7233, violated=False)
    assert "idle parameters" in outcome.words and outcome.cells == 1 and outcome.error < 0.3


def test_a_uniform_anisotropy_that_shows_only_at_free_sides_is_not_supported(calibrated):
    outcome = calibrated(7239, violated=True)
    assert outcome.cause == "anisotropy everywhere" and outcome.listed and not outcome.supported


def test_the_bound_of_a_large_patch_holds_a_smaller_error_within_it():
    centres = np.argwhere(np.ones((33, 33))).astype(float)
    fibres = mevi.Change(centre=[16, 16], size=8, factor=1.25, fibres=[1, 1])
    data = mevi.Experiment(
        mevi.Observations(centres, np.random.default_rng(0).normal(0.002 * centres * [-0.3, 1], 2e-5))
    )
    planted = add(mevi.Problem(mevi.laws.plane_stress(0.3), data, resolution=16), fibres)
    result = mevi.infer(planted.problem).result
    middle = np.linalg.norm(result.points[result.cells].mean(1) - 16, axis=1).argmin()
    true = planted.truth.errors(np.array([[16.0, 16]]), 16)[0]
    assert not result.summary.regions and 0.02 < true < result.cell_data["error_bound"][middle] < 0.2


@pytest.mark.parametrize("poisson", [0.0, 0.3])
def test_a_gradient_that_a_lens_takes_from_the_map_stays_in_its_intervals(poisson):
    """The bar's compliance doubles along it, and its false strain would be a usual lens's."""
    x, y = (POINTS - [8, 0]).T
    exact = 0.003 * np.column_stack([-poisson * x * (1 + 0.04 * y), y + 0.02 * (y**2 + poisson * x**2)])
    result = run(np.random.default_rng(0).normal(exact, 2e-5), mevi.laws.plane_stress(poisson))
    fields, truth = result.cell_data, 1 / (1 + 0.04 * result.points[result.cells].mean(1)[:, 1])
    truth /= np.median(truth)
    assert "changes gradually, by a factor of 2" in result.summary.instrument[0]
    assert np.mean((fields["youngs_modulus_lower"] < truth) & (truth < fields["youngs_modulus_upper"])) > 0.9


@pytest.fixture
def benchmarks(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return import_module


def verdicts_at(benchmarks, specimen):
    result = mevi.infer(specimen.problem()).result
    return result.cell_data["verdict"][benchmarks("calibration").cells_at(result, specimen.points)]


def test_a_notch_that_has_yielded_is_violated_at_one_load(benchmarks):
    """A lens and stripes along the load hide half of this map, and its detail still follows the strain."""
    specimen = benchmarks("coupons").make(7038, "yielded, at one load")
    violated = verdicts_at(benchmarks, specimen) == 2
    assert violated[specimen.distance == 0].mean() > 0.8 and violated[specimen.distance > 1].mean() < 0.02


def test_a_lens_on_the_first_frames_does_not_turn_the_elastic_parts_into_the_yielded_ones(benchmarks):
    specimen = benchmarks("coupons").make(7447, "nonlinear or yielding")
    verdict = verdicts_at(benchmarks, specimen)
    assert (verdict[specimen.distance == 0] == 2).mean() > 0.5 and (verdict[specimen.distance > 1] == 2).mean() < 0.02


def test_an_inclusion_that_noise_hides_from_the_map_widens_the_intervals_there(benchmarks):
    specimen = benchmarks("specimens").make(7570, "anisotropy")
    result = mevi.infer(specimen.problem()).result
    cells = benchmarks("calibration").cells_at(result, specimen.points)
    widths = np.log(result.cell_data["youngs_modulus_upper"] / result.cell_data["youngs_modulus_lower"])[cells]
    soft = specimen.modulus < np.median(specimen.modulus)
    assert np.median(result.cell_data["youngs_modulus"][cells][soft]) > 0.7  # it is 0.56
    assert np.median(widths[soft]) > 3 * np.median(widths[~soft])
