"""Whole inferences on sums of plane shear waves, which are exact in a uniform solid. Units are mm and kPa."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import mevi_fenics as mevi
from mevi_fenics import laws
from mevi_fenics.engines.newton import second_mesh
from mevi_fenics.fem.discretisation import discretise
from mevi_fenics.fem.measurement import Measurement
from mevi_fenics.fem.sizing import choose_size

DENSITY, SHEAR = 1e-6, 2.5
POINTS = 2.5 * np.argwhere(np.ones((21, 21)))
MESH = mevi.Meshing(vertices=[13, 13])


def plane_waves(modulus, frequency, points=POINTS, *, angles=(0,) * 5, scalar=False):
    """Waves from random sides, of unit size together. They run at these angles, in degrees, to the points' plane."""
    rng, wavenumber = np.random.default_rng(frequency), 2 * np.pi * frequency * np.sqrt(DENSITY / modulus)
    ways = rng.standard_normal((len(angles), points.shape[1]))
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    motions = rng.standard_normal(ways.shape)
    motions -= ways * (motions * ways).sum(1, keepdims=True)
    phases = wavenumber * np.cos(np.radians(angles)) * ((points - points.mean(0)) @ ways.T)
    waves = np.exp(2j * np.pi * rng.random(len(angles)) - 1j * phases)
    field = waves.sum(1) if scalar else waves @ (motions / np.linalg.norm(motions, axis=1, keepdims=True))
    return field / field.std()


def measured(values, frequency, **known):
    noise = np.random.default_rng(frequency + 1).standard_normal((*values.shape, 2)) @ [1, 1j]
    return mevi.Experiment(mevi.Observations(POINTS, values + 0.01 * noise, **known), frequency=frequency)


def inferred(law, experiments, **options):
    result = mevi.infer(mevi.Problem(law, experiments, density=DENSITY, mesh=MESH, **options)).result
    assert result.summary.converged
    return result


def springpot(frequency):
    return SHEAR * (1j * frequency / 50) ** 0.25


def three_frequencies():
    return [measured(plane_waves(springpot(f), f, scalar=True), f) for f in (30, 45, 70)]


def test_bulk_motion_leaves_an_incompressible_gel_as_it_is_in_the_other_convention():
    shaking, turning, swelling = 3.0, 0.05 * POINTS[:, ::-1] * [1, -1], 0.02j * POINTS
    values = plane_waves(SHEAR * (1 + 0.1j), 60) + shaking + turning + swelling
    result = inferred(laws.incompressible(), measured(values.conj(), 60))
    assert np.median(result.cell_data["shear_modulus"]) == pytest.approx(SHEAR, rel=0.02)
    assert np.median(result.cell_data["loss_factor"]) == pytest.approx(0.1, abs=0.01)
    assert not result.summary.regions and result.summary.shares["supported"] > 0.5


def test_waves_in_3d_are_not_violated_at_five_cells_a_wavelength():
    wavelength = np.sqrt(SHEAR / DENSITY) / 60
    points = wavelength / 10 * np.argwhere(np.ones((9, 9, 9)))
    values = plane_waves(SHEAR, 60, points).real + 0.01 * np.random.default_rng(0).standard_normal(points.shape)
    data = mevi.Experiment(mevi.Observations(points, values), frequency=60)
    mesh = mevi.Meshing(vertices=[5, 5, 5], cell="hexahedron")
    result = mevi.infer(mevi.Problem(laws.incompressible(), data, density=DENSITY, mesh=mesh, degree=2)).result
    assert np.median(result.cell_data["shear_modulus"]) == pytest.approx(SHEAR, rel=0.02)
    assert not result.summary.shares["violated"]


def test_a_slice_with_steep_waves_reads_nearly_right_and_blames_no_law():
    wave = plane_waves(SHEAR * (1 + 0.2j), 70, angles=(0, 5, 10, 15, 25, 75, 80), scalar=True)
    result = inferred(laws.incompressible(), measured(wave + 2, 70, scanned="mr"))
    lower, mean, upper = (np.median(result.cell_data[f"shear_modulus{end}"]) for end in ("_lower", "", "_upper"))
    assert mean == pytest.approx(SHEAR, rel=0.1) and lower < SHEAR < upper
    assert not result.summary.shares["violated"]
    assert any("stiff" in line for line in [*result.summary.blind_spots.values(), *result.summary.warnings])


