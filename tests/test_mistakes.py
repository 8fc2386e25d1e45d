"""What a case file spells as text is an error with a cure in Python, and never a raw one."""

import numpy as np
import pytest

import mevi_fenics as mevi

PULLED = mevi.Experiment(mevi.Observations(np.eye(2), np.eye(2)))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mevi.laws.orthotropic(30), "is a vector"),
        (lambda: mevi.laws.transversely_isotropic(0.3, "x"), "is a vector"),
        (lambda: mevi.laws.plane_stress("unknown"), "or None"),
        (lambda: mevi.laws.orthotropic(np.array([1, 0]), "unknown"), "or None"),
        (lambda: mevi.Law(stress=lambda strain, E: E * strain, parameters=["E"]), "Parameter"),
        (lambda: mevi.Problem("plane_stress", PULLED), "takes a Law"),
        (lambda: mevi.infer("case.toml"), "read_case"),
        (lambda: mevi.compare(mevi.Problem(mevi.laws.plane_stress(0.3), PULLED), ["a", "b"]), "not their names"),
    ],
)
def test_the_mistake_is_named(call, words):
    with pytest.raises(mevi.InputError, match=words):
        call()
