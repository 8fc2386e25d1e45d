"""Which laws a comparison tries by itself, and how it ranks a series. The results are made by hand."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import mevi_fenics as mevi
from mevi_fenics import laws
from mevi_fenics.comparison import running
from mevi_fenics.result.next_law import laws_to_try
from tests.report.specimens import estimate, series, specimen


def fitted(frames_used, evidence, supported, violated):
    result = series(frames=4, counts=(4, 3))
    shares = {"supported": supported, "undetermined": 1 - supported - violated, "violated": violated}
    vars(result.summary).update(log_evidence=evidence, shares=shares, regions=[])
    for number, frame in enumerate(result.summary.frames):
        frame["used"] = number < frames_used
    return mevi.Posterior(result)


def test_a_series_is_ranked_by_verdicts_and_by_evidence_only_on_the_same_frames():
    fits = {
        "rubber": fitted(4, -9000, 0.0, 0.9),
        "linear": fitted(2, 5000, 0.4, 0.3),
        "mises": fitted(4, 100, 0.95, 0.0),
        "hill": fitted(4, 400, 0.9, 0.0),
    }
    comparison = mevi.Comparison(fits)
    assert comparison.ranking == ["hill", "mises", "linear", "rubber"]
    assert comparison.same_data == [["rubber", "mises", "hill"], ["linear"]]
    assert comparison.log_evidence == {"rubber": -9400, "linear": 0, "mises": -300, "hill": 0}
    for shown in (comparison.as_text(), comparison._repr_html_()):
        words = " ".join(shown.split())
        assert "fitted to different frames" in words and "the data favour hill" in words
    fits["hill"].summary.log_evidence = 120
    assert "do not choose between hill and mises" in " ".join(comparison.as_text().split())


@pytest.mark.parametrize(("supported", "wanted"), [(0.0, ["hill48"]), (0.9, [])])
def test_a_listed_region_suggests_a_law_only_if_most_of_the_specimen_is_in_doubt(supported, wanted):
    summary = specimen().summary
    summary.settings["law"], summary.shares["supported"] = "von_mises", supported
    summary.regions = [replace(summary.regions[0], verdict="undetermined", cause="unexplained")]
    assert laws_to_try(summary) == wanted


@pytest.fixture
def tried(monkeypatch):
    """The laws that `compare` fits after one of its own, when each result suggests those in a table."""

    def run(law, suggestions, direction=None, keys=None):
        problems = {}

        def infer(problem, **options):
            result, problems[problem.law.name] = specimen(counts=(4, 3)), problem
            result.summary.settings["degree"], result.summary.regions[0].direction = 2, direction
            result.summary.laws_to_try = suggestions.get(problem.law.name, [])
            result.summary.constants = {} if "poisson" in problem.law.constants else {"poisson": estimate(0.27)}
            return SimpleNamespace(result=result, summary=result.summary, mesh=None)

        monkeypatch.setattr(running, "infer", infer)
        points = np.indices((8, 8)).reshape(2, -1).T
        problem = mevi.Problem(law, mevi.Experiment(mevi.Observations(points, 0.01 * points)))
        comparison = running.compare_likely(problem, keys, seed=0, progress=None) if keys else mevi.compare(problem)
        assert list(comparison.posteriors) == list(problems)
        return {name: each.law.constants for name, each in problems.items()}, comparison

    return run


def test_the_suggestions_of_a_suggested_law_are_tried_too(tried):
    chain = {"plane_stress": ["von_mises", "hyperelastic"], "von_mises": ["hill48"], "hill48": ["von_mises"]}
    found, _ = tried(laws.plane_stress(0.33), chain, direction=[0.6, 0.8])
    assert list(found) == ["plane_stress", "von_mises", "hyperelastic", "hill48"]
    assert found["hyperelastic"] == {"thin": True, "poisson": 0.5}
    assert (found["hill48"]["poisson"], found["hill48"]["direction"]) == (0.33, [0.6, 0.8])
    found, _ = tried(laws.plane_stress(0.33), chain, [0.6, 0.8], {"direction": "y", "hardening": "voce"})
    assert (found["hill48"]["hardening"], found["hill48"]["direction"]) == ("voce", [0, 1])


def test_a_thick_specimen_gets_no_law_for_sheets(tried):
    found, comparison = tried(laws.plane_strain(None), {"plane_strain": ["von_mises", "orthotropic"]}, [1.0, 0.0])
    assert found == {
        "plane_strain": {},
        "transversely_isotropic": {"poisson": 0.27, "direction": [1, 0], "thin": False},
    }
    assert "von_mises was suggested, and could not be" in comparison.posteriors["plane_strain"].summary.warnings[-1]


def test_a_law_that_lacks_its_direction_is_left_out_with_a_warning(tried):
    found, comparison = tried(laws.von_mises(0.3), {"von_mises": ["hill48"]})
    assert list(found) == ["von_mises"] and "needs the key direction" in " ".join(comparison.as_text().split())
