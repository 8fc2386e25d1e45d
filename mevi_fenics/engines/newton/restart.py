"""A second start, for a fit whose prior was learned too early.

The jumps are pruned while the floor is still falling. Under a loose law an edge is not worth its
price, the trend takes its place, and the edge never returns. So the prior starts again under the
final floor, and the evidence chooses.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mevi_fenics.inference.loop import LEAST_UPDATES, NEGLIGIBLE
from mevi_fenics.laplace.iteration import Fitted, iterate

FALLEN = 0.5
"""The share of itself to which the floor must have fallen since the jumps were pruned."""


def restarted(
    fitted: Fitted,
    rng: np.random.Generator,
    steps: int,
    progress: Callable[[float], None],
) -> Fitted:
    """The better of this fit and a second one, if its trend may be standing in for edges."""
    state, floors = fitted.posterior.state, fitted.history["floor"]
    trend = state.priors.each[0].trend
    while_pruning = floors[:LEAST_UPDATES]
    if trend.fields.std() < NEGLIGIBLE / 2:
        return fitted
    if floors[-1] > FALLEN * while_pruning[len(while_pruning) // 2]:
        return fitted
    first = fitted.log_evidence
    fresh = replace(state, priors=state.priors.mapped(lambda _, prior: prior.afresh()))
    second = iterate(fitted.posterior.at(fresh), rng, steps, progress, warm=True)
    second = fitted.followed_by(second)
    return second if second.converged and second.log_evidence > first else fitted
