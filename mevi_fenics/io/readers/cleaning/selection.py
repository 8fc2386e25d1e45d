"""Dropping points: failed ones, repeated ones, and those that the user crops or thins away."""

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.io.readers.samples import Samples

_PLACEHOLDERS = (999, 9999, 99999, 999999, 9999999, 99999999)


def drop_failed(samples: Samples) -> None:
    """Drop what the file marks as not measured, in any of the usual ways."""
    samples.drop_marked()
    samples.drop(~(np.isfinite(samples.points).all(axis=1) & np.isfinite(samples.values).all(axis=1)), "not a number")
    samples.drop(_placeholders(samples.values.real) | _placeholders(samples.points), "placeholder value")
    if samples.is_positions and (at_origin := ~samples.points.any(axis=1)).sum() > 1:
        samples.drop(at_origin, "row of zeros")
    if samples.deviations is not None:
        unusable = ~(np.isfinite(samples.deviations) & (samples.deviations > 0)).all(axis=1)
        if unusable.sum() > len(unusable) / 2:
            samples.deviations = None
            samples.warnings.append("Most per-point deviations are zero or missing, so none are used.")
        else:
            samples.drop(unusable, "no positive deviation")


def _placeholders(array: np.ndarray) -> np.ndarray:
    """Rows with a number such as -9999 or 1e30 that lies far beyond all the others."""
    size = np.abs(array)
    if size.max(initial=0) < _PLACEHOLDERS[0]:
        return np.zeros(len(array), dtype=bool)
    suspect = np.isin(size, _PLACEHOLDERS) | (size >= 1e20)
    return (suspect & (size > 5 * size[~suspect].max(initial=0))).any(axis=1)


def drop_duplicates(samples: Samples) -> None:
    """Keep the first of the rows at each point. Many that disagree are several load steps, and are refused."""
    points, values = samples.points, samples.values
    # Sorting one number for each point is much quicker than sorting rows, and usually shows that none repeats.
    keys = np.sort(sum(column * weight for column, weight in zip(points.T, (1, np.pi, np.e), strict=False)))
    if (keys[1:] != keys[:-1]).all():
        return
    _, first, group, counts = np.unique(
        points + 0.0, axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    repeated = first[group] != np.arange(len(points))
    blank = ~points.any(axis=1) & ~values.any(axis=1)
    if blank.sum() > 2 * counts[group[~blank]].max(initial=1):  # how some programs write the points that failed
        samples.drop(blank, "row of zeros")
        drop_duplicates(samples)
        return
    differing = (np.abs(values - values[first[group]]) > 1e-6 * np.abs(values).max()).any(axis=1).sum()
    if differing > max(0.2 * len(first), 2):
        raise InputError(
            f"{differing} rows repeat an earlier point with other values, as several load steps or slices would. "
            "Save one to a file, or name the missing coordinate or a mask with columns."
        )
    if differing:
        samples.warnings.append(f"{differing} row(s) repeat an earlier point with other values. The first is kept.")
    samples.drop(repeated, "duplicate point")


def crop(samples: Samples, box: list[list[float]]) -> None:
    """Keep the points in a box, edges included. Corners without z leave it free."""
    corners = np.array(box, dtype=float)
    points = samples.points[:, : corners.shape[1]]
    if points.shape[1] < corners.shape[1]:
        raise InputError("crop has three coordinates in each corner, but the points have two.")
    lower, upper = points.min(axis=0), points.max(axis=0)
    slack = 1e-9 * (upper - lower)
    outside = ((points < corners.min(axis=0) - slack) | (points > corners.max(axis=0) + slack)).any(axis=1)
    if outside.all():
        raise InputError(f"crop keeps no point. The data lie between {lower.tolist()} and {upper.tolist()}.")
    samples.drop(outside, "outside the crop")


def thin(samples: Samples, step: int) -> None:
    """Keep every `step`-th line of a grid, or of scattered points one in each square or cube of `step` spacings."""
    from mevi_fenics.data.lattice import trimmed

    unwanted = _between(samples, step)
    samples.trimmed = trimmed(samples.points, ~unwanted)
    samples.drop(unwanted, "thinned")


def _between(samples: Samples, step: int) -> np.ndarray:
    """Marks the points that `thin` drops."""
    points = samples.points
    if samples.grid is not None:
        spanned = [axis for axis, size in enumerate(samples.grid.shape) if size > 1]
        to_points = samples.grid.to_points[:-1]
        points = np.rint(np.linalg.solve(to_points[:, spanned], (points - to_points[:, 3]).T).T)
    ranks = np.column_stack([np.unique(column, return_inverse=True)[1] for column in points.T])
    if np.prod(ranks.max(axis=0) + 1.0) <= min(20 * len(points), len(points) ** 2 / 4):
        return (ranks % step != 0).any(axis=1)
    from scipy.spatial import KDTree

    # On an even spread, the ball that reaches the k-th neighbour holds about k points.
    gdim, neighbours = points.shape[1], min(12, len(points) - 1)
    reach = np.median(KDTree(points).query(points[:: len(points) // 2000 + 1], k=[neighbours + 1])[0])
    spacing = reach * ((np.pi if gdim == 2 else 4 * np.pi / 3) / neighbours) ** (1 / gdim)
    within, cells = np.modf((points - points.min(axis=0)) / (step * spacing))
    order = np.argsort(np.linalg.norm(within - 0.5, axis=1), kind="stable")
    unwanted = np.ones(len(points), dtype=bool)
    firsts = np.unique(cells[order], axis=0, return_index=True)[1]
    unwanted[order[firsts]] = False
    return unwanted
