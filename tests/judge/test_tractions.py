"""A declared boundary that carries another traction than it was given."""

import numpy as np
import pytest

import mevi_fenics as mevi

FREE = [mevi.Boundary(["left", "right"])]
PUSH = mevi.Boundary(lambda x: (x[0] < 1e-9) & (abs(x[1] - 15) < 4), [0.02, 0.01])


@pytest.fixture(scope="module")
def pushed(slab):
    """Static data of a uniform slab that something presses on, half way up its left side."""
    return slab.measure(slab.solve(loads=[PUSH]))[:2]


def test_a_wrong_traction_is_named_and_does_not_bend_the_map(slab, pushed):
    posterior = mevi.infer(slab.problem(*pushed, boundaries=FREE))
    (region,) = (r for r in posterior.summary.regions if r.verdict == "violated")
    assert region.cause == "wrong boundary condition"
    assert region.centre == pytest.approx([1, 15], abs=1.5)
    data, x = posterior.result.cell_data, slab.centres(posterior)
    assert np.quantile(abs(data["youngs_modulus"] - 1), 0.95) < 0.02
    assert np.mean(data["verdict"][x[0] > 6] == 0) > 0.8
    assert not (data["verdict"][(x[0] < 2) & (abs(x[1] - 15) < 4)] == 0).any()


def test_a_comparison_keeps_the_wrong_traction_and_so_supports_nothing(slab, pushed):
    summary = mevi.infer(slab.problem(*pushed, boundaries=FREE), evidence=True).summary
    assert (summary.regions[0].verdict, summary.regions[0].cause) == ("violated", "wrong boundary condition")
    assert summary.shares["supported"] == 0


def test_a_traction_that_was_given_rightly_is_no_finding(slab, pushed):
    assert not mevi.infer(slab.problem(*pushed, boundaries=[PUSH, mevi.Boundary("right")])).summary.regions
