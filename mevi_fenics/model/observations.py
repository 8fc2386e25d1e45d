"""Measured values at points."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from mevi_fenics.errors import InputError


def _not_given() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class VoxelGrid:
    """The image that observations came from, so that results can go back onto it.

    Attributes:
        shape: Voxels along the image's three axes.
        affine: 4×4, from voxel indices to the image's world coordinates.
        to_points: (gdim + 1)×4, from homogeneous voxel indices to homogeneous coordinates of the
            observations.
        spatial_unit: The unit of the world coordinates, as NIfTI names it: "meter", "mm", "micron"
            or "unknown".
        qform: 4×4, the header's quaternion form, which also holds the voxel sizes. The default is
            `affine`.
        qform_code: What the header says that `qform` leads to; 0 if it is not to be used.
        sform: 4×4, the header's matrix form. The default is `affine`.
        sform_code: What the header says that `sform` leads to; 0 if it is not to be used.
    """

    shape: tuple[int, ...]
    affine: np.ndarray
    to_points: np.ndarray
    _: KW_ONLY
    spatial_unit: str = "unknown"
    qform: np.ndarray = field(default_factory=_not_given)
    qform_code: int = 0
    sform: np.ndarray = field(default_factory=_not_given)
    sform_code: int = 2

    def __post_init__(self) -> None:
        settled: dict[str, object] = {
            "spatial_unit": str(self.spatial_unit),
            "qform": self.qform if self.qform.size else self.affine,
            "qform_code": int(self.qform_code),
            "sform": self.sform if self.sform.size else self.affine,
            "sform_code": int(self.sform_code),
        }
        for name, value in settled.items():
            object.__setattr__(self, name, value)


@dataclass(frozen=True, eq=False)
class Observations:
    """Displacements, or another field, measured at points in any order.

    Rows that hold a NaN or an infinity are dropped and counted.

    Attributes:
        points: (n, 2) or (n, 3) coordinates in the undeformed specimen.
        values: (n, k) measured components; complex amplitudes for damped time-harmonic data.
        components: The axis that each column of `values` lies along. The default is the first k.
        deviations: (n, k) standard deviations, where the instrument gives them.
        length_unit: The unit of both points and displacements, ``"px"`` for pixels, or None if
            unknown.
        dropped: How many points were left out, by reason.
        warnings: What a user should know about these data. They are carried into the result.
        grid: The image that they came from, if any.
        lattice: With no `grid`, where the entries of the data's array lie, so that labels of that
            shape can be placed. With an empty shape it is the camera's picture, [y, x].
        name: The name of the file that they came from.
        force: The load cell's reading that came with them, in N.
        time: When they were taken, in s.
        frequency: The frequency of the amplitudes, in Hz, if the reader found it.
        scanned: ``"mr"`` or ``"movie"``, if a scanner took them.
        instrument: What was put down to the instrument and removed from these values, in plain
            words.
        source_zone: (n,), true where a push acts inside the field, so that the balance is not known
            there.
        trimmed: By axis, the width of the strip that thinning took off each side. A force passes
            through it too.

    Example:
        >>> points = [[0, 0], [1, 0], [0, 1]]
        >>> data = Observations(points, [[0.0], [np.nan], [0.1]], components=[1])
        >>> data.values.tolist(), sum(data.dropped.values())
        ([[0.0], [0.1]], 1)
    """

    points: np.ndarray
    values: np.ndarray
    _: KW_ONLY
    components: tuple[int, ...] = ()
    deviations: np.ndarray | None = None
    length_unit: str | None = None
    dropped: Mapping[str, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    grid: VoxelGrid | None = None
    lattice: VoxelGrid | None = None
    name: str = ""
    force: float | None = None
    time: float | None = None
    frequency: float | None = None
    scanned: str | None = None
    instrument: tuple[str, ...] = ()
    source_zone: np.ndarray | None = None
    trimmed: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        points = np.array(self.points, dtype=float)
        values = np.array(self.values, dtype=complex if np.iscomplexobj(self.values) else float)
        values = values[:, None] if values.ndim == 1 else values
        if points.ndim != 2 or points.shape[1] not in (2, 3):
            raise InputError(f"Points must have shape (n, 2) or (n, 3), not {points.shape}.")
        if values.ndim != 2 or len(values) != len(points):
            count = len(points)
            raise InputError(f"There are {count} points, but the values have shape {values.shape}.")
        components = tuple(self.components) or tuple(range(values.shape[1]))
        if len(set(components)) != values.shape[1] or not set(components) <= {0, 1, 2}:
            wanted = "one axis (0, 1 or 2) for each column of the values"
            raise InputError(f"Components {components} must name {wanted}.")
        keep = np.isfinite(points).all(1) & np.isfinite(values).all(1)
        dropped = dict(self.dropped)
        if not keep.all():
            dropped["not a number"] = dropped.get("not a number", 0) + int((~keep).sum())
        settled = {
            "points": points[keep],
            "values": values[keep],
            "components": components,
            "dropped": dropped,
        }
        if self.deviations is not None:
            settled["deviations"] = _deviations(self.deviations, keep, values.shape[1])
        if self.source_zone is not None:
            settled["source_zone"] = np.asarray(self.source_zone, dtype=bool)[keep]
        for name, value in settled.items():
            object.__setattr__(self, name, value)


def _deviations(given: np.ndarray, keep: np.ndarray, columns: int) -> np.ndarray:
    """The standard deviations of the rows to `keep`, checked, with one for each column."""
    deviations = np.asarray(given, dtype=float)
    rows = len(keep)
    if deviations.shape not in ((rows,), (rows, 1), (rows, columns)):
        raise InputError(f"Deviations must have shape {(rows, columns)}, not {deviations.shape}.")
    deviations = np.broadcast_to(deviations.reshape(rows, -1), (rows, columns))[keep]
    if not (np.isfinite(deviations) & (deviations > 0)).all():
        raise InputError("Every per-point deviation must be a positive number.")
    return deviations
