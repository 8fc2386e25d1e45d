"""The prior of one parameter, and its map from unknowns to cells: ``m = offset + P θ``.

P gives each cell the unknown of its group, which is the cell itself, a region or the whole
specimen. A field by cell is a smooth trend plus blocks with sharp edges. The blocks have the
paper's prior: each jump between neighbours has its own variance, and most fall to nothing. The
evidence sets these variances and the trend's, so a graded field ends with a trend and no edges, an
inclusion with a ring of edges and no trend, and a mixture with both::

    −2 log p = Σ_cells anchor (m − centre)²
             + Σ_facets (jump of m − offset − trend)² / variance
             + the trend's own
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from mevi_fenics.fem.cells import Cells
from mevi_fenics.inference.intervals import UNSEEN_TREND
from mevi_fenics.linalg.direct import Direct, Unknowns
from mevi_fenics.linalg.dissection import EVERYWHERE
from mevi_fenics.model.law import Prior, is_map
from mevi_fenics.terms.smooth import Smooth, Splines

LEAST_JUMP, FIRST_JUMP, MOST_JUMP = 1e-6, 1e-2, 1.0
FASTEST = 4.0
"""The largest factor by which a jump's variance changes in a step. A jump that is pruned too soon
seldom returns."""
FIRST_TREND = 1e-5
"""The trend starts far below the jumps, or it would blur the edges before they were found."""
TREND_PITCH = 3.0
"""The least distance between the trend's knots, in cells."""
WITH_JUMPS = ("adaptive", "jumps")
"""The kinds of prior that tie each cell to its neighbours."""


@dataclass(frozen=True, eq=False)
class Stencil:
    """What of a prior's precision is fixed by the mesh.

    Attributes:
        pairs: The two cells of each jump. A field that ties no cells has none.
        differences: From the unknowns to the blocks' jumps.
        products: From the precisions of this rank's jumps to the upper entries that they add.
        entries: The rows and columns of those.
    """

    pairs: np.ndarray
    differences: sp.csr_array
    products: sp.csc_array
    entries: tuple[np.ndarray, np.ndarray]

    @classmethod
    def of(cls, cells: Cells, unknowns: int, trend: Smooth | None) -> "Stencil":
        """For a field by cell with this trend or, with None, for one with no jumps."""
        if trend is None:
            pairs, differences = cells.pairs[:0], sp.csr_array((0, unknowns))
        else:
            pairs = cells.pairs
            differences = sp.hstack([cells.jumps, -cells.jumps @ trend.basis], format="csr")
        return cls(pairs, differences, *_products(differences[cells.comm.rank :: cells.comm.size]))


