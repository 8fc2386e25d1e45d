"""The loop: a Gauss–Newton step, then MacKay's update of every variance from the same factorisation."""

import os
from collections.abc import Callable

import numpy as np

from mevi_fenics.engines.newton.linearised import ALONG
from mevi_fenics.engines.newton.patterns import coherence, pattern_scores
from mevi_fenics.engines.newton.system import Probes, System
from mevi_fenics.engines.newton.variances import updated
from mevi_fenics.posterior.estimate import WIDESPREAD

env = lambda k, v: float(os.environ.get(k, v))
PROBES = int(env("NP", 16))
LEAST_FLOOR, MOST_FLOOR = 1e-5**2, env("MF", 1.0)
LONGEST_STEP = 0.5
WARM_UP = 8


def iterate(
    system: System, rng: np.random.Generator, steps: int, progress: Callable[[float], None], *, warm: bool = False
) -> tuple[bool, dict[str, list[float]]]:
    """Step until nothing that is reported still moves.

    The jumps' variances are held until the first large steps are over, since a jump that is pruned seldom returns.
    The same probes serve every step, so the iteration is deterministic and has a fixed point.

    Returns:
        Whether it converged, and its history.
    """
    state, cells, priors = system.state, system.model.cells, system.state.priors
    probes = system.probes(rng, PROBES)
    history: dict[str, list[float]] = {"step": [], "change": [], "floor": []}
    learned, previous, damping = int(env("WL", 3)) * warm, np.zeros_like(state.parameters), 1.0
    for step in range(steps):
        system.factor()
        solution = system.solver.solve(system.right_sides(probes))
        if system.model.scale_free:  # a common factor on the modulus is arbitrary, and would only wander
            modulus = solution[: previous.size : previous.shape[1]]
            modulus -= modulus.mean(0)
        change, shift = np.split(solution[system.m, 0].reshape(-1, previous.shape[1]), [cells.count])
        draws = solution[: change.size, 1:].reshape(*change.shape, -1)
        resolution = np.sqrt(np.einsum("cps,cps->cp", draws, draws) / PROBES + 0.003**2)
        moved = float(np.sqrt(cells.mean((np.minimum(abs(change / resolution), 3) ** 2).mean(1))))

        # A cell whose step turns back takes half of it, which ends a see-saw.
        damping = np.where(change * previous < -0.5 * previous**2, 0.5, 1.0)
        previous = np.clip(damping * change, -LONGEST_STEP, LONGEST_STEP)
        state.parameters = state.parameters + previous
        priors.trend.coefficients += shift
        system.advance(solution[:, :1].copy())

        before, doubted = state.floor, state.excess > max(state.floor, 0.1**2)
        scores = [system.scores(i, solution) for i in range(len(system.blocks))]
        drift = _learn_noise(system, probes, solution, settled=learned >= 3)
        coherent = coherence(system, pattern_scores(system, scores))
        state.coherent = coherent.size
        # An instrument's distortion would drive the floor up until it hid every local error. It is left to the noise.
        most = max(WIDESPREAD**2, before / 4) if learned and coherent.size >= WIDESPREAD and coherent.distortion else MOST_FLOOR
        _learn_errors(system, scores, most, local=warm or step >= 1)
        if learned or (step >= 2 and np.sqrt(cells.mean((change**2).mean(1))) < 0.1) or step >= env("WU", 4):
            dispersion = coherent.dispersion if coherent.size > WIDESPREAD / 2 else 1.0
            priors.update(
                state.parameters,
                probes.jumps,
                probes.parameters,
                solution[system.m, 1:],
                dispersion,
                coherent.size < WIDESPREAD,
            )
            learned += 1

        flipped = cells.mean(doubted != (state.excess > max(state.floor, 0.1**2)))
        floor_drift = abs(np.sqrt(state.floor) - np.sqrt(before)) / (np.sqrt(before) + 0.02)
        for name, value in zip(history, (step + 1, moved, np.sqrt(state.floor)), strict=True):
            history[name].append(float(value))
        if os.environ.get("V"):
            n = state.noises[0]
            with np.printoptions(precision=2):
                print(
                    f"{step:2} dm {np.sqrt((change**2).mean()):.3f} moved {moved:.2f} fl {state.floor**0.5:.4f} fd {floor_drift:.2f} flip {flipped:.3f} nd {drift:.2f} coh {coherent.size:.2f} {coherent.dispersion:.1f} ed {(priors.jumps[:, 0] > 1e-4).mean():.2f} tr",
                    (100 * priors.trend.variances[:, 0] ** 0.5).round(1),
                    *(f"{x:.2e}" for x in n.level),
                    n.correlation.mean(1),
                    n.outliers.sum(),
                    flush=True,
                )
        distance = max(moved / env("CV", 0.2), floor_drift / 0.07, flipped / 0.01, drift / 0.07)
        progress(min(learned / 8, 1) / max(distance, 1) ** 0.3)
        if learned >= 8 and distance < 1:
            return True, history
    return False, history


def _learn_noise(system: System, probes: Probes, solution: np.ndarray, *, settled: bool) -> float:
    drifts = []
    for i, (block, noise) in enumerate(zip(system.blocks, system.state.noises, strict=True)):
        whitened = -(noise.whiten @ (block.trial.observe @ solution[block.u]))
        whitened[:, 0] = system.misfit(i)
        whitened[:, 1:] += probes.data[i]
        drifts.append(noise.update(whitened, settled))
    return max(drifts)


def _learn_errors(system: System, scores: list[np.ndarray], most_floor: float, *, local: bool) -> None:
    """Update the floor from the bulk of the cells, and each cell's excess from its neighbourhood."""
    state, cells, before = system.state, system.model.cells, system.state.floor
    whole = sum(np.einsum("ces,ces->cs", q, q) for q in scores)
    along = sum((law.direction[:, None] @ q)[:, 0] ** 2 for law, q in zip(system.laws, scores, strict=True))
    whole, across = cells.gather(whole), cells.gather(whole - (1 - ALONG) * along)

    expected = whole[:, 1:].mean(1, keepdims=True) + 1e-300
    surprise = whole / expected
    # A few cells must not set the floor, so the data's scores and the simulated ones are capped alike.
    typical = np.median(surprise[:, :2], axis=0)
    capped = np.minimum(surprise, 6 * typical[np.minimum(np.arange(whole.shape[1]), 1)])
    weights = np.minimum(expected, np.median(expected))[:, 0]
    state.floor = float(np.clip(updated(before, weights @ capped), LEAST_FLOOR, most_floor))
    if local:
        pooled = cells.pool(across / (across[:, 1:].mean(1, keepdims=True) + 1e-300))
        surprise = pooled[:, 0] / (1 + env("KE", 2) * cells.pool(pooled[:, 1:].std(1)))
        if state.floor == most_floor:  # the floor has not taken up what is usual, so the excess must not either
            surprise /= max(np.quantile(pooled[:, 0], env("QQ", 0.75)), 1)
        total = (before + state.excess) * np.clip(surprise**1.3, 0.05, 8)
        state.excess = np.clip(total - state.floor, 0, np.max([law.ceiling for law in system.laws], axis=0))
