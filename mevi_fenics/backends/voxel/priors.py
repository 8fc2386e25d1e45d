"""The prior on each parameter, and the preconditioner of its block.

A field's jumps between neighbouring voxels are Gaussian, with the variance ``flat + |∇m|²``.
Reweighting so is the fixed point of a Student's t prior: small jumps are smoothed away, and an edge
costs little more for being taller.

Jumps put nearly all of a field's variance into single voxels, and too little into anatomy that
spans many. So what the data ask for beyond `ROUGHEST` goes to a smooth part, whose Laplacian is
white with the variance ``bend``. With λ the symbol of minus the Laplacian, the sum has the spectrum
``flat/λ + bend/λ²``. The jumps are therefore taken of ``F m``, where ``F² = λ / (λ + bend/flat)``.
The smooth part comes last, since it would blur an edge that the jumps can draw.
"""

from typing import Any

import numpy as np

from mevi_fenics.backends.voxel.balance import LONGEST
from mevi_fenics.backends.voxel.grid import blur, despeckled
from mevi_fenics.backends.voxel.model import Model
from mevi_fenics.backends.voxel.state import State
from mevi_fenics.errors import InputError
from mevi_fenics.inference.intervals import UNSEEN_TREND
from mevi_fenics.model.law import is_map

IN_PADDING = 0.1
"""The weight of a jump in the box's padding, where the field only joins its periodic image. Across
a hole a jump has its full weight, since the tissue on both sides is alike."""
EDGE = 3.0
"""A jump's variance over its fitted square. The fit shrinks a jump, since the data determine only a
part of it."""
ROUGHEST = 0.3**2
"""The largest ``flat``. Beyond it, a map turns to speckle."""
AXES = range(3)


class FieldPrior:
    """A map's prior: ``½ Σ precision · jump(F m)² + ½ Σ pull · (m − centre)²``.

    The weak pull gives the field's mean its spread.

    Attributes:
        precisions: (3, ...), of the jump to the next voxel along each axis, in NumPy.
    """

    def __init__(self, model: Model, state: State, number: int, information: np.ndarray) -> None:
        """`information` is the precision that the data give each voxel."""
        grid, self._xp, parameter = model.grid, model.xp, model.law.parameters[number]
        values, self._shape = state.parameters[number], grid.shape
        lengths = (np.linalg.norm(grid.steps, axis=1) / grid.spacing).astype(np.float32)
        lengths = lengths[:, None, None, None]
        inside = np.array([grid.spanned & np.roll(grid.spanned, -1, axis) for axis in AXES])
        turns = np.meshgrid(*map(np.fft.fftfreq, grid.shape), indexing="ij", sparse=True)
        differences = [(2 * np.sin(np.pi * each.astype(np.float32))) ** 2 for each in turns]
        laplacian = _weighted_sum(lengths.ravel() ** -2, differences) + 1e-30
        flat = min(float(state.flat[number]), ROUGHEST)
        bend = float(state.flat[number]) - flat
        kept = laplacian / (laplacian + bend / flat)
        self._filter = self._xp.put(np.sqrt(kept)) if bend else None
        blocks = self._xp.get(self._blocks(self._xp.put(values)))

        # Single voxels that were free to stand out would stand in for an error of the law, so they
        # are no edges.
        edges = _edges(jumps(blocks) / lengths)
        edges = np.minimum(edges, _edges(jumps(despeckled(blocks)) / lengths))
        variances = flat + EDGE * edges
        self.precisions = np.where(inside, 1, IN_PADDING) / (variances * lengths**2)
        self.precisions = self.precisions.astype(np.float32)
        self._pull = 1 / (parameter.spread**2 * values.size)
        if parameter.prior == "vague":
            self.precisions, self._pull = 0 * self.precisions, parameter.spread**-2
        self._offset = values - np.float32(_centre(model, state, number))
        self._precisions = self._xp.put(self.precisions)

        # A uniform field's block is diagonal in k. Where an edge makes it softer, Jacobi's rule
        # adds the difference.
        usual = [np.median(self.precisions[axis][grid.mask]) for axis in AXES]
        roughness = kept * _weighted_sum(usual, differences)
        level = information[grid.mask].mean() + self._pull
        # The field follows a long wave of the parameter, which so tells less than a short one.
        visible = (laplacian + LONGEST**2 / 4) / (laplacian + LONGEST**2)
        self._symbol = self._xp.put(1 / (level * visible + roughness + self._pull))
        diagonal = information + self._pull + _of_both_sides(self.precisions)
        self._softer = self._xp.put(np.maximum(1 / diagonal - 1 / (level + 2 * sum(usual)), 0))

    @property
    def labels(self) -> np.ndarray:
        """The number of each voxel's unknown, which is its own."""
        return np.arange(np.prod(self._shape)).reshape(self._shape)

    def product(self, change: Any) -> Any:
        """The product of a change with the prior's precision."""
        blocks, forces = self._blocks(change), 0
        for axis in AXES:
            flux = self._precisions[axis] * (self._xp.roll(blocks, -1, axis) - blocks)
            forces += self._xp.roll(flux, 1, axis) - flux
        return self._pull * change + self._blocks(forces)

    def gradient(self) -> Any:
        """The gradient of minus the log prior, at the state."""
        return self.product(self._xp.put(self._offset))

    def kick(self, rng: np.random.Generator) -> Any:
        """A random vector whose covariance is the precision."""
        normals = rng.standard_normal((4, *self._shape), np.float32)
        fluxes = np.sqrt(self.precisions) * normals[:3]
        forces = sum(np.roll(flux, 1, axis) - flux for axis, flux in enumerate(fluxes))
        return self._xp.put(self._pull**0.5 * normals[3]) + self._blocks(self._xp.put(forces))

    def precondition(self, residual: Any) -> Any:
        """An approximate inverse of the parameter's block."""
        return self._xp.filtered(residual, self._symbol) + self._softer * residual

    def _blocks(self, field: Any) -> Any:
        """``F field``."""
        if self._filter is None:
            return field
        return self._xp.filtered(field, self._filter)