@dataclass(frozen=True, eq=False)
class FieldPrior:
    """One parameter's prior. Its unknowns are θ, and then the trend's coefficients.

    Attributes:
        cells: The mesh's cells.
        kind: Its name.
        members: Each cell's place in θ.
        offset: By cell, what the jumps are counted from.
        centre: By cell, the prior's mean.
        anchor: By cell, the precision about it.
        jumps: The variance of each jump of the blocks.
        trend: The smooth part.
        splines: The trend's basis, if it has one.
        stencil: See `Stencil`.
        outline_doubt: By cell, the variance that other outlines of its proposed inclusions would
            give.
    """

    cells: Cells
    kind: Prior
    members: np.ndarray
    offset: np.ndarray
    centre: np.ndarray
    anchor: np.ndarray
    jumps: np.ndarray
    trend: Smooth
    splines: Splines | None
    stencil: Stencil
    outline_doubt: np.ndarray

    @classmethod
    def of(
        cls,
        cells: Cells,
        kind: Prior,
        groups: np.ndarray,
        centre: np.ndarray,
        spread: float,
        knots: int,
    ) -> "FieldPrior":
        """The first prior. `spread` is the deviation of a cell, or of the mean of tied cells."""
        own, whole = np.arange(cells.count), np.zeros(cells.count, dtype=int)
        members = {"uniform": whole, "regions": groups}.get(kind, own)
        splines, trend = None, Smooth.none(cells.count)
        if kind == "adaptive":
            pitch = TREND_PITCH * np.median(cells.sizes)
            splines = Splines.over(cells.points, cells.centres, pitch, knots)
            trend = Smooth.of(splines.at(cells.centres), splines.kernels(), FIRST_TREND, MOST_JUMP)
        stencil = Stencil.of(cells, members.max() + 1, trend if kind in WITH_JUMPS else None)
        zeros = np.zeros(cells.count)
        return cls(
            cells=cells,
            kind=kind,
            members=members,
            offset=zeros,
            centre=centre,
            anchor=_anchor(kind, members, spread),
            jumps=np.full(len(stencil.pairs), FIRST_JUMP),
            trend=trend,
            splines=splines,
            stencil=stencil,
            outline_doubt=zeros,
        )

    @property
    def by_cell(self) -> bool:
        """Whether each cell has a value of its own."""
        return is_map(self.kind)

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self.stencil.differences.shape[1]

    @property
    def unknowns(self) -> Unknowns:
        """The unknowns, for the solver. Those that several cells share belong to the first rank."""
        owners, paths = np.zeros(self.size, dtype=int), np.full(self.size, EVERYWHERE)
        if self.by_cell:
            owners[: self.cells.count] = self.cells.owners
            paths[: self.cells.count] = self.cells.paths
        return Unknowns(owners, paths, np.zeros(self.size, dtype=bool))

    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of this rank's entries of the precision."""
        own, first = self.members[self.cells.mine], self.size - self.trend.size
        rows, columns = zip(self.stencil.entries, self.trend.pattern(), strict=True)
        return np.r_[own, rows[0], first + rows[1]], np.r_[own, columns[0], first + columns[1]]

    def values(self, damping: float = 0.0) -> np.ndarray:
        """The entries of the precision at `pattern`, with `damping` added for each cell."""
        comm = self.cells.comm
        jumps = self.stencil.products @ (1 / self.jumps[comm.rank :: comm.size])
        return np.r_[self.anchor[self.cells.mine] + damping, jumps, self.trend.values() / comm.size]

    def pull(self, field: np.ndarray) -> np.ndarray:
        """The gradient of the log prior at this field and the present trend."""
        anchored = np.bincount(self.members, self.anchor * (self.centre - field))
        direct = np.r_[anchored, self.trend.pull()]
        return direct - self.stencil.differences.T @ (self._steps(field) / self.jumps)

    def kicks(self, normal: np.ndarray) -> np.ndarray:
        """(unknowns, draws) vectors whose covariance is the precision.

        Args:
            normal: (jumps + unknowns, draws), unit normal numbers.
        """
        on_jumps, on_groups, on_knots = self._split(normal)
        anchored = np.sqrt(np.bincount(self.members, self.anchor))[:, None] * on_groups
        direct = np.vstack([anchored, self.trend.kicks(on_knots)])
        return direct + self.stencil.differences.T @ (on_jumps / np.sqrt(self.jumps)[:, None])

    def within_cells(self, points: np.ndarray) -> np.ndarray:
        """How the trend departs from its mean at these (cells, points, dimension) places."""
        if self.splines is None:
            return np.zeros(points.shape[:2])
        trend = self.splines.field(self.trend.coefficients[0], points)
        return trend - trend.mean(1, keepdims=True)

    def moved(self, step: np.ndarray) -> "FieldPrior":
        """The prior after the trend has taken its part of a step in the unknowns."""
        return replace(self, trend=self.trend.moved(step[self.size - self.trend.size :]))

    def updated(self, field: np.ndarray, normal: np.ndarray, draws: np.ndarray) -> "FieldPrior":
        """The prior with variances learned from the mean and from the draws of these `kicks`."""
        if self.kind == "vague":  # it is centred on the field, but for cells whose value is known
            is_known = self.anchor > self.anchor.min()
            return replace(self, centre=np.where(is_known, self.centre, np.median(field)))
        on_jumps, _, on_knots = self._split(normal)
        # As in the paper, each jump counts as free, though there are more jumps than cells. That
        # favours few edges.
        drawn = self.stencil.differences @ draws / np.sqrt(self.jumps)[:, None] - on_jumps
        resolved = np.einsum("js,js->j", drawn, drawn) / drawn.shape[1] + 1e-12
        factor = np.clip(self._steps(field) ** 2 / (resolved * self.jumps), 1 / FASTEST, FASTEST)
        trend = self.trend.updated(on_knots, draws[self.size - self.trend.size :])
        return replace(self, jumps=np.clip(self.jumps * factor, LEAST_JUMP, MOST_JUMP), trend=trend)

    def within(self, spread: float) -> "FieldPrior":
        """The prior with this deviation of a cell, or of the mean of tied cells."""
        return replace(self, anchor=_anchor(self.kind, self.members, spread))

    def afresh(self) -> "FieldPrior":
        """The prior with no jump pruned, and no trend."""
        trend = self.without_trend().trend
        jumps = np.maximum(self.jumps, FIRST_JUMP)
        return replace(self, jumps=jumps, trend=trend.moved(-trend.coefficients))

    def without_trend(self) -> "FieldPrior":
        """The prior with the trend's variances as small as at first."""
        return self._with_trend_variances(np.full_like(self.trend.variances, FIRST_TREND))

    def with_longest_trend(self) -> "FieldPrior":
        """The prior with the variances of all but the longest trend as small as at first."""
        variances = self.trend.variances.copy()
        variances[:-1] = np.minimum(variances[:-1], FIRST_TREND)
        return self._with_trend_variances(variances)

    def with_edges(self, outlines: list[np.ndarray], doubt: np.ndarray) -> "FieldPrior":
        """The prior with free jumps around each of these masks, and their `outline_doubt`."""
        crossed = np.any([outline[self.stencil.pairs].sum(1) == 1 for outline in outlines], axis=0)
        return replace(self, jumps=np.where(crossed, MOST_JUMP, self.jumps), outline_doubt=doubt)

    def freed(self, variances: np.ndarray) -> "FieldPrior":
        """The prior with no jump's variance below the larger of these at its two cells."""
        least = variances[self.stencil.pairs].max(1, initial=0)
        return replace(self, jumps=np.maximum(self.jumps, least))

    def loosened(self, excess: np.ndarray) -> "FieldPrior":
        """Allow for the variances' own uncertainty, which the fitted ones leave out.

        An edge may lie a cell further on, and where the law fails, the parameter is held loosely. A
        trend may be as large as the data cannot exclude, up to `UNSEEN_TREND`. The longest always
        has that size, since a static test may not see a gradient across its load at all.
        """
        if not len(self.jumps):
            return self
        around = self._around() + 0.1 * np.minimum(excess, 0.3)
        jumps = np.maximum(self.jumps, 0.3 * around[self.stencil.pairs].mean(1))
        unseen = np.minimum(self.trend.errors, UNSEEN_TREND**2)
        unseen[-1:] = UNSEEN_TREND**2
        return replace(self, jumps=jumps)._with_trend_variances(self.trend.variances + unseen)

    def inheriting(
        self,
        coarse: "FieldPrior",
        parents: np.ndarray,
        marked: np.ndarray,
    ) -> "FieldPrior":
        """The prior with a coarser mesh's variances and trend. Edges may move in `marked` cells."""
        if not len(self.jumps):
            return self
        pairs, old = parents[self.stencil.pairs], coarse.cells
        numbers = sp.coo_array((np.arange(len(old.pairs)) + 1, old.pairs.T), (old.count,) * 2)
        same = (numbers + numbers.T).tocsr()[pairs[:, 0], pairs[:, 1]]
        around = coarse._around() + FIRST_JUMP * marked
        kept = (same > 0) & ~marked[pairs].any(1)
        jumps = np.where(kept, coarse.jumps[same - 1], np.maximum(around[pairs].min(1), LEAST_JUMP))
        inherited = replace(self, jumps=jumps, outline_doubt=coarse.outline_doubt[parents])
        if coarse.splines is None:
            return inherited
        trend = replace(coarse.trend, basis=coarse.splines.at(self.cells.centres))
        stencil = Stencil.of(self.cells, 0, trend)
        return replace(inherited, trend=trend, splines=coarse.splines, stencil=stencil)

    def log_density(self, field: np.ndarray) -> float:
        """The log prior, without its powers of 2π."""
        solver = Direct(self.cells.comm, self.unknowns, *self.pattern())
        solver.factor(self.values())
        volume = solver.log_determinant()
        solver.close()
        squares = self._steps(field) ** 2 @ (1 / self.jumps)
        squares += self.anchor @ (field - self.centre) ** 2
        return float(volume - squares + self.trend.coefficients.ravel() @ self.trend.pull()) / 2

    def _with_trend_variances(self, variances: np.ndarray) -> "FieldPrior":
        return replace(self, trend=replace(self.trend, variances=variances))

    def _steps(self, field: np.ndarray) -> np.ndarray:
        """By facet, the jump of the blocks: of the field, less the offset and the trend."""
        if not len(self.jumps):
            return self.jumps
        unknowns = np.r_[field - self.offset, self.trend.coefficients.ravel()]
        return self.stencil.differences @ unknowns

    def _around(self) -> np.ndarray:
        """By cell, the mean variance of the jumps near by."""
        return self.cells.pool(abs(self.cells.jumps).T @ self.jumps) / self.cells.corners.shape[1]

    def _split(self, normal: np.ndarray) -> list[np.ndarray]:
        return np.split(normal, [len(self.jumps), len(normal) - self.trend.size])


def _anchor(kind: Prior, members: np.ndarray, spread: float) -> np.ndarray:
    """By cell, the precision that gives the mean of each set of tied cells this deviation."""
    tied = 0 * members if kind in WITH_JUMPS else members
    return 1 / spread**2 / np.bincount(tied)[tied]


def _products(matrix: sp.csr_array) -> tuple[sp.csc_array, tuple[np.ndarray, np.ndarray]]:
    """The map from w to the upper entries of ``matrixᵀ diag(w) matrix``, and where those lie."""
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
