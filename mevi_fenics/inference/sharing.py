"""One set of constants from the Gaussian posteriors of several specimens.

Specimen k was fitted under the prior ``N(c, S²)``, with S diagonal, and gave ``N(m, C)``. Dividing
the prior out leaves what its data say. In the eigenvectors v of ``S⁻¹ C S⁻¹``, with the eigenvalues
λ, those are independent readings of ``z = vᵀ S⁻¹ (θ − c)``::

    information = 1/λ − 1          gradient at z = 0:  vᵀ S⁻¹ (m − c) / λ

The readings of all specimens are added to the prior once. A posterior holds terms that its data
cannot size, so λ may exceed 1, and the information is then none.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from mevi_fenics.judge.policy import POLICY


class Belief(NamedTuple):
    """One specimen's posterior of the constants.

    Attributes:
        mean: (constants,), unbounded.
        draws: (constants, draws), about the mean.
        centre: The mean of the prior that it was fitted under.
    """

    mean: np.ndarray
    draws: np.ndarray
    centre: np.ndarray


class Shared(NamedTuple):
    """The posterior of the constants that the specimens share.

    Attributes:
        mean: (constants,), unbounded.
        root: A square root of the covariance, widened by the specimens' own scatter.
        departures: By specimen, how far its own constants lie from the mean, if the specimens
            clearly differ, and else 0. For positive constants that is about a share of their
            values.
    """

    mean: np.ndarray
    root: np.ndarray
    departures: np.ndarray


class _Readings(NamedTuple):
    """What one specimen's data say of the constants θ.

    Attributes:
        rows: Each reading is of ``row @ θ``.
        information: The precision of each reading.
        gradient: That of the log likelihood by each ``row @ θ``, where it is 0.
    """

    rows: np.ndarray
    information: np.ndarray
    gradient: np.ndarray

    @property
    def clear(self) -> "_Readings":
        """Those that the data determine. A few draws show some information where there is none."""
        kept = self.information > POLICY.unknown**-2
        return _Readings(self.rows[kept], self.information[kept], self.gradient[kept])

    def misses(self, constants: np.ndarray) -> np.ndarray:
        """What each reads, less what these constants give."""
        return self.gradient / self.information - self.rows @ constants


def shared(beliefs: Sequence[Belief], centre: np.ndarray, spreads: np.ndarray) -> Shared:
    """Combine specimens under a prior of this `centre`, and the `spreads` they were fitted with."""
    readings = [_readings(belief, spreads) for belief in beliefs]
    rows, information, gradient = (np.concatenate(part) for part in zip(*readings, strict=True))
    covariance = np.linalg.inv(np.diag(spreads**-2.0) + rows.T @ (information[:, None] * rows))
    mean = covariance @ (centre / spreads**2 + rows.T @ gradient)

    chi_square, freedom, departures = 0.0, 0.0, []
    for reading in readings:
        each = reading.clear
        misses = each.misses(mean)
        leverages = each.information * np.einsum("ri,ij,rj->r", each.rows, covariance, each.rows)
        chi_square += each.information @ misses**2
        freedom += np.sum(1 - leverages)
        departures.append(abs(misses / np.linalg.norm(each.rows, axis=1)).max(initial=0))
    freedom = max(freedom, 1)
    differ = chdtrc(freedom, chi_square) < POLICY.slight
    scatter = np.sqrt(max(chi_square / freedom, 1))
    return Shared(mean, _widened(covariance, scatter, spreads), differ * np.array(departures))


def _readings(belief: Belief, spreads: np.ndarray) -> _Readings:
    scaled = belief.draws / spreads[:, None]
    variances, axes = np.linalg.eigh(scaled @ scaled.T / scaled.shape[1])
    rows = axes.T / spreads
    information = np.maximum(1 / variances - 1, 0)
    at_centre = rows @ (belief.mean - belief.centre) / variances
    gradient = at_centre + information * (rows @ belief.centre)
    return _Readings(rows, information, gradient)


def _widened(covariance: np.ndarray, scatter: float, spreads: np.ndarray) -> np.ndarray:
    """A root of the covariance times Birge's ratio squared, but nowhere wider than the prior."""
    variances, axes = np.linalg.eigh(covariance / np.outer(spreads, spreads))
    return spreads[:, None] * axes * np.sqrt(np.minimum(scatter**2 * variances, 1))
