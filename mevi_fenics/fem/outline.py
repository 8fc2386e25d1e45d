"""Meshes that follow the data's outline and holes."""

import numpy as np
from scipy.spatial import Delaunay, KDTree

from mevi_fenics.data.cloud import Cloud
from mevi_fenics.errors import InputError
from mevi_fenics.fem.meshing import box_arrays, cells_along, refined_arrays


def follow(cloud: Cloud, size: float, cell_type: str) -> tuple[np.ndarray, np.ndarray]:
    """The points and cells of a mesh that covers the data and little else."""
    lower, upper = cloud.points.min(0), cloud.points.max(0)
    vertices = np.maximum(cells_along(upper - lower, size).astype(int) + 1, 4)
    if cloud.fills_box:
        return box_arrays(lower, upper, vertices.tolist(), cell_type)
    if cell_type == "triangle":
        points, cells = _triangulation(cloud, size)
    else:
        points, cells = box_arrays(lower, upper, vertices.tolist(), cell_type)
        corners = points[cells]
        inner = (corners + corners.mean(1, keepdims=True)) / 2
        cells = cells[(cloud.distance(inner) < (0.9 if cloud.on_grid else 1.2)).all(1)]
    if len(cells) < 8:
        cause = f"A mesh of size {size:.3g} has fewer than 8 cells on these data."
        raise InputError(f"{cause} Give a smaller size.")
    used, cells = np.unique(cells, return_inverse=True)
    return points[used], cells


def graded(
    cloud: Cloud,
    points: np.ndarray,
    cells: np.ndarray,
    cell_type: str,
) -> tuple[np.ndarray, np.ndarray]:
    """Simplices refined where the data are much denser than usual, as in a simulation's export."""
    if cell_type not in ("triangle", "tetrahedron") or cloud.on_grid:
        return points, cells
    usual = len(cloud.points) / len(cells)
    for _ in range(3):
        _, nearest_cells = KDTree(points[cells].mean(1)).query(cloud.points)
        crowded = np.bincount(nearest_cells, minlength=len(cells)) > 2.5 * usual + 3
        if not crowded.any():
            break
        points, cells = refined_arrays(points, cells, cell_type, crowded)
    return points, cells


def _triangulation(cloud: Cloud, size: float) -> tuple[np.ndarray, np.ndarray]:
    """Points of the data's rim, thinned, joined to a lattice inside."""
    origin = cloud.points.min(0)
    fine = Delaunay((cloud.points - origin) / cloud.spacings)
    solid, rim = _solid_and_rim(fine)

    # From here on, lengths are in cell sizes.
    def inside(points: np.ndarray) -> np.ndarray:
        return solid[fine.find_simplex(points * size / cloud.spacings)]

    data_points = (cloud.points - origin) / size
    rim_points = data_points[rim]
    lattice = _triangular_lattice(np.ptp(cloud.points, axis=0) / size)
    distance_to_rim, _ = KDTree(rim_points).query(lattice)
    lattice = lattice[inside(lattice) & (distance_to_rim > 0.6)]
    points = np.vstack([_thinned(rim_points, data_points), lattice])

    # A cell stays if it is no sliver, and three of four points in it lie inside the data.
    cells = Delaunay(points).simplices
    corners = points[cells]
    edges = corners - np.roll(corners, 1, axis=1)
    height_over_base = abs(np.linalg.det(edges[:, :2])) / (edges**2).sum(2).max(1)
    centres = corners.mean(1, keepdims=True)
    votes = inside(np.concatenate([centres, (corners + centres) / 2], axis=1)).sum(1)
    return origin + size * points, cells[(votes >= 3) & (height_over_base > 0.15)]


def _solid_and_rim(fine: Delaunay) -> tuple[np.ndarray, np.ndarray]:
    """The mask of the triangles too short to span a gap, and the points on their outline.

    The triangulation is of the data, in spacings. The mask has one more entry, False, which the
    index −1 of the outside picks.
    """
    corners = fine.points[fine.simplices]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(1)
    solid = np.r_[longest < max(3.1, 2.2 * np.median(longest)), False]
    # A neighbour lies opposite a corner, so the edge that it shares joins the other two corners.
    exposed = solid[:-1, None] & ~solid[fine.neighbors]
    on_rim = np.roll(exposed, 1, axis=1) | np.roll(exposed, 2, axis=1)
    return solid, np.unique(fine.simplices[on_rim])


def _thinned(rim_points: np.ndarray, data_points: np.ndarray) -> np.ndarray:
    """Points of the rim that lie most of a unit apart."""
    # Points that stick out, such as corners, have the first claim to stay.
    crowd = KDTree(data_points).query_ball_point(rim_points, 1.0, return_length=True)
    rim_tree = KDTree(rim_points)
    free = np.ones(len(rim_points), dtype=bool)
    kept = []
    for i in np.argsort(crowd, kind="stable"):
        if free[i]:
            kept.append(i)
            free[rim_tree.query_ball_point(rim_points[i], 0.7)] = False
    return rim_points[kept]


def _triangular_lattice(extent: np.ndarray) -> np.ndarray:
    """The vertices of equilateral triangles over a box, with one vertex to a unit of area."""
    pitch = (2 / 3**0.5) ** 0.5
    columns = np.arange(0, extent[0] + pitch, pitch)
    rows = np.arange(0, extent[1], pitch * 3**0.5 / 2)
    x, y = np.meshgrid(columns, rows)
    x[1::2] += pitch / 2
    return np.column_stack([x.ravel(), y.ravel()])
