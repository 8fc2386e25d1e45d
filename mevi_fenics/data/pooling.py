"""The frames of a series that keep in proportion, pooled into one field. No law is needed to find them.

Under a linear law and one kind of load, frame f is ``a_f φ + a rigid motion + noise``. The least-squares pattern,
``φ = Σ a_f y_f / Σ a_f²``, holds all that such frames say of the material, so one fit serves for any number of them.
The pool takes the frames in their order, and stops at the first that bends away: by its shape, or by its load over
its amplitude.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.interpolate import LinearNDInterpolator

from mevi_fenics.data.cloud import Cloud
from mevi_fenics.data.survey import survey
from mevi_fenics.errors import InputError
from mevi_fenics.model.observations import Observations

SOFTER, STIFFER = 0.03, 0.15
"""The changes of the secant that end the pool. Slack in the grips stiffens the first frames, so more of that passes."""
BENT, ANOTHER_SHAPE = 0.02, 0.25
"""The changes of shape that end it: if the change is growing, and in any case."""
AT_REST = 2.0
"""A frame whose deformation is under so many times its roughness shows nothing."""


@dataclass(frozen=True, eq=False)
class Pool:
    """The pooled frames.

    Attributes:
        data: Their pattern, at the amplitude of the frame `peak`.
        peak: The most deformed of them.
        used: By frame, whether it is one of them.
        deformed: By frame, whether it shows a deformation.
        weights: By frame, such that the load of `data` is the weighted sum of the frames' loads.
    """

    data: Observations
    peak: int
    used: np.ndarray
    deformed: np.ndarray
    weights: np.ndarray


def pool(frames: Sequence[Observations], loads: np.ndarray | None, *, rotating: bool, most: int | None = None) -> Pool:
    """Pool at `most` so many frames, given any one load of each. `rotating` makes a rotation a rigid motion."""
    cloud = Cloud(max(frames, key=lambda frame: len(frame.points)).points)
    table = np.array([_at(cloud, frame, frame.values).ravel() for frame in frames])
    rigid = _rigid_motions(cloud.points, frames[0].components, rotating=rotating)
    roughness = np.array([np.linalg.norm(survey(Cloud(f.points), f.values).roughness) for f in frames])
    roughness /= len(frames[0].components) ** 0.5
    deformed = np.array([_rms(_fitted(y, rigid)[1]) > AT_REST * r for y, r in zip(table, roughness, strict=True)])
    if not deformed.any():
        raise InputError("No frame shows a deformation: the specimen is at rest, or moves as a rigid body.")

    amplitudes, sums, squares = np.zeros(len(frames)), np.zeros(table.shape[1]), np.zeros(table.shape[1])
    misses: list[tuple[float, float]] = []
    for f in np.flatnonzero(deformed)[:most]:
        if not amplitudes.any():
            amplitude, field = 1.0, _fitted(table[f], rigid)[1]
        else:
            pattern = np.where(squares > 0, sums / np.maximum(squares, 1e-300), np.nan)
            coefficients, left = _fitted(table[f], np.column_stack([pattern, rigid]))
            amplitude, field = coefficients[0], table[f] - rigid @ coefficients[1:]
            miss = _rms(left) / np.sqrt(1 + amplitude**2 / (amplitudes @ amplitudes))
            size = abs(amplitude) * _rms(pattern) + 1e-300
            if _bent(miss, miss / size, misses, roughness[f]):
                break
            if loads is not None and _secant_moved(loads, amplitudes, loads[f] / amplitude, miss / size):
                break
            misses.append((miss, miss / size))
        amplitudes[f] = amplitude
        sums += amplitude * np.nan_to_num(field)
        squares += amplitude**2 * np.isfinite(field)

    peak = int(np.argmax(abs(amplitudes)))
    weights, source = amplitudes[peak] * amplitudes / (amplitudes @ amplitudes), frames[peak]
    # A point that only the faint frames hold would be far noisier than the rest.
    kept = (squares >= amplitudes @ amplitudes / 2).reshape(len(cloud.points), -1).all(1)
    values = (amplitudes[peak] * sums / np.maximum(squares, 1e-300)).reshape(len(cloud.points), -1)
    deviations = None
    if source.deviations is not None:
        deviations = np.linalg.norm(weights) * source.deviations[Cloud(source.points).closest(cloud.points[kept])]
    data = replace(source, points=cloud.points[kept], values=values[kept], deviations=deviations, source_zone=None)
    return Pool(data, peak, amplitudes != 0, deformed, weights)


def _bent(miss: float, share: float, earlier: list[tuple[float, float]], roughness: float) -> bool:
    """Whether a frame has left the pattern, which it misses by this much, and by this share of its deformation.

    Noise and slack keep their size, so their share falls as the load grows. Yielding outgrows the load.
    """
    if share > ANOTHER_SHAPE and miss > 5 * roughness:
        return True
    if not earlier:
        return False
    misses, shares = np.transpose(earlier)
    return bool(miss > 2 * np.median(misses) and share > max(BENT, shares.min()))


def _secant_moved(loads: np.ndarray, amplitudes: np.ndarray, secant: float, noise: float) -> bool:
    """Whether a frame's load over its amplitude has left the pool's, by more than its relative noise explains."""
    pooled = loads @ amplitudes / (amplitudes @ amplitudes)
    return bool(pooled and not -SOFTER - noise <= secant / pooled - 1 <= STIFFER + noise)


def _at(cloud: Cloud, frame: Observations, values: np.ndarray) -> np.ndarray:
    """A frame's values at the cloud's points, and NaN where it has none. Points of its own are interpolated."""
    nearest, found = cloud.closest(frame.points), np.full((len(cloud.points), values.shape[1]), np.nan)
    same = cloud.distance(frame.points) < 0.01
    if same.mean() > 0.5:
        found[nearest[same]] = values[same]
        return found
    found = LinearNDInterpolator(frame.points, values)(cloud.points)
    return np.where(Cloud(frame.points).distance(cloud.points)[:, None] < 1, found, np.nan)


def _rigid_motions(points: np.ndarray, components: tuple[int, ...], *, rotating: bool) -> np.ndarray:
    """The (values, motions) translations and small rotations, in the measured components."""
    axes, places = np.eye(3)[:, list(components)], points - points.mean(0)
    motions = [np.tile(unit, len(points)) for unit in np.eye(len(components))]
    for i, j in combinations(range(points.shape[1]), 2) if rotating else []:
        motions.append((places[:, [i]] * axes[j] - places[:, [j]] * axes[i]).ravel())
    return np.column_stack(motions)


def _fitted(values: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares coefficients and what they leave, without the few values that a first fit misses by far."""
    known = kept = np.isfinite(values + basis.sum(1))
    for _ in range(2):
        coefficients = np.linalg.lstsq(basis[kept], values[kept])[0]
        left = values - basis @ coefficients
        kept = known & (abs(left) <= 5 * _rms(left))
    return coefficients, left


def _rms(values: np.ndarray) -> float:
    """The root mean square of the known values, with the largest twentieth capped."""
    squares = values[np.isfinite(values)] ** 2
    return float(np.sqrt(np.minimum(squares, np.quantile(squares, 0.95)).mean())) if len(squares) else 0.0
