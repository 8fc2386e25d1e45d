"""The frames of a series side by side, and what they show with no law."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.interpolate import LinearNDInterpolator

from mevi_fenics.data.cloud import Cloud
from mevi_fenics.data.survey import survey
from mevi_fenics.errors import InputError
from mevi_fenics.model.observations import Observations

LEAST_SIGNAL_TO_NOISE = 2.0
"""A frame whose deformation is under so many times its roughness shows nothing."""
CLEAR = 0.1
"""The share of its range by which a load or a deformation must change to beat slack and drift."""


@dataclass(frozen=True, eq=False)
class Frames:
    """The fields of all frames at the points of the fullest one.

    Attributes:
        cloud: The points of the fullest frame.
        rigid: (values, motions), the rigid motions.
        fields: (frames, values), without their rigid motions. A lost point is NaN.
        sizes: By frame, the root mean square of its field.
        roughness: By frame, the root mean square of its noise from point to point.
    """

    cloud: Cloud
    rigid: np.ndarray
    fields: np.ndarray
    sizes: np.ndarray
    roughness: np.ndarray

    @classmethod
    def of(cls, frames: Sequence[Observations], *, rotating: bool) -> "Frames":
        """The table of these frames. With `rotating`, a rotation counts as a rigid motion."""
        cloud = Cloud(max(frames, key=lambda frame: len(frame.points)).points)
        rigid = _rigid_motions(cloud.points, frames[0].components, rotating=rotating)
        fields, roughness = [], []
        for frame in frames:
            own = cloud if np.array_equal(frame.points, cloud.points) else Cloud(frame.points)
            values = frame.values if own is cloud else _at(cloud, own, frame.values)
            fields.append(regressed(values.ravel(), rigid)[1])
            roughness.append(np.sqrt(np.mean(survey(own, frame.values).roughness ** 2)))
        sizes = np.array([rms(field) for field in fields])
        found = cls(cloud, rigid, np.array(fields), sizes, np.array(roughness))
        if not found.deformed.any():
            reason = "the specimen is at rest, or moves as a rigid body"
            raise InputError(f"No frame shows a deformation: {reason}.")
        return found

    @property
    def deformed(self) -> np.ndarray:
        """By frame, whether its field stands out from its noise."""
        return self.sizes > LEAST_SIGNAL_TO_NOISE * self.roughness

    def amplitudes(self, pattern: int) -> np.ndarray:
        """By frame, its field's multiple of that of the frame `pattern`."""
        basis = np.column_stack([self.fields[pattern], self.rigid])
        return np.array([regressed(field, basis)[0][0] for field in self.fields])


def check_match(amplitudes: np.ndarray, loads: np.ndarray) -> None:
    """Refuse loads that no stable specimen can have borne at these amplitudes of deformation."""
    loads = loads / abs(loads).max() * np.sign(loads @ amplitudes)
    amplitudes = amplitudes / abs(amplitudes).max()

    summed = np.cumsum(amplitudes)
    fits_the_sum = abs(loads - summed * (summed @ loads) / (summed @ summed)).max() < CLEAR
    loaded, load_range = abs(loads) > CLEAR / 2, np.ptp(loads)
    if fits_the_sum and np.ptp(amplitudes[loaded]) < load_range / 2 and load_range > 1 / 3:
        raise InputError(
            "The load grows with the sum of the frames, and not with each one, so they seem to be "
            "increments. If each holds the motion since the one before, set increments = true."
        )

    rises, stretches = np.diff(loads), np.diff(amplitudes)
    wrong = np.flatnonzero((rises > CLEAR) & (stretches < -CLEAR))
    if len(wrong):
        raise InputError(
            f"The forces and the frames do not match: from frame {wrong[0] + 1} to the next the "
            "load rises, and the deformation falls. Check the order of both."
        )
    always_opposed = (rises <= 0).all() and (stretches >= 0).all()
    if len(rises) and always_opposed and min(-rises.sum(), stretches.sum()) > 1 / 2:
        raise InputError(
            "The forces and the frames do not match: the load falls from the first frame on, while "
            "the deformation grows. One of them may be in reverse order."
        )


def choose(sizes: np.ndarray, loads: np.ndarray | None, most: int) -> np.ndarray:
    """The indices of at `most` so many frames, which keep the test's path.

    They are the path's ends and its clearest turns, and then each time the frame that is furthest
    along it from any chosen one. The path is that of the deformation's size and the load. With no
    load, that size's logarithm takes its place, so that the elastic start has its share.
    """
    if len(sizes) <= most:
        return np.arange(len(sizes))
    from scipy.signal import find_peaks  # slow to import, and few runs come here

    path = np.column_stack([sizes, np.log(sizes) if loads is None else loads])
    path /= np.ptp(path, axis=0) + 1e-300
    lengths = np.r_[0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))]
    turns: list[tuple[float, int]] = []
    for sign in (1, -1):
        peaks, found = find_peaks(sign * path[:, 1], prominence=CLEAR)
        turns += zip(-found["prominences"], peaks, strict=True)
    chosen = [0, len(sizes) - 1]
    for _, peak in sorted(turns)[: most // 2]:
        chosen.append(peak)
    while len(chosen) < most:
        chosen.append(int(abs(lengths[:, None] - lengths[chosen]).min(1).argmax()))
    return np.unique(chosen)


def regressed(values: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares coefficients and residuals, refitted without the gross outliers."""
    known = kept = np.isfinite(values + basis.sum(1))
    for _ in range(2):
        coefficients = np.linalg.lstsq(basis[kept], values[kept])[0]
        left = values - basis @ coefficients
        kept = known & (abs(left) <= 5 * rms(left))
    return coefficients, left


def rms(values: np.ndarray) -> float:
    """The root mean square of the known values, with the largest twentieth capped."""
    squares = values[np.isfinite(values)] ** 2
    if not len(squares):
        return 0.0
    return float(np.sqrt(np.minimum(squares, np.quantile(squares, 0.95)).mean()))


def _at(cloud: Cloud, own: Cloud, values: np.ndarray) -> np.ndarray:
    """A frame's values, carried from its `own` points to the cloud's. NaN where it has none.

    They are copied if most of the points coincide, and else interpolated.
    """
    nearest = cloud.closest(own.points)
    found = np.full((len(cloud.points), values.shape[1]), np.nan)
    same = cloud.distance(own.points) < 0.01
    if same.mean() > 0.5:
        found[nearest[same]] = values[same]
        return found
    found = LinearNDInterpolator(own.points, values)(cloud.points)
    return np.where(own.distance(cloud.points)[:, None] < 1, found, np.nan)


def _rigid_motions(points: np.ndarray, components: tuple[int, ...], *, rotating: bool) -> np.ndarray:
    """The (values, motions) translations and small rotations, in the measured components."""
    motions = list(np.tile(np.eye(len(components)), len(points)))
    if rotating:
        axes = np.eye(3)[:, list(components)]
        places = points - points.mean(0)
        for i, j in combinations(range(points.shape[1]), 2):
            motions.append((places[:, [i]] * axes[j] - places[:, [j]] * axes[i]).ravel())
    return np.column_stack(motions)
