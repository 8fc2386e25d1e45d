"""MR elastography from NIfTI to NIfTI, as the command runs it."""

import nibabel
import numpy as np
import pytest

from mevi_fenics.cli import main


def test_time_offsets_in_a_masked_slice_give_maps_on_the_same_voxels(tmp_path):
    affine = np.diag([1.5, 1.2, 3, 1.0])
    affine[:3, 3] = [-20, 40, 7]
    x, y = np.indices((30, 36)) * np.array([1.5, 1.2])[:, None, None]
    wavenumber = 2 * np.pi * 60 * np.sqrt(1e-6 / (1.5 + 0.3j))
    wave = sum(np.exp(-1j * wavenumber * (x * np.cos(a) + y * np.sin(a)) + 3j * a) for a in (0.1, 0.8, 1.5))
    offsets = np.real(0.02 * wave[..., None] * np.exp(2j * np.pi * np.arange(8) / 8))[:, :, None]
    offsets += 5e-5 * np.random.default_rng(0).standard_normal(offsets.shape)
    inside = np.hypot(x - 22, y - 21) < 20
    for name, values in (("wave", offsets), ("mask", inside[..., None].astype(np.uint8))):
        image = nibabel.Nifti1Image(values, affine)
        image.header.set_xyzt_units("mm")
        nibabel.save(image, tmp_path / f"{name}.nii.gz")

    physics = ["--law", "antiplane_shear", "--poisson", "0.5", "--frequency", "60 Hz", "--density", "1000 kg/m^3"]
    files = [str(tmp_path / "wave.nii.gz"), "--mask", str(tmp_path / "mask.nii.gz"), "-o", str(tmp_path / "out")]
    assert main(["infer", *files, *physics]) == 0
    modulus, loss = (nibabel.load(tmp_path / "out" / f"{name}.nii.gz") for name in ("youngs_modulus", "loss_factor"))
    assert modulus.affine == pytest.approx(affine)
    assert np.nanmedian(modulus.get_fdata()[inside]) == pytest.approx(4.5, rel=0.01)
    assert np.nanmedian(loss.get_fdata()[inside]) == pytest.approx(0.2, abs=0.01)
    assert np.isnan(modulus.get_fdata()[0, 0, 0])
