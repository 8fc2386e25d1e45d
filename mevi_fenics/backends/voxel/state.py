"""What a fit changes."""

from dataclasses import dataclass

import numpy as np

from mevi_fenics.terms.lens import Lens


@dataclass(frozen=True, kw_only=True, eq=False)
class State:
    """The most probable unknowns, and the variances. A field's last three axes are the box's.

    Attributes:
        fields: (experiments, 3, ...), the spectra of the displacements.
        parameters: (parameters, ...), unbounded.
        noise: (experiments, 3), the deviation of each real part, at the wavelengths that bear on
            the modulus.
        trust: (experiments, ...), 1 for a good point, and for an outlier the factor on its
            precision.
        floor: The variance of the law's relative error everywhere.
        excess: What each voxel adds to that.
        flat: (parameters,), the variance of a jump between voxels, away from edges. What exceeds
            `priors.ROUGHEST` is the variance of the Laplacian of a smooth part.
        trend: The variance of the trend of the log modulus, which is fitted beside any lens.
        lenses: By the index of each static experiment.
    """

    fields: np.ndarray
    parameters: np.ndarray
    noise: np.ndarray
    trust: np.ndarray
    floor: float
    excess: np.ndarray
    flat: np.ndarray
    trend: float
    lenses: dict[int, Lens]
