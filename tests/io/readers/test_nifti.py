"""NIfTI images."""

import nibabel
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mevi_fenics import InputError, read

SHAPE = (5, 4, 3)
PLAIN = np.array([[2, 0, 0, -10], [0, 1.5, 0, 20], [0, 0, 3, 5], [0, 0, 0, 1]])
TURN = Rotation.from_rotvec([0.2, -0.3, 0.4]).as_matrix()
OBLIQUE = np.vstack([TURN @ PLAIN[:3], PLAIN[3]])
WAVE = 0.01 * np.random.default_rng(0).normal(size=(*SHAPE, 3, 2)) @ [1, 1j]


@pytest.fixture
def image(tmp_path):
    def write(voxels, affine=PLAIN, name="wave.nii.gz", kind=nibabel.Nifti1Image):
        saved = kind(voxels, affine)
        saved.header.set_xyzt_units("mm")
        saved.to_filename(tmp_path / name)
        return tmp_path / name

    return write


def world(affine, shape=SHAPE):
    return nibabel.affines.apply_affine(affine, np.indices(shape).reshape(3, -1).T)


def test_every_way_to_store_a_complex_wave(image):
    offsets = (WAVE[..., None, :] * np.exp(2j * np.pi * np.arange(8) / 8)[:, None]).real + 0.3
    for data in (
        read(image(WAVE)),
        read(image(WAVE[:, :, :, None].astype(np.complex64), name="wave.nii", kind=nibabel.Nifti2Image)),
        read(image(WAVE, name="wave.hdr", kind=nibabel.Nifti1Pair)),
        read(image(WAVE.real), imaginary_file=image(WAVE.imag, name="imaginary.nii")),
        read(image(np.stack([WAVE.real, WAVE.imag], axis=-1)), axis_order="xyzcp"),
        read(image(offsets)),
        read(image(offsets.swapaxes(3, 4))),
    ):
        np.testing.assert_allclose(data.values, WAVE.reshape(-1, 3), atol=1e-8)
        np.testing.assert_allclose(data.points, world(PLAIN))
        assert (data.length_unit, data.grid.shape) == ("mm", SHAPE)


def test_an_axis_of_two_is_ambiguous(image):
    with pytest.raises(InputError, match="axis_order"):
        read(image(WAVE.real[..., :2]))


def test_an_oblique_volume_with_components_along_the_voxels(image):
    path = image(WAVE, OBLIQUE)
    assert '"ijk"' in read(path).warnings[0]
    data = read(path, components="ijk")
    np.testing.assert_allclose(data.points, world(OBLIQUE), atol=1e-5)
    np.testing.assert_allclose(data.values, WAVE.reshape(-1, 3) @ TURN.T, atol=1e-7)
    with pytest.raises(InputError, match="oblique"):
        read(path, components="k")


def test_a_flipped_axis_flips_its_component(image):
    data = read(image(WAVE[:, :, :1, :2], np.diag([-2.0, 2, 2, 1])), components="ij")
    np.testing.assert_allclose(data.values, WAVE[:, :, 0, :2].reshape(-1, 2) * [-1, 1])


@pytest.mark.parametrize("affine", [PLAIN, OBLIQUE, PLAIN[[0, 2, 1, 3]]], ids=["axial", "oblique", "coronal"])
def test_a_slice_lies_in_its_plane_and_maps_back_to_its_voxels(image, affine):
    data = read(image(WAVE[:, :, :1, 2], affine))
    indices = np.vstack([np.indices((5, 4, 1)).reshape(3, -1), np.ones(20)])
    np.testing.assert_allclose((data.grid.to_points @ indices).T, np.column_stack([data.points, np.ones(20)]))
    steps = data.points[[4, 1]] - data.points[0]
    np.testing.assert_allclose(steps @ steps.T, np.diag([4, 2.25]), atol=1e-5)
    np.testing.assert_allclose(data.values[:, 0], WAVE[:, :, 0, 2].ravel())
    assert data.components == (2,)


def test_mask_background_and_thinning(image):
    inside = np.indices(SHAPE)[0] >= 2
    path = image(WAVE * inside[..., None], OBLIQUE)
    assert read(path).dropped == {"zero background": 24}
    assert len(read(path, thin=2).points) == 2 * 2 * 2
    assert read(path, mask=image(inside.astype("u1"), OBLIQUE, "mask.nii")).dropped == {"outside the mask": 24}
    with pytest.raises(InputError, match="affine"):
        read(path, mask=image(inside.astype("u1"), PLAIN, "mask.nii"))
    with pytest.raises(InputError, match="shape"):
        read(path, mask=image(inside[1:].astype("u1"), OBLIQUE, "mask.nii"))


def test_a_clamped_face_is_not_background(image):
    assert read(image(WAVE * (np.indices(SHAPE)[0] > 0)[..., None])).dropped == {}


@pytest.mark.parametrize("name", ["wave.nii", "wave.nii.gz"])
def test_a_cut_image_is_refused(image, name):
    path = image(WAVE, name=name)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="cut off"):
        read(path)


@pytest.mark.parametrize(("qform_code", "sform_code", "unit"), [(1, 4, "meter"), (0, 0, "mm"), (1, 0, "micron")])
def test_the_grid_holds_all_that_places_the_image(tmp_path, qform_code, sform_code, unit):
    image = nibabel.Nifti1Image(np.arange(1.0, 21).reshape(4, 5, 1), None)
    image.set_qform(np.diag([1.5, 2, 3, 1]) + np.eye(4, k=3), qform_code)
    image.set_sform(np.diag([-1.5, 2, 3, 1]), sform_code)
    image.header.set_xyzt_units(unit)
    image.to_filename(tmp_path / "wave.nii")
    grid = read(tmp_path / "wave.nii").grid
    copy = nibabel.Nifti1Image(image.get_fdata(), grid.affine)
    copy.set_qform(grid.qform, grid.qform_code)
    copy.set_sform(grid.sform, grid.sform_code)
    copy.header.set_xyzt_units(grid.spatial_unit)
    assert copy.to_bytes() == image.to_bytes()
