"""Parameters that a static test does not see, such as the shear modulus of a strip pulled along its fibres.

Noise in the fitted strain lends any parameter some information, and a fit that trusts it wanders off with a narrow
interval. So each parameter's information is set against what a draw of that noise would give alone.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.laplace.posterior import Laplace
from mevi_fenics.terms.law import instrumental
from mevi_fenics.terms.priors import PINNED

SEEN = 4.0
"""A parameter's information must be so many times that of the noise and the prior."""
HELD = 0.02
"""The deviation within which an idle parameter's mean is held while the others are fitted."""


class Idle(NamedTuple):
    """The parameters that the test cannot identify.

    Attributes:
        numbers: Their places among the law's.
        moves: (cells, parameters, idle ones), the change of all parameters for a prior deviation of each.
    """

    numbers: list[int]
    moves: np.ndarray


def find_idle(posterior: Laplace, rng: np.random.Generator, *, afresh: bool = False) -> Idle:
    """Set aside the least seen of the further parameters, until each of the rest is seen when the others are free.

    One that the posterior is `holding` was not fitted, and stays aside unless they are judged `afresh`.
    """
    model, state = posterior.model, posterior.state
    count = len(model.law.parameters) - 1
    if not _may_idle(model):
        return Idle([], np.zeros((*state.parameters.shape, 0)))
    responses, signal, noise = _information(posterior, rng)
    spreads = np.array([parameter.spread for parameter in model.law.parameters[1:]])
    held = being_held(posterior)
    signal, free = signal + np.diag(spreads**-2), [j for j in range(count) if afresh or not held[j]]
    while free:
        ratios = 1 / np.diag(np.linalg.inv(signal[np.ix_(free, free)])) / (noise + spreads**-2)[free]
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
    """The posterior with the means of these further parameters held at their prior's, and the others free."""
    state, parameters = posterior.state, posterior.model.law.parameters
    if not _may_idle(posterior.model):
        return posterior
    priors = state.priors.mapped(lambda i, p: p.within(HELD if i in numbers else parameters[i].spread) if i else p)
    return posterior.at(replace(state, priors=priors))


def being_held(posterior: Laplace) -> list[bool]:
    """Whether it is `holding` each of the further parameters."""
    return [np.array_equal(prior.anchor, prior.within(HELD).anchor) for prior in posterior.state.priors.each[1:]]


def _may_idle(model: Discretisation) -> bool:
    """Waves show every parameter. Those of a curve are tied to each other by their prior, and none can be held."""
    is_static = not any(loading.inertia for loading in model.loadings)
    return len(model.law.parameters) > 1 and is_static and not model.material.memory


def _information(posterior: Laplace, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For uniform changes of the further parameters: the modulus's response, their information, and the noise's."""
    model, state = posterior.model, posterior.state
    pinned = state.priors.mapped(lambda i, p: replace(p, anchor=np.full_like(p.anchor, PINNED)) if i else p)
    held = posterior.at(replace(state, priors=pinned))
    errors, forces, count = held.draws(held.probes(rng, 1)).fields, [], len(model.law.parameters) - 1
    for i, law in enumerate(held.laws):
        shaken = law.strain + (model.operators.strain @ errors[i]).reshape(law.strain.shape)
        seen = law.sensitivity[..., 1:]
        by_noise = instrumental(model, shaken, state.parameters[model.cells.mine])[..., 1:] - seen
        forces.append(held.forces(i, np.concatenate([seen, by_noise], axis=2)))
    responses, _, information = held.weighed(forces)
    return responses.parameters[:, 0, :count], information[:count, :count], np.diag(information)[count:]
