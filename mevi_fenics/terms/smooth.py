"""Smooth random fields, whose coefficients are a sum of Gaussian processes of learned sizes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.interpolate import NdBSpline

from mevi_fenics.inference.variances import standard_error, updated

CAUTION = 3.0
"""By how many deviations a score must pass the simulated ones for a variance to grow."""
VANISHED = 1e-10
"""The least variance, as a share of the largest that is allowed."""


@dataclass(frozen=True, eq=False)
class Splines:
    """Quadratic splines on a lattice over a box, less those that no point of the specimen touches.

    Attributes:
        lower: The box's lower corner.
        pitches: Between knots, along each axis.
        spans: The number of intervals along each axis.
        used: The numbers of the splines that are kept.
    """

    lower: np.ndarray
    pitches: np.ndarray
    spans: np.ndarray
    used: np.ndarray

    @classmethod
    def over(cls, corners: np.ndarray, points: np.ndarray, pitch: float, most: int) -> "Splines":
        """At `most` so many splines for `points` on the box of `corners`. The pitch may widen."""
        lower, extent = corners.min(0), np.ptp(corners, axis=0)
        while True:
            spans = np.ceil(extent / pitch - 1e-6).astype(int)
            if np.prod(spans + 2) <= max(most, 3 ** len(extent)):
                break
            pitch *= 1.03
        whole = cls(lower, extent / spans, spans, np.arange(np.prod(spans + 2)))
        return replace(whole, used=np.unique(whole.at(points).indices))

    def at(self, points: np.ndarray) -> sp.csr_array:
        """The (points, splines) values of the splines."""
        matrix = NdBSpline.design_matrix(self._places(points), self._knots, 2)
        shape = len(points), np.prod(self.spans + 2)
        whole = sp.csr_array((matrix.data, matrix.indices, matrix.indptr), shape)
        return whole[:, self.used]

    def field(self, coefficients: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The sum of the splines with these coefficients, at (..., dimension) points."""
        lattice = np.zeros(self.spans + 2)
        lattice.flat[self.used] = coefficients
        return NdBSpline(self._knots, lattice, 2)(self._places(points))

    def kernels(self, lengths: np.ndarray | None = None) -> np.ndarray:
        """The coefficients' (lengths, splines, splines) correlations, which are Gaussian.

        By default, the correlation lengths double up to the size of the box.
        """
        if lengths is None:
            doublings = np.log2((self.spans * self.pitches).max() / self.pitches.max())
            lengths = 0.75 * self.pitches.max() * 2.0 ** np.arange(max(1, doublings))
        places = self.positions
        squares = ((places[:, None] - places) ** 2).sum(2)
        return np.exp(-squares / (2 * lengths[:, None, None] ** 2)) + 1e-5 * np.eye(len(places))

    @property
    def positions(self) -> np.ndarray:
        """(splines, dimension), where each spline lies on the lattice, counted from the first."""
        return np.column_stack(np.unravel_index(self.used, self.spans + 2)) * self.pitches

    @property
    def _knots(self) -> tuple[np.ndarray, ...]:
        return tuple(np.arange(-2.0, count + 3) for count in self.spans)

    def _places(self, points: np.ndarray) -> np.ndarray:
        """The points in units of the pitches, within the box."""
        return np.clip((points - self.lower) / self.pitches, 0, self.spans - 1e-9)


