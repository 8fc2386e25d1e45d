"""Derivatives on the periodic box, by Fourier transforms. Lengths are in units of the grid's spacing.

A symmetric tensor is a vector of its components in an orthonormal basis. Each operator is a sparse table of
coefficients by wavevector, so its adjoint is the same table read the other way.
"""

from itertools import combinations
from typing import Any

import numpy as np

from mevi_fenics.backends.voxel.arrays import Arrays
from mevi_fenics.backends.voxel.grid import Grid

BAND = 2.3
"""The wavenumber, in radians a voxel, above which the field holds nothing and the balance is not tested."""


class Table:
    """A linear map between stacks of fields, which acts voxel by voxel: ``out[i] = Σ_j entries[i, j] · in[j]``."""

    def __init__(self, entries: dict[tuple[int, int], np.ndarray], shape: tuple[int, int], xp: Arrays) -> None:
        self.entries, self.shape, self._xp = entries, shape, xp
        self._rows: list[list[tuple[int, Any]]] = [[] for _ in range(shape[0])]
        placed: dict[int, Any] = {}  # equal entries are often one array
        for (i, j), entry in entries.items():
            self._rows[i].append((j, placed.setdefault(id(entry), xp.put(entry))))

    def adjoint(self) -> "Table":
        """The conjugate transpose."""
        conjugates = {id(entry): np.conj(entry) for entry in self.entries.values()}
        entries = {(j, i): conjugates[id(entry)] for (i, j), entry in self.entries.items()}
        return Table(entries, (self.shape[1], self.shape[0]), self._xp)

    def __call__(self, fields: Any) -> Any:
        """The image of a stack of fields."""
        out = self._xp.empty((self.shape[0], *fields.shape[1:]), fields)
        term = self._xp.empty(fields.shape[1:], fields)
        for total, row in zip(out, self._rows, strict=True):
            first, entry = row[0] if row else (0, 0)
            self._xp.multiply(fields[first], entry, total)
            for j, entry in row[1:]:
                total += self._xp.multiply(fields[j], entry, term)
        return out


def tensor_basis(kinematics: str, pressure: bool) -> np.ndarray:
    """(n, 3, 3) and orthonormal: all tensors, the symmetric ones, or with a `pressure` those with no trace."""
    if kinematics == "deformation_gradient":
        return np.eye(9).reshape(9, 3, 3)
    unit = np.eye(3)
    shears = [np.outer(a, b) + np.outer(b, a) for a, b in combinations(unit, 2)]
    normals = [np.diag([1.0, -1, 0]), np.diag([1.0, 1, -2])] if pressure else [np.diag(a) for a in unit]
    return np.array([tensor / np.linalg.norm(tensor) for tensor in normals + shears])


class Spectral:
    """The operators for one grid.

    Attributes:
        xp: Where they run.
        shape: Of the box.
        real: Whether fields are real. Their half spectra are then scaled so that the transform stays unitary.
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
        angles = np.array(np.meshgrid(*[2 * np.pi * each for each in turns], indexing="ij"), np.float32)
        self.radians = np.sqrt((angles**2).sum(0))
        angles[np.isclose(abs(angles), np.pi)] = 0  # the shortest wave has no direction
        self.angles = angles
        inverse = np.linalg.inv(grid.steps / grid.spacing).astype(np.float32)
        self.wavevectors = k = np.tensordot(inverse, angles, 1)
        self.squares = (k**2).sum(0)
        rows = {(a, i): row for a, tensor in enumerate(basis) for i, row in enumerate(tensor) if row.any()}
        entries = {place: 1j * np.tensordot(row.astype(np.float32), k, 1) for place, row in rows.items()}
        self.strain = Table(entries, (len(basis), 3), xp)
        self.divergence = Table({(i, a): entry for (a, i), entry in entries.items()}, (3, len(basis)), xp)
        turning = {(i, (i + 2) % 3): 1j * k[(i + 1) % 3] for i in range(3)}
        self.curl = Table(turning | {(j, i): -entry for (i, j), entry in turning.items()}, (3, 3), xp)
        self._directions = xp.put((k / np.sqrt(np.maximum(self.squares, 1e-12))).astype(np.complex64))

    @property
    def passed(self) -> np.ndarray:
        """A filter that is 1 well inside the `BAND`, and falls smoothly to 0 beyond it."""
        return np.exp(-np.minimum((self.radians / BAND) ** 8, 20))

    def fft(self, values: Any, *, spent: bool = False) -> Any:
        """From voxels to the spectrum. `spent` values may be overwritten, which saves fresh memory."""
        spectrum = self.xp.fft(values, self.real, spent)
        if self.real:
            spectrum *= self._twice
        return spectrum

    def ifft(self, spectrum: Any, *, spent: bool = False) -> Any:
        """The inverse of `fft`, which is also its adjoint."""
        return self.xp.ifft(spectrum * self._half if self.real else spectrum, self.shape, self.real, spent or self.real)

    def split(self, spectrum: Any, across: Any, along: Any) -> Any:
        """Scale a vector's part across its wavevector by one symbol, and its part along it by another."""
        projection = sum(direction * part for direction, part in zip(self._directions, spectrum, strict=True))
        projection *= along - across
        scaled = across * spectrum
        for part, direction in zip(scaled, self._directions, strict=True):
            part += direction * projection
        return scaled

    def white(self, rng: np.random.Generator, count: int = 3) -> np.ndarray:
        """NumPy fields of independent numbers, with a variance of 1 in each real part."""
        if self.real:
            return rng.standard_normal((count, *self.shape), np.float32)
        return rng.standard_normal((count, *self.shape, 2), np.float32).view(np.complex64)[..., 0]
