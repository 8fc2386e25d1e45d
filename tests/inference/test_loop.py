"""The loop, the intervals' terms and the progress, on problems small enough to do by hand."""

from dataclasses import dataclass, field

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mevi_fenics.inference import intervals
from mevi_fenics.inference.loop import LONGEST_STEP, Course, Levels, steps_of
from mevi_fenics.inference.progress import overall, part_of


@dataclass
class Parabola:
    """A fit of one parameter whose best value is 2. Its steps are too long by the factor `gain`."""

    value: float = 0.0
    gain: float = 1.0
    stages: list = field(default_factory=list)
    weights, levels, slow, flickers = np.ones(1), Levels(0.01, np.zeros(1), np.ones(1)), False, False
    variances = np.full((1, 1), 0.01**2)

    @property
    def change(self):
        return np.full((1, 1), self.gain * (2 - self.value))

    def solved(self):
        return self

    def taken(self, change, share, stage):
        return Parabola(self.value + change.item(), self.gain, [*self.stages, stage])


@pytest.mark.parametrize("gain", [1.0, 2.5])
def test_the_loop_finds_the_best_value_even_if_its_steps_overshoot(gain):
    fits, courses = zip(*steps_of(Parabola(gain=gain), Course.begun((1, 1)), 60), strict=True)
    assert courses[-1].converged and fits[-1].value == pytest.approx(2, abs=0.005)
    assert abs(np.diff([0, *(fit.value for fit in fits)])).max() <= LONGEST_STEP


def test_no_prior_is_learned_while_the_first_steps_are_long():
    *_, (fit, _) = steps_of(Parabola(), Course.begun((1, 1)), 60)
    assert [stage.priors for stage in fit.stages[:5]] == [False] * 4 + [True]


def test_a_course_that_is_cut_short_goes_on_to_the_same_end():
    *_, (whole, course) = steps_of(Parabola(gain=2.5), Course.begun((1, 1)), 60)
    *_, (half, halted) = steps_of(Parabola(gain=2.5), Course.begun((1, 1)), 5)
    *_, (resumed, rest) = steps_of(half, halted, 60)
    assert not halted.converged and resumed.value == whole.value and rest.history == course.history


def test_causes_add_the_covariance_of_their_effects_however_few_the_draws():
    rng = np.random.default_rng(0)
    effects, beside = rng.standard_normal((4, 1, 3)), np.tile(rng.standard_normal(8), (4, 1, 1))
    total = beside + intervals.of_causes(effects, beside, rng)
    expected = beside.var() + effects[:, 0] @ effects[:, 0].T
    assert np.cov(total[:, 0], bias=True) == pytest.approx(expected, abs=1e-5)


def test_more_causes_than_draws_each_keep_their_variance():
    draws = intervals.of_causes(np.eye(12)[:, None], np.ones((12, 1, 8)), np.random.default_rng(0))
    assert np.mean(draws**2, axis=2) == pytest.approx(1, abs=1e-5)


def test_a_trend_that_the_draws_lack_gets_its_discounted_variance():
    """With the prior variance p and the seeming one v, the precision is 1/p + (1/v − 1/p) / discount."""
    rng, centres = np.random.default_rng(0), np.linspace(-1, 1, 50)[:, None]
    slope = centres[:, 0] / centres.std()
    prior, seeming = intervals.UNSEEN_TREND**2 / 2, 0.005**2
    draws = np.outer(slope, seeming**0.5 * intervals.unit_normals(rng, 4000))
    total = draws + intervals.hidden_trend(centres, draws, 0.0, rng)
    expected = 1 / (1 / prior + (1 / seeming - 1 / prior) / intervals.TREND_DISCOUNT)
    assert np.var(slope @ total / len(slope)) == pytest.approx(expected, rel=0.05)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.sampled_from(["Fitting", "Fitting, step 9", "Judging"]), st.floats(0, 1))))
def test_progress_never_falls(reports):
    shares = []
    for begin in (0, 0.5):
        advance = overall(part_of(lambda stage, share: shares.append(share), begin, begin + 0.5))
        for report in reports:
            advance(*report)
    assert len(shares) == 2 * len(reports) and shares == sorted(shares) and all(0 <= s <= 1 for s in shares)


def test_the_mean_of_residuals_keeps_their_drift_and_little_of_their_independent_errors():
    rng = np.random.default_rng(0)
    white = rng.standard_normal((300, 40))
    assert np.mean([intervals.lasting_squares(row - row.mean()) for row in white]) < 0.15 * 40
    drift = np.sin(np.linspace(0, 2 * np.pi, 40))
    assert intervals.lasting_squares(drift) == pytest.approx(drift @ drift, rel=0.02)
    assert intervals.lasting_squares(np.array([1.0, -1.0])) == 2


def test_a_contrast_is_doubted_until_it_is_clear_of_a_search():
    logs = np.r_[np.zeros(100), 0.2, -0.3, 0.6]
    draws = 0.05 * intervals.unit_normals(np.random.default_rng(0), len(logs), 400)
    deviations = intervals.unclear_contrast(logs, draws)
    assert not deviations[:100].any()
    assert 1.96 * deviations[100] > 0.2 and 0.05 < deviations[101] < 0.15 and deviations[102] < 0.001
