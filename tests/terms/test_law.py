"""The tangent of a point that flows, against Newton's method on one bar."""

import numpy as np
import pytest

from mevi_fenics.fem.material import Response
from mevi_fenics.terms.law import _steadied


def bar(step):
    """From a yield stress of 1 in tension, with a modulus of 1000 and a hardening of 5."""
    elastic = np.clip(step, -0.002, 0)
    stress, tangent = 1 + 1000 * elastic + 5 * (step - elastic), 1000.0 if step == elastic else 5.0
    return Response(np.full((1, 1, 1), stress), np.full((1, 1, 1, 1), tangent), np.empty(0))


def solved(steadied):
    """The step of strain that unloads it to 0.5, after some iterations from far too large a step."""
    step = -0.05
    for _ in range(12):
        now = bar(step)
        if steadied:
            now = _steadied(bar(0.0), now, np.array([step]), np.array([0.5]))
        step += (0.5 - now.stress.item()) / now.tangent.item()
    return step


def test_a_point_that_unloads_is_found_where_plain_steps_cycle():
    assert abs(solved(steadied=False)) > 0.05
    assert solved(steadied=True) == pytest.approx(-0.0005)
