"""The local slowness s = 1/c of shear waves, in three ways that take a window to be uniform.

A damped plane wave exp(-ikx) has Re k = ω s, and ρ/s² is its shear stiffness 2|G*|² / (G′ + |G*|).
The windows are shares of the data's typical wavelength, so no method has a length to tune.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, product
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from mevi_fenics.baseline.raster import Raster, blurred, gradient, shifted, smoothed

DIRECTIONS = 8
"""The number of sectors into which a slice's waves are parted, so that each travels one way."""
LEAST_THICKNESS = 7
"""The fewest sites across a volume. The curl, the smoothing and the Laplacian each take one from
each side."""
NOISE_WIDTH, BULK_WIDTH = 1 / 50, 1 / 4
"""Deviations of Gaussians, in wavelengths. A slice's shear waves lie between the two smoothings."""
NARROW_WINDOW, WIDE_WINDOW = 1 / 20, 1 / 10
"""Deviations of the windows that pool estimates, in wavelengths. The narrow one is for many
directions at once."""


class Wave(NamedTuple):
    """One field: its (components, ...) images, angular frequency and typical wavelength."""

    images: np.ndarray
    omega: float
    wavelength: float


def is_volume(images: np.ndarray) -> bool:
    """Whether (components, ...) images are thick enough for `helmholtz`, and not mere slices."""
    if images.ndim != 4:
        return False
    is_known = np.isfinite(images[0])
    return bool(ndimage.minimum_filter(is_known, LEAST_THICKNESS, mode="constant").any())


