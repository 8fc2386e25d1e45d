import numpy as np
import pytest

from mevi_fenics.result.blind_spots import with_blind_spots
from tests.report.specimens import SHAPES, series, specimen, tissue


def spots(result):
    return with_blind_spots(result).summary.blind_spots


def two_loads():
    result = specimen()
    result.summary.experiments *= 2
    return result


def uniform():
    result = specimen()
    result.summary.settings["priors"] = {"youngs_modulus": "uniform"}
    return result


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (specimen, ["yielding", "a hidden support", "anisotropy"]),
        (series, ["a hidden support", "anisotropy"]),
        (uniform, ["anisotropy"]),
        (two_loads, []),
        (lambda: specimen(heat=True), ["anisotropy"]),
        (lambda: tissue(frequencies=[60.0], scanned=None), ["dispersion", "anisotropy"]),
        (tissue, ["waves that cross the slice"]),
        (lambda: tissue(*SHAPES[3]), []),
    ],
)
def test_the_further_test_that_is_advised_removes_its_blind_spot(make, expected):
    assert list(spots(make())) == expected


@pytest.mark.parametrize(("detectable", "words"), [(0.35, "an error of 35%"), (np.inf, "as large as the stress")])
def test_noise_and_missing_components_are_named_beside_an_engines_own(detectable, words):
    result = two_loads()
    result.cell_data["detectable_error"][40:] = detectable
    result.summary.experiments[0]["components"] = [1]
    result.summary.blind_spots = {"the edge": "It is untested."}
    noise, component, own = spots(result).values()
    assert words in noise and "along x was not measured" in component and own == "It is untested."
