"""Series of a bar with a closed form: a band across it softens, and the stress stays uniaxial since ν is 0."""

from dataclasses import replace

import numpy as np
import pytest

import mevi_fenics as mevi
from mevi_fenics.engines.newton import series
from mevi_fenics.judge.verdicts import Findings, verdicts
from mevi_fenics.laplace.iteration import Fitted, iterate
from mevi_fenics.result.records import Region

POINTS = np.argwhere(np.ones((13, 31))).astype(float)
MODULUS, BAND = 50.0, (12, 18)
COARSE = mevi.Meshing(vertices=[7, 16], cell="quadrilateral")


def frame(stress, *, secant=1.0, force=True, seed=0):
    stretched = POINTS[:, 1] + (1 / secant - 1) * (POINTS[:, 1].clip(*BAND) - BAND[0])
    values = np.column_stack([0 * stretched, stress / MODULUS * stretched])
    data = mevi.Observations(POINTS, np.random.default_rng(seed).normal(values, 2e-5), name=f"at {stress}")
    return mevi.Experiment(data, load_cell=mevi.LoadCell(12 * stress, 1, edge_margin=0) if force else None)


def run(frames, prior="uniform"):
    law = mevi.laws.plane_stress(0.0, prior=prior)
    return mevi.infer(mevi.Problem(law, frames, series=True, thickness=1, mesh=COARSE, degree=2)).result


def in_band(result, margin=0):
    along = result.points[result.cells].mean(1)[:, 1]
    return (BAND[0] - margin < along) & (along < BAND[1] + margin)


@pytest.fixture(scope="module")
def yielding():
    steps = [(0, 1), (0.05, 1), (0.1, 1), (0.15, 0.6), (0.16, 0.4)]
    return run([frame(stress, secant=secant, seed=n) for n, (stress, secant) in enumerate(steps)])


def test_the_modulus_rests_on_the_frames_before_yield(yielding):
    modulus = yielding.summary.constants["youngs_modulus"]
    assert modulus["mean"] == pytest.approx(MODULUS, rel=0.005)
    assert 0.97 * MODULUS < modulus["lower"] < MODULUS < modulus["upper"] < 1.03 * MODULUS
    assert [row["used"] for row in yielding.summary.frames] == [False, True, True, False, False]


def test_the_onset_is_dated_and_placed(yielding):
    onset, verdict = yielding.cell_data["onset_frame"], yielding.cell_data["verdict"]
    assert (onset[in_band(yielding)] == 4).all() and not onset[~in_band(yielding, 2)].any()
    assert np.array_equal(onset > 0, verdict == 2) and np.mean(verdict[~in_band(yielding, 4)] == 0) > 0.8
    assert yielding.summary.regions[0].cause == "nonlinear or yielding"
    assert [row["shares"]["violated"] > 0 for row in yielding.summary.frames] == [False] * 3 + [True] * 2


def test_the_secant_is_that_of_springs_in_series(yielding):
    secants = [row["secant_modulus"] for row in yielding.summary.frames]
    assert secants[0] is None
    assert secants[1:] == pytest.approx([MODULUS / (0.8 + 0.2 / share) for share in (1, 1, 0.6, 0.4)], rel=0.02)


def test_with_no_force_a_soft_band_is_told_from_one_that_yields():
    soft = run([frame(s, secant=0.5, force=False, seed=n) for n, s in enumerate([0.05, 0.15, 0.1])], "adaptive")
    yields = run([frame(0.05, force=False), frame(0.15, secant=0.5, force=False, seed=1)], "adaptive")
    assert not soft.summary.shares["violated"] and all(row["used"] for row in soft.summary.frames)
    assert np.median(soft.cell_data["youngs_modulus"][in_band(soft)]) == pytest.approx(0.5, rel=0.03)
    assert (yields.cell_data["onset_frame"][in_band(yields)] == 2).all()


