"""Points with three coordinates: stereo surfaces, slices and volumes."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from mevi_fenics import read
from mevi_fenics.io.readers.inspection import describe

HEADER = "x,y,z,u,v,w"
X, Y = (axis.ravel() for axis in np.meshgrid(np.linspace(-10, 10, 21), np.linspace(-4, 4, 9)))
SHEET = np.column_stack([X, Y, 0 * X])
STRETCH = SHEET * [2e-3, -6e-4, 0]


def moved(pose, motion):
    """The sheet in this pose, and its displacement by a stretch and then a rigid motion."""
    before = pose.apply(SHEET) + np.array([30, 5, -200])
    return before, motion.apply(pose.apply(SHEET + STRETCH)) + np.array([33, 1, -195]) - before


@pytest.mark.parametrize("tilt", [(0, 0, 0), (0.2, -0.1, 0)])
def test_a_tilted_specimen_keeps_x_and_y_and_loses_a_finite_rotation(save, tilt):
    before, displacements = moved(Rotation.from_rotvec(tilt), Rotation.from_rotvec([0.3, 0.2, -0.5]))
    path = save(HEADER, before, displacements)
    data = read(path)
    np.testing.assert_allclose(data.points, SHEET[:, :2] + [30, 5], atol=1e-9)
    np.testing.assert_allclose(data.values, STRETCH[:, :2], atol=1e-9)
    assert not any("curved" in warning for warning in data.warnings)
    assert describe(path)["mean_displacement"] == pytest.approx([3, -4, 5])


@pytest.mark.parametrize("seed", range(4))
def test_any_pose_keeps_lengths_and_strains(save, seed):
    turns = np.random.default_rng(seed).normal(size=(2, 3))
    data = read(save(HEADER, *moved(*map(Rotation.from_rotvec, turns))))
    np.testing.assert_allclose(pdist(data.points), pdist(SHEET), atol=1e-9)
    np.testing.assert_allclose(pdist(data.points + data.values), pdist(SHEET + STRETCH), atol=1e-9)


@pytest.mark.parametrize(
    ("height", "is_curved"),
    [(np.random.default_rng(0).normal(0, 0.01, len(X)), False), (X**2 / 60, True), (np.sqrt(110 - X**2), True)],
)
def test_only_a_curved_surface_warns(save, height, is_curved):
    data = read(save(HEADER, X, Y, height, STRETCH + 0.1))
    assert data.points.shape == (len(X), 2)
    assert any("curved" in warning for warning in data.warnings) == is_curved


@pytest.mark.parametrize(
    "points",
    [
        np.vstack([SHEET, SHEET + np.array([0, 0, 0.05])]),
        np.vstack([SHEET + np.array([0, 0, 6 * layer]) for layer in range(4)]),
        np.indices((3, 3, 3)).reshape(3, -1).T,
        np.random.default_rng(0).random((500, 3)) * [10, 10, 1],
    ],
    ids=["thin", "thick slices", "cube", "scattered"],
)
def test_a_volume_stays_as_it_is(save, points):
    data = read(save(HEADER, points, 0.01 * points + 1))
    np.testing.assert_allclose(data.values, 0.01 * points + 1)


def test_a_constant_z_with_no_motion_across_is_plain_2d(save, field):
    level = np.full(35, 7.0)
    field.check(read(save(HEADER, field.points, level, field.values, 0 * level)))
    field.check(read(save("x,y,z,u,v", field.points, level, field.values)))
    field.check(read(save("x,z,y,u,w,v", field.points, level, field.values, 0 * level)))
    assert read(save(HEADER, field.points, level, 0 * field.values, field.values[:, 0])).components == (2,)


def test_a_slice_keeps_its_rigid_motion(save, field):
    columns = (field.points, np.ones(35), field.values, field.values[:, 0])
    field.check(read(save(HEADER, *columns), components="xy"))
    waves = read(save(HEADER + ",u_im,v_im,w_im", *columns, *columns[2:]), components="z")
    field.check(waves, field.values[:, :1] * (1 + 1j))
