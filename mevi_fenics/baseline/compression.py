"""The strain ratio: if the stress is taken to be uniform, stiffness goes as one over the strain."""

import numpy as np

from mevi_fenics.baseline.raster import Raster, gradient, smoothed
from mevi_fenics.errors import InputError
from mevi_fenics.model.observations import Observations

WINDOW = 1 / 50
"""The deviation of the Gaussian that pools the strain, as a share of the field's width. It is at
least one step."""
LEAST_SHARE_OF_ONE_SIGN = 0.8
"""The share of the field whose strain must have the usual sign, in a compression or a tension."""
LEAST_STRAIN = 0.05
"""The smallest strain that counts, over the median. It bounds the ratio where noise hides the
strain."""
NEEDS_AXIAL_LOAD = "A strain ratio needs a compression or a tension"
"""How a refusal of the method begins."""


def axial_strain(data: Observations, raster: Raster) -> np.ndarray:
    """The normal strain along the axis on which it is largest, signed to make its median positive.

    A component counts for less the noisier its strain is. An incompressible solid strains as much
    across its load as along it, but ultrasound measures that motion far worse.
    """
    width = WINDOW * np.prod(raster.spacings * raster.shape) ** (1 / len(raster.shape))
    window = np.maximum(width / raster.spacings, 1)
    best, clearest = np.full(raster.shape, np.nan), 0.0
    for axis, image in zip(data.components, raster.images(data), strict=True):
        if axis >= len(raster.shape):
            continue
        raw = gradient(image.real, raster)[axis]
        is_known = np.isfinite(raw)
        if not is_known.any():
            continue
        strain = np.where(np.isfinite(image), smoothed(raw, window), np.nan)
        usual = np.nanmedian(strain)
        scatter = np.median(abs(raw - strain)[is_known])
        clarity = usual**2 / np.hypot(usual, scatter) if usual else 0.0
        if clarity > clearest:
            best, clearest = np.sign(usual) * strain, clarity
    return best


def strain_ratio(strain: np.ndarray) -> np.ndarray:
    """The median of an `axial_strain` over its value at each site."""
    known = strain[np.isfinite(strain)]
    if not known.size or np.mean(known > 0) < LEAST_SHARE_OF_ONE_SIGN:
        raise InputError(f"{NEEDS_AXIAL_LOAD}, and no measured strain keeps its sign.")
    usual = np.median(known)
    return usual / np.maximum(strain, LEAST_STRAIN * usual)
