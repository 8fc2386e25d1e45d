"""The frames of a series that keep in proportion, found with no law and pooled into one field.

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

MOST_SOFTENING, MOST_STIFFENING = 0.03, 0.15
"""The relative changes of the secant stiffness that end the pool. Slack in the grips stiffens the
first frames, so more stiffening passes."""
MOST_GROWING_MISFIT, MOST_MISFIT = 0.02, 0.25
"""The relative changes of shape that end the pool: if the change is growing, and in any case."""
LEAST_PRELOAD_SCORE = 4.0
"""The number of standard errors from which the load at rest is taken not to be zero."""
USUAL_PRELOAD = 0.2
"""The largest usual preload, as a share of the peak load. A metal yields at more."""


@dataclass(frozen=True, eq=False)
class Pool:
    """The pooled frames.

    Attributes:
        data: Their pattern, at the amplitude of the frame `peak`.
        peak: The most deformed of them.
        used: By frame, whether it is one of them, and shows a deformation.
        deformed: By frame, whether it shows a deformation.
        sizes: By frame, the size of its deformation.
        weights: By frame, such that the load of `data` is the weighted sum of the frames' loads,
            counted from `zero`.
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

    `rotating` is as in `Frames.of`, and `yields` says that the material is known to yield.
    """
    table = Frames.of(frames, rotating=rotating)
    order = np.argsort(table.sizes, kind="stable")
    deformed = telling = table.deformed
    zero = 0.0
    if loads is not None:
        check_match(table.amplitudes(order[-1]), loads)
        zero = _load_at_rest(table, loads, order, yields)
        loads = loads - zero
        telling = deformed & (abs(loads) >= CLEAR * abs(loads[deformed]).max())
    # Frames below the first telling one have no shape of their own: drift and slack are as large.
    faint, (first, *rest) = np.split(order, [telling[order].argmax()])
    if loads is not None:
        deformed[faint] &= abs(loads[faint]) > MOST_SOFTENING * abs(loads[first])
    if most is not None:
        rest = rest[: max(most - 1 - deformed[faint].sum(), 0)]

    moving = [f for f in (*faint, first) if frames[f].values.any()]
    line = _Line(table, moving, table.amplitudes(first))
    surprises: list[float] = []
    for f in rest:
        amplitude, miss, gain = line.tried(f)
        share = miss / (table.sizes[f] + 1e-300)
        surprise = miss / gain / table.roughness[f]
        if _bent(share, surprise, surprises):
            break
        if loads is not None and deformed[f]:
            pooled_secant = line.weights @ loads
            if _secant_moved(pooled_secant, loads[f] / amplitude, share / gain):
                break
        surprises.append(surprise)
        line.add(f, amplitude)

    peak = int(np.argmax(abs(line.amplitudes)))
    height = line.amplitudes[peak]
    weights = height * line.weights
    source = frames[peak]
    values = height * line.slope.reshape(len(table.cloud.points), -1)
    kept = np.isfinite(values).all(1)
    points, values = table.cloud.points[kept], values[kept]
    deviations = None
    if source.deviations is not None:
        nearest = Cloud(source.points).closest(points)
        deviations = np.linalg.norm(weights) * source.deviations[nearest]
    data = replace(source, points=points, values=values, deviations=deviations, source_zone=None)
    return Pool(data, peak, line.members & deformed, deformed, table.sizes, weights, zero)


class _Line:
    """The regression of some frames' fields y on their amplitudes a, with the reference among them.

    Attributes:
        members: By frame, whether it is in the regression.
        amplitudes: By frame; 0 for the others.
    """

    def __init__(self, table: Frames, first: list[int], amplitudes: np.ndarray) -> None:
        self._table = table
        self.members = np.zeros(len(amplitudes), dtype=bool)
        self.amplitudes = np.zeros(len(amplitudes))
        self._powers = np.zeros((3, table.fields.shape[1]))  # Σ 1, Σ a and Σ a², for each value
        self._products = np.zeros((2, table.fields.shape[1]))  # Σ y and Σ a y
        self._powers[0] = 1  # the reference frame
        for f in first:
            self.add(f, amplitudes[f])

    def add(self, f: int, amplitude: float) -> None:
        """Take in a frame. Each value has sums of its own, since frames may lose points."""
        field = self._table.fields[f]
        if self.members.any() and not np.isfinite(field).all():
            # This frame's rigid motion was fitted to fewer points than the others'.
            field = field - self._table.rigid @ self._against(f)[0][1:]
        self.members[f] = True
        self.amplitudes[f] = amplitude
        powers = amplitude ** np.arange(3)[:, None]
        self._powers += powers * np.isfinite(field)
        self._products += powers[:2] * np.nan_to_num(field)

    def tried(self, f: int) -> tuple[float, float, float]:
        """A frame's amplitude, its misfit to the line, and the factor on noise in that misfit."""
        coefficients, left = self._against(f)
        amplitude = coefficients[0]
        count = self.members.sum() + 1
        from_mean = amplitude - self.amplitudes.sum() / count
        leverage = 1 / count + from_mean**2 * (self.weights @ self.weights)
        return amplitude, rms(left), np.sqrt((1 + leverage) / 2)

    @property
    def slope(self) -> np.ndarray:
        """The pattern at an amplitude of 1.

        It is NaN where only faint frames have a value, since it would be far noisier there.
        """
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
        basis = np.column_stack([slope, self._table.rigid])
        return regressed(self._table.fields[f] - intercept, basis)


def _load_at_rest(table: Frames, loads: np.ndarray, order: np.ndarray, yields: bool) -> float:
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
    zero = solver[0] @ loads[chosen]
    left = loads[chosen] - design @ solver @ loads[chosen]
    # An amplitude's error is the roughness over √n, and the n independent values may be few.
    noise = np.ptp(loads[chosen]) * table.roughness[chosen[-1]] / table.sizes[chosen[-1]] * CLEAR
    error = np.linalg.norm(solver[0]) * np.sqrt(left @ left / max(len(chosen) - 2, 1) + noise**2)
    largest = abs(loads).max() * (USUAL_PRELOAD if yields and not still else 1 / 2)
    return float(zero) if LEAST_PRELOAD_SCORE * error < abs(zero) < largest else 0.0


def _bent(share: float, surprise: float, earlier: list[float]) -> bool:
    """Whether a frame has left the pattern, which it misses by this share of its deformation.

    The `surprise` is that miss over what the frames' roughness explains. Real noise is also smooth,
    so the `earlier` frames' surprises set what is usual.
    """
    if share > MOST_MISFIT and surprise > 5:
        return True
    if not earlier:
        return False
    usual = max(np.quantile(earlier, 0.5, method="lower"), 1)
    return share > MOST_GROWING_MISFIT and surprise > 2 * usual


def _secant_moved(pooled: float, secant: float, noise: float) -> bool:
    """Whether a frame's load over its amplitude has left the pool's, beyond its relative noise."""
    if not pooled:
        return False
    return not -MOST_SOFTENING - noise <= secant / pooled - 1 <= MOST_STIFFENING + noise
