"""The smooth field that an instrument adds to what it measures. The evidence sets its size."""

from dataclasses import replace
from itertools import product

import numpy as np
import scipy.sparse as sp
from numpy.polynomial.legendre import legvander

from mevi_fenics.fem.discretisation import Discretisation, Trial
from mevi_fenics.laplace.smooth import Smooth
from mevi_fenics.laplace.wave_nuisance import wave_nuisance

DEGREES = {2: (2, 3, 4, 5), 3: (2, 3)}
"""Of a distortion, by dimension. A lens's is odd, of degrees 3 and 5, and moves with the specimen as even ones.
A lower degree is a uniform strain, which cannot be told from the specimen's own."""
WORST_OPTICS = 1e-3
"""The deviation of the false strain from any one degree, at the most. Beyond it, an error is the law's."""
FIRST_SHARE = 1e-4
"""A distortion's first variance, as a share of its largest."""


def nuisance(model: Discretisation, trial: Trial) -> Smooth:
    """The first nuisance of an experiment: zero, on its points, with a field for each column of its data."""
    data = trial.data
    if trial.inertia:
        return wave_nuisance(model, trial)
    if model.law.balance.kinematics == "gradient":  # no image of the specimen is taken
        return Smooth.none(len(data.points), len(data.columns))
    return _distortion(data.points, len(data.columns))


def carried(field: Smooth, model: Discretisation, trial: Trial) -> Smooth:
    """A nuisance on another mesh. Where that holds other points, it starts again from the variances."""
    if field.basis.shape[0] == len(trial.data.points):
        return field
    new = nuisance(model, trial)
    return replace(new, variances=field.variances) if new.variances.shape == field.variances.shape else new


def false_strain(trial: Trial, field: Smooth) -> float:
    """The root mean square gradient of a nuisance field, from its differences between neighbours."""
    points, partners = trial.data.points, trial.data.cloud.nearest(2)[:, 1]
    slopes = (field.fields - field.fields[partners]) / np.linalg.norm(points - points[partners], axis=1, keepdims=True)
    return float(np.sqrt(np.mean(slopes**2)))


def _distortion(points: np.ndarray, columns: int) -> Smooth:
    """Products of Legendre polynomials, scaled so that each degree's variance is that of the strain it gives."""
    gdim, reach = points.shape[1], np.ptp(points, axis=0).max() / 2
    degrees = DEGREES[gdim]
    tables = legvander((points - (points.min(0) + points.max(0)) / 2) / reach, max(degrees))
    powers = np.array([p for p in product(range(max(degrees) + 1), repeat=gdim) if sum(p) in degrees])
    basis = np.column_stack([tables[:, np.arange(gdim), power].prod(1) for power in powers])
    # On (-1, 1), the mean square of P_n is 1 / (2n + 1), and that of its slope n (n + 1) / 2.
    slopes = (powers * (powers + 1) * (2 * powers + 1) / 2).mean(1) / (2 * powers + 1).prod(1)
    members = powers.sum(1) == np.array(degrees)[:, None]
    kernels = np.array([np.diag(member / slopes / member.sum()) for member in members])
    most = WORST_OPTICS**2
    return Smooth.of(sp.csr_array(reach * basis), kernels, FIRST_SHARE * most, most, columns)
