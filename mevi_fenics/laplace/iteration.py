"""The loop: a Gauss–Newton step, then an update of every variance from the same factorisation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mevi_fenics.laplace.distortion import CONFOUNDING, distorted_share
from mevi_fenics.laplace.marginal import log_evidence
from mevi_fenics.laplace.model_error import updated_errors
from mevi_fenics.laplace.pace import Pace
from mevi_fenics.laplace.posterior import Laplace, Probes, Solution
from mevi_fenics.laplace.state import State

PROBES = 16
LONGEST_STEP = 0.5
"""For an unbounded parameter."""
LEAST_UPDATES = 8
"""Of the prior's variances, which need that many to fall from their first values to their least."""
WARM_UPDATES = 3
"""How many of those are over at a warm start, or once the noise may turn correlated."""
SETTLED_STEP, SETTLED_LEVEL, SETTLED_AREA = 0.2, 0.07, 0.01
"""The fit has converged when the parameters move by less than so many posterior deviations, the floor and the noise
by less than that share of themselves, and less than that share of the specimen gains or loses a marked excess."""
SHAKEN = 4
"""The factor to which those limits widen, late in the fit of a law with a state. The last step joins the intervals."""
NEGLIGIBLE, MARKED = 0.02, 0.1
"""A relative error whose changes do not matter, and one that shows in the result."""
FINEST = 0.003
"""A change of an unbounded parameter that does not matter, however well the data fix it."""
INVITATION = 1.5
"""The variance of the further parameters' jumps, over the excess beside them. The law should fail only where no
value of theirs will do."""


@dataclass(frozen=True, eq=False)
class Fitted:
    """The end of an iteration.

    Attributes:
        posterior: At the last state.
        converged: Whether nothing that is reported still moves.
        history: By ``step``, the ``floor``, and the parameters' ``change`` in posterior deviations.
    """

    posterior: Laplace
    converged: bool
    history: dict[str, list[float]]

    @cached_property
    def log_evidence(self) -> float:
        """That of the posterior."""
        return log_evidence(self.posterior)

    def followed_by(self, later: "Fitted") -> "Fitted":
        """The later fit, with this one's history before its own."""
        more = later.history | {"step": [step + self.history["step"][-1] for step in later.history["step"]]}
        return replace(later, history={name: values + more[name] for name, values in self.history.items()})


def iterate(
    posterior: Laplace, rng: np.random.Generator, steps: int, progress: Callable[[float], None], *, warm: bool = False
) -> Fitted:
    """Step until the fit has converged.

    The prior is held until the first large steps are over, since a jump that is pruned seldom returns; a `warm`
    start is past that. The same probes serve every step, so the iteration is deterministic and has a fixed point.
    """
    probes, pace = posterior.probes(rng, PROBES), Pace.at_rest(posterior.state.parameters.shape)
    history: dict[str, list[float]] = {"step": [], "change": [], "floor": []}
    updates, converged = WARM_UPDATES if warm else 0, False
    needed = _least_updates(posterior)
    for step in range(steps):
        solution = _without_arbitrary_scale(posterior, posterior.step_and_draws(probes))
        state, pace = _moved(posterior, solution, pace, settled=updates >= LEAST_UPDATES)
        floor, excess = updated_errors(posterior, solution, local=warm or step >= 1)
        state = replace(state, floor=floor, excess=excess)
        state = _with_instrument_learned(posterior, state, probes, solution, settled=updates >= WARM_UPDATES)
        change, length = _step_lengths(posterior, solution)
        if updates or (step >= 2 and length < MARKED) or step >= 4:
            state, updates = _with_priors_learned(posterior, state, probes, solution), updates + 1

        for name, value in zip(history, (step + 1, change, np.sqrt(floor)), strict=True):
            history[name].append(float(value))
        distance = max(change / SETTLED_STEP, _drift(posterior, state))
        if posterior.model.law.state:  # points at the edge of yielding flip for ever, and shake the rest
            distance /= np.clip(updates - LEAST_UPDATES, 1, SHAKEN)
        posterior = posterior.at(state)
        progress(min(updates / needed, 1) / max(distance, 1) ** 0.3)
        if converged := bool(updates >= needed and distance < 1):
            break
    return Fitted(posterior, converged, history)