@dataclass(frozen=True, eq=False)
class Smooth:
    """Independent fields ``basis @ c``, with the prior ``c ~ N(0, Σ_l v_l K_l)``.

    As unknowns, the coefficients run field after field. With no kernels there are none.

    Attributes:
        basis: (points, functions).
        kernels: (processes, functions, functions), the K_l.
        variances: The v_l, which the fields share.
        least: The smallest that each may be.
        most: The largest that each may be.
        coefficients: (fields, functions).
        errors: The standard errors of the variances.
    """

    basis: sp.csr_array
    kernels: np.ndarray
    variances: np.ndarray
    least: np.ndarray
    most: np.ndarray
    coefficients: np.ndarray
    errors: np.ndarray

    @classmethod
    def of(
        cls,
        basis: sp.csr_array,
        kernels: np.ndarray,
        first: float,
        most: float,
        fields: int = 1,
    ) -> "Smooth":
        """Fields that are zero, with every variance at `first`."""
        ones = np.ones(len(kernels))
        return cls(
            basis=basis,
            kernels=kernels,
            variances=first * ones,
            least=VANISHED * most * ones,
            most=most * ones,
            coefficients=np.zeros((fields, basis.shape[1])),
            errors=0 * ones,
        )

    @classmethod
    def none(cls, points: int, fields: int = 1) -> "Smooth":
        """Fields that stay zero, and add no unknowns."""
        return cls.of(sp.csr_array((points, 0)), np.empty((0, 0, 0)), 0.0, 0.0, fields)

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self.coefficients.size

    @property
    def fields(self) -> np.ndarray:
        """The (points, fields) values of the fields."""
        return self.basis @ self.coefficients.T

    @property
    def learned_coefficients(self) -> np.ndarray:
        """The coefficients, with zeros for the functions of a known size."""
        return self.coefficients * self.kernels[self.least < self.most].any((0, 1))

    def with_known(self, functions: np.ndarray) -> Self:
        """The fields with further (points, functions), whose coefficients keep a unit variance."""
        count = functions.shape[1]
        kernels = np.pad(self.kernels, [(0, 1), (0, count), (0, count)])
        kernels[-1, -count:, -count:] = np.eye(count)
        return replace(
            self,
            basis=sp.hstack([self.basis, sp.csr_array(functions)], format="csr"),
            kernels=kernels,
            variances=np.append(self.variances, 1.0),
            least=np.append(self.least, 1.0),
            most=np.append(self.most, 1.0),
            coefficients=np.pad(self.coefficients, [(0, 0), (0, count)]),
            errors=np.append(self.errors, 0),
        )

    def moved(self, step: np.ndarray) -> Self:
        """The fields with a step added to their coefficients."""
        return replace(self, coefficients=self.coefficients + step.reshape(self.coefficients.shape))

    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of the upper entries of the prior precision."""
        index = np.arange(self.size).reshape(self.coefficients.shape)
        first, second = np.triu_indices(self.basis.shape[1])
        return index[:, first].ravel(), index[:, second].ravel()

    def values(self) -> np.ndarray:
        """The entries of the prior precision at `pattern`."""
        upper = self._precision[np.triu_indices(len(self._precision))]
        return np.tile(upper, len(self.coefficients))

    def pull(self) -> np.ndarray:
        """The gradient of the log prior."""
        return -(self.coefficients @ self._precision).ravel()

    def kicks(self, normal: np.ndarray) -> np.ndarray:
        """(unknowns, draws) vectors whose covariance is the precision, from unit normal ones."""
        return (self._root.T @ self._by_field(normal)).reshape(normal.shape)

    def log_density(self) -> float:
        """The log prior, without its powers of 2π."""
        volume = len(self.coefficients) * np.log(np.diag(self._root)).sum()
        return float(volume + self.coefficients.ravel() @ self.pull() / 2)

    def updated(self, normal: np.ndarray, draws: np.ndarray) -> Self:
        """The fields with their variances learned from the draws that these unit normals gave."""
        if not self.size:
            return self
        simulated = self._by_field(self.kicks(normal)) - self._precision @ self._by_field(draws)
        weights = np.concatenate([self._by_field(-self.pull()[:, None]), simulated], axis=2)
        scores = ((self.kernels[:, None] @ weights) * weights).sum((1, 2))
        variances = np.clip(updated(self.variances, scores, CAUTION), self.least, self.most)
        return replace(self, variances=variances, errors=standard_error(scores))

    def without_impostors(self) -> Self:
        """The fields less any process of known size that the fit pushed past `CAUTION` deviations.

        Such a process stands in for something else. A false dilation, for one, invents a stress
        under which a map's contrasts seem smaller.
        """
        if not self.size:
            return self
        sizes = np.diagonal(self.kernels, axis1=1, axis2=2) * (self.coefficients**2).max(0)
        is_impostor = (self.least == self.most) & (sizes.max(1) > CAUTION**2 * self.most)
        return replace(
            self,
            variances=np.where(is_impostor, VANISHED, self.variances),
            least=np.where(is_impostor, VANISHED, self.least),
            most=np.where(is_impostor, VANISHED, self.most),
        )

    def _by_field(self, vectors: np.ndarray) -> np.ndarray:
        return vectors.reshape(*self.coefficients.shape, vectors.shape[1])

    @cached_property
    def _root(self) -> np.ndarray:
        factor = np.linalg.cholesky(np.tensordot(self.variances, self.kernels, 1))
        return la.solve_triangular(factor, np.eye(len(factor)), lower=True) if self.size else factor

    @cached_property
    def _precision(self) -> np.ndarray:
        return self._root.T @ self._root
