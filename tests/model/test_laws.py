import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mevi_fenics as mevi
from mevi_fenics import laws


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: laws.plane_strain(0.7), "impossible"),
        (lambda: laws.isotropic(0.5), "0.4999"),
        (lambda: laws.neo_hookean(None), "fixed Poisson"),
        (lambda: laws.transversely_isotropic(0.3, [0, 0]), "non-zero"),
        (lambda: laws.viscoelastic(laws.neo_hookean(0.3)), "linear elastic"),
        (lambda: laws.plane_stress(0.3, prior="flat"), "Unknown prior"),
        (lambda: mevi.Law(), "either a stress or an energy"),
        (lambda: mevi.Law(stress=abs, parameters=[mevi.Parameter("a"), mevi.Parameter("b")]), "initial value"),
        (lambda: mevi.Parameter("a", initial=-1), "outside its bounds"),
        (lambda: mevi.Balance("curl"), "Unknown kinematics"),
    ],
)
def test_a_bad_law_is_refused_when_it_is_made(make, words):
    with pytest.raises(mevi.InputError, match=words):
        make()


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.sampled_from([(0, np.inf), (-1, 0.5), (-np.inf, 2), (-np.inf, np.inf)]), st.floats(-8, 8))
def test_bounds_hold_and_invert(bounds, unbounded):
    parameter = mevi.Parameter("p", lower=bounds[0], upper=bounds[1])
    value = parameter.bounded(unbounded, np.exp)
    assert bounds[0] < value < bounds[1]
    assert parameter.unbounded(value, np.log) == pytest.approx(unbounded, abs=1e-9)
