"""How large an error is, and how well that is known. Every verdict rests on one such reading."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri, ndtri

from mevi_fenics.judge.policy import POLICY

CONFIDENCE = 0.95
"""The probability of every interval in a result."""
UPPER = float(ndtri(CONFIDENCE))
"""The deviations by which an upper bound exceeds its estimate."""
BISECTIONS = 24
"""They find a lower bound to about six digits."""


@dataclass(frozen=True)
class Reading:
    """The relative stress error in one patch.

    Attributes:
        size: Its estimate.
        lower: A lower bound, which allows for the search among all patches of this volume.
        upper: An upper bound at `CONFIDENCE`.
        log_bayes_factor: Of an error of this size, against none.
    """

    size: float
    lower: float
    upper: float
    log_bayes_factor: float

    @classmethod
    def of(cls, components: np.ndarray, deviations: np.ndarray, share: float) -> "Reading":
        """The reading of an error whose norm is that of independent normal components.

        Args:
            components: Their estimates.
            deviations: Their standard errors.
            share: The patch's share of the specimen's volume.
        """
        components, deviations = components[None], deviations[None]
        freedom = counted(deviations).sum(1)
        lower = lower_bounds(components, deviations, share)
        factor = log_bayes_factor(chi_squares(components, deviations)[0], freedom[0])
        upper = upper_bounds(components, deviations)
        return cls(float(np.linalg.norm(components)), float(lower[0]), float(upper[0]), factor)

    def beyond(self, other: float) -> "Reading":
        """The reading whose lower bound has an independent error of this size taken off."""
        return replace(self, lower=float(np.sqrt(max(self.lower**2 - other**2, 0))))

    def partly_hidden(self) -> "Reading":
        """The reading of an error of whose square at least half shows.

        The rest is lost to an outline that is only nearly right, or to a map that was fitted to it.
        """
        return replace(self, upper=2**0.5 * self.upper)

    def is_listed(self, tolerance: float) -> bool:
        """Whether there is clearly some error, which may matter. The law is then not supported."""
        return self.size >= tolerance / 2 and self.lower >= POLICY.slight

    def is_violation(self, tolerance: float) -> bool:
        """Whether the error is at least half of the tolerance, and may be all of it."""
        return self.lower >= tolerance / 2 and self.upper > tolerance


def counted(deviations: np.ndarray) -> np.ndarray:
    """Which components count. A change that adds no stress has a deviation of nothing, too."""
    return deviations > POLICY.slight * deviations.max(-1, keepdims=True)


def chi_squares(components: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """By patch, the χ² of (patches, components) estimates."""
    return (counted(deviations) * (components / (deviations + 1e-150)) ** 2).sum(-1)


def critical(freedom: np.ndarray, share: np.ndarray | float) -> np.ndarray:
    """The χ² that a search among patches with this share of the volume is unlikely to find."""
    return _passed(freedom, POLICY.chance * np.clip(share, 1e-9, 1))


def _passed(freedom: np.ndarray, chances: np.ndarray | float) -> np.ndarray:
    """The χ² that chance passes so often. Many patches are alike, so each kind is inverted once."""
    steps = np.round(1e3 * np.log(chances))  # of 0.1%
    kinds, which = np.unique(np.maximum(freedom, 1) + 1j * steps, return_inverse=True)
    return chdtri(kinds.real, np.exp(kinds.imag / 1e3))[which]


def surplus_over_likely(
    components: np.ndarray,
    deviations: np.ndarray,
    shares: np.ndarray | float,
) -> np.ndarray:
    """By patch, its χ² less a limit for chance.

    As many separate patches as fill the specimen all stay under that limit, at `CONFIDENCE`.
    """
    limit = _passed(counted(deviations).sum(-1), (1 - CONFIDENCE) * np.clip(shares, 1e-9, 1))
    return chi_squares(components, deviations) - limit


def upper_bounds(components: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """By patch, ``‖c‖ + z max(d)``. It holds whichever way the true error points."""
    return np.linalg.norm(components, axis=1) + UPPER * deviations.max(1)


def lower_bounds(
    components: np.ndarray,
    deviations: np.ndarray,
    shares: np.ndarray | float,
) -> np.ndarray:
    """By patch, the least ``‖a‖`` for which ``Σ ((c − a) / d)²`` is within a limit.

    The limit is the `critical` χ² for a patch that barely passes it, so that its bound is 0. A
    patch that passes it by far was not chosen for its luck, and the limit falls towards the usual
    one for `CONFIDENCE`. The least a is ``c / (1 + t d²)``, with t found by bisection.
    """
    bounds = np.zeros(len(components))
    squares = chi_squares(components, deviations)
    freedom = counted(deviations).sum(1)
    searched = critical(freedom, shares)
    usual = _passed(freedom, 1 - CONFIDENCE)
    clear = squares > searched
    c, d = components[clear], deviations[clear]
    limits = (usual + (searched - usual) * searched / (squares + 1e-150))[clear]
    variances = (d / d.max(1, keepdims=True)) ** 2
    logs, step = np.zeros(len(c)), float(BISECTIONS)
    for _ in range(BISECTIONS):
        least = c / (1 + np.exp(logs)[:, None] * variances)
        step /= 2
        logs += np.where(chi_squares(c - least, d) > limits, -step, step)
    bounds[clear] = np.linalg.norm(least, axis=1)
    return bounds


def log_bayes_factor(chi_square: float, freedom: float) -> float:
    """The log Bayes factor of the variance that suits this χ² best, against the noise's alone."""
    ratio = max(chi_square / max(freedom, 1), 1)
    return float(max(freedom, 1) * (ratio - 1 - np.log(ratio)) / 2)
