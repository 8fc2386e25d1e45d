"""Discs of rising sizes: how much the specimen's own ones scatter, and which stand out.

Real noise follows no model. So every deviation is scaled by how much this specimen's discs scatter,
over how much simulated ones do. That is an empirical null (Efron, JASA 99, 2004).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from mevi_fenics.judge.patterns import Estimator, posterior_of
from mevi_fenics.judge.policy import POLICY
from mevi_fenics.judge.reading import chi_squares, surplus_over_likely, upper_bounds


class Disc(NamedTuple):
    """A disc that stands out.

    Attributes:
        rung: The estimator of the discs of its size.
        number: Its index among those.
        surplus: Its χ², less what chance would give.
        upper: The upper bound on its error.
    """

    rung: Estimator
    number: int
    surplus: float
    upper: float


class Ladder:
    """The discs of one fit. Scores are (places, patterns), as `Patterns.observed`.

    Attributes:
        rungs: The estimator of each size's discs, from the finest up.
    """

    def __init__(self, rungs: list[Estimator]) -> None:
        self.rungs = rungs
        self._log_shares = np.log([np.median(rung.shares) for rung in rungs])

    def scatters(self, scores: np.ndarray) -> np.ndarray:
        """By rung, the factor on the model's deviations. It is at least 1.

        The median is robust to a violation. Large discs are few, and lean on the rung below.
        """
        found, logarithm = [], None
        for rung in self.rungs:
            observed = np.median(chi_squares(rung.components(scores), rung.deviations))
            own = np.log((observed + 1e-150) / (rung.usual + 1e-150)) / 2
            weight = 1 / (1 + POLICY.few * np.median(rung.shares))
            logarithm = own if logarithm is None else weight * own + (1 - weight) * logarithm
            found.append(np.exp(max(logarithm, 0)))
        return np.array(found)

    def scatter_at(self, scatters: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """The scatter of patches with these shares of the volume, from the `scatters` of the rungs.

        The whole specimen has none of its own. It takes the finest rung's, which its error inflates
        least.
        """
        between = np.interp(np.log(shares + 1e-300), self._log_shares, scatters)
        return np.where(shares > 1 - 1e-9, scatters[0], between)

    def missed_inclusion(self, scores: np.ndarray) -> np.ndarray:
        """By place, the deviation of the log modulus from an inclusion that the map may lack.

        At even odds, one disc of any size has another modulus, by a contrast of the deviation τ.
        With its posterior ``c ± d``, that disc's Bayes factor is ``d / τ · exp(c² / 2 d²)``.
        """
        log_weights, squares = [], []
        for rung, scatter in zip(self.rungs, self.scatters(scores), strict=True):
            gains, deviations = posterior_of(rung.of_modulus / scatter**2, rung.bias / scatter**2)
            contrasts = gains * rung.patches.sums(scores[:, 0]) / scatter**2
            prior = 1 / len(contrasts) / len(self.rungs)
            log_weights.append(np.log(prior * deviations / POLICY.spread) + (contrasts / deviations) ** 2 / 2)
            squares.append(contrasts**2 + deviations**2)
        total, variance = logsumexp(np.concatenate([[0.0], *log_weights])), np.zeros(len(scores))
        for rung, logs, square in zip(self.rungs, log_weights, squares, strict=True):
            variance += rung.patches.spread(np.exp(logs - total) * square)
        return np.sqrt(variance)

    def likely(self, scores: np.ndarray) -> list[Disc]:
        """Each rung's most marked disc, if its error is likely. The likeliest is first."""
        found = []
        for rung, scatter in zip(self.rungs, self.scatters(scores), strict=True):
            components, deviations = rung.components(scores), scatter * rung.deviations
            surplus = surplus_over_likely(components, deviations, rung.shares)
            best = int(surplus.argmax())
            if surplus[best] > 0:
                upper = upper_bounds(components, deviations)[best]
                found.append(Disc(rung, best, surplus[best], upper))
        return sorted(found, key=lambda disc: -disc.surplus)
