"""A spec's materials on a lattice, and fields between its points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mevi_fenics.errors import InputError
from mevi_fenics.fem.forward.specimen import Material, assign

_BLUR = 0.6  # lattice steps over which a jump is spread, so that an outline is no staircase


@dataclass(frozen=True)
class Lattice:
    """The centres of equal cells that fill a box.

    Attributes:
        box: Its lower and its upper corner.
        shape: The cells along each axis.
    """

    box: np.ndarray
    shape: tuple[int, ...]

    @property
    def steps(self) -> np.ndarray:
        """The cells' sizes."""
        return (self.box[1] - self.box[0]) / self.shape

    @property
    def points(self) -> np.ndarray:
        """(cells, gdim), in C order."""
        return self.box[0] + (np.indices(self.shape).reshape(len(self.shape), -1).T + 0.5) * self.steps

    def blurred(self, values: np.ndarray) -> np.ndarray:
        """An image of one value for each cell, with its jumps a little smoothed."""
        return ndimage.gaussian_filter(values.reshape(self.shape), _BLUR)


@dataclass(frozen=True)
class Field:
    """Values on a lattice.

    Attributes:
        lattice: Where they are.
        values: (k, *shape): the directions of an amplitude, or the frames of a movie.
    """

    lattice: Lattice
    values: np.ndarray

    def at(self, points: np.ndarray) -> np.ndarray:
        """The (n, k) values at (n, gdim) points by cubic splines, with NaN outside the box."""
        lower, upper = self.lattice.box
        places = ((points - lower) / self.lattice.steps - 0.5).T
        found = np.column_stack([ndimage.map_coordinates(image, places, mode="reflect") for image in self.values])
        return np.where(((lower <= points) & (points <= upper)).all(axis=1)[:, None], found, np.nan)


def in_space(points: np.ndarray) -> np.ndarray:
    """(n, gdim) points as the (3, n) coordinates that shapes take."""
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).T


def numbers(materials: Sequence[Material], points: np.ndarray) -> np.ndarray:
    """The material at each point."""
    found = assign(materials, in_space(points))
    if found.min() < 0:
        raise InputError("Part of the specimen is in no region. Give the first region no shape, so that it fills it.")
    return found


def shear_moduli(materials: Sequence[Material], gdim: int) -> np.ndarray:
    """The complex G of each material, or 0 for one that has a stiffness matrix."""
    laws = ("antiplane_shear",) if gdim == 2 else ("incompressible", "voigt")
    if any(material.law.name not in laws for material in materials):
        raise InputError(f"With a [[driver]] or a [push] in {gdim}D, each region needs {' or '.join(laws)}.")
    to_shear = [(m.law.name != "voigt") / (2 + 2 * m.law.constants.get("poisson", 0.5)) for m in materials]
    return complex_moduli(materials) * to_shear


def complex_moduli(materials: Sequence[Material]) -> np.ndarray:
    """Each material's modulus times 1 + i · its loss factor."""
    moduli, losses = np.array([(material.modulus, material.loss_factor) for material in materials], dtype=float).T
    return moduli * (1 + 1j * losses)
