"""A finite rigid rotation, which a small-strain law would take for a compression of half its angle squared."""

from dataclasses import replace

import numpy as np

from mevi_fenics.model.observations import Observations

LEAST_TURN = 3.0
"""The rotation's displacement over that of the deformation. A smaller rotation does no more harm than the small-strain
assumption itself, and in data from a linear simulation it is no rotation at all, but their skew gradient."""


def without_rotation(data: Observations) -> Observations:
    """Turn the deformed specimen back onto the undeformed one, by the orthogonal Procrustes fit.

    With ``x = X + u`` and bars for means, R minimises ``Σ |Rᵀ (x − x̄) − (X − X̄)|²``, and the new displacement is
    ``Rᵀ (x − x̄) + x̄ − X``. The fit is repeated without the points that it misses by most, which may be outliers.
    """
    gdim = data.points.shape[1]
    if sorted(data.components) != list(range(gdim)) or np.iscomplexobj(data.values):
        return data
    moved = data.points + data.values[:, np.argsort(data.components)]
    kept = np.ones(len(moved), dtype=bool)
    for _ in range(2):
        before, after = data.points - data.points[kept].mean(0), moved - moved[kept].mean(0)
        left, _, right = np.linalg.svd(after[kept].T @ before[kept])
        rotation = left @ right
        deformation = np.linalg.norm(after @ rotation - before, axis=1)
        kept = deformation <= np.quantile(deformation, 0.95)
    turn = np.linalg.norm((before @ rotation.T - before)[kept])
    if np.linalg.det(rotation) < 0 or turn <= LEAST_TURN * np.linalg.norm(deformation[kept]):
        return data
    skewed = np.linalg.norm((after - before - before @ (rotation - rotation.T).T / 2)[kept])
    if LEAST_TURN * skewed < np.linalg.norm(deformation[kept]):  # the small rotation of a linear simulation
        return data
    angle = np.degrees(2 * np.arcsin(min(np.linalg.norm(rotation - np.eye(gdim)) / 8**0.5, 1)))
    values = (after @ rotation + moved - after - data.points)[:, list(data.components)]
    note = f"A rigid rotation of {angle:.2g}° was removed."
    return replace(data, values=values, instrument=(*data.instrument, note))


def unsettled_angle(measured: Observations, prepared: Observations) -> float:
    """The deviation of the angle by which the prepared displacements may still have to be turned.

    One part is the mean rotation that is left in them. The other is the specimen's own, which cannot be told from the
    rig's: `LEAST_TURN` times as much as it bends, or as it was seen to turn if that is less.
    """
    (seen, _), (left, bent) = _turn_and_bend(measured), _turn_and_bend(prepared)
    return float(np.hypot(left, LEAST_TURN * min(bent, seen)))


def _turn_and_bend(data: Observations) -> tuple[float, float]:
    """The angle of the mean gradient's skew part, and the size of what that gradient misses, over the specimen's."""
    places, values = data.points - data.points.mean(0), data.values[:, np.argsort(data.components)]
    gradient = np.linalg.lstsq(places, values)[0]
    missed = values - values.mean(0) - places @ gradient
    return float(np.linalg.norm(gradient - gradient.T) / 8**0.5), float(np.linalg.norm(missed) / np.linalg.norm(places))
