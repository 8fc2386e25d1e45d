"""Parameters that a static test does not see.

One is the shear modulus of a strip that is pulled along its fibres.

Noise in the fitted strain lends any parameter some information, and a fit that trusts it wanders
off with a narrow interval. So each parameter's information is set against what a draw of that noise
would give alone.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.laplace.posterior import Laplace
from mevi_fenics.terms.field_prior import FieldPrior
from mevi_fenics.terms.law import instrumental
from mevi_fenics.terms.parameters import prior_spreads
from mevi_fenics.terms.priors import PINNED

SEEN = 4.0
"""A parameter's information must be so many times that of the noise and the prior."""
HELD = 0.02
"""The deviation within which an idle parameter's mean is held while the others are fitted."""


class Idle(NamedTuple):
    """The parameters that the test cannot identify.

    Attributes:
        numbers: Their places among the law's.
        moves: (cells, parameters, idle ones), the change of all parameters for a prior deviation of
            each.
    """

    numbers: list[int]
    moves: np.ndarray


def find_idle(posterior: Laplace, rng: np.random.Generator, *, afresh: bool = False) -> Idle:
    """Find the parameters after the modulus that the test cannot identify.

    The least seen is set aside, until each of the rest is seen when the others are free. One that
    the posterior is `holding` was not fitted, and stays aside unless all are judged `afresh`.
    """
    model, state = posterior.model, posterior.state
    count = len(model.law.parameters) - 1
    if not _may_idle(model):
        return Idle([], np.zeros((*state.parameters.shape, 0)))
    responses, signal, noise = _information(posterior, rng)
    spreads = prior_spreads(model.law)[1:]
    held = being_held(posterior)
    signal = signal + np.diag(spreads**-2)
    free = [j for j in range(count) if afresh or not held[j]]
    while free:
        variances = np.diag(np.linalg.inv(signal[np.ix_(free, free)]))
        ratios = 1 / variances / (noise + spreads**-2)[free]
        if ratios.min() >= SEEN:
            break
        free.pop(int(np.argmin(ratios)))
    idle = [j for j in range(count) if j not in free]
    changes = np.eye(count)[:, idle] * spreads[idle]
    changes[free] = -np.linalg.solve(signal[np.ix_(free, free)], signal[free] @ changes)
    moves = np.repeat(np.vstack([changes[:1], changes])[None], model.cells.count, axis=0)
    moves[:, 0] = responses @ changes
    return Idle([j + 1 for j in idle], moves)


def holding(posterior: Laplace, numbers: list[int]) -> Laplace:
    """The posterior with these parameters' means held at their prior's, and the others free."""
    state, parameters = posterior.state, posterior.model.law.parameters
    if not _may_idle(posterior.model):
        return posterior

    def narrowed(i: int, prior: FieldPrior) -> FieldPrior:
        if i == 0:
            return prior
        return prior.within(HELD if i in numbers else parameters[i].spread)

    return posterior.at(replace(state, priors=state.priors.mapped(narrowed)))


def being_held(posterior: Laplace) -> list[bool]:
    """For each parameter after the modulus, whether the posterior is `holding` it."""
    further = posterior.state.priors.each[1:]
    return [np.array_equal(prior.anchor, prior.within(HELD).anchor) for prior in further]


def _may_idle(model: Discretisation) -> bool:
    """Whether the law has parameters that the test may not see, and that can be held.

    Waves show every parameter. Those of a curve are tied to each other by their prior.
    """
    is_static = not any(loading.inertia for loading in model.loadings)
    return len(model.law.parameters) > 1 and is_static and not model.material.memory


def _pinned_unless_modulus(i: int, prior: FieldPrior) -> FieldPrior:
    return replace(prior, anchor=np.full_like(prior.anchor, PINNED)) if i else prior


def _information(
    posterior: Laplace,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Test uniform changes of the parameters after the modulus.

    Returns:
        The modulus's response to each, their information matrix, and the information that the
        noise alone lends each.
    """
    model, state = posterior.model, posterior.state
    held = posterior.at(replace(state, priors=state.priors.mapped(_pinned_unless_modulus)))
    errors = held.draws(held.probes(rng, 1)).fields
    count = len(model.law.parameters) - 1
    forces = []
    for i, law in enumerate(held.laws):
        shaken = law.strain + (model.operators.strain @ errors[i]).reshape(law.strain.shape)
        seen = law.sensitivity[..., 1:]
        by_noise = instrumental(model, shaken, state.parameters[model.cells.mine])[..., 1:] - seen
        forces.append(held.forces(i, np.concatenate([seen, by_noise], axis=2)))
    responses, _, information = held.weighed(forces)
    signal, noise = information[:count, :count], np.diag(information)[count:]
    return responses.parameters[:, 0, :count], signal, noise
