"""Strips of 70 GPa under a force: thinned, with few rows, with a slip in the input, or with nothing but noise."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import mevi_fenics as mevi
from mevi_fenics.data.cloud import Cloud
from mevi_fenics.data.coherence import is_noise
from mevi_fenics.fem.discretisation import discretise

STRAIN, KPA = np.array([1e-3, -3e-4]), 70e6


def grid(*counts):
    return np.indices(counts).reshape(len(counts), -1).T.astype(float)


def noise(shape, size=2e-5):
    return np.random.default_rng(0).normal(0, size, shape)


def pulled(data, width, *, poisson=0.3, thickness=1.0):
    """In mm and kPa. The force is that on a thickness of 1."""
    experiment = mevi.Experiment(data, load_cell=mevi.LoadCell(KPA * STRAIN[0] * width, 0, edge_margin=0))
    law = mevi.laws.plane_stress(poisson, prior="uniform")
    return mevi.Problem(law, experiment, thickness=thickness, modulus_unit="kPa")


def section_width(problem):
    """The force that the usual section's equation gives for a unit stress along x."""
    model = discretise(problem)
    stress, sections = np.zeros(model.operators.shape), model.loadings[0].sections
    stress[..., 0] = 1
    return np.median((sections.resultants @ stress.ravel())[sections.readings != 0])


def saved(path, points, factor=1):
    table = np.hstack([points, factor * points * STRAIN + noise(points.shape)])
    np.savetxt(path, table, delimiter=",", header="x [mm],y [mm],u [mm],v [mm]", comments="")
    return path


@pytest.mark.parametrize("step", [2, 3])
def test_a_thinned_strip_keeps_its_section(tmp_path, step):
    data = mevi.read(saved(tmp_path / "strip.csv", grid(41, 18)), thin=step)
    assert np.ptp(data.points[:, 1]) < 17
    assert section_width(pulled(data, 17)) == pytest.approx(17, rel=0.002)


def test_the_thinned_frames_of_a_waisted_coupon_keep_the_section_of_the_waist(tmp_path):
    """The grips span an even number of steps, and lose nothing."""
    points = grid(61, 21)
    points = points[(abs(points[:, 1] - 10) < 8) | (abs(points[:, 0] - 30) > 26)]
    for frame in (1, 2):
        saved(tmp_path / f"{frame}.csv", points, frame)
    assert section_width(pulled(mevi.read_series(tmp_path, thin=2)[-1], 14)) == pytest.approx(14, rel=0.005)


def test_a_strip_that_is_fitted_at_its_true_resolution_keeps_its_section():
    points = grid(70, 36)
    smooth = gaussian_filter(noise((70, 36, 2), 2e-4), (1.5, 1.5, 0), mode="wrap").reshape(-1, 2)
    problem = pulled(mevi.Observations(points, points * STRAIN + smooth), 35)
    assert np.ptp(discretise(problem).loadings[0].data.points[:, 1]) < 35
    assert section_width(problem) == pytest.approx(35, rel=0.002)


@pytest.mark.filterwarnings("error")
def test_six_rows_give_a_narrow_interval_and_no_overflow():
    """The lens's polynomials are of degree 6, and so repeat each other there."""
    points = 2 * grid(16, 6)
    summary = mevi.infer(pulled(mevi.Observations(points, points * STRAIN + noise(points.shape)), 10), steps=10).summary
    found = summary.constants["youngs_modulus"]
    assert 0.97 * KPA < found["lower"] < KPA < found["upper"] < 1.03 * KPA
    assert "Check the units" not in " ".join(summary.warnings)


def test_a_flipped_component_and_a_thickness_in_micrometres_are_remarked_on():
    points = 2 * grid(12, 7)
    flipped = mevi.Observations(points, points * abs(STRAIN) + noise(points.shape))
    warnings = " ".join(mevi.infer(pulled(flipped, 12, poisson=None, thickness=1e-3)).summary.warnings)
    assert "sign of one component may be flipped" in warnings
    assert "GPa, above diamond's. Check the units of the load, the thickness" in warnings


@pytest.mark.parametrize(
    "loading",
    [{}, {"load_cell": mevi.LoadCell(1, 0)}, {"load_cell": mevi.LoadCell(-1, 0)}, {"frequency": 50}],
)
def test_pure_noise_is_refused(loading):
    points = grid(16, 10)
    experiment = mevi.Experiment(mevi.Observations(points, noise(points.shape)), **loading)
    with pytest.raises(mevi.InputError, match="only noise"):
        mevi.infer(mevi.Problem(mevi.laws.plane_stress(0.3), experiment, thickness=1, density=1e-6))


def test_noise_is_told_from_a_faint_strain_and_from_a_short_wave():
    points = grid(80, 40)
    cloud, white = Cloud(points), noise(points.shape, 1)
    correlated = gaussian_filter(white.reshape(80, 40, 2), (0.6, 0.6, 0)).reshape(-1, 2)
    at_rest = correlated + 5 + points[:, ::-1] * [0.1, -0.1]
    assert is_noise(cloud, at_rest, waves=False, rotating=True)
    spikes = white * np.where(np.arange(len(points)) % 23, 1, 300)[:, None]
    assert not is_noise(cloud, spikes + points * [0.02, 0], waves=False, rotating=False)
    assert not is_noise(cloud, white + np.cos(np.pi / 2 * points.sum(1))[:, None], waves=True, rotating=False)
    fewest = grid(6, 6)
    assert not is_noise(Cloud(fewest), fewest * STRAIN + noise(fewest.shape), waves=False, rotating=True)
