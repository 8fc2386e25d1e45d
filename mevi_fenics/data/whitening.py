"""Sparse whitening of spatially correlated noise.

Each point is conditioned on a few earlier neighbours. That is Vecchia's approximation, which is exact on a grid for
a correlation that is a product of exponentials.
"""

import numpy as np

from mevi_fenics.data.cloud import Cloud


def earlier_neighbours(cloud: Cloud) -> np.ndarray:
    """Each point, then its nearest neighbours among earlier points. The point itself fills any empty place."""
    count, gdim = cloud.points.shape
    near, own = cloud.nearest(3**gdim + 4 * gdim, shift=-0.2), np.arange(count)[:, None]
    first = np.argsort(near >= own, axis=1, kind="stable")[:, : 2**gdim - cloud.on_grid]
    return np.hstack([own, np.minimum(np.take_along_axis(near, first, 1), own)])


def whitening_rows(
    cloud: Cloud, members: np.ndarray, correlation: np.ndarray, deviations: np.ndarray, spikes: np.ndarray
) -> np.ndarray:
    """Each point's weights on its `members`, which give its unpredictable part in units of that part's deviation.

    Args:
        cloud: The points.
        members: From `earlier_neighbours`.
        correlation: Between neighbours, along each axis.
        deviations: Of each point's correlated noise.
        spikes: Each point's own extra variance.
    """
    real = (members != members[:, :1]) | (np.arange(members.shape[1]) == 0)
    where, rates = cloud.scaled[members], np.log(np.maximum(correlation, 1e-6))
    matrix = np.exp(abs(where[:, :, None] - where[:, None]) @ rates) * (real[:, :, None] & real[:, None])
    matrix += ((spikes / deviations**2)[members] + ~real + 1e-4)[:, None] * np.eye(members.shape[1])
    first = np.linalg.solve(matrix, np.broadcast_to(np.eye(members.shape[1])[:, :1], (*members.shape, 1)))[..., 0]
    return first / np.sqrt(first[:, :1]) / deviations[members]
