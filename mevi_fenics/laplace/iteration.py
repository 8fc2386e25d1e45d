"""The loop: a Gauss–Newton step, then an update of every variance from the same factorisation."""

from collections.abc import Callable

import numpy as np

from mevi_fenics.judge.patterns import coherence, pattern_scores
from mevi_fenics.judge.uniform import uniform_error
from mevi_fenics.laplace.model_error import update_errors
from mevi_fenics.laplace.pace import Pace
from mevi_fenics.laplace.system import Probes, System
from mevi_fenics.posterior.estimate import WIDESPREAD

PROBES = 16
LONGEST_STEP = 0.5
"""For an unbounded parameter."""
LEAST_UPDATES = 8
"""Of the prior's variances, which need that many to fall from their first values to their least."""


def iterate(
    system: System, rng: np.random.Generator, steps: int, progress: Callable[[float], None], *, warm: bool = False
) -> tuple[bool, dict[str, list[float]]]:
    """Step until nothing that is reported still moves.

    The prior is held until the first large steps are over, since a jump that is pruned seldom returns; a `warm`
    start is past that. The same probes serve every step, so the iteration is deterministic and has a fixed point.

    Returns:
        Whether it converged, and its history. ``change`` is the parameters' step in posterior deviations.
    """
    state, cells = system.state, system.model.cells
    probes, pace = system.probes(rng, PROBES), Pace(state.parameters.shape)
    history: dict[str, list[float]] = {"step": [], "change": [], "floor": []}
    updates = 3 if warm else 0
    for step in range(steps):
        system.factor()
        solution = system.solver.solve(system.right_sides(probes), checked=True)
        change, length = _move(system, solution, pace, settled=updates >= LEAST_UPDATES)

        floor, doubted = np.sqrt(state.floor), state.excess > max(state.floor, WIDESPREAD**2)
        scores = [system.scores(i, solution) for i in range(len(system.blocks))]
        coherent = coherence(system, pattern_scores(system, scores))
        state.coherent = coherent.size
        noise_drift = _update_noise(system, probes, solution, settled=updates >= 3)
        # An instrument's distortion would drive the floor up until it hid every local error. The noise takes it.
        capped = updates and coherent.size >= WIDESPREAD and coherent.distortion
        update_errors(system, scores, max(WIDESPREAD**2, state.floor / 4) if capped else 1.0, local=warm or step >= 1)
        if updates or (step >= 2 and length < 0.1) or step >= 4:
            state.priors.update(
                state.parameters,
                probes.jumps,
                probes.parameters,
                solution[system.m, 1:],
                coherent.size,
                coherent.dispersion,
            )
            state.priors.invite(state.excess)
            updates += 1

        for name, value in zip(history, (step + 1, change, np.sqrt(state.floor)), strict=True):
            history[name].append(float(value))
        flipped = cells.mean(doubted != (state.excess > max(state.floor, WIDESPREAD**2)))
        floor_drift = abs(np.sqrt(state.floor) - floor) / (floor + 0.02)
        distance = max(change / 0.2, flipped / 0.01, floor_drift / 0.07, noise_drift / 0.07)
        progress(min(updates / LEAST_UPDATES, 1) / max(distance, 1) ** 0.3)
        if converged := bool(updates >= LEAST_UPDATES and distance < 1):
            break
    state.uniform = uniform_error(system, solution[:, :1])
    return converged, history


def _move(system: System, solution: np.ndarray, pace: Pace, *, settled: bool) -> tuple[float, float]:
    """Take the solution's step, guarded. Once the run has `settled`, a see-saw is damped harder, in the fields too.

    Returns:
        The length of the parameters' step as asked for, in posterior deviations and as it is.
    """
    state, cells, width = system.state, system.model.cells, system.state.parameters.shape[1]
    if system.model.scale_free:  # a common factor on the modulus is arbitrary, and would only wander
        modulus = solution[: state.parameters.size : width]
        modulus -= modulus.mean(0)
    change, shift = np.split(solution[system.m, 0].reshape(-1, width), [cells.count])
    draws = solution[: change.size, 1:].reshape(*change.shape, -1)
    deviations = np.sqrt(np.einsum("cps,cps->cp", draws, draws) / PROBES + 0.003**2)
    share = 0.5 if settled and pace.turned(change) else 1.0
    taken = pace.take(change, least=1 / 16 if settled else 0.5, most=share, longest=LONGEST_STEP)
    state.parameters = state.parameters + taken
    state.priors.trend.coefficients = state.priors.trend.coefficients + share * shift
    system.advance(solution[:, :1].copy(), share)
    relative, absolute = (cells.mean((a**2).mean(1)) ** 0.5 for a in (np.minimum(abs(change / deviations), 3), change))
    return relative, absolute


def _update_noise(system: System, probes: Probes, solution: np.ndarray, *, settled: bool) -> float:
    drifts = []
    for i, (block, noise) in enumerate(zip(system.blocks, system.state.noises, strict=True)):
        whitened = -(noise.whiten @ (block.trial.observe @ solution[block.u]))
        whitened[:, 0] = system.misfit(i)
        whitened[:, 1:] += probes.data[i]
        drifts.append(noise.update(whitened, settled))
    return max(drifts)