def typical_wavelength(images: np.ndarray, raster: Raster) -> float:
    """The wavelength in a volume or within slices, which may be ∞.

    It is that of the field's slopes, which hold no bulk motion. Noise makes a wave look short, so
    the slopes are smoothed until the smoothing suits the wavelength that is left.
    """
    axes = 3 if is_volume(images) else 2
    if axes == 3:
        slopes = _without_pressure(images, raster)
    else:
        slopes = [shifted(image, axis, 1) - image for image, axis in product(images, (0, 1))]
    wavelength = np.inf
    for passes in range(1, min(raster.shape[:2]) // 4 + 1):
        slopes = [_binomial(_binomial(slope, 0), 1) for slope in slopes]
        power, *products = (np.nansum(each) for each in _neighbour_products(slopes, axes))
        if not power > 0:
            break
        wavenumbers = np.arccos(np.clip(np.real(products) / power, -1, 1)) / raster.spacings[:axes]
        wavelength = 2 * np.pi / np.linalg.norm(wavenumbers) if wavenumbers.any() else np.inf
        if passes >= _passes(WIDE_WINDOW * wavelength / raster.spacings[:2].max()):
            break
    return float(wavelength)


def phase_gradients(waves: Sequence[Wave], raster: Raster) -> np.ndarray:
    """The slowness |∇φ|/ω within each slice, from the phase φ of each component in each direction.

    The estimates are weighted by the fourth power of their amplitude, and each field counts alike.
    The data's rim passes for short waves, so the tissue within half a wavelength of it reads soft.
    """
    total, weights = np.zeros(raster.shape), np.zeros(raster.shape)
    for wave in waves:
        window = _in_slices(raster, NARROW_WINDOW * wave.wavelength)
        scale = np.nanstd(wave.images)
        for part in _by_direction(wave.images / scale, wave.wavelength, raster):
            wavevector = _wavevector(part, raster, window)
            weight = blurred(abs(part) ** 2, window) ** 2
            total += weight * np.linalg.norm(wavevector, axis=0) / wave.omega
            weights += weight
    return _ratio(total, weights)


def time_of_flight(waves: Sequence[Wave], raster: Raster) -> np.ndarray:
    """The slowness |∇t| of a pulse that arrives at time t, from its spectrum at a few frequencies.

    The delay τ between two sites maximises their cross-correlation Σ |U|² cos(Δφ − ωτ), so it is
    Σ |U|² ω Δφ / Σ |U|² ω².
    """
    total, weights = np.zeros((2, *raster.shape)), np.zeros(raster.shape)
    window = _in_slices(raster, WIDE_WINDOW * np.median([wave.wavelength for wave in waves]))
    for wave in waves:
        for image in wave.images:
            power = blurred(abs(image) ** 2, window)
            total += power * wave.omega * _wavevector(image, raster, window)
            weights += power * wave.omega**2
    return _ratio(np.linalg.norm(total, axis=0), weights)


def helmholtz(waves: Sequence[Wave], raster: Raster) -> np.ndarray:
    """The slowness from ∇²q + k² q = 0 in a volume.

    With three components, q is the curl, which has no pressure wave. Along an axis with steps h, a
    plane wave has q₊ + q₋ = 2 cos(kₐ h) q. That is fitted by least squares in a window, and
    k² = Σ kₐ². There is no value within three sites of the data's edge, or of a gap.
    """
    slownesses = []
    for wave in waves:
        window = WIDE_WINDOW * wave.wavelength / raster.spacings
        shear = _without_pressure(wave.images, raster)
        fields = [_denoised(field, wave.wavelength, raster) for field in shear]
        power, *products = _neighbour_products(fields, axes=3)
        pooled = blurred(power, window)
        cosines = [_ratio(blurred(each, window), pooled) for each in products]
        phase_steps = np.arccos(np.array(cosines, dtype=complex))
        squared = np.tensordot(raster.spacings**-2.0, phase_steps**2, 1)
        slownesses.append(np.where(np.isnan(power), np.nan, np.sqrt(squared).real / wave.omega))
    return _ratio(np.nansum(slownesses, axis=0), np.isfinite(slownesses).sum(0))


def _by_direction(images: np.ndarray, wavelength: float, raster: Raster) -> Iterator[np.ndarray]:
    """Each component's waves in each of a slice's `DIRECTIONS`, less bulk motion and fine noise."""
    # The margin keeps one side of the image from wrapping round to the other.
    margins = np.minimum(wavelength / raster.spacings, raster.shape).astype(int)
    size = [fft.next_fast_len(count) for count in (raster.shape + margins)[:2].tolist()]
    along = 2 * np.pi * fft.fftfreq(size[0], raster.spacings[0])
    across = 2 * np.pi * fft.fftfreq(size[1], raster.spacings[1])
    wavevectors = (along[:, None] + 1j * across).reshape(*size, *[1] * (len(raster.shape) - 2))
    low_pass = np.exp(-((NOISE_WIDTH * wavelength * abs(wavevectors)) ** 2) / 2)
    sector = 2 * np.pi / DIRECTIONS
    for image in images:
        shear = image - smoothed(image, _in_slices(raster, BULK_WIDTH * wavelength))
        spectrum = fft.fft2(np.nan_to_num(shear).astype(np.complex64), size, axes=(0, 1))
        for heading in sector * np.arange(DIRECTIONS):
            turn = np.angle(wavevectors * np.exp(-1j * heading))
            passed = (low_pass * np.exp(-((turn / sector) ** 2))).astype(np.float32)
            part = fft.ifft2(spectrum * passed, axes=(0, 1))[: raster.shape[0], : raster.shape[1]]
            yield np.where(np.isnan(image), np.nan, part)


def _wavevector(image: np.ndarray, raster: Raster, window: np.ndarray) -> np.ndarray:
    """The phase's gradient along a slice's two axes. Products of neighbours need no unwrapping."""
    steps = []
    for axis in (0, 1):
        ahead = np.nan_to_num(shifted(image, axis, 1) * image.conj())
        both_sides = ahead + np.roll(ahead, 1, axis)
        steps.append(np.angle(blurred(both_sides, window)) / raster.spacings[axis])
    return np.array(steps)


def _without_pressure(images: np.ndarray, raster: Raster) -> list[np.ndarray]:
    """The curl of three components. Of fewer, their derivatives, which hold no bulk motion."""
    slopes = [gradient(image, raster) for image in images]
    if len(images) < 3:
        return list(chain(*slopes))
    du, dv, dw = slopes
    return [dw[1] - dv[2], du[2] - dw[0], dv[0] - du[1]]


def _neighbour_products(fields: list[np.ndarray], axes: int) -> list[np.ndarray]:
    """Σ |q|² over the fields, then Σ q̄ (q₊ + q₋)/2 along each of the first `axes` axes.

    All are known at the same sites.
    """
    products = [np.sum(np.abs(fields) ** 2, axis=0)]
    for axis in range(axes):
        terms = [q.conj() * (shifted(q, axis, 1) + shifted(q, axis, -1)) for q in fields]
        products.append(np.sum(terms, axis=0) / 2)
    is_unknown = ~np.isfinite(products).all(0)
    for each in products:
        each[is_unknown] = np.nan
    return products


def _denoised(image: np.ndarray, wavelength: float, raster: Raster) -> np.ndarray:
    """The image smoothed along each axis, by as much as leaves most of a thin volume."""
    for axis, spacing in enumerate(raster.spacings):
        passes = min(_passes(NARROW_WINDOW * wavelength / spacing), raster.shape[axis] // 10)
        for _ in range(max(passes, 1)):
            image = _binomial(image, axis)
    return image


def _binomial(image: np.ndarray, axis: int) -> np.ndarray:
    """One pass of (1, 2, 1)/4. No edge cuts it short, so it keeps the wave equation exact."""
    return (shifted(image, axis, -1) + 2 * image + shifted(image, axis, 1)) / 4


def _passes(width: float) -> int:
    """The passes of `_binomial` that add up to a Gaussian of this deviation, in sites."""
    return round(min(2 * width**2, 1e6))


def _in_slices(raster: Raster, length: float) -> np.ndarray:
    """A length in sites along each axis of a slice, and none across slices."""
    return length / raster.spacings * (np.arange(len(raster.shape)) < 2)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(below > 0, above / below, np.nan)
