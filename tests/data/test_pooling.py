import numpy as np
import pytest

from mevi_fenics import InputError, Observations
from mevi_fenics.data.pooling import pool

POINTS = np.argwhere(np.ones((20, 30))).astype(float)
PATTERN = 1e-3 * np.column_stack([-0.3 * POINTS[:, 0], POINTS[:, 1] + np.sin(POINTS[:, 0] / 6)])
NECK = 1e-2 * np.column_stack([0 * POINTS[:, 0], np.tanh((POINTS[:, 1] - 15) / 2)])
NOISE = 1e-4


def frames(fields, lost=0.0):
    """Each with a rigid motion of its own."""
    rng = np.random.default_rng(0)
    for field in fields:
        moved = field + rng.normal(0, 0.1, 2) + rng.normal(0, 1e-3) * POINTS[:, ::-1] * [1, -1]
        kept = rng.random(len(POINTS)) >= lost
        yield Observations(POINTS[kept], rng.normal(moved, NOISE)[kept])


def strain(data):
    slopes = np.linalg.lstsq(np.column_stack([np.ones(len(data.points)), data.points]), data.values)[0][1:]
    return (slopes + slopes.T) / 2


def test_the_pool_has_the_peaks_strain_and_the_least_squares_noise():
    loads = np.array([0, 1, 2, 3, 4, 2.5, 1.0])
    pooled = pool(list(frames(loads[:, None, None] * PATTERN, lost=0.05)), loads, rotating=True)
    assert pooled.used.tolist() == pooled.deformed.tolist() == [False] + [True] * 6
    assert pooled.peak == 4 and pooled.weights @ loads == pytest.approx(4, rel=0.002)
    exact = 4 * PATTERN[(pooled.data.points @ [30, 1]).astype(int)]
    error = Observations(pooled.data.points, pooled.data.values - exact)
    assert abs(strain(error)).max() < 1e-5
    plane = np.column_stack([np.ones(len(exact)), error.points])
    left = error.values - plane @ np.linalg.lstsq(plane, error.values)[0]
    assert left.std() == pytest.approx(NOISE * 4 / np.linalg.norm(loads), rel=0.1)


def test_it_stops_where_the_shape_bends_and_does_not_resume():
    fields = [PATTERN, 2 * PATTERN, 3 * PATTERN, 4 * PATTERN + NECK, PATTERN]
    assert pool(list(frames(fields)), None, rotating=True).used.tolist() == [True] * 3 + [False] * 2


def test_it_stops_where_the_load_falls_behind():
    data = list(frames([PATTERN, 2 * PATTERN, 3 * PATTERN, 4 * PATTERN]))
    assert pool(data, np.array([1, 2, 3, 3.6]), rotating=True).used.tolist() == [True] * 3 + [False]
    assert pool(data, np.array([0.9, 1.9, 3, 4.1]), rotating=True).used.all()


def test_frames_on_points_of_their_own_are_interpolated():
    shifted = POINTS + 0.4
    second = Observations(shifted, 2e-3 * shifted * [-0.3, 1])
    pooled = pool([Observations(POINTS, 1e-3 * POINTS * [-0.3, 1]), second], None, rotating=True)
    assert pooled.used.all() and strain(pooled.data) == pytest.approx(strain(second), abs=1e-8)


def test_a_series_at_rest_is_refused():
    with pytest.raises(InputError, match="No frame shows a deformation"):
        pool(list(frames([0 * PATTERN] * 3)), None, rotating=True)