class TrendPrior(FieldPrior):
    """A map that may also hold a trend ``B c``, ``c ~ N(0, v I)``, as large as the data allow.

    Small learned jumps say nothing of a trend that the test does not see, such as one across a
    static load or a thin slab. With P the jumps' precision, the field's is ``P − P B M Bᵀ P``,
    where ``M = (I/v + Bᵀ P B)⁻¹``.
    """

    def __init__(self, model: Model, state: State, number: int, information: np.ndarray, variance: float) -> None:
        """The trend has this `variance` over the specimen."""
        super().__init__(model, state, number, information)
        shapes, put = model.quadratics[1:], self._xp.put
        by_jumps = super().product
        pushed = np.array([self._xp.get(by_jumps(put(trend))).ravel() for trend in shapes])
        self._own = len(shapes) / variance
        discount = 1 if model.driven else 1 / 4
        seen = np.array([np.sum(information * trend**2) for trend in shapes]) * discount
        shapes = shapes.reshape(len(shapes), -1)
        gram = pushed.astype(float) @ shapes.T
        self._mixing = np.linalg.inv(self._own * np.eye(len(shapes)) + gram)
        self._trends, self._pushed = put(shapes), put(pushed)
        self._loose = put(1 / (self._own + seen))

    def product(self, change: Any) -> Any:
        return super().product(change) - self._shared(self._xp.get(self._pushed @ change.ravel()))

    def kick(self, rng: np.random.Generator) -> Any:
        kick, own = super().kick(rng), self._own**0.5 * rng.standard_normal(len(self._mixing))
        return kick - self._shared(self._xp.get(self._trends @ kick.ravel()) + own)

    def precondition(self, residual: Any) -> Any:
        trend = (self._loose * (self._trends @ residual.ravel())) @ self._trends
        return super().precondition(residual) + trend.reshape(self._shape)

    def _shared(self, loads: np.ndarray) -> Any:
        """``P B M loads``."""
        return (self._xp.put(self._mixing @ loads) @ self._pushed).reshape(self._shape)


