"""The steady wave from vibrating body forces, by the Fourier method in a box that repeats.

It solves -ρω² u - div σ(u) = f. In 3D the field is kept free of divergence by projection in wavenumber space, which
removes the pressure. The uniform solid's answer, which is a division there, preconditions GMRES. No matrix is stored,
and the method shares nothing with the finite elements that invert its data.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, gmres

from mevi_fenics.errors import InputError
from mevi_fenics.fem.forward import Material
from mevi_fenics.synthetic.scanning import lattice as lattices
from mevi_fenics.synthetic.scanning.lattice import Field, Lattice
from mevi_fenics.synthetic.shapes import marker
from mevi_fenics.synthetic.spec import Spec

_TOLERANCE = 1e-4
_RESTART, _MOST_RESTARTS = 30, 30
_SHIFT = 0.4  # the loss factor of the preconditioner's solid, which keeps it from resonating
_PAIRS = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))
_FEWEST_CELLS = 5  # in the shortest wavelength


def solve(spec: Spec, lattice: Lattice, materials: Sequence[Material], inertia: float) -> Field:
    """The complex amplitude, up to a factor, for this ρω²."""
    gdim, numbers = len(lattice.shape), lattices.numbers(materials, lattice.points)
    moduli = lattices.shear_moduli(materials, gdim)
    _check(moduli, lattice, inertia)
    shear = lattice.blurred(moduli[numbers]).astype(np.complex64)
    lines = [2 * np.pi * fft.fftfreq(*line) for line in zip(lattice.shape, lattice.steps, strict=True)]
    k = np.array(np.meshgrid(*lines, indexing="ij"), dtype=np.float32)
    squares = (k**2).sum(axis=0)
    matrices = _matrices(spec, lattice, materials, numbers)
    divergence = _scalar(k, shear) if gdim == 2 else _vector(k, shear, matrices)
    mean = shear.real.mean() + sum(share.mean() * matrix.diagonal()[3:].real.mean() for share, matrix in matrices)
    uniform = (1 / (mean * (1 + 1j * _SHIFT) * squares - inertia)).astype(np.complex64)

    def preconditioned(forces: np.ndarray) -> np.ndarray:
        solenoidal = forces if gdim == 2 else forces - k * ((k * forces).sum(axis=0) / np.where(squares, squares, 1))
        return (uniform * solenoidal).ravel()

    def apply(flat: np.ndarray) -> np.ndarray:
        u = flat.reshape(-1, *lattice.shape)
        return preconditioned(-divergence(u) - np.float32(inertia) * u)

    right = preconditioned(_forward(_forces(spec, lattice)))
    operator = LinearOperator((len(right),) * 2, apply, dtype=np.complex64)
    solution, failed = gmres(operator, right, rtol=_TOLERANCE, restart=_RESTART, maxiter=_MOST_RESTARTS)
    if failed:
        raise InputError("The wave did not converge. Give the regions more damping, or less contrast in their moduli.")
    return Field(lattice, _backward(solution.reshape(-1, *lattice.shape)).astype(complex))


def _check(moduli: np.ndarray, lattice: Lattice, inertia: float) -> None:
    if not moduli.imag.any():
        raise InputError("With a [[driver]], some region needs a loss_factor, since no wave can leave the box.")
    wavelength = 2 * np.pi * np.sqrt(abs(moduli[moduli.real > 0]).min() / inertia)
    if wavelength < _FEWEST_CELLS * lattice.steps.max():
        raise InputError(
            f"The shortest wavelength, {wavelength:.3g}, spans under {_FEWEST_CELLS} cells. Use more vertices."
        )


def _forces(spec: Spec, lattice: Lattice) -> np.ndarray:
    gdim, x = len(lattice.shape), lattices.in_space(lattice.points)
    forces = np.zeros((1 if gdim == 2 else 3, *lattice.shape), dtype=np.complex64)
    for driver in spec.driver:
        where = marker(driver, gdim)
        if where is None or not where(x).any():
            raise InputError("Each [[driver]] needs a shape that lies in the specimen's box.")
        direction = np.array(driver.direction[-len(forces) :]) * np.exp(1j * np.radians(driver.phase))
        forces += np.multiply.outer(direction, lattice.blurred(where(x).astype(float)))
    if not forces.any():
        raise InputError("The drivers make no force. In 2D only the z of a direction counts.")
    return forces


def _matrices(
    spec: Spec, lattice: Lattice, materials: Sequence[Material], numbers: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each region with a stiffness matrix, its share of each cell and that complex matrix."""
    return [
        (
            lattice.blurred((numbers == number).astype(np.float32)),
            (modulus * np.array(region.voigt)).astype(np.complex64),
        )
        for number, (region, modulus) in enumerate(zip(spec.region, lattices.complex_moduli(materials), strict=True))
        if region.voigt is not None
    ]


def _scalar(k: np.ndarray, shear: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """div(G grad u), from and to wavenumber space."""
    return lambda u: -(k * _forward(shear * _backward(k * u))).sum(axis=0, keepdims=True)


def _vector(
    k: np.ndarray, shear: np.ndarray, matrices: list[tuple[np.ndarray, np.ndarray]]
) -> Callable[[np.ndarray], np.ndarray]:
    """div σ(u) without the pressure, from and to wavenumber space."""
    stiffness = np.array([2 * shear] * 3 + [shear] * 3)
    slots = [[_PAIRS.index((min(i, j), max(i, j))) for j in range(3)] for i in range(3)]

    def divergence(u: np.ndarray) -> np.ndarray:
        strain = _backward(np.array([k[i] * u[i] if i == j else k[i] * u[j] + k[j] * u[i] for i, j in _PAIRS]))
        stress = stiffness * strain
        for share, matrix in matrices:
            stress += share * np.tensordot(matrix, strain, 1)
        stress = _forward(stress)
        return -np.array([sum(k[j] * stress[slot] for j, slot in enumerate(row)) for row in slots])

    return divergence


def _forward(fields: np.ndarray) -> np.ndarray:
    return fft.fftn(fields, axes=tuple(range(1, fields.ndim)))


def _backward(fields: np.ndarray) -> np.ndarray:
    return fft.ifftn(fields, axes=tuple(range(1, fields.ndim)))
