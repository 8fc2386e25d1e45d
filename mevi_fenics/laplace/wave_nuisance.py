"""What a scan adds to a shear wave: motion that is longer than the wave, and says nothing of the shear modulus.

Bulk motion, and a compression wave some hundred times as long as the shear wave, are low polynomials over a field of
view. A slice holds more. A shear wave of wavenumber κ that crosses it at an angle θ shows the wavenumber κ cos θ, so
such waves fill the disc ``|k| < κ``, and never reach beyond it. Left to the law, they read as stiffness. A field with
a level spectrum on the disc ``|k| < K`` has the covariance ``2 J₁(K r) / (K r)``. The nuisance is a sum of such fields,
each as loud as the data near by times a factor that the evidence sets.
"""

from itertools import product

import numpy as np
import scipy.sparse as sp
from scipy.special import j1

from mevi_fenics.fem.discretisation import Discretisation, Trial
from mevi_fenics.laplace.posterior import Laplace
from mevi_fenics.laplace.smooth import Smooth, Splines

DISCS = (0.4, 0.75)
"""The radii K, as shares of the data's wavenumber. Waves nearer to κ bias the modulus little, and a wider disc would
take the waves of stiff tissue as well."""
KNOTS_PER_WAVELENGTH, MOST_KNOTS = 2.2, 300
"""The knots are dense unknowns. Where there would be more, the discs shrink."""
FIRST, MOST = 0.1, 100.0
"""The first and the largest variance of each part, over that of the data."""


def wave_nuisance(model: Discretisation, trial: Trial) -> Smooth:
    """The first nuisance of a time-harmonic experiment. Its coefficients are relative to the data's size."""
    points, values = trial.data.points, trial.data.values
    basis, degrees = polynomials(points, points, 2)
    kernels = np.array([np.diag(1.0 * (degrees == degree)) for degree in range(3)])
    size = np.sqrt(np.mean(values**2))
    if not trial.is_slice:
        return Smooth.of(sp.csr_array(size * basis), kernels, FIRST, MOST, values.shape[1])
    plane = basis[:, degrees <= 1]
    waves = values - plane @ np.linalg.lstsq(plane, values)[0]
    splines, discs = _crossing_waves(points, (waves**2).mean(1), trial.data.wavelength)
    count = len(degrees)
    kernels = np.concatenate(
        [np.pad(kernels, ((0, 0), *[(0, splines.shape[1])] * 2)), np.pad(discs, ((0, 0), *[(count, 0)] * 2))]
    )
    return Smooth.of(sp.hstack([size * basis, splines], format="csr"), kernels, FIRST, MOST, values.shape[1])


def without_bulk_motion(smoother: Laplace, shares: list[np.ndarray]) -> list[np.ndarray]:
    """This rank's share of each experiment's load, made orthogonal to the inertia of any affine motion.

    The product is the posterior's own, so a modulus that is fitted to these loads does not depend on such motion.
    """
    model, ops = smoother.model, smoother.model.operators
    if not any(trial.inertia for trial in model.trials):
        return shares
    bulk = ops.mass @ np.kron(polynomials(ops.coordinates, ops.coordinates, 1)[0], np.eye(ops.width))
    answers, whole, cleared = smoother.response([bulk] * len(shares)).multipliers, model.cells.sum(bulk.copy()), []
    for trial, share, answer in zip(model.trials, shares, answers, strict=True):
        weighted = answer[: ops.size].T
        sizes = np.linalg.lstsq(weighted @ whole, model.cells.sum(weighted @ share))[0]
        cleared.append(share - bulk @ sizes if trial.inertia else share)
    return cleared


def polynomials(points: np.ndarray, measured: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The (points, monomials) values up to a degree, about the middle of the `measured` points, and their degrees."""
    places = (points - measured.mean(0)) / np.sqrt(measured.var(0).sum())
    powers = np.array([p for p in product(range(degree + 1), repeat=points.shape[1]) if sum(p) <= degree])
    return (places[:, None] ** powers).prod(2), powers.sum(1)


def _crossing_waves(points: np.ndarray, power: np.ndarray, wavelength: float) -> tuple[sp.csr_array, np.ndarray]:
    """Splines that are each as loud as the data under them, and their coefficients' correlation for each disc."""
    pitch = min(wavelength / KNOTS_PER_WAVELENGTH, np.ptp(points, axis=0).max())
    while len((splines := Splines.over(points, points, pitch, 10 * MOST_KNOTS)).used) > MOST_KNOTS:
        pitch *= 1.05
    basis = splines.at(points)
    loudness = np.sqrt((basis.T @ power + 1e-12 * power.mean()) / (basis.sum(0) + 1e-12))
    knots = np.column_stack(np.unravel_index(splines.used, splines.spans + 2)) * splines.pitches
    wavenumber = 2 * np.pi / max(KNOTS_PER_WAVELENGTH * pitch, min(wavelength, 1e3 * pitch))
    phases = wavenumber * np.multiply.outer(DISCS, np.linalg.norm(knots[:, None] - knots, axis=2)) + 1e-9
    return basis.multiply(loudness).tocsr(), 2 * j1(phases) / phases + 1e-4 * np.eye(len(knots))
