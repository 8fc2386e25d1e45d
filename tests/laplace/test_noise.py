import numpy as np
import pytest
from scipy.ndimage import uniform_filter
from scipy.signal import lfilter

import mevi_fenics as mevi
from mevi_fenics.fem import forward
from mevi_fenics.fem.discretisation import discretise
from mevi_fenics.terms.noise import Noise


@pytest.fixture(scope="module")
def exact(slab):
    return slab.measure(slab.solve(), noise=0, counts=(41, 51))[:2]


def test_whitening_inverts_the_covariance_on_a_grid(slab):
    points, values, _ = slab.measure(slab.solve(), counts=(7, 9))
    loading = discretise(slab.problem(points, values, noise=0.5)).loadings[0]
    noise = Noise(loading)
    noise.correlated, noise.correlation[:], noise.spikes[:] = True, [0.3, 0.7], 0
    noise = noise.ignoring(np.zeros(len(points), dtype=bool))
    steps = abs(loading.data.points[:, None] - loading.data.points) / [4, 3.75]
    covariance = np.kron(np.eye(2), 0.25 * 0.3 ** steps[..., 0] * 0.7 ** steps[..., 1])
    assert noise.whiten @ covariance @ noise.whiten.T == pytest.approx(np.eye(2 * len(points)), abs=2e-3)


def test_each_components_level_is_learned_and_outliers_are_found(slab, exact):
    points, values = exact
    rng = np.random.default_rng(0)
    values = values + [2e-3, 2e-4] * rng.standard_normal(values.shape)
    lost = rng.choice(np.flatnonzero((abs(points - [12, 15]) < [11, 14]).all(1)), 30, replace=False)
    values[lost, 1] += 0.02 * rng.choice([-1, 1], 30)
    posterior = mevi.infer(slab.problem(points, values))
    assert posterior.summary.experiments[0]["noise"] == pytest.approx([2e-3, 2e-4], rel=0.1)
    misfit = posterior.result.misfits[0]
    assert {tuple(p) for p in points[lost]} <= {tuple(p) for p in misfit.points[misfit.outlier]}
    assert misfit.outlier.sum() < 60
    assert posterior.summary.shares["violated"] == 0


def test_correlated_noise_is_learned_and_not_blamed_on_the_law(slab, exact):
    noise = np.random.default_rng(0).standard_normal((61, 71, 2))
    for axis in (0, 1):
        noise = lfilter([0.6], [1, -0.8], noise, axis=axis)
    summary = mevi.infer(slab.problem(exact[0], exact[1] + 1e-3 * noise[20:, 20:].reshape(-1, 2))).summary
    assert summary.experiments[0]["noise_correlation"] == pytest.approx([0.8, 0.8], abs=0.07)
    # Level and correlation trade against each other. What a point adds to its neighbours is known far better.
    level, correlation = (np.array(summary.experiments[0][key]) for key in ("noise", "noise_correlation"))
    assert level * (1 - correlation**2) == pytest.approx([0.36e-3, 0.36e-3], rel=0.07)
    assert summary.shares["violated"] == 0 and summary.floor < 0.05


def test_per_point_deviations_set_the_weights_and_their_level_is_learned(slab, exact):
    points, values = exact
    shape = np.where(points[:, :1] < 12, 1.0, 30.0) * np.ones(2)
    data = mevi.Observations(
        points, values + 2e-4 * shape * np.random.default_rng(0).standard_normal(shape.shape), deviations=1e-4 * shape
    )
    summary = mevi.infer(mevi.Problem(slab.law, mevi.Experiment(data))).summary
    assert summary.experiments[0]["noise"] == pytest.approx(2e-4 * np.median(shape, axis=0), rel=0.15)
    assert summary.experiments[0]["outliers"] < 20


def test_a_smooth_misfit_does_not_pass_for_the_correlation_of_overlapping_subsets(slab):
    """Subsets of 3 × 3 points have a correlation of 2/3 between neighbours. The model allows up to 0.9."""
    other = forward.Material(mevi.laws.plane_strain(0.48), 2.0, where=slab.inside)
    points, values, _ = slab.measure(slab.solve(other), noise=0, counts=(31, 39))
    noise = 3 * uniform_filter(np.random.default_rng(0).standard_normal((31, 39, 2)), (3, 3, 1), mode="wrap")
    summary = mevi.infer(slab.problem(points, values + 0.003 * values.std() * noise.reshape(-1, 2))).summary
    assert 0.6 < np.mean(summary.experiments[0]["noise_correlation"]) < 0.85
    assert np.linalg.norm(np.subtract(summary.regions[0].centre, slab.spot)) < 2


def test_a_noisy_rim_is_put_down_to_the_instrument_and_not_to_the_law(slab, exact):
    points, values = exact
    loudness = np.where(points[:, :1] > 19, 2.5, 1)
    result = mevi.infer(slab.problem(points, np.random.default_rng(0).normal(values, 2e-3 * loudness))).result
    rim = result.points[result.cells].mean(1)[:, 0] > 20
    assert result.summary.experiments[0]["noise"] == pytest.approx([2e-3, 2e-3], rel=0.1)
    assert np.median(result.cell_data["relative_stress_error"][rim]) < 0.02 and not result.summary.regions
