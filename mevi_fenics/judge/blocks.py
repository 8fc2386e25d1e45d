"""The blocks that stand out from a map of the modulus."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from mevi_fenics.judge.policy import POLICY


def blocks(
    modulus: np.ndarray, contrast: float, touching: sp.csr_array, without: np.ndarray | None = None
) -> sp.csr_array:
    """(blocks, cells): the connected parts of a map that are above its median by a contrast, or below it.

    Args:
        modulus: Its logarithm by cell.
        contrast: In that logarithm.
        touching: (cells, cells), positive between neighbours.
        without: A mask of the cells that join no block.
    """
    rows = []
    for beyond in np.outer([1, -1], modulus - np.median(modulus)) > contrast:
        inside = np.flatnonzero(beyond if without is None else beyond & ~without)
        count, parts = connected_components(touching[inside][:, inside], directed=False)
        rows.append(sp.csr_array((np.ones(len(inside)), (parts, inside)), (count, len(modulus))))
    return sp.vstack(rows, format="csr")


def load_paths(modulus: np.ndarray, violated: np.ndarray, touching: sp.csr_array) -> np.ndarray:
    """The cells of the `blocks` of a static map that touch a violated cell.

    A stripe along the stress is in balance whatever its modulus, but for a force at its ends. A violated region may
    exert any force. So the map can stray along such a stripe, far beyond the region, and leave no error there.
    """
    found = blocks(modulus, POLICY.suspect, touching, without=violated)
    return found.T @ (found @ (touching @ violated) > 0) > 0