def test_the_interval_of_a_slice_allows_for_waves_that_cross_it():
    """With the prior on the angle off, so that only what the fit sees counts."""
    waves = [plane_waves(SHEAR + 0.5j, 70, angles=each, scalar=True) for each in ((0,) * 6, (0, 10, 20, 30, 35, 40))]
    in_plane, oblique = (inferred(laws.antiplane_shear(), replace(measured(w, 70), in_plane=True)) for w in waves)
    assert np.median(in_plane.cell_data["shear_modulus_lower"]) > 0.97 * SHEAR
    assert np.median(oblique.cell_data["shear_modulus"]) > 1.1 * SHEAR
    assert np.mean(oblique.cell_data["shear_modulus_lower"] < SHEAR) > 0.5


def test_part_of_what_crossing_waves_add_is_taken_off_unless_they_are_ruled_out():
    experiment = measured(plane_waves(SHEAR + 0.5j, 70, angles=(0, 10, 20, 30, 35, 40), scalar=True), 70)
    results = [inferred(laws.antiplane_shear(), replace(experiment, in_plane=each)) for each in (False, True)]
    ours, uncorrected = (np.median(result.cell_data["shear_modulus"]) / SHEAR - 1 for result in results)
    assert 0 < ours < 0.9 * uncorrected


def test_noise_that_a_scanner_has_filtered_is_still_noise():
    noise = gaussian_filter(np.random.default_rng(0).standard_normal((21, 21, 2)) @ [1, 1j], 0.7).ravel()
    wave = plane_waves(SHEAR * (1 + 0.2j), 70, scalar=True) + 0.1 * noise / noise.real.std()
    result = inferred(laws.antiplane_shear(), measured(wave, 70, scanned="mr"))
    assert 0.04 < result.summary.experiments[0]["noise"][0] < 0.15
    assert np.median(result.cell_data["shear_modulus"]) == pytest.approx(SHEAR, rel=0.05)


def test_a_power_law_is_found_at_its_reference_frequency():
    result = inferred(laws.antiplane_shear(), three_frequencies(), dispersion="power_law", reference_frequency=50)
    found = np.median(result.cell_data["shear_modulus"]) + 1j * np.median(result.cell_data["loss_modulus"])
    assert found == pytest.approx(springpot(50), rel=0.01)
    assert result.summary.settings["reference_frequency"] == 50
    assert not result.summary.regions and result.summary.shares["supported"] > 0.9


def test_frequencies_that_disagree_are_put_down_to_dispersion(monkeypatch):
    finer = mevi.Meshing(vertices=[15, 15])  # the second opinion on the mesh, made small
    monkeypatch.setattr(second_mesh, "discretise", lambda problem: discretise(replace(problem, mesh=finer)))
    summary = inferred(laws.antiplane_shear(), three_frequencies(), tolerance=0.1).summary
    assert [region.cause for region in summary.regions] == ["dispersion"] and not summary.shares["supported"]
    assert summary.regions[0].relative_stress_error == pytest.approx(0.25 * np.log([30, 45, 70]).std(), rel=0.3)
    assert any("differs by about" in text and "power_law" in text for text in summary.warnings)
    assert "reference_frequency" not in summary.settings


def test_frequencies_that_agree_are_not():
    experiments = [measured(plane_waves(SHEAR * (1 + 0.2j), f, scalar=True), f) for f in (35, 70)]
    assert not inferred(laws.antiplane_shear(), experiments).summary.regions


def test_more_experiments_do_not_coarsen_the_mesh():
    points = np.argwhere(np.ones((100, 100)))
    data = mevi.Experiment(mevi.Observations(points, plane_waves(SHEAR + 0.1j, 70, points)), frequency=70)
    measurement = Measurement.of(data, data.data, laws.viscoelastic(laws.incompressible()))
    one, twelve = (choose_size([measurement] * count, measurement.wavelength, 2, 4) for count in (1, 12))
    assert one == twelve


def test_an_oblique_wave_is_allowed_for_on_one_side_unless_it_is_ruled_out():
    points, angle = np.argwhere(np.ones((17, 17))), np.radians(18)
    wave = np.sin(2 * np.pi / 20 * np.cos(angle) * points @ [[0.8], [0.6]])  # 4 kPa, at 100 Hz
    data = mevi.Observations(points, np.random.default_rng(0).normal(wave, 0.002))
    law, found = mevi.laws.antiplane_shear(prior="uniform"), []
    for in_plane in (False, True):
        problem = mevi.Problem(law, mevi.Experiment(data, frequency=100, in_plane=in_plane), density=1e-6)
        posterior = mevi.infer(problem)
        found.append(posterior.constant("shear_modulus"))
        mean = posterior.region_mean("shear_modulus")
        assert [mean["lower"], mean["upper"]] == pytest.approx([found[-1]["lower"], found[-1]["upper"]], rel=0.01)
    assert found[0]["lower"] < 4 < found[1]["lower"] < 4 / np.cos(angle) ** 2 < found[1]["upper"]
    assert found[0]["upper"] == pytest.approx(found[1]["upper"], rel=0.001)
