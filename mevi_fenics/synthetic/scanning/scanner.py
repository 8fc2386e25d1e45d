"""What an MR scanner and an ultrasound scanner would save."""

import gzip
import io

import numpy as np
from scipy import ndimage

from mevi_fenics.data.phase import harmonics
from mevi_fenics.synthetic.measuring import unit_errors
from mevi_fenics.synthetic.spec import Noise, ScanTable

_HALF_TURN = 4096  # the integer that stands for π
_FULL_SIGNAL = 1000
_EDGE = 0.8  # pixels. The samples of a sharper edge are aliased, and the pixels filled in between them would ring
_MAT_TEXT = 116  # bytes at a MAT file's start, which would hold the time of writing


def mr_images(
    amplitudes: np.ndarray, signal: np.ndarray, scan: ScanTable, noise: Noise
) -> tuple[np.ndarray, np.ndarray]:
    """The (i, j, k, offsets, directions) phase and the (i, j, k) magnitude, as integers.

    The signal is M exp(i (φ₀ + Re(U exp(iωt)))) plus complex noise. The noise's percent is that which each part of U
    has where M is 1, relative to U's root mean square.

    Args:
        amplitudes: (i, j, k, directions), of any size.
        signal: (i, j, k), the magnitude M.
        scan: The sequence.
        noise: What to add.
    """
    rng = np.random.default_rng(noise.seed)
    amplitudes = amplitudes * scan.phase / np.sqrt(np.mean(np.abs(amplitudes[signal > 0]) ** 2))
    if scan.slice_motion:
        amplitudes = amplitudes + scan.slice_motion * scan.phase * _own_motions(rng, amplitudes.shape)
    amplitudes = amplitudes * np.exp(1j * np.radians(scan.slice_delay) * np.arange(signal.shape[2]))[:, None]
    places = np.stack(np.meshgrid(*(np.linspace(-1, 1, size) for size in signal.shape), indexing="ij"), axis=-1)
    background = np.concatenate([places, places**2], axis=-1) @ rng.uniform(-1, 1, (6, amplitudes.shape[3]))
    phase = scan.background * background[..., None] + harmonics.at_offsets(amplitudes, scan.offsets)
    if scan.zero_filling > 1:
        signal = ndimage.gaussian_filter(signal, (_EDGE, _EDGE, 0))
    echoes = signal[..., None, None] * np.exp(1j * phase.swapaxes(3, 4))
    deviation = (noise.percent or 0) / 100 * scan.phase * np.sqrt(scan.offsets / 2)
    errors = unit_errors(rng, (*signal.shape, echoes[0, 0, 0].size), noise, is_complex=True)
    echoes = _zero_filled(echoes + deviation * errors.reshape(echoes.shape), scan.zero_filling)
    turns = (np.rint(np.angle(echoes) / np.pi * _HALF_TURN) + _HALF_TURN) % (2 * _HALF_TURN) - _HALF_TURN
    return turns.astype(np.int16), np.rint(_FULL_SIGNAL * np.abs(echoes).mean(axis=(3, 4))).astype(np.int16)


def noisy_frames(frames: np.ndarray, noise: Noise) -> np.ndarray:
    """Frames along the last axis, with errors whose percent is of their root mean square. NaN stays."""
    errors = unit_errors(np.random.default_rng(noise.seed), frames.shape, noise, is_complex=False)
    return frames + (noise.percent or 0) / 100 * np.sqrt(np.nanmean(frames**2)) * errors.reshape(frames.shape)


def nifti(voxels: np.ndarray, affine: np.ndarray) -> bytes:
    """A compressed image in mm, the same at every call."""
    from nibabel.nifti1 import Nifti1Image

    image = Nifti1Image(voxels, affine)
    image.header.set_xyzt_units("mm")
    return gzip.compress(image.to_bytes(), compresslevel=1, mtime=0)


def mat(arrays: dict[str, np.ndarray]) -> bytes:
    """A MAT file, the same at every call."""
    from scipy.io import savemat

    file = io.BytesIO()
    savemat(file, arrays)
    return b"MATLAB 5.0 MAT-file, from mevi simulate".ljust(_MAT_TEXT) + file.getvalue()[_MAT_TEXT:]


def _own_motions(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """A random quadratic for each slice and direction, with a mean square of 1."""
    x, y = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape[:2]), indexing="ij")
    quadratics = np.stack([x**0, x, y, x * x, x * y, y * y], axis=-1)
    sizes = rng.standard_normal((quadratics.shape[-1], *shape[2:], 2)).view(complex)[..., 0]
    motions = np.tensordot(quadratics, sizes, 1)
    return motions / np.sqrt(np.mean(np.abs(motions) ** 2))


def _zero_filled(echoes: np.ndarray, factor: int) -> np.ndarray:
    """With zeros around the measured wavenumbers of each slice. Pixel `factor` · i is the measured pixel i."""
    if factor == 1:
        return echoes
    from scipy.signal import resample

    for axis in (0, 1):
        echoes = resample(echoes, factor * echoes.shape[axis], axis=axis)
    return echoes
