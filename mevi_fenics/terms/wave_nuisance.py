"""What a scan adds to a shear wave: longer motion, which says nothing of the shear modulus.

Bulk motion, and a compression wave some hundred times as long as the shear wave, are affine over a
field of view. A slice holds more. A shear wave of wavenumber κ that crosses it at an angle θ shows
the wavenumber κ cos θ, so such waves fill the disc ``|k| < κ``. The steepest are a nuisance too: a
field with a level spectrum on ``|k| < K``, whose covariance is ``2 J₁(K r) / (K r)``. It is as loud
as the data near by, times a factor that the evidence sets. The others are left to `Crossing`.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag
from scipy.special import j1

from mevi_fenics.fem.discretisation import Discretisation, Loading
from mevi_fenics.terms.smooth import Smooth, Splines

DISC = 0.35
"""K, as a share of the data's wavenumber. It leaves the waves of tissue up to eight times as stiff
to the law."""
KNOTS_PER_WAVELENGTH, MOST_KNOTS = 3.0, 300
"""In the shortest wave of the disc. The knots are dense unknowns, so the disc shrinks where there
would be more."""
FIRST, MOST = 0.1, 100.0
"""The first and the largest variance of each part, over that of the data."""
LOUDEST = 0.5
"""The largest of the disc. Any louder, it takes the shear wave too, and the fine structure that is
left reads soft."""


def wave_nuisance(model: Discretisation, loading: Loading) -> Smooth:
    """A time-harmonic experiment's first nuisance, with coefficients relative to its data."""
    points, values = loading.data.points, loading.data.values
    if strained_as_a_whole(model, loading):
        return Smooth.none(len(points), values.shape[1])
    basis, degrees = polynomials(points, points, 1)
    kernels = np.array([np.diag(1.0 * (degrees == degree)) for degree in range(2)])
    size = np.sqrt(np.mean(values**2))
    if not loading.is_slice:
        return Smooth.of(sp.csr_array(size * basis), kernels, FIRST, MOST, values.shape[1])
    waves = values - basis @ np.linalg.lstsq(basis, values)[0]
    splines, disc = _crossing_waves(points, (waves**2).mean(1), loading.data.wavelength)
    affine = [block_diag(kernel, 0 * disc) for kernel in kernels]
    kernels = np.array([*affine, block_diag(0 * kernels[0], disc)])
    functions = sp.hstack([size * basis, splines], format="csr")
    field = Smooth.of(functions, kernels, FIRST, MOST, values.shape[1])
    return replace(field, most=np.array([MOST, MOST, LOUDEST]))


def strained_as_a_whole(model: Discretisation, loading: Loading) -> bool:
    """Whether one uniform strain is most of the data's strain.

    Bulk motion strains little, so such a field shows no wave.
    """
    points, values = loading.data.points, loading.data.values
    is_partial = len(loading.data.columns) < model.operators.width
    if is_partial or model.law.balance.kinematics == "gradient":
        return False
    gradients = np.linalg.lstsq(points - points.mean(0), values - values.mean(0))[0].T
    gradients = gradients.reshape(-1, points.shape[1], points.shape[1])
    uniform = np.mean((gradients + gradients.transpose(0, 2, 1)) ** 2) / 4
    return bool(uniform > loading.data.strain**2 / 2)


def polynomials(
    points: np.ndarray,
    measured: np.ndarray,
    degree: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The monomials up to a degree, about the middle of the `measured` points.

    Returns:
        Their (points, monomials) values, and their degrees.
    """
    places = (points - measured.mean(0)) / np.sqrt(measured.var(0).sum())
    powers = np.array(list(product(range(degree + 1), repeat=points.shape[1])))
    powers = powers[powers.sum(1) <= degree]
    return (places[:, None] ** powers).prod(2), powers.sum(1)


def _crossing_waves(
    points: np.ndarray,
    power: np.ndarray,
    wavelength: float,
) -> tuple[sp.csr_array, np.ndarray]:
    """Splines that are each as loud as the data under them, and their coefficients' correlation."""
    shortest = wavelength / DISC
    pitch = min(shortest / KNOTS_PER_WAVELENGTH, np.ptp(points, axis=0).max())
    splines = Splines.over(points, points, pitch, 10 * MOST_KNOTS)
    while len(splines.used) > MOST_KNOTS:
        pitch *= 1.05
        splines = Splines.over(points, points, pitch, 10 * MOST_KNOTS)
    basis = splines.at(points)
    loudness = np.sqrt((basis.T @ power + 1e-12 * power.mean()) / (basis.sum(0) + 1e-12))
    knots = splines.positions
    wavenumber = 2 * np.pi / max(KNOTS_PER_WAVELENGTH * pitch, shortest)
    phases = wavenumber * np.linalg.norm(knots[:, None] - knots, axis=2) + 1e-9
    return basis.multiply(loudness).tocsr(), 2 * j1(phases) / phases + 1e-4 * np.eye(len(knots))
