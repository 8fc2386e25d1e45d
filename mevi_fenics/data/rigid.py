"""The removal of a finite rigid rotation from measured displacements.

A small-strain law would take a rotation by θ for a compression of θ²/2.
"""

from dataclasses import replace

import numpy as np

from mevi_fenics.model.observations import Observations

LEAST_TURN = 3.0
"""The least ratio of a rotation's displacement to the deformation's, for it to be removed.

A smaller rotation does no more harm than the small-strain assumption itself. In data from a linear
simulation it is no rotation at all, but the skew part of their gradient.
"""


def without_rotation(data: Observations) -> Observations:
    """Turn the deformed specimen back onto the undeformed one, by the orthogonal Procrustes fit.

    With ``x = X + u`` and bars for means, R minimises ``Σ |Rᵀ (x − x̄) − (X − X̄)|²``, and the new
    displacement is ``Rᵀ (x − x̄) + x̄ − X``. The fit is repeated without the points that it misses
    by most, which may be outliers.
    """
    gdim = data.points.shape[1]
    if sorted(data.components) != list(range(gdim)) or np.iscomplexobj(data.values):
        return data
    moved = data.points + data.values[:, np.argsort(data.components)]
    kept = np.ones(len(moved), dtype=bool)
    for _ in range(2):
        before = data.points - data.points[kept].mean(0)
        after = moved - moved[kept].mean(0)
        left, _, right = np.linalg.svd(after[kept].T @ before[kept])
        rotation = left @ right
        deformation = np.linalg.norm(after @ rotation - before, axis=1)
        kept = deformation <= np.quantile(deformation, 0.95)
    turn = np.linalg.norm((before @ rotation.T - before)[kept])
    deformation_norm = np.linalg.norm(deformation[kept])
    if np.linalg.det(rotation) < 0 or turn <= LEAST_TURN * deformation_norm:
        return data
    # A linear simulation rotates by the skew part of R alone, which then explains the data better.
    skew_misfit = np.linalg.norm((after - before - before @ (rotation - rotation.T).T / 2)[kept])
    if LEAST_TURN * skew_misfit < deformation_norm:
        return data
    half_angle_sine = np.linalg.norm(rotation - np.eye(gdim)) / 8**0.5  # ‖R − I‖ = √8 sin(θ/2)
    angle = np.degrees(2 * np.arcsin(min(half_angle_sine, 1)))
    values = (after @ rotation + moved - after - data.points)[:, list(data.components)]
    note = f"A rigid rotation of {angle:.2g}° was removed."
    return replace(data, values=values, instrument=(*data.instrument, note))


def unsettled_angle(measured: Observations, prepared: Observations) -> float:
    """The deviation of the angle by which the prepared displacements may still have to be turned.

    One part is the mean rotation that is left in them. The other is the specimen's own rotation,
    which cannot be told from the rig's: `LEAST_TURN` times as much as the specimen bends, or as it
    was seen to turn if that is less.
    """
    turn_seen, _ = _turn_and_bend(measured)
    turn_left, bend = _turn_and_bend(prepared)
    return float(np.hypot(turn_left, LEAST_TURN * min(bend, turn_seen)))


def _turn_and_bend(data: Observations) -> tuple[float, float]:
    """The angle of the mean gradient's skew part, and that gradient's misfit over the extent."""
    places = data.points - data.points.mean(0)
    values = data.values[:, np.argsort(data.components)]
    gradient = np.linalg.lstsq(places, values)[0]
    missed = values - values.mean(0) - places @ gradient
    turn = np.linalg.norm(gradient - gradient.T) / 8**0.5
    bend = np.linalg.norm(missed) / np.linalg.norm(places)
    return float(turn), float(bend)
