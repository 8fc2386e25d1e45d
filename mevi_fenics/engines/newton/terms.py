"""The choice of a law's sparse weights by their evidence.

With all of them free, the linearised posterior has a mean m and a covariance C. The evidence for
setting the weights Z to zero is then the Savage–Dickey ratio::

    N(0; m_Z, C_ZZ) / N(0; 0, prior variances)

The stress is linear in the modulus and in its products with the weights, so the ratio is taken of
those. Each subset is tried, and one that leaves a negative weight is out. The best is fitted, and
the choice is made again under that fit's variances. Its rivals stay in the intervals, since a test
of one kind cannot tell some terms apart.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from mevi_fenics.inference.intervals import TEMPERATURE
from mevi_fenics.laplace.draws import DRAWS
from mevi_fenics.laplace.iteration import Fitted, iterate
from mevi_fenics.laplace.posterior import Laplace
from mevi_fenics.terms.parameters import bounded_by_name, prior_spreads
from mevi_fenics.terms.priors import Priors

DROPPED = 1e-9
"""The prior deviation of a weight that is zero."""
ROUNDS = 3
"""The most choices after the first."""


class _Subset(NamedTuple):
    """One choice of the sparse weights.

    Attributes:
        dropped: The indices of the weights that are zero.
        evidence: The log evidence for dropping them.
        step: (parameters,), from the state to the mean without them.
    """

    dropped: list[int]
    evidence: float
    step: np.ndarray


def with_first_terms(posterior: Laplace) -> Laplace:
    """The posterior with only the sparse weights that its own evidence asks for."""
    subsets = _subsets(posterior)
    return _moved_to(posterior, subsets[0]) if subsets else posterior


def with_chosen_terms(
    fitted: Fitted, rng: np.random.Generator, steps: int, progress: Callable[[float], None]
) -> tuple[Fitted, np.ndarray]:
    """The fit whose weights its evidence confirms, and (parameters, draws) moves to its rivals."""
    for _ in range(ROUNDS):
        subsets = _subsets(fitted.posterior)
        if not subsets:
            return fitted, np.zeros((len(fitted.posterior.model.law.parameters), DRAWS))
        if _is_kept(fitted, subsets[0]):
            break
        moved = _moved_to(fitted.posterior, subsets[0])
        fitted = fitted.followed_by(iterate(moved, rng, steps, progress, warm=True))
    evidences = np.array([subset.evidence for subset in subsets])
    odds = np.exp((evidences - evidences[0]) / TEMPERATURE)
    rivals = rng.choice(len(odds), DRAWS, p=odds / odds.sum())
    return fitted, np.array([subsets[n].step - subsets[0].step for n in rivals]).T


def _is_kept(fitted: Fitted, subset: _Subset) -> bool:
    """Whether a fit has dropped the weights of this subset, and no others."""
    wanted_priors = _without(fitted.posterior, subset.dropped)
    pairs = zip(fitted.posterior.state.priors.each, wanted_priors.each, strict=True)
    return all(np.array_equal(own.anchor, wanted.anchor) for own, wanted in pairs)


def _without(posterior: Laplace, dropped: list[int]) -> Priors:
    """The priors with these sparse weights held at zero, and the others free."""
    priors = list(posterior.state.priors.each)
    for i, parameter in enumerate(posterior.model.law.parameters):
        if parameter.sparse:
            priors[i] = priors[i].within(DROPPED if i in dropped else parameter.spread)
    return Priors(tuple(priors))


def _moved_to(posterior: Laplace, subset: _Subset) -> Laplace:
    parameters = posterior.state.parameters + subset.step
    priors = _without(posterior, subset.dropped)
    return posterior.at(replace(posterior.state, parameters=parameters, priors=priors))


def _subsets(posterior: Laplace) -> list[_Subset]:
    """The allowed subsets of the sparse weights, from the best down. A law with none has none."""
    law, now = posterior.model.law, posterior.state.parameters.mean(0)
    is_sparse = np.array([parameter.sparse for parameter in law.parameters])
    if not is_sparse.any():
        return []
    sparse = np.flatnonzero(is_sparse)
    free = posterior.at(replace(posterior.state, priors=_without(posterior, [])))
    to_products = np.eye(len(now))
    to_products[sparse, 0] = now[sparse]
    mean = now + to_products @ free.step.parameters[..., 0].mean(0)
    covariance = to_products @ free.covariance() @ to_products.T
    spreads = prior_spreads(law)

    found = []
    for flags in product((True, False), repeat=len(sparse)):
        dropped = sparse[list(flags)]
        block = covariance[np.ix_(dropped, dropped)]
        pull = np.linalg.solve(block, mean[dropped])
        left = mean - covariance[:, dropped] @ pull
        factor = max(1 + left[0] - now[0], 0.1)  # on the modulus
        left[dropped] = 0
        left[0] = now[0] + np.log(factor)
        left[sparse] /= factor
        values = bounded_by_name(law, left)
        none_negative = (left[sparse] >= 0).all()
        if all(flags) or (none_negative and (law.stable is None or law.stable(**values))):
            narrowing = np.log(spreads[dropped]).sum() - np.linalg.slogdet(block)[1] / 2
            evidence = narrowing - mean[dropped] @ pull / 2
            found.append(_Subset(dropped.tolist(), evidence, left - now))
    return sorted(found, key=lambda subset: -subset.evidence)
