"""The evidence that a frame has left the material's modulus, when several places show it."""

import numpy as np
import pytest

from mevi_fenics.judge.secant import _joint_evidence

ERRORS = np.array([[1.0, -1, 1, -1], [1, 1, -1, -1]])


def test_independent_regions_add_their_evidence_and_a_shared_error_counts_once():
    assert _joint_evidence(np.array([6.0, 8.0]), ERRORS) == pytest.approx((36 + 64) / 2)
    assert _joint_evidence(np.array([6.0, 6.0]), ERRORS[[0, 0]]) == pytest.approx(36 / 2)
