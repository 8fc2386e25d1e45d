"""False blocks of a static map, which a violated region feeds."""

import numpy as np
import scipy.sparse as sp

from mevi_fenics.engines.volume.doubts import _touching
from mevi_fenics.judge.blocks import load_paths


def test_only_the_blocks_that_touch_a_violation_are_paths():
    modulus = np.array([0, 0.5, 0.5, 0, 0, 0.3, 0.3, 2, -0.2, -0.2, 0.3, 0, 0, 0, 0])
    chain = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(15, 15), format="csr")
    assert np.flatnonzero(load_paths(modulus, modulus == 2, chain)).tolist() == [5, 6, 8, 9]
    assert not load_paths(modulus, modulus > 2, chain).any()


def test_voxels_touch_by_their_faces():
    mask = np.random.default_rng(0).random((3, 4, 5)) < 0.7
    places = np.argwhere(mask)
    assert (_touching(mask).toarray() == (abs(places[:, None] - places).sum(2) == 1)).all()
