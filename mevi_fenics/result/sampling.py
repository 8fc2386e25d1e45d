"""Which cell lies under each pixel, voxel or point of a line."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.result.records import Result

# Each cell as simplices, by its corners in DOLFINx's order.
_SIMPLICES: dict[str, list[tuple[int, ...]]] = {
    "triangle": [(0, 1, 2)],
    "quadrilateral": [(0, 1, 3), (0, 2, 3)],
    "tetrahedron": [(0, 1, 2, 3)],
    "hexahedron": [(0, a, a + b, 7) for a, b in permutations((1, 2, 4), 2)],
}
_SLACK = 1e-6  # keeps lattice points that lie on the mesh's boundary
_BATCH = 20_000  # cells scanned at once, which bounds the memory


def on_lattice(
    result: Result,
    origin: np.ndarray,
    steps: np.ndarray,
    shape: Sequence[int],
) -> np.ndarray:
    """Find the cell that holds each point ``origin + index @ steps``.

    Boxes that line up with the lattice, as voxels do, are filled directly. Other cells are cut into
    simplices and scan-converted: each row of the lattice that crosses one is clipped by its
    barycentric coordinates. The cost is linear in cells and in lattice points.

    Args:
        result: Holds the mesh.
        origin: (gdim,) the first point.
        steps: (gdim, gdim) the step along each axis of the lattice, one in each row.
        shape: Points along each axis. Put the longest last.

    Returns:
        Cell numbers in that shape, with -1 outside the mesh.
    """
    vertices = (result.points - origin) @ np.linalg.inv(steps)
    corners = vertices[result.cells.T]
    low, high = corners.min(0), corners.max(0)
    first, extent = _spanned(low, high, shape)
    near = np.flatnonzero((extent > 0).all(1))
    cells = np.full(shape, -1, dtype=np.int32)
    corners = corners[:, near]
    parts = _SIMPLICES[result.cell_type]
    if len(parts) > 1 and (np.minimum(corners - low[near], high[near] - corners) < _SLACK).all():
        box, index = _points_in(first[near], extent[near], len(shape))
        cells[tuple(index.T)] = near[box]
        return cells
    for batch in np.array_split(np.arange(len(near)), len(near) // _BATCH + 1):
        simplices = corners[:, batch][np.transpose(parts)].reshape(len(shape) + 1, -1, len(shape))
        places, owners = _scan(simplices, shape)
        cells.ravel()[places] = np.tile(near[batch], len(parts))[owners]
    return cells


def _spanned(low: np.ndarray, high: np.ndarray, shape: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The first lattice point in each box, and how many it holds along each axis."""
    first = np.maximum(np.ceil(low - _SLACK), 0).astype(int)
    return first, np.minimum(np.floor(high + _SLACK) + 1, shape).astype(int) - first


def _points_in(first: np.ndarray, extent: np.ndarray, axes: int) -> tuple[np.ndarray, np.ndarray]:
    """For each lattice point along the boxes' first `axes` axes, its box and its index."""
    box, rest = _ranges(extent[:, :axes].prod(1))
    index = first[box]
    for axis in range(axes):
        rest, offset = np.divmod(rest, extent[box, axis])
        index[:, axis] += offset
    return box, index


def _scan(corners: np.ndarray, shape: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The flat indices of the lattice points inside simplices, and the simplex of each.

    `corners` is (corners, simplices, gdim), in the lattice's own coordinates.
    """
    first, extent = _spanned(corners.min(0), corners.max(0), shape)
    kept = np.flatnonzero((extent > 0).all(1))
    edges = (corners[1:, kept] - corners[0, kept]).transpose(1, 0, 2)
    solid = np.linalg.det(edges) != 0
    kept = kept[solid]
    gradients = np.linalg.inv(edges[solid])  # of the barycentric coordinates
    gradients = np.concatenate([-gradients.sum(2, keepdims=True), gradients], axis=2)

    # Along a row of the lattice, each barycentric coordinate is `weights + slopes * step`.
    simplex, index = _points_in(first[kept], extent[kept], len(shape) - 1)
    owner = kept[simplex]
    weights = np.einsum("na,nak->kn", index - corners[0, owner], gradients[simplex]) + _SLACK
    weights[0] += 1
    slopes = gradients[simplex, -1].T
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        zeros = -weights / slopes
    enters = np.where(slopes > 0, zeros, 0).max(0)
    leaves = np.where(slopes < 0, zeros, np.inf).min(0)
    start = np.ceil(enters.clip(0, shape[-1])).astype(int)
    stop = np.floor(leaves.clip(-1, extent[owner, -1] - 1)).astype(int) + 1
    missed = ((slopes == 0) & (weights < 0)).any(0)

    run, along = _ranges(np.where(missed, 0, np.maximum(stop - start, 0)))
    return (np.ravel_multi_index(tuple(index.T), shape) + start)[run] + along, owner[run]


def values_at(field: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """A cell field at the given cell numbers, with NaN where they are -1."""
    values = field[cells].astype(float)
    values[cells < 0] = np.nan
    return values


def along_line(
    result: Result,
    start: Sequence[float] | np.ndarray,
    end: Sequence[float] | np.ndarray,
    *,
    samples: int = 400,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Sample every cell field at evenly spaced points from `start` to `end`.

    Returns:
        The (samples, gdim) points, and each field's values there, with NaN outside the mesh.
    """
    gdim = result.points.shape[1]
    if len(start) != gdim or len(end) != gdim or np.array_equal(start, end) or samples < 2:
        raise InputError(f"A line needs two different ends of {gdim} coordinates each, and at least 2 samples.")
    points, step = np.linspace(start, end, samples, retstep=True)
    across = np.linalg.svd(np.atleast_2d(step))[2][1:] * np.linalg.norm(step)
    shape = (1,) * (gdim - 1) + (samples,)
    cells = on_lattice(result, points[0], np.vstack([across, step]), shape).ravel()
    return points, {name: values_at(field, cells) for name, field in result.cell_data.items()}


def focus(result: Result, region: int = 1) -> np.ndarray:
    """The cell centre nearest the middle of a region, or of the specimen if it has no such region.

    Unlike a centroid, it lies inside a ring or a crescent.
    """
    inside = result.cell_data["region"] == region
    centres = result.points[result.cells[inside].T if inside.any() else result.cells.T].mean(0)
    return centres[np.argmin(((centres - centres.mean(0)) ** 2).sum(1))]


def _ranges(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ``range(count)`` of all counts, joined: each entry's count by index, and the entry."""
    source = np.repeat(np.arange(len(counts)), counts)
    return source, np.arange(len(source)) - (np.cumsum(counts) - counts)[source]
