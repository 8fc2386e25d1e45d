"""Polynomials over the points of a measurement, and their derivatives."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import scipy.linalg as la
from numpy.polynomial.legendre import legder, legval

DEPENDENT = 1e-6
"""The relative singular value that counts as zero. On n rows of points, polynomials of degree n
repeat lower ones."""


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Products of Legendre polynomials, from the first degree up. Each has the unit of a length.

    Attributes:
        middle: The place of their origin.
        reach: The length that counts as 1.
        highest: Their highest degree.
    """

    middle: np.ndarray
    reach: float
    highest: int

    @classmethod
    def over(cls, points: np.ndarray, highest: int) -> "Polynomials":
        """The polynomials that suit these (points, dimension) places."""
        return cls(points.mean(0), np.ptp(points, axis=0).max() / 2, highest)

    @cached_property
    def powers(self) -> np.ndarray:
        """(products, axes), the degree of each factor."""
        powers = np.array(list(product(range(self.highest + 1), repeat=len(self.middle))))
        degrees = powers.sum(1)
        return powers[(degrees > 0) & (degrees <= self.highest)]

    def at(self, points: np.ndarray, *axes: int) -> np.ndarray:
        """The (points, products) values, differentiated once along each of these axes."""
        unit, places = np.eye(self.highest + 1), (points - self.middle) / self.reach
        values = self.reach ** (1 - len(axes))
        for axis, (x, power) in enumerate(zip(places.T, self.powers.T, strict=True)):
            values = values * legval(x, legder(unit, axes.count(axis)))[power]
        return np.transpose(values)

    def slopes(self, points: np.ndarray) -> np.ndarray:
        """The (axes, points, products) first derivatives."""
        return np.array([self.at(points, axis) for axis in range(len(self.middle))])

    def bends(self, points: np.ndarray) -> np.ndarray:
        """The (axes, axes, points, products) second derivatives."""
        count = len(self.middle)
        bends = [self.at(points, i, j) for i, j in np.ndindex(count, count)]
        return np.reshape(bends, (count, count, len(points), -1))

    def fitted(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The (columns, products) coefficients that fit (points, columns) values less their mean."""
        design = self.at(points)
        return la.lstsq(design - design.mean(0), values - values.mean(0), cond=DEPENDENT)[0].T
