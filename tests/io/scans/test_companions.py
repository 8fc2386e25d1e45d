"""The mask, the magnitude and the labels that come with a scan."""

import nibabel
import numpy as np
import pytest
from scipy.io import savemat

from mevi_fenics import InputError, read_waves
from mevi_fenics.io.readers.regions import labelled

PHASE = {"frequency": 50, "quantity": "phase"}


@pytest.fixture
def scan(mr):
    """The amplitudes of one direction in a slice, and four images each of its phase and its magnitude."""
    exact = mr.waves((20, 18, 1))[..., 2:]
    magnitude = np.random.default_rng(0).normal(900, 30, (20, 18, 1, 4)).astype(np.int16)
    return exact, mr.integers(mr.wrapped(mr.offsets(exact, 4)))[..., 0], magnitude


@pytest.mark.parametrize("order", ["yxz", "zyx", "zxy"])
def test_arrays_of_a_mask_and_of_labels_lie_as_the_datas_do(mr, tmp_path, order):
    axes = ["xyz".index(letter) for letter in order]
    i, j, k = np.indices((8, 8, 8))
    savemat(tmp_path / "scan.mat", {"wave": mr.offsets(mr.waves((8, 8, 8)), 4).transpose(*axes, 3, 4)})
    np.save(tmp_path / "mask.npy", ((i < 7) & (j < 5) & (k < 6)).transpose(axes))
    np.save(tmp_path / "labels.npy", ((i < 2) & (j < 3) & (k < 4)).transpose(axes))
    (found,) = read_waves(
        tmp_path / "scan.mat", frequency=50, axis_order=order + "tc", pixel_size="2 mm", mask=tmp_path / "mask.npy"
    )
    assert np.allclose(found.points.max(axis=0), [12, 8, 10])
    marked = labelled(tmp_path / "labels.npy", None, found)(found.points.T)
    assert np.allclose(found.points[marked].max(axis=0), [2, 4, 6])


def test_a_mask_may_have_the_same_voxels_in_another_order(mr, scan, tmp_path):
    i, j, _ = np.indices((20, 18, 1))
    mask = nibabel.load(mr.nifti(((i < 15) & (j < 9)).astype(np.uint8), "upright.nii"))
    nibabel.save(mask.as_reoriented([[1, 1], [0, -1], [2, 1]]), tmp_path / "turned.nii")
    (found,) = read_waves(mr.nifti(scan[1]), **PHASE, mask=tmp_path / "turned.nii")
    assert np.allclose(found.points.max(axis=0), [28, 16]) and len(found.points) == 15 * 9
    nibabel.save(nibabel.Nifti1Image(mask.get_fdata(), mask.affine + np.eye(4, k=3)), tmp_path / "moved.nii")
    with pytest.raises(InputError, match="does not lie where the data do"):
        read_waves(mr.nifti(scan[1]), **PHASE, mask=tmp_path / "moved.nii")


@pytest.mark.parametrize(
    "names",
    [
        ("phase.nii", "magnitude.nii"),
        ("mre_ph.nii.gz", "mre.nii.gz"),
        ("s_part-phase_x.nii", "s_part-mag_x.nii"),
        ("mre_6_ph.nii.gz", "mre_5.nii.gz"),
        ("mre_mag_6_e2_pha.nii", "mre_mag_5_e2.nii"),
    ],
)
def test_a_folder_may_hold_the_phase_with_its_magnitude_and_mask(mr, scan, tmp_path, names):
    exact, phase, magnitude = scan
    mr.nifti(phase, names[0])
    mr.nifti(magnitude, names[1])
    mr.nifti((np.indices((20, 18, 1))[0] < 15).astype(np.uint8), "liver_mask.nii")
    (found,) = read_waves(tmp_path, **PHASE)
    assert found.values.shape == (15 * 18, 1) and mr.error(found, exact) < 0.03 and found.deviations is not None


@pytest.mark.parametrize("order", [range(8), [4, 5, 6, 7, 0, 1, 2, 3], [4, 0, 5, 1, 6, 2, 7, 3]])
def test_magnitudes_among_the_offsets_are_no_part_of_the_wave(mr, scan, order):
    exact, phase, magnitude = scan
    (found,) = read_waves(mr.nifti(np.concatenate([phase, magnitude], axis=3)[..., order]), **PHASE)
    assert mr.error(found, exact) < 0.03 and "taken as magnitude" in found.warnings[0]


@pytest.mark.parametrize("count", [6, 8])
def test_half_a_period_of_a_positive_standing_wave_is_no_magnitude(mr, count):
    exact = (3 + mr.waves((20, 18, 1))[..., 2:].real) * np.exp(-1j * np.pi * (0.5 - 1 / count))
    assert mr.error(read_waves(mr.nifti(mr.offsets(exact, count)), frequency=50)[0], exact) < 1e-6


@pytest.mark.parametrize(
    "names", [("mre_8_real.nii", "mre_8_imaginary.nii"), ("real_imag_real.nii", "real_imag_imag.nii")]
)
def test_a_real_and_an_imaginary_file_are_one_signal(mr, scan, tmp_path, names):
    signal = 900 * np.exp(1j * scan[1] * np.pi / 4095)
    real, imaginary = mr.nifti(signal.real, names[0]), mr.nifti(signal.imag, names[1])
    for (found,) in (read_waves(tmp_path, frequency=50), read_waves(real, frequency=50, imaginary_file=imaginary)):
        assert found.values.shape == (360, 1) and mr.error(found, scan[0]) < 0.03


def test_fluid_is_left_out_and_the_phase_is_unwrapped_through_it(mr):
    waves = 2 * mr.waves()
    phase, fluid = mr.nifti(mr.wrapped(mr.offsets(waves))), np.zeros(waves.shape[:3], dtype=np.int16)
    fluid[9:11] = 1  # a fissure that parts the tissue in two
    (whole,), (found,) = (read_waves(phase, **PHASE, **more) for more in ({}, {"fluid": mr.nifti(fluid, "csf.nii")}))
    is_tissue = ~np.isin(np.rint(abs(whole.points[:, 0]) / 2), [9, 10])
    assert found.dropped["fluid"] == fluid.sum() and np.array_equal(found.values, whole.values[is_tissue])
    with pytest.raises(InputError, match="Dropped: 2880 fluid"):
        read_waves(phase, **PHASE, fluid=mr.nifti(1 + fluid, "all.nii"))
