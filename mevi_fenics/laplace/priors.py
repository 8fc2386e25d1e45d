"""Priors on the parameter fields: a smooth trend, plus blocks with sharp edges.

The blocks have the paper's prior: each jump between neighbours has its own variance, and most fall to nothing. The
trend is a sum of Gaussian processes of several lengths. The evidence sets all these variances, so a graded field
ends with a trend and no edges, an inclusion with a ring of edges and no trend, and a mixture with both.

The unknowns are the fields, by (cell, parameter), and then the trends' coefficients, by (knot, parameter).
"""

import numpy as np
import scipy.sparse as sp

from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.laplace.smooth import Smooth
from mevi_fenics.linalg.mumps import Solver
from mevi_fenics.posterior.estimate import WIDESPREAD

LEAST_JUMP, FIRST_JUMP, MOST_JUMP = 1e-6, 1e-2, 1.0
FIRST_TREND = 1e-5
"""The trend starts far below the jumps, or it would blur the edges before they were found."""
KNOTS = 200
PINNED = 1e5
"""The precision of a reference cell's parameter."""


class Priors:
    """The priors of all parameters. Arrays have a column for each parameter.

    Attributes:
        centre: (cells, parameters), the prior's mean.
        anchor: (cells, parameters), the precision about it.
        jumps: (jumps, parameters), the variance of each jump of the blocks.
        trend: The smooth parts.
        size: The number of unknowns.
    """

    def __init__(self, model: Discretisation, centre: np.ndarray) -> None:
        cells, parameters = model.cells, model.law.parameters
        self._cells, kinds = cells, np.array([p.prior for p in parameters])
        self._tied, self._graded = kinds != "vague", kinds == "adaptive"
        # Under a prior that ties cells together, the spread is that of the field's mean.
        self.anchor = np.ones((cells.count, 1)) / np.array([p.spread for p in parameters]) ** 2
        self.anchor[:, self._tied] /= cells.count
        self.centre = np.broadcast_to(centre, self.anchor.shape).copy()
        reference = model.problem.reference
        if reference and (reference.modulus or not model.driven):
            self.anchor[model.reference, 0] = PINNED
            self.centre[model.reference, 0] = parameters[0].unbounded(reference.modulus or 1.0, np.log)
        elif not model.driven:
            self.anchor[:, 0] = np.maximum(self.anchor[:, 0], 100 / cells.count)

        self.jumps = np.where(self._tied, FIRST_JUMP, LEAST_JUMP) * np.ones((len(cells.pairs), 1))
        knots = int(KNOTS / len(parameters) ** 0.5) * bool(self._graded.any())
        self.trend = Smooth(cells, len(parameters), knots)
        self.trend.set_variances(FIRST_TREND * self._graded)
        self._connect()

    def _connect(self) -> None:
        cells, parameters = self._cells, self._tied
        self.size = self.anchor.size + self.trend.coefficients.size
        self._differences = sp.hstack([cells.jumps, -cells.jumps @ self.trend.basis], format="csr")
        self._share = slice(cells.comm.rank, None, cells.comm.size)
        self._products, self._entries = _products(self._differences[self._share])
        self.owners = np.r_[np.repeat(cells.owners, len(parameters)), np.zeros(self.trend.coefficients.size, dtype=int)]

    @property
    def precisions(self) -> np.ndarray:
        """(jumps, parameters)."""
        return self._tied / self.jumps

    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of this rank's entries of the precision."""
        index = np.arange(self.size).reshape(-1, self.anchor.shape[1])
        rows, columns = (
            np.r_[index[np.r_[self._cells.mine, entries]].ravel(), self.anchor.size + trend]
            for entries, trend in zip(self._entries, self.trend.pattern(), strict=True)
        )
        return rows, columns

    def values(self, damping: float = 0.0) -> np.ndarray:
        """Those entries, with `damping` added to the fields' diagonal."""
        own, jumps = self.anchor[self._cells.mine] + damping, self._products @ self.precisions[self._share]
        return np.r_[own.ravel(), jumps.ravel(), self.trend.values() / self._cells.comm.size]

    def pull(self, fields: np.ndarray) -> np.ndarray:
        """The gradient of the log prior at these (cells, parameters) fields and the present trend."""
        direct = np.r_[(self.anchor * (self.centre - fields)).ravel(), self.trend.pull()]
        return direct - (self._differences.T @ (self.precisions * self._steps(fields))).ravel()

    def kicks(self, on_jumps: np.ndarray, on_unknowns: np.ndarray) -> np.ndarray:
        """(unknowns, draws) vectors whose covariance is the precision, from unit normal ones."""
        on_cells, on_knots = np.split(on_unknowns, [self.anchor.size])
        scaled = (np.sqrt(self.precisions)[..., None] * on_jumps).reshape(len(on_jumps), -1)
        direct = np.vstack([np.sqrt(self.anchor).reshape(-1, 1) * on_cells, self.trend.kicks(on_knots)])
        return (self._differences.T @ scaled).reshape(self.size, -1) + direct

    def log_density(self, fields: np.ndarray, shift: np.ndarray) -> float:
        """The log prior, without its powers of 2π, at these fields and with the trend's coefficients shifted."""
        solver = Solver(self._cells.comm, self.owners, *self.pattern())
        solver.factor(self.values())
        volume = solver.log_determinant()
        solver.close()
        trend = self.trend.coefficients + shift
        steps = self._differences @ np.vstack([fields, trend])
        squares = (self.precisions * steps**2).sum() + (self.anchor * (fields - self.centre) ** 2).sum()
        return float(volume - squares - self.trend.squares(trend)) / 2

    def inherit(self, coarse: "Priors", parents: np.ndarray, marked: np.ndarray) -> None:
        """Take over a coarser mesh's variances and trend. Inside its marked cells, an edge may settle anywhere."""
        pairs, old = parents[self._cells.pairs], coarse._cells
        numbers = sp.coo_array((np.arange(len(old.pairs)) + 1, old.pairs.T), (old.count,) * 2)
        same = (numbers + numbers.T).tocsr()[pairs[:, 0], pairs[:, 1]]
        around = old.pool(abs(old.jumps).T @ coarse.jumps) / old.corners.shape[1] + FIRST_JUMP * marked[:, None]
        kept = (same > 0) & ~marked[pairs].any(1)
        self.jumps = np.where(
            kept[:, None], coarse.jumps[same - 1], np.maximum(self._tied * around[pairs].min(1), LEAST_JUMP)
        )
        self.trend = coarse.trend.at(self._cells.centres)
        self._connect()

    def invite(self, excess: np.ndarray) -> None:
        """Free the law's further parameters where it fails, so that it fails only if no value of theirs will do."""
        wanted = 0.3 * np.minimum(excess[self._cells.pairs].max(1, keepdims=True), 1)
        self.jumps[:, 1:] = np.maximum(self.jumps[:, 1:], wanted)

    def loosen(self, excess: np.ndarray) -> None:
        """Allow for the variances' own uncertainty, which the fitted ones leave out.

        An edge may lie a cell further on, a trend may be as large as the data cannot exclude, and where the law
        fails, the parameters are held loosely.
        """
        cells = self._cells
        around = cells.pool(abs(cells.jumps).T @ self.jumps) / cells.corners.shape[1]
        around += 0.1 * np.minimum(excess, 0.3)[:, None]
        self.jumps = np.maximum(self.jumps, self._tied * 0.3 * around[cells.pairs].mean(1))
        self.trend.set_variances(self.trend.variances + self._graded * np.minimum(1.5 * self.trend.errors, 0.12**2))

    def update(
        self,
        fields: np.ndarray,
        on_jumps: np.ndarray,
        on_unknowns: np.ndarray,
        draws: np.ndarray,
        coherent: float,
        dispersion: float,
    ) -> None:
        """Learn the variances.

        Args:
            fields: The posterior's mean.
            on_jumps: As for `kicks`.
            on_unknowns: As for `kicks`.
            draws: What those kicks gave.
            coherent: The law's coherent error. If it is widespread, no trend can be told from it.
            dispersion: The factor by which that error overstates the evidence.
        """
        free = self.anchor[:, 0] < PINNED
        self.centre[np.ix_(free, ~self._tied)] = np.median(fields[:, ~self._tied], axis=0)
        # As in the paper, each jump counts as free, though there are more jumps than cells. That favours few edges.
        drawn = (self._differences @ draws.reshape(self._differences.shape[1], -1)).reshape(on_jumps.shape)
        drawn = drawn / np.sqrt(self.jumps)[..., None] - on_jumps
        resolved = np.einsum("jps,jps->jp", drawn, drawn) / drawn.shape[2] + 1e-12
        factor = np.clip(self._steps(fields) ** 2 / (resolved * self.jumps * dispersion), 0.25, 4)
        self.jumps = np.clip(self.jumps * np.where(self._tied, factor, 1), LEAST_JUMP, MOST_JUMP)
        knots = slice(self.anchor.size, None)
        self.trend.update(
            on_unknowns[knots],
            draws[knots],
            np.where(self._graded, 1, 0),
            dispersion if coherent < WIDESPREAD else np.inf,
        )

    def _steps(self, fields: np.ndarray) -> np.ndarray:
        return self._differences @ np.vstack([fields, self.trend.coefficients])


def _products(matrix: sp.csr_array) -> tuple[sp.csc_array, tuple[np.ndarray, np.ndarray]]:
    """The map from weights to the upper entries of ``matrixᵀ · diag(weights) · matrix``, and where those lie."""
    matrix, size = matrix.sorted_indices(), matrix.shape[1]
    pattern = sp.triu(abs(matrix).T @ abs(matrix), format="csr").sorted_indices().tocoo()
    ends = np.repeat(matrix.indptr[1:], np.diff(matrix.indptr))
    partners = ends - np.arange(matrix.nnz)
    starts = np.r_[0, np.cumsum(partners)]
    first = np.repeat(np.arange(matrix.nnz), partners)
    second = first + np.arange(len(first)) - starts[first]
    keys = matrix.indices[first].astype(np.int64) * size + matrix.indices[second]
    places = np.searchsorted(pattern.row.astype(np.int64) * size + pattern.col, keys)
    products = matrix.data[first] * matrix.data[second], places, starts[matrix.indptr]
    return sp.csc_array(products, (pattern.nnz, matrix.shape[0])), (pattern.row, pattern.col)
