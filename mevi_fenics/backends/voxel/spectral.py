"""Derivatives on the periodic box, by Fourier transforms. Lengths are in the grid's spacings.

A symmetric tensor is a vector of its components in an orthonormal basis. Each operator is a sparse
table of coefficients by wavevector.
"""

from functools import cached_property
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np

from mevi_fenics.backends.voxel.arrays import Arrays
from mevi_fenics.backends.voxel.grid import Grid
from mevi_fenics.backends.voxel.tables import Table, Term

BAND = 2.3
"""The wavenumber, in radians a voxel, above which the field holds nothing and the balance is not
tested."""


def tensor_basis(kinematics: str, pressure: bool) -> np.ndarray:
    """(n, 3, 3), an orthonormal basis of the strains.

    It spans all tensors, the symmetric ones, or with a `pressure` those with no trace.
    """
    if kinematics == "deformation_gradient":
        return np.eye(9).reshape(9, 3, 3)
    unit = np.eye(3)
    shears = [np.outer(a, b) + np.outer(b, a) for a, b in combinations(unit, 2)]
    normals = [np.diag(a) for a in unit]
    if pressure:
        normals = [np.diag([1.0, -1, 0]), np.diag([1.0, 1, -2])]
    return np.array([tensor / np.linalg.norm(tensor) for tensor in normals + shears])


class Spectral:
    """The operators for one grid.

    Attributes:
        xp: Where they run.
        shape: Of the box.
        real: Whether fields are real. Their half spectra are then scaled so that the transform
            stays unitary.
        wavevectors: (3, ...), in NumPy.
        squares: Their squared lengths.
        radians: Their lengths in radians a voxel, whatever the voxel's shape.
        strain: From the field's spectrum to the strain's.
        divergence: From the stress's spectrum to the force's. It is minus the adjoint of `strain`.
        curl: It is its own adjoint.
    """

    def __init__(self, grid: Grid, basis: np.ndarray, real: bool, xp: Arrays) -> None:
        self.xp, self.shape, self.real = xp, grid.shape, real
        turns = [np.fft.fftfreq(n) for n in grid.shape]
        if real:
            turns[2] = np.fft.rfftfreq(grid.shape[2])
        twice = np.where(real & (turns[2] > 0) & (turns[2] < 0.5), np.sqrt(2), 1)
        self._twice, self._half = xp.put(twice + 0j), xp.put(1 / twice + 0j)
        by_axis = [2 * np.pi * each for each in turns]
        angles = np.array(np.meshgrid(*by_axis, indexing="ij"), np.float32)
        self.radians = np.sqrt((angles**2).sum(0))
        angles[np.isclose(abs(angles), np.pi)] = 0  # the shortest wave has no direction
        self.angles = angles
        inverse = np.linalg.inv(grid.steps / grid.spacing).astype(np.float32)
        self.wavevectors = k = np.tensordot(inverse, angles, 1)
        self.squares = (k**2).sum(0)
        slopes = list(k)  # so that the terms share each array
        gradient, divergence, curl = [], [], []
        for a, i, j in np.argwhere(basis).tolist():
            gradient.append(Term(a, i, slopes[j], 1j * float(basis[a, i, j])))
            divergence.append(gradient[-1]._replace(row=i, column=a))
        for i in range(3):
            second, third = (i + 1) % 3, (i + 2) % 3
            curl += [Term(i, third, slopes[second], 1j), Term(i, second, slopes[third], -1j)]
        self.strain = Table.of(gradient, (len(basis), 3), xp)
        self.divergence = Table.of(divergence, (3, len(basis)), xp)
        self.curl = Table.of(curl, (3, 3), xp)

    @cached_property
    def passed(self) -> np.ndarray:
        """A filter that is 1 well inside the `BAND`, and falls smoothly to 0 beyond it."""
        return np.exp(-np.minimum((self.radians / BAND) ** 8, 20))

    @cached_property
    def beyond_band(self) -> np.ndarray:
        """A precision that is next to 0 inside the `BAND`, and far above 1 beyond it."""
        return np.minimum((self.radians / BAND) ** 16, 1e4) + 1e-4 * self.squares**2

    def fft(self, values: Any, *, spent: bool = False) -> Any:
        """From voxels to the spectrum. `spent` values may be overwritten, which saves memory."""
        spectrum = self.xp.fft(values, self.real, spent)
        if self.real:
            spectrum *= self._twice
        return spectrum

    def ifft(self, spectrum: Any, *, spent: bool = False) -> Any:
        """The inverse of `fft`, which is also its adjoint."""
        if self.real:
            spectrum, spent = spectrum * self._half, True
        return self.xp.ifft(spectrum, self.shape, self.real, spent)

    def scaling(self, across: np.ndarray, along: np.ndarray | None = None) -> Table:
        """The table ``across · (I − n nᵀ) + along · n nᵀ``, for the wavevector's direction n.

        With no symbol `along`, it scales all of a vector alike.
        """
        if along is None:
            return Table.of([Term(i, i, across) for i in range(3)], (3, 3), self.xp)
        difference = ((along - across) / np.maximum(self.squares, 1e-12)).astype(np.float32)
        terms = []
        for i, j in combinations_with_replacement(range(3), 2):
            entry = difference * self.wavevectors[i] * self.wavevectors[j]
            if i == j:
                terms.append(Term(i, i, entry + across))
            else:
                terms += [Term(i, j, entry), Term(j, i, entry)]
        return Table.of(terms, (3, 3), self.xp)

    def white(self, rng: np.random.Generator, count: int = 3) -> np.ndarray:
        """NumPy fields of independent numbers, with a variance of 1 in each real part."""
        if self.real:
            return rng.standard_normal((count, *self.shape), np.float32)
        return rng.standard_normal((count, *self.shape, 2), np.float32).view(np.complex64)[..., 0]
