"""Meshes that follow the data's outline and holes."""

import numpy as np
from scipy.spatial import Delaunay, KDTree

from mevi_fenics.data.cloud import Cloud
from mevi_fenics.errors import InputError
from mevi_fenics.fem.meshing import box_arrays, refined_arrays


def follow(cloud: Cloud, size: float, cell_type: str) -> tuple[np.ndarray, np.ndarray]:
    """The points and cells of a mesh that covers the data and little else."""
    lower, upper = cloud.points.min(0), cloud.points.max(0)
    vertices = np.maximum(np.ceil((upper - lower) / size - 1e-3).astype(int) + 1, 4)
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
        raise InputError(f"A mesh of size {size:.3g} has fewer than 8 cells on these data. Give a smaller size.")
    used, cells = np.unique(cells, return_inverse=True)
    return points[used], cells


def graded(cloud: Cloud, points: np.ndarray, cells: np.ndarray, cell_type: str) -> tuple[np.ndarray, np.ndarray]:
    """A mesh of simplices, refined where the points are much denser than usual, as in a simulation's export."""
    usual = len(cloud.points) / len(cells)
    for _ in range(3 if cell_type in ("triangle", "tetrahedron") and not cloud.on_grid else 0):
        counts = np.bincount(KDTree(points[cells].mean(1)).query(cloud.points)[1], minlength=len(cells))
        if not (crowded := counts > 2.5 * usual + 3).any():
            break
        points, cells = refined_arrays(points, cells, cell_type, crowded)
    return points, cells


def _triangulation(cloud: Cloud, size: float) -> tuple[np.ndarray, np.ndarray]:
    """Points of the data's rim, thinned, joined to a lattice inside."""
    origin = cloud.points.min(0)
    scaled = (cloud.points - origin) / cloud.spacings
    fine = Delaunay(scaled)
    corners = scaled[fine.simplices]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(1)
    solid = np.r_[longest < max(3.1, 2.2 * np.median(longest)), False]
    rim = np.unique(
        fine.simplices[
            solid[:-1, None] & np.roll(~solid[fine.neighbors], 1, 1)
            | solid[:-1, None] & np.roll(~solid[fine.neighbors], 2, 1)
        ]
    )
    rim_points = (cloud.points[rim] - origin) / size
    rim_tree = KDTree(rim_points)
    # Points that stick out, such as corners, have the first claim to stay.
    everything = KDTree((cloud.points - origin) / size)
    crowd = everything.query_ball_point(rim_points, 1.0, return_length=True)
    free, kept = np.ones(len(rim), dtype=bool), []
    for i in np.argsort(crowd, kind="stable"):
        if free[i]:
            kept.append(i)
            free[rim_tree.query_ball_point(rim_points[i], 0.7)] = False

    def inside(points: np.ndarray) -> np.ndarray:
        return solid[fine.find_simplex(points * size / cloud.spacings)]

    extent, pitch = np.ptp(cloud.points, axis=0) / size, (2 / 3**0.5) ** 0.5
    x, y = np.meshgrid(np.arange(0, extent[0] + pitch, pitch), np.arange(0, extent[1], pitch * 3**0.5 / 2))
    x[1::2] += pitch / 2
    lattice = np.column_stack([x.ravel(), y.ravel()])
    lattice = lattice[inside(lattice) & (rim_tree.query(lattice)[0] > 0.6)]
    points = np.vstack([rim_points[kept], lattice])
    cells = Delaunay(points).simplices
    corners = points[cells]
    edges = corners - np.roll(corners, 1, axis=1)
    shape = abs(np.linalg.det(edges[:, :2])) / (edges**2).sum(2).max(1)
    centres = corners.mean(1, keepdims=True)
    votes = inside(np.concatenate([centres, (corners + centres) / 2], axis=1)).sum(1)
    return origin + size * points, cells[(votes >= 3) & (shape > 0.15)]