class PiecePrior:
    """One value for each label.

    The preconditioner projects onto such fields, so the solver never leaves them.
    """

    def __init__(self, model: Model, state: State, number: int, information: np.ndarray) -> None:
        parameter, self._xp = model.law.parameters[number], model.xp
        self.labels = labels(model, parameter.prior)
        sizes = np.bincount(self.labels.ravel())
        self._pulls = (1 / (parameter.spread**2 * sizes[self.labels])).astype(np.float32)
        self._offset = state.parameters[number] - np.float32(_centre(model, state, number))
        self._pull, self._labels = self._xp.put(self._pulls), self._xp.index(self.labels)
        by_label = np.bincount(self.labels.ravel(), information.ravel())
        self._inverse = self._xp.put(1 / (by_label + parameter.spread**-2))

    def product(self, change: Any) -> Any:
        """The product of a change with the prior's precision."""
        return self._pull * change

    def gradient(self) -> Any:
        """The gradient of minus the log prior, at the state."""
        return self.product(self._xp.put(self._offset))

    def kick(self, rng: np.random.Generator) -> Any:
        """A random vector whose covariance is the precision."""
        normals = rng.standard_normal(self._pulls.shape, np.float32)
        return self._xp.put(np.sqrt(self._pulls) * normals)

    def precondition(self, residual: Any) -> Any:
        """An approximate inverse of the parameter's block."""
        by_label = self._xp.sums(self._labels, residual, len(self._inverse))
        return (self._inverse * by_label)[self._labels]


def prior_of(
    model: Model, state: State, number: int, information: np.ndarray, loosened: bool
) -> FieldPrior | PiecePrior:
    """The prior that the law names for a parameter."""
    kind = model.law.parameters[number].prior
    if not is_map(kind):
        return PiecePrior(model, state, number, information)
    # A lens would take every gradient of the modulus, if no trend were fitted beside it.
    variance = state.trend * (number == 0 and bool(state.lenses)) + loosened * UNSEEN_TREND**2
    if variance and kind == "adaptive":
        return TrendPrior(model, state, number, information, variance)
    return FieldPrior(model, state, number, information)


def labels(model: Model, prior: str) -> np.ndarray:
    """Each voxel's piece, from 0. Under ``"regions"`` it is its smallest region, or the rest."""
    found = np.zeros(model.grid.count, dtype=int)
    if prior == "regions":
        if not model.rois:
            needs = "regions of interest, or a mesh with cell tags"
            raise InputError(f'The prior "regions" needs {needs}.')
        for number, inside in enumerate(sorted(model.rois.values(), key=np.sum, reverse=True), 1):
            found[inside] = number
    return model.grid.spread(np.unique(found, return_inverse=True)[1])


def jumps(values: np.ndarray) -> np.ndarray:
    """(3, ...), to the next voxel along each axis."""
    return np.array([np.roll(values, -1, axis) - values for axis in AXES])


def _weighted_sum(weights: Any, by_axis: list[np.ndarray]) -> np.ndarray:
    """The sum over the box of three arrays, each of which runs along one axis."""
    return weights[0] * by_axis[0] + weights[1] * by_axis[1] + weights[2] * by_axis[2]


def _edges(slopes: np.ndarray) -> np.ndarray:
    """The squared slope that each jump shares with its neighbours, whatever an edge's direction.

    It counts only as far as it survives a blur, which leaves a true edge a third of it and a
    chequerboard none. A chequerboard that was free to grow would stand in for any error of the law,
    as a composite does.
    """
    lasting = 3 * np.array([blur(slope, 0.7) for slope in slopes]) ** 2
    return np.minimum(_shared(slopes**2), _shared(lasting))


def _shared(squares: np.ndarray) -> np.ndarray:
    around = sum((square + np.roll(square, 1, axis)) / 2 for axis, square in enumerate(squares))
    return (squares + np.array([around + np.roll(around, -1, axis) for axis in AXES]) / 2) / 2


def _centre(model: Model, state: State, number: int) -> float:
    """The prior's median. A modulus that has none is centred on itself."""
    if model.law.parameters[number].initial is None or (number == 0 and not model.driven):
        return float(state.parameters[number].mean())
    return float(model.material.initial[number])


def _of_both_sides(by_jump: np.ndarray) -> Any:
    """By voxel, the sum of (3, ...) values over its six jumps."""
    return sum(values + np.roll(values, 1, axis) for axis, values in enumerate(by_jump))
