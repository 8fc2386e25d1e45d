"""The nodes of quadratic cells.

Each is named by the corners that it lies between: "02" halves an edge.
"""

import numpy as np

QUADRATIC_NODES = {
    "triangle": "0 1 2 12 02 01",
    "quadrilateral": "0 1 2 3 01 02 13 23 0123",
    "tetrahedron": "0 1 2 3 23 13 12 03 02 01",
    "hexahedron": (
        "0 1 2 3 4 5 6 7 "  # corners
        "01 02 04 13 15 23 26 37 45 46 57 67 "  # edges
        "0123 0145 0246 1357 2367 4567 "  # faces
        "01234567"  # centre
    ),
}
"""By cell type, the names of the nodes in DOLFINx's order."""
CURVED_POINTS = "quadratic_points"
"""Among the arrays of a result on curved cells, the name of the nodes' coordinates."""
CURVED_CELLS = "quadratic_cells"
"""Among the arrays of a result on curved cells, the name of each cell's nodes."""


def incidence(nodes: str) -> np.ndarray:
    """A (nodes, corners) table, with a 1 for each corner that a node lies between."""
    names = nodes.split()
    table = np.zeros((len(names), int(max(nodes)) + 1), dtype=int)
    for row, name in zip(table, names, strict=True):
        row[list(map(int, name))] = 1
    return table


def node_numbers(cell_type: str, corners: np.ndarray, nodes: str) -> np.ndarray:
    """DOLFINx's numbers for the nodes of cells whose corners are listed in another order.

    Args:
        cell_type: A key of `QUADRATIC_NODES`.
        corners: (cells, corners), DOLFINx's number within its cell for each listed corner.
        nodes: The nodes wanted, each named by the places of its corners in that list.

    Returns:
        (cells, nodes) numbers within each cell.
    """
    own = incidence(QUADRATIC_NODES[cell_type])
    # A set of corners is numbered by its bits: corner c adds 2ᶜ.
    by_corner_set = np.zeros(2 ** own.shape[1], dtype=int)
    by_corner_set[own @ 2 ** np.arange(own.shape[1])] = np.arange(len(own))
    return by_corner_set[2**corners @ incidence(nodes).T]
