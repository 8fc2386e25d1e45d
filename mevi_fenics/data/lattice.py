"""The rows and columns of points on a lattice, which may be turned, gently bent, and have gaps."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.spatial import KDTree

from mevi_fenics.data.cloud import Cloud

SLACK = 0.25
"""How far a point may be from where its neighbour expects it, in steps."""
LEAST_LINKED = 0.8
"""The share of the points that must have a next one along each axis. Scatter gives under half."""


def lattice(cloud: Cloud) -> np.ndarray | None:
    """Each point's (n, gdim) whole-number place, from 0, or None if the points are scattered."""
    places = np.round(cloud.scaled).astype(int) if cloud.on_grid else _traced(cloud)
    if places is None:
        return None
    places = places - places.min(0)
    shape = places.max(0) + 1
    if shape.prod(dtype=float) > 50 * len(places):
        return None
    distinct = len(np.unique(np.ravel_multi_index(tuple(places.T), shape)))
    return places if distinct == len(places) else None


def _steps(cloud: Cloud) -> np.ndarray | None:
    """The (gdim, gdim) steps between neighbours, shortest first, or None for scattered points.

    Each step is the median of the offsets that are like it.
    """
    gdim = cloud.points.shape[1]
    centres = cloud.sample(300)
    offsets = cloud.points[cloud.nearest(3**gdim, centres)[:, 1:]] - cloud.points[centres, None]
    lengths = np.linalg.norm(offsets, axis=2)
    steps = np.empty((0, gdim))
    for _ in range(gdim):
        # Only offsets that point away from the steps found so far can give a new one.
        taken = np.linalg.qr(steps.T)[0]
        fresh = np.where(np.linalg.norm(offsets @ taken, axis=2) < lengths / 2, lengths, np.inf)
        if not np.isfinite(fresh.min(1)).mean() > LEAST_LINKED:
            return None
        shortest = offsets[np.arange(len(centres)), fresh.argmin(1)]
        usual = shortest[np.argsort(fresh.min(1))[len(centres) // 2]]
        alike = np.linalg.norm(offsets - usual, axis=2) < np.hypot.reduce(usual) / 2
        steps = np.vstack([steps, np.median(offsets[alike], 0)])
    return steps


def _traced(cloud: Cloud) -> np.ndarray | None:
    """Places found by stepping from neighbour to neighbour, so that a slow bend does not add up."""
    steps = _steps(cloud)
    if steps is None:
        return None
    count = len(cloud.points)
    where = cloud.points @ np.linalg.inv(steps)
    tree = KDTree(where)
    links = sp.csr_array((count, count))
    for step in np.eye(len(steps)):
        distances, partners = tree.query(where + step, distance_upper_bound=SLACK)
        linked = np.flatnonzero(np.isfinite(distances))
        if len(linked) < LEAST_LINKED * count:
            return None
        links += sp.csr_array((np.ones(len(linked)), (linked, partners[linked])), (count, count))

    # A spanning tree of the largest piece. Each point outside it hangs on the nearest one inside.
    pieces = connected_components(links, directed=False)[1]
    root = int(np.argmax(pieces == np.bincount(pieces).argmax()))
    order, parents = breadth_first_order(links, root, directed=False)
    strays = np.setdiff1d(np.arange(count), order)
    if len(strays):
        parents[strays] = order[KDTree(where[order]).query(where[strays])[1]]
    parents[root] = root
    places = np.round(where - where[parents]).astype(int)
    while (parents != root).any():  # each pass doubles the length of the paths that are summed
        places, parents = places + places[parents], parents[parents]
    return places


def trimmed(points: np.ndarray, kept: np.ndarray) -> tuple[float, ...]:
    """By axis, the width of the strip that thinning takes off each side of a specimen.

    The points are sorted into rods along that axis, two kept points thick. The strip is half of
    what the usual rod loses of its length.

    Args:
        points: (n, gdim), before thinning.
        kept: Marks those that stay.

    Example:
        Of 8 rows, every second one spans 6, and not 7:

        >>> points = np.indices((9, 8)).reshape(2, -1).T
        >>> trimmed(points, (points % 2 == 0).all(1))
        (0.0, 0.5)
    """
    extent = np.ptp(points, axis=0)
    spanned = extent[extent > 0]
    thickness = 2 * (spanned.prod() / kept.sum()) ** (1 / len(spanned))
    boxes = ((points - points.min(0)) / thickness).astype(int)
    widths = []
    for axis, along in enumerate(points.T):
        others = np.delete(boxes, axis, axis=1)
        rods = np.ravel_multi_index(tuple(others.T), others.max(0) + 1)
        lengths = []
        for rows in (slice(None), kept):
            lower, upper = np.full(rods.max() + 1, np.inf), np.full(rods.max() + 1, -np.inf)
            np.minimum.at(lower, rods[rows], along[rows])
            np.maximum.at(upper, rods[rows], along[rows])
            lengths.append(upper - lower)
        filled = np.isfinite(lengths[1])
        widths.append(float(np.median(lengths[0][filled] - lengths[1][filled])) / 2)
    return tuple(widths)
