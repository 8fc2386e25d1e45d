"""Smooth random fields: splines whose coefficients are a sum of Gaussian processes of several lengths."""

from copy import copy

import numpy as np
import scipy.sparse as sp

from mevi_fenics.fem.cells import Cells
from mevi_fenics.laplace.variances import standard_error, updated

CAUTION = 3.0
"""By how many deviations a score must pass the simulated ones for a variance to grow."""


class Smooth:
    """Independent smooth fields on cells, each with a learned variance for each length.

    The splines are quadratic, on a lattice of about `knots` knots whose pitch is at least three cells. The lengths
    double from that pitch up to the size of the box. With no knots, the fields are zero and add no unknowns.

    Attributes:
        basis: (points, knots), the splines' values.
        coefficients: (knots, fields). As unknowns, they are in this order.
        lengths: The processes' correlation lengths.
        variances: (lengths, fields).
        errors: The standard errors of those variances.
    """

    def __init__(self, cells: Cells, fields: int, knots: int) -> None:
        self._lower, extent = cells.points.min(0), np.ptp(cells.points, axis=0)
        pitch = 3 * np.median(cells.sizes)
        while np.prod((spans := np.ceil(extent / pitch - 1e-6).astype(int)) + 2) > max(knots, 3**cells.gdim):
            pitch *= 1.03
        self._spans, self._pitches = spans, extent / spans
        self._used = np.unique(self._splines(cells.centres).indices)[: None if knots else 0]
        self.basis = self._splines(cells.centres)[:, self._used]
        places = np.column_stack(np.unravel_index(self._used, spans + 2)) * self._pitches
        count = max(1, np.log2(extent.max() / pitch))
        self.lengths = 0.75 * pitch * 2.0 ** np.arange(count)
        squares = ((places[:, None] - places) ** 2).sum(2)
        self._kernels = np.exp(-squares / (2 * self.lengths[:, None, None] ** 2)) + 1e-5 * np.eye(len(places))
        self._upper = np.triu_indices(len(places))
        self.coefficients = np.zeros((len(places), fields))
        self.errors = np.zeros((len(self.lengths), fields))

    def at(self, points: np.ndarray) -> "Smooth":
        """The same fields at other points of the mesh."""
        other = copy(self)
        other.basis = self._splines(points)[:, self._used]
        return other

    def set_variances(self, variances: np.ndarray) -> None:
        """Take these variances, for each length and field."""
        self.variances = np.broadcast_to(np.maximum(variances, 1e-10), self.errors.shape)
        self._root = np.linalg.inv(np.linalg.cholesky(np.tensordot(self.variances.T, self._kernels, 1)))
        self._precision = self._root.transpose(0, 2, 1) @ self._root

    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of the upper entries of the prior precision."""
        index = np.arange(self.coefficients.size).reshape(self.coefficients.shape)
        return index[self._upper[0]].ravel(), index[self._upper[1]].ravel()

    def values(self) -> np.ndarray:
        """Those entries."""
        return self._precision[:, self._upper[0], self._upper[1]].T.ravel()

    def pull(self) -> np.ndarray:
        """The gradient of the log prior."""
        return -self._apply(self._precision, self.coefficients.reshape(-1, 1))[:, 0]

    def kicks(self, normal: np.ndarray) -> np.ndarray:
        """(unknowns, draws) vectors whose covariance is the precision, from unit normal ones."""
        return self._apply(self._root.transpose(0, 2, 1), normal)

    def squares(self, coefficients: np.ndarray) -> float:
        """The prior's quadratic form."""
        return float(np.vdot(coefficients, self._apply(self._precision, coefficients.reshape(-1, 1))))

    def update(self, normal: np.ndarray, draws: np.ndarray, most: np.ndarray, dispersion: float) -> None:
        """Learn the variances, up to `most` for each field, from the draws that these unit normal numbers gave."""
        if self.coefficients.size:
            weights = np.column_stack([-self.pull(), self.kicks(normal) - self._apply(self._precision, draws)])
            weights = weights.reshape(len(self.coefficients), -1)
            scores = ((self._kernels @ weights) * weights).sum(1).reshape(*self.errors.shape, -1)
            scores[..., 0] /= dispersion
            self.errors = standard_error(scores)
            self.set_variances(np.minimum(updated(self.variances, scores, CAUTION), most))

    def _apply(self, matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        by_field = vectors.reshape(*self.coefficients.shape, vectors.shape[1]).transpose(1, 0, 2)
        return (matrices @ by_field).transpose(1, 0, 2).reshape(vectors.shape)

    def _splines(self, points: np.ndarray) -> sp.csr_array:
        places, gdim = (points - self._lower) / self._pitches, points.shape[1]
        first = np.minimum(places.astype(int), self._spans - 1)
        t = places - first
        shapes = np.stack([(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t**2 / 2], axis=2)
        offsets = np.indices([3] * gdim).reshape(gdim, -1)
        values = shapes[:, np.arange(gdim)[:, None], offsets].prod(1)
        columns = np.ravel_multi_index(tuple(first.T[:, :, None] + offsets[:, None]), self._spans + 2)
        rows = np.arange(len(points) + 1) * offsets.shape[1]
        return sp.csr_array((values.ravel(), columns.ravel(), rows), (len(points), np.prod(self._spans + 2)))
