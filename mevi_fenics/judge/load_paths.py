"""False blocks of a static map, which a violated region feeds.

A stripe along the stress is in balance whatever its modulus, but for a force at its ends. A violated region may exert
any force. So the map can stray along such a stripe, far beyond the region, and leave no error there.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from mevi_fenics.judge.policy import POLICY


def load_paths(modulus: np.ndarray, violated: np.ndarray, touching: sp.csr_array) -> np.ndarray:
    """The cells of the blocks that stand out from the rest of the map, and touch a violated cell.

    Args:
        modulus: Its logarithm by cell.
        violated: By cell.
        touching: (cells, cells), positive between neighbours.
    """
    paths, beside = np.zeros(len(modulus), dtype=bool), touching @ violated > 0
    for contrast in np.outer([1, -1], modulus - np.median(modulus)):
        inside = np.flatnonzero((contrast > POLICY.suspect) & ~violated)
        blocks = connected_components(touching[inside][:, inside], directed=False)[1]
        paths[inside] = np.isin(blocks, blocks[beside[inside]])
    return paths
