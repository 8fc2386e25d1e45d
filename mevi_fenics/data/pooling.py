"""The frames of a series that keep in proportion, pooled into one field. No law is needed to find them.

Under a linear law and one kind of load, frame f is ``a_f φ + r + a rigid motion + noise``, where r
is the error of the reference frame. That frame is one more, with ``a = 0`` and a field of zero. The
slope φ of the regression of the fields on the amplitudes a holds all that such frames say of the
material, so one fit serves for any number of them. The load is pooled with the same weights.

The pool takes the frames from the least deformed up, whatever their order in the test. It stops at
the first that bends away: by its shape, or by its load over its amplitude.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mevi_fenics.data.cloud import Cloud
from mevi_fenics.data.frames import CLEAR, Frames, check_match, regressed, rms
from mevi_fenics.model.observations import Observations

SOFTER, STIFFER = 0.03, 0.15
"""The changes of the secant that end the pool. Slack in the grips stiffens the first frames, so more of that passes."""
BENT, ANOTHER_SHAPE = 0.02, 0.25
"""The changes of shape that end it: if the change is growing, and in any case."""
SIGNIFICANT = 4.0
"""The standard errors from which the load at rest is taken not to be zero."""
USUAL_PRELOAD = 0.2
"""A share of the peak load. A metal yields at more."""


@dataclass(frozen=True, eq=False)
class Pool:
    """The pooled frames.

    Attributes:
        data: Their pattern, at the amplitude of the frame `peak`.
        peak: The most deformed of them.
        used: By frame, whether it is one of them, and shows a deformation.
        deformed: By frame, whether it shows a deformation.
        sizes: By frame, the size of its deformation.
        weights: By frame, such that the load of `data` is the weighted sum of the frames' loads, counted from `zero`.
        zero: The load at which the displacements are zero: a preload, or the load cell's offset.
    """

    data: Observations
    peak: int
    used: np.ndarray
    deformed: np.ndarray
    sizes: np.ndarray
    weights: np.ndarray
    zero: float


def pool(
    frames: Sequence[Observations],
    loads: np.ndarray | None,
    *,
    rotating: bool,
    most: int | None = None,
    yields: bool = False,
) -> Pool:
    """Pool at `most` so many deformed frames, given any one load of each.

    `rotating` is as in `Frames.of`, and `yields` says that the material is known to.
    """
    table = Frames.of(frames, rotating=rotating)
    order, deformed, zero = np.argsort(table.sizes, kind="stable"), table.deformed, 0.0
    telling = deformed
    if loads is not None:
        check_match(table.amplitudes(order[-1]), loads)
        zero = _zero(table, loads, order, yields)
        loads = loads - zero
        telling = deformed & (abs(loads) >= CLEAR * abs(loads[deformed]).max())
    # Fainter frames than the first that tells have no shape of their own: drift and slack are as large.
    faint, (first, *rest) = np.split(order, [telling[order].argmax()])
    if loads is not None:
        deformed[faint] &= abs(loads[faint]) > SOFTER * abs(loads[first])

    line = _Line(table, [f for f in (*faint, first) if frames[f].values.any()], table.amplitudes(first))
    surprises: list[float] = []
    for f in rest[: None if most is None else max(most - 1 - deformed[faint].sum(), 0)]:
        amplitude, miss, gain = line.tried(f)
        share, surprise = miss / (table.sizes[f] + 1e-300), miss / gain / table.roughness[f]
        if _bent(share, surprise, surprises):
            break
        if (
            loads is not None
            and deformed[f]
            and _secant_moved(line.weights @ loads, loads[f] / amplitude, share / gain)
        ):
            break
        surprises.append(surprise)
        line.add(f, amplitude)

    peak = int(np.argmax(abs(line.amplitudes)))
    height, source = line.amplitudes[peak], frames[peak]
    points = table.cloud.points
    values = height * line.slope.reshape(len(points), -1)
    kept = np.isfinite(values).all(1)
    deviations = None
    if source.deviations is not None:
        nearest = Cloud(source.points).closest(points[kept])
        deviations = np.linalg.norm(height * line.weights) * source.deviations[nearest]
    data = replace(source, points=points[kept], values=values[kept], deviations=deviations, source_zone=None)
    return Pool(data, peak, line.members & deformed, deformed, table.sizes, height * line.weights, zero)


class _Line:
    """The regression of some frames' fields on their amplitudes, with the reference frame among them.

    Attributes:
        members: By frame, whether it is one of them.
        amplitudes: By frame; 0 for the others.
    """

    def __init__(self, table: Frames, first: list[int], amplitudes: np.ndarray) -> None:
        self._table = table
        self.members, self.amplitudes = np.zeros(len(amplitudes), dtype=bool), np.zeros(len(amplitudes))
        self._powers, self._products = np.zeros((3, table.fields.shape[1])), np.zeros((2, table.fields.shape[1]))
        self._powers[0] = 1
        for f in first:
            self.add(f, amplitudes[f])

    def add(self, f: int, amplitude: float) -> None:
        """Take in a frame. Each value has sums of its own, since frames may lose points."""
        field = self._table.fields[f]
        if self.members.any() and not np.isfinite(field).all():  # its rigid motion was that of fewer points
            field = field - self._table.rigid @ self._against(f)[0][1:]
        self.members[f], self.amplitudes[f] = True, amplitude
        powers = amplitude ** np.arange(3)[:, None]
        self._powers += powers * np.isfinite(field)
        self._products += powers[:2] * np.nan_to_num(field)

    def tried(self, f: int) -> tuple[float, float, float]:
        """A frame's amplitude, by how much it misses the line, and the factor on a frame's noise in that miss."""
        coefficients, left = self._against(f)
        amplitude, count = coefficients[0], self.members.sum() + 1
        leverage = 1 / count + (amplitude - self.amplitudes.sum() / count) ** 2 * (self.weights @ self.weights)
        return amplitude, rms(left), np.sqrt((1 + leverage) / 2)

    @property
    def slope(self) -> np.ndarray:
        """The pattern at an amplitude of 1. It is NaN where only faint frames have a value, which is far noisier."""
        covariance = self._products[1] - self._powers[1] * self._products[0] / self._powers[0]
        spreads = self._powers[2] - self._powers[1] ** 2 / self._powers[0]
        return covariance / np.where(spreads >= spreads.max() / 2, spreads, np.nan)

    @property
    def weights(self) -> np.ndarray:
        """By frame, its weight in the slope."""
        mean = self.amplitudes.sum() / (self.members.sum() + 1)
        centred = self.members * (self.amplitudes - mean)
        return centred / (centred @ centred + mean**2)

    def _against(self, f: int) -> tuple[np.ndarray, np.ndarray]:
        """The regression of a frame, less the intercept, on the slope and the rigid motions."""
        slope = self.slope
        intercept = (self._products[0] - slope * self._powers[1]) / self._powers[0]
        return regressed(self._table.fields[f] - intercept, np.column_stack([slope, self._table.rigid]))


def _zero(table: Frames, loads: np.ndarray, order: np.ndarray, yields: bool) -> float:
    """The load at no deformation, from a line through the least deformed frames at three loads.

    It is 0 unless they are clearly in line, and pass by the origin. A zero of half the peak or more
    is no preload: those frames have yielded. In a material that `yields`, so may those with a
    smaller one, unless a frame at rest shows it.
    """
    levels = np.maximum.accumulate(abs(loads[order] - loads[order[0]])) / abs(loads).max()
    second = np.searchsorted(levels, CLEAR)
    third = np.searchsorted(levels, levels[min(second, len(order) - 1)] + CLEAR)
    still = ~table.deformed[order[0]]
    if second == len(order) or (third == len(order) and not still):
        return 0.0
    chosen = order[: (second if still else third) + 1]
    design = np.column_stack([np.ones(len(chosen)), table.amplitudes(chosen[-1])[chosen]])
    solver = np.linalg.pinv(design)
    zero, left = solver[0] @ loads[chosen], loads[chosen] - design @ solver @ loads[chosen]
    # An amplitude is known to the roughness over the root of the independent values, which may be few.
    noise = np.ptp(loads[chosen]) * table.roughness[chosen[-1]] / table.sizes[chosen[-1]] * CLEAR
    error = np.linalg.norm(solver[0]) * np.sqrt(left @ left / max(len(chosen) - 2, 1) + noise**2)
    largest = abs(loads).max() * (USUAL_PRELOAD if yields and not still else 1 / 2)
    return float(zero) if SIGNIFICANT * error < abs(zero) < largest else 0.0


def _bent(share: float, surprise: float, earlier: list[float]) -> bool:
    """Whether a frame has left the pattern, which it misses by this share of its deformation.

    The `surprise` is that miss over what the frames' roughness explains. Real noise is also smooth, so the `earlier`
    frames' surprises set what is usual.
    """
    if share > ANOTHER_SHAPE and surprise > 5:
        return True
    return bool(earlier) and share > BENT and surprise > 2 * max(np.quantile(earlier, 0.5, method="lower"), 1)


def _secant_moved(pooled: float, secant: float, noise: float) -> bool:
    """Whether a frame's load over its amplitude has left the pool's, by more than its relative noise explains."""
    return bool(pooled and not -SOFTER - noise <= secant / pooled - 1 <= STIFFER + noise)