def stretched_by(shape):
    """A series with no force. The last frame adds this function of y to the uniform stretch."""
    frames = [frame(0.05, force=False), frame(0.1, force=False, seed=1), frame(0.15, force=False, seed=2)]
    added = np.outer(0.15 / MODULUS * shape(POINTS[:, 1]), [0, 1])
    frames[2] = mevi.Experiment(replace(frames[2].data, values=frames[2].data.values + added))
    result = run(frames)
    return result.points[result.cells].mean(1)[:, 1], result.cell_data["verdict"]


def test_with_no_force_the_least_strained_end_is_not_blamed_for_the_yielding_of_the_rest():
    along, verdict = stretched_by(lambda y: 2 * (y - 2).clip(0) + 15 * (y - 18).clip(0))
    assert (verdict[along > 20] == 2).all() and not (verdict[along < 2] == 2).any()


def test_a_softening_so_smooth_that_a_lens_takes_it_is_not_supported():
    _, verdict = stretched_by(lambda y: 0.05 * y**2)
    assert not (verdict == 0).any()


def test_a_fit_that_runs_off_does_not_condemn_a_frame_that_keeps_in_proportion(monkeypatch):
    def run_off(first, *args, **options):
        state = iterate(first, *args, **options).posterior.state
        return Fitted(first.at(replace(state, parameters=state.parameters - 1)), False, {})

    monkeypatch.setattr(series, "iterate", run_off)
    summary = run([frame(0.05), frame(0.1, seed=1)]).summary
    assert not summary.shares["violated"] and [row["secant_modulus"] for row in summary.frames] == [None, None]
    assert summary.constants["youngs_modulus"]["upper"] < 1.03 * MODULUS


def test_a_doubt_of_the_pool_does_not_hide_a_frames_wide_violation():
    model = series.Series.of(mevi.Problem(mevi.laws.plane_stress(0.0), [frame(0.1, force=False)], series=True)).model
    along, nothing = model.cells.centres[:, 1], np.zeros(model.cells.count)

    def findings(verdict, mask):
        size = float(model.cells.volumes[mask].sum())
        region = Region(verdict=verdict, log_bayes_factor=9, size=size, centre=[0, 0], relative_stress_error=0.5)
        fields = {"doubted": nothing > 0, "error": nothing, "bounds": {1.0: nothing}}
        return Findings(regions=[region], labels=1 * mask, resolution=1.0, tolerance=0.2, floor=0.0, **fields)

    doubt, violation = findings("undetermined", abs(along - 15) < 3), findings("violated", along > 5)
    assert np.array_equal(verdicts(series._over_all(model, doubt, [violation], False)) == 2, along > 5)


def test_a_violation_stays_after_unloading():
    result = run([frame(0.1), frame(0.15, secant=0.5, seed=1), frame(0.05, seed=2)])
    assert (result.cell_data["onset_frame"][in_band(result)] == 2).all()
    assert not result.summary.frames[-1]["shares"]["violated"]


def test_a_nonlinear_law_is_fitted_on_several_frames():
    def stiffening(strain, youngs_modulus):
        return youngs_modulus * strain * (1 + 100 * strain[1, 1])

    frames = []
    for n, strain in enumerate([0.001, 0.002, 0.004, 0.006]):
        data = frame(MODULUS * strain, seed=n).data
        force = mevi.LoadCell(12 * MODULUS * strain * (1 + 100 * strain), 1, edge_margin=0)
        frames.append(mevi.Experiment(data, load_cell=force))
    law = mevi.Law(stress=stiffening, parameters=[mevi.Parameter("youngs_modulus", prior="uniform")])
    summary = mevi.infer(mevi.Problem(law, frames, series=True, thickness=1, mesh=COARSE, degree=2)).summary
    assert summary.constants["youngs_modulus"]["mean"] == pytest.approx(MODULUS, rel=0.01)
    assert not summary.shares["violated"] and all(row["used"] for row in summary.frames)


def test_frames_that_differ_in_kind_are_named():
    with pytest.raises(mevi.InputError, match=r"Frame 2 \(at 0.2\) differs from the first in its load cell"):
        run([frame(0.1), frame(0.2, force=False)])
