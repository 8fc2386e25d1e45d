"""Waves in closed form, and the files that scanners save of them."""

from types import SimpleNamespace

import nibabel
import numpy as np
import pytest

STEP = 2.0  # mm


def shear_waves(shape=(20, 18, 8), wavelength=30.0):
    """(i, j, k, 3) amplitudes: oblique plane waves, each across its own direction, so that div u = 0."""
    rng = np.random.default_rng(3)
    points = np.moveaxis(np.indices(shape), 0, -1) * STEP
    field = np.zeros((*shape, 3), dtype=complex)
    for heading in rng.standard_normal((5, 3)):
        heading /= np.linalg.norm(heading)
        motion = np.cross(heading, rng.standard_normal(3))
        phase = 2 * np.pi * (points @ heading / wavelength + rng.random())
        field += np.exp(-1j * phase)[..., None] * motion / np.linalg.norm(motion)
    return field


def offsets(amplitudes, count=8):
    """(i, j, k, offsets, directions) images of Re(U exp(iωt))."""
    return (amplitudes[..., None, :] * np.exp(2j * np.pi * np.arange(count) / count)[:, None]).real


def wrapped(images, noise=0.01):
    """With a steep background and noise, in [-π, π]."""
    i, j = np.indices(images.shape[:2]).reshape(2, *images.shape[:2], *[1] * (images.ndim - 2))
    errors = noise * np.random.default_rng(0).standard_normal(images.shape)
    return np.angle(np.exp(1j * (images + 0.4 * i - 0.01 * j**2 + errors)))


def integers(phase):
    return np.rint(phase / np.pi * 4095).astype(np.int16)


def error(observations, amplitudes):
    """The relative misfit to a whole image of amplitudes, but for a constant."""
    indices = np.rint(np.abs(observations.points) / STEP).astype(int)
    exact = amplitudes[tuple(indices.T)].reshape(observations.values.shape)
    left = observations.values - exact
    return np.linalg.norm(left - left.mean(axis=0)) / np.linalg.norm(exact)


@pytest.fixture
def mr(tmp_path):
    def nifti(voxels, name="scan.nii"):
        image = nibabel.Nifti1Image(voxels, np.diag([STEP, STEP, STEP, 1]))
        image.header.set_xyzt_units("mm")
        nibabel.save(image, tmp_path / name)
        return tmp_path / name

    return SimpleNamespace(
        waves=shear_waves, offsets=offsets, wrapped=wrapped, integers=integers, error=error, nifti=nifti
    )
