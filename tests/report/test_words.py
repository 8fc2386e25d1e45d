from dataclasses import replace

import pytest

from mevi_fenics.report.words import ADVICE, outcome, verdict_text
from tests.report.specimens import specimen


@pytest.mark.parametrize("cause", ADVICE)
def test_a_violation_comes_first_with_its_place_cause_and_advice(cause):
    result = specimen()
    result.summary.regions[0].cause = cause
    headline, region, *rest = verdict_text(result)
    assert "violated in one region" in headline
    assert all(part in region for part in ("(19.5, 13) mm", "30%", cause, ADVICE[cause]))
    assert "kPa" in rest[-1]


def test_many_regions_keep_the_summary_short():
    result = specimen()
    result.summary.regions *= 20
    lines = verdict_text(result)
    assert "20 regions" in lines[0] and "The report lists 17 more." in lines
    assert len(lines) < 9


@pytest.mark.parametrize(
    ("changes", "expected", "first"),
    [
        ({}, "supported", "No violation of the law"),
        ({"shares": {"supported": 0.1, "undetermined": 0.9}}, "undetermined", "cannot tell"),
        ({"fails_everywhere": True}, "violated", "fails throughout"),
        ({"converged": False}, "undetermined", "did not converge"),
    ],
)
def test_the_headline_claims_no_more_than_was_shown(changes, expected, first):
    result = specimen(violated=False)
    result.summary = replace(result.summary, **changes)
    lines = verdict_text(result)
    assert outcome(result.summary) == expected
    assert first in lines[0]
    assert ("median" in lines[-1]) != result.summary.fails_everywhere


def test_another_balance_law_is_described_in_its_own_words():
    result = specimen(heat=True)
    result.summary.modulus_unit = "relative"
    text = " ".join(verdict_text(result))
    assert "heat flux" in text and "conductivity is relative" in text
    assert "stress" not in text and "modulus" not in text
