import numpy as np
import pytest
from scipy.signal import lfilter

from mevi_fenics.data.cloud import Cloud
from mevi_fenics.data.survey import patch_noise, roughness_over, survey

GRID = np.indices((50, 40)).reshape(2, -1).T * [0.5, 0.8]


def test_an_uneven_grid_is_known_by_its_spacings():
    cloud = Cloud(GRID + 1e6)
    assert cloud.on_grid and cloud.fills_box
    assert cloud.spacings == pytest.approx([0.5, 0.8])


def test_a_hole_is_seen_and_a_lost_point_is_not():
    assert not Cloud(GRID[np.hypot(*(GRID - 12).T) > 3]).fills_box
    assert Cloud(np.delete(GRID, 777, axis=0)).fills_box


def test_scattered_points_have_the_spacing_of_their_density():
    cloud = Cloud(np.random.default_rng(0).uniform(0, 50, (2500, 2)))
    assert not cloud.on_grid
    assert cloud.spacing == pytest.approx(1, rel=0.1)


def test_roughness_over_boxes_sees_noise_that_is_smooth_between_neighbours():
    white = np.random.default_rng(0).standard_normal((80, 80))
    cloud = Cloud(np.argwhere(np.ones((80, 80))).astype(float))
    values = np.column_stack([white.ravel(), np.kron(white[:20, :20], np.ones((4, 4))).ravel()])
    assert roughness_over(cloud, values, 4.0) == pytest.approx([1, 4], rel=0.15)
    assert not roughness_over(cloud, values, 1.0).any()


def test_the_wavelength_of_a_plane_wave():
    wave = np.sin(2 * np.pi * (GRID @ [0.6, 0.8]) / 9)[:, None]
    assert survey(Cloud(GRID), wave).wavelength == pytest.approx(9, rel=0.15)


@pytest.mark.parametrize("correlation", [0, 0.65])
def test_the_noise_on_a_smooth_field(correlation):
    noise = np.random.default_rng(0).standard_normal((70, 60))
    for axis in (0, 1):
        noise = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise, axis=axis)
    values = 0.01 * GRID[:, 0] ** 2 + 0.02 * noise[20:, 20:].ravel()
    level, found = patch_noise(Cloud(GRID), values, np.ones(len(GRID), dtype=bool))
    assert (level, found) == (pytest.approx(0.02, rel=0.15), correlation)


def test_a_short_wave_is_not_taken_for_noise():
    assert patch_noise(Cloud(GRID), np.sin(GRID @ [0.6, 0.8]), np.ones(len(GRID), dtype=bool)) is None
