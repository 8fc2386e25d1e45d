import numpy as np
import pytest

import mevi_fenics as mevi

FORCE = 0.03 * 24 * 2  # the slab's pull, if it is 2 mm thick


def background(slab, posterior, end=""):
    return np.median(posterior.result.cell_data[f"youngs_modulus{end}"][~slab.inside(slab.centres(posterior))])


def test_with_nothing_to_set_it_the_modulus_is_relative(slab, pulled):
    posterior = mevi.infer(slab.problem(*pulled[:2]))
    assert posterior.summary.modulus_unit == "relative"
    assert background(slab, posterior) == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("way", ["load cell", "traction"])
def test_a_force_makes_it_absolute(slab, pulled, way):
    known = {"load_cell": mevi.LoadCell(FORCE, 1)} if way == "load cell" else {"boundaries": [slab.load]}
    posterior = mevi.infer(slab.problem(*pulled[:2], thickness=2, **known))
    assert posterior.summary.modulus_unit != "relative"
    assert background(slab, posterior) == pytest.approx(2, rel=0.02)
    assert background(slab, posterior, "_lower") < 2 < background(slab, posterior, "_upper")
    top = slab.centres(posterior)[1] > 28.5
    assert np.mean(posterior.result.cell_data["stress"][top], 0)[1] == pytest.approx([0.01, 0.03], abs=0.002)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"load_cell": mevi.LoadCell(-FORCE, 1), "thickness": 2}, "tension"),
        ({"load_cell": mevi.LoadCell(FORCE, 1)}, "thickness"),
        ({"load_cell": mevi.LoadCell(FORCE, 2), "thickness": 2}, "2D"),
        ({"boundaries": [mevi.Boundary("top", [-0.01, -0.03])]}, "against its known loads"),
        ({"reference": mevi.Reference([[50, 50], [60, 60]])}, "holds no cell"),
    ],
)
def test_a_scale_that_cannot_be_right_is_refused(slab, pulled, settings, words):
    with pytest.raises(mevi.InputError, match=words):
        mevi.infer(slab.problem(*pulled[:2], **settings))
