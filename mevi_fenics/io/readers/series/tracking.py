"""Following material points from frame to frame."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.io.readers.samples import Samples

_SAME_POINT = 0.02  # of the spacing: far above an export's rounding, and far below a subset's size
_TORN = 0.5  # of their distance: neighbours that typically part by more are not neighbours in both frames


def subtract_first(frames: list[Samples]) -> None:
    """Turn frames of positions into displacements from the first, joined by id or else by row."""
    first = frames[0]
    if len(frames) < 2:
        raise InputError(
            f"{first.name} holds positions, but no displacement. Give at least two frames, "
            "or name the displacement with columns or variables."
        )
    for frame in frames:
        if frame.points.shape[1] != first.points.shape[1]:
            raise InputError(f"{frame.name} has other coordinates than {first.name}. Export all frames alike.")
        if frame.ids is None or len(np.unique(frame.ids)) < len(frame.ids):
            raise InputError(f"{frame.name}: An id stands for several points. Export one surface to a file.")
        if frame.numbering != first.numbering:
            raise InputError(
                f"{frame.name} has {frame.numbering}, but {first.name} has {first.numbering}, "
                "so their points cannot be joined. Export the points' ids."
            )
    for frame in frames[1:]:
        rows = _followed(frame, first, "not in the first frame")
        if not len(frame.points):
            raise InputError(f"{frame.name} has no point in common with {first.name}. Is it of the same test?")
        origins = first.points[rows]
        frame.points, frame.values = origins, frame.points - origins
        _check_joined(frame, first.name)
    if not any(frame.values.any() for frame in frames):
        raise InputError(
            f"No displacement was found in {first.name}, and its points are at the same place in every frame. "
            "Name the displacement with columns or variables."
        )


def _followed(frame: Samples, earlier: Samples, reason: str) -> np.ndarray:
    """Drop the points of a frame that an earlier one lacks, and return the rows that the others have there."""
    here, there = frame.shared(earlier)
    frame.drop(~np.isin(np.arange(len(frame.points)), here), reason)
    return there


def _check_joined(frame: Samples, first: str) -> None:
    """Refuse a frame whose points were numbered anew, which tears neighbours apart."""
    from scipy.spatial import KDTree

    if len(frame.points) < 4:
        return
    _, pairs = KDTree(frame.points).query(frame.points[:: len(frame.points) // 2000 + 1], k=2)
    before, after = (
        np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
        for points in (frame.points, frame.points + frame.values)
    )
    # Large but smooth strains stretch all neighbours alike, so it is the spread of the stretch that tells.
    stretch = after[before > 0] / before[before > 0]
    if stretch.size and np.median(np.abs(stretch - np.median(stretch))) > _TORN:
        raise InputError(f"The points of {frame.name} are not numbered as those of {first}. Export their ids.")


def material_points(frames: list[Samples]) -> Samples:
    """Every point that a frame has, once, with the largest size that each component reaches there.

    The frames' points are moved onto these, which undoes the rounding of an export, and their `ids` become the rows of
    the result. A frame at rest keeps only the points that are measured under load.
    """
    points = frames[0].points
    for frame in frames:
        frame.ids, points = _looked_up(frame.points, points)
        frame.points = points[frame.ids]
    largest = np.zeros((len(points), frames[0].values.shape[1]))
    is_seen = np.zeros(len(largest), dtype=bool)
    for frame in frames:
        largest[frame.ids] = np.maximum(largest[frame.ids], np.abs(frame.values))
        is_seen[frame.ids] |= frame.values.any()
    if not is_seen.any():
        is_seen[:] = True
    for frame in frames:
        frame.drop(~is_seen[frame.ids], "in no later frame")
    if is_seen.sum() > 1.5 * max(len(frame.points) for frame in frames):
        frames[0].warnings.append(
            "The frames are not measured at the same points. If their coordinates move with the specimen, "
            "set deformed = true."
        )
    return replace(
        frames[0],
        points=points[is_seen],
        values=largest[is_seen].astype(np.result_type(*{frame.values.dtype for frame in frames})),
        ids=np.flatnonzero(is_seen),
        deviations=None,
        mask=None,
        entries=None,
        dropped={},
        warnings=[],
    )


def add_up(frames: list[Samples]) -> None:
    """Turn increments into displacements from the start, at the material points that every frame so far has."""
    for before, frame in pairwise(frames):
        frame.numbering, count = before.numbering, len(frame.points)  # the ids are now those of the material points
        rows = _followed(frame, before, "not in an earlier frame")
        if frame.is_positions or len(rows) < count / 2:
            raise InputError(f"increments needs displacements at the same points, which {frame.name} does not hold.")
        frame.values = frame.values + before.values[rows]
        if frame.deviations is not None and before.deviations is not None:
            frame.deviations = np.hypot(frame.deviations, before.deviations[rows])


def _looked_up(points: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row of each point among the known ones, and those with the new points added."""
    if np.array_equal(points, known):
        return np.arange(len(points)), known
    from scipy.spatial import KDTree

    some = points[:: len(points) // 2000 + 1]
    spacing = np.median(KDTree(points).query(some, k=[2])[0]) if len(points) > 1 else 0.0
    distance, rows = KDTree(known).query(points)
    by_distance = np.argsort(distance, kind="stable")
    is_nearest = np.zeros(len(points), dtype=bool)
    firsts = np.unique(rows[by_distance], return_index=True)[1]
    is_nearest[by_distance[firsts]] = True
    is_new = ~is_nearest | (distance > _SAME_POINT * spacing)
    rows[is_new] = len(known) + np.arange(is_new.sum())
    return rows, np.vstack([known, points[is_new]])
