"""Sparse whitening of spatially correlated noise.

Each point is conditioned on a few earlier neighbours. That is Vecchia's approximation, which is
exact on a grid for a correlation that is a product of exponentials.
"""

import numpy as np

from mevi_fenics.data.cloud import Cloud

NUGGET = 1e-4
"""The share of white noise that keeps a correlation near 1 from being singular."""


class Whitening:
    """The neighbours on which each point of a cloud is conditioned.

    Attributes:
        members: (points, 1 + neighbours): each point, and then its nearest neighbours among earlier
            points. The point itself fills any empty place.
    """

    def __init__(self, cloud: Cloud) -> None:
        count, gdim = cloud.points.shape
        near = cloud.nearest(3**gdim + 4 * gdim, shift=-0.2)
        own = np.arange(count)[:, None]
        first = np.argsort(near >= own, axis=1, kind="stable")[:, : 2**gdim - cloud.on_grid]
        self.members = np.hstack([own, np.minimum(np.take_along_axis(near, first, 1), own)])
        self._is_member = np.c_[np.ones(count, dtype=bool), self.members[:, 1:] != own].T
        self._upper = np.triu_indices(self.members.shape[1])
        places = cloud.scaled[self.members.T]
        self._offsets = abs(places[self._upper[0]] - places[self._upper[1]])

    def rows(self, correlation: np.ndarray, deviations: np.ndarray, spikes: np.ndarray) -> np.ndarray:
        """Each point's weights on its `members`, which give its innovation with unit variance.

        The innovation is the part of a point's noise that its neighbours do not predict.

        Args:
            correlation: Between neighbours, along each axis.
            deviations: Of each point's correlated noise.
            spikes: Each point's own extra variance.
        """
        first, second = self._upper
        diagonal = np.arange(len(self._is_member))
        rates = np.log(np.maximum(correlation, 1e-6))
        covariances = np.empty((len(diagonal), *self._is_member.shape))
        are_members = self._is_member[first] & self._is_member[second]
        covariances[first, second] = np.exp(self._offsets @ rates) * are_members
        relative_spikes = (spikes / deviations**2)[self.members.T]
        covariances[diagonal, diagonal] += relative_spikes + ~self._is_member + NUGGET
        return _innovation_weights(covariances).T / deviations[self.members]


def _innovation_weights(covariances: np.ndarray) -> np.ndarray:
    """The weights w such that ``w · x ~ N(0, 1)`` is independent of all of x but its first entry.

    `covariances` is (entries, entries, many), for many x at once. Its upper triangle is overwritten
    by Gaussian elimination from the last entry up, which for matrices so small is ten times as fast
    as a batch of LAPACK calls.
    """
    size = len(covariances)
    for k in range(size - 1, 0, -1):
        slopes = covariances[:k, k] / covariances[k, k]
        for i in range(k):
            covariances[i, i:k] -= slopes[i] * covariances[i:k, k]
        covariances[:k, k] = slopes
    weights = np.empty(covariances.shape[1:])
    weights[0] = covariances[0, 0] ** -0.5
    for k in range(1, size):
        weights[k] = -(covariances[:k, k] * weights[:k]).sum(0)
    return weights