def _least_updates(posterior: Laplace) -> int:
    """A map's jumps and a wave's nuisances need all of `LEAST_UPDATES`. The noise's correlation needs two."""
    has_jumps = any(len(prior.jumps) for prior in posterior.state.priors.each)
    return LEAST_UPDATES if has_jumps or any(trial.inertia for trial in posterior.model.trials) else WARM_UPDATES + 2


def _without_arbitrary_scale(posterior: Laplace, solution: Solution) -> Solution:
    """A common factor on the modulus that nothing sets would only wander, so it is taken out."""
    if not posterior.model.scale_free:
        return solution
    parameters = solution.parameters.copy()
    parameters[:, 0] -= parameters[:, 0].mean(0)
    return solution._replace(parameters=parameters)


def _moved(posterior: Laplace, solution: Solution, pace: Pace, *, settled: bool) -> tuple[State, Pace]:
    """Take the solution's step, guarded. Once the run has `settled`, a see-saw is damped harder, in the fields too."""
    change = solution.parameters[..., 0]
    share = 0.5 if settled and pace.turned(change) else 1.0
    pace = pace.after(change, least=1 / PROBES if settled else 0.5, most=share, longest=LONGEST_STEP)
    return replace(posterior.advanced(solution, share), parameters=posterior.state.parameters + pace.last), pace


def _step_lengths(posterior: Laplace, solution: Solution) -> tuple[float, float]:
    """The length of the parameters' step as it was asked for: in posterior deviations, and as it is."""
    change, draws = solution.parameters[..., 0], solution.parameters[..., 1:]
    deviations = np.sqrt(np.einsum("cps,cps->cp", draws, draws) / PROBES + FINEST**2)
    relative = np.minimum(abs(change / deviations), 3)
    mean = posterior.model.cells.mean
    return mean((relative**2).mean(1)) ** 0.5, mean((change**2).mean(1)) ** 0.5


def _with_instrument_learned(
    posterior: Laplace, state: State, probes: Probes, solution: Solution, *, settled: bool
) -> State:
    noises, nuisances = [], []
    for i in posterior.experiments:
        residuals = np.column_stack([posterior.misfit(i), probes.data[i]]) - posterior.data_changes(i, solution)
        noises.append(state.noises[i].updated(residuals, settled))
        nuisances.append(state.nuisances[i].updated(probes.nuisances[i], solution.nuisances[i][:, 1:]))
    each = zip(state.crossings, solution.multipliers, strict=True)
    return replace(state, noises=noises, nuisances=nuisances, crossings=[force.updated(w) for force, w in each])


def _with_priors_learned(posterior: Laplace, state: State, probes: Probes, solution: Solution) -> State:
    priors = state.priors.updated(state.parameters, probes.priors, solution.unknowns[:, 1:])
    if distorted_share(posterior) >= CONFOUNDING:
        priors = priors.mapped(lambda _, prior: prior.without_trend())
    invited = np.minimum(INVITATION * state.excess, 0.3)
    return replace(state, priors=priors.mapped(lambda i, prior: prior.freed(invited) if i else prior))


def _drift(posterior: Laplace, new: State) -> float:
    """How far the variances moved, as a multiple of what convergence allows."""
    old = posterior.state
    marked = [state.excess > max(state.floor, MARKED**2) for state in (old, new)]
    floor = abs(np.sqrt(new.floor) - np.sqrt(old.floor)) / (np.sqrt(old.floor) + NEGLIGIBLE)
    noise = max(abs(np.log(b.level / a.level)).max() for a, b in zip(old.noises, new.noises, strict=True))
    return max(posterior.model.cells.mean(marked[0] != marked[1]) / SETTLED_AREA, max(floor, noise) / SETTLED_LEVEL)
