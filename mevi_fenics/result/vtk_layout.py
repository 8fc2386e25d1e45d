"""A result's arrays as VTK wants them. This module does not import VTK."""

import numpy as np

from mevi_fenics.result.records import Result

CELL_TYPES = {"triangle": 5, "quadrilateral": 9, "tetrahedron": 10, "hexahedron": 12}

# In DOLFINx's numbering: the corners in VTK's order, their mirror image, and the corners next to
# the first.
_CORNERS = {
    "triangle": ([0, 1, 2], [0, 2, 1], [1, 2]),
    "quadrilateral": ([0, 1, 3, 2], [0, 2, 3, 1], [1, 2]),
    "tetrahedron": ([0, 1, 2, 3], [0, 2, 1, 3], [1, 2, 3]),
    "hexahedron": ([0, 1, 3, 2, 4, 5, 7, 6], [0, 2, 3, 1, 4, 6, 7, 5], [1, 2, 4]),
}


def cells(result: Result) -> np.ndarray:
    """The cells with their corners in VTK's order, each with a positive area or volume."""
    order, mirrored, neighbours = _CORNERS[result.cell_type]
    edges = result.points[result.cells[:, neighbours]] - result.points[result.cells[:, :1]]
    is_inverted = np.linalg.det(edges) < 0
    return np.where(is_inverted[:, None], result.cells[:, mirrored], result.cells[:, order])


def padded(field: np.ndarray) -> np.ndarray:
    """Scalars as they are, vectors with 3 components, and tensors as a 3×3's 9, row by row."""
    if field.size == len(field):
        return field.reshape(-1)
    missing = [(0, 3 - n) for n in field.shape[1:]]
    return np.pad(field, [(0, 0), *missing]).reshape(len(field), -1)
