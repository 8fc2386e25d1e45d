"""A basis with several length scales, in which first-order steps move long waves as fast as short ones."""

from itertools import product

import numpy as np
import scipy.sparse as sp


def multilevel(points: np.ndarray, pitch: float, width: int, growth: float) -> sp.csr_array:
    """The identity, beside the hat functions of lattices whose pitch doubles from `pitch` to the points' extent.

    Its rows are ordered by (point, entry), with `width` entries at each point. Each level's height is `growth` times
    the one before.
    """
    places = points - points.min(0)
    count = max(int(np.ceil(np.log2(places.max() / pitch))), 0) + 1
    levels = [
        sp.eye_array(len(points)),
        *(growth ** (level + 1) * _hats(places / (pitch * 2**level)) for level in range(count)),
    ]
    return sp.kron(sp.hstack(levels), sp.eye_array(width), format="csr")


def _hats(places: np.ndarray) -> sp.csr_array:
    """(points, knots): multilinear interpolation from the knots of the unit lattice that are near some point."""
    corners = np.floor(places)[:, None] + np.array(list(product((0, 1), repeat=places.shape[1])))
    values = (1 - abs(places[:, None] - corners)).prod(2)
    knots, columns = np.unique(corners.reshape(-1, places.shape[1]), axis=0, return_inverse=True)
    rows = np.repeat(np.arange(len(places)), corners.shape[1])
    return sp.csr_array((values.ravel(), (rows, columns.ravel())), (len(places), len(knots)))
