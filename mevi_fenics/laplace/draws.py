"""The final draws, widened by what the fitted hyperparameters leave out."""

from dataclasses import dataclass

import numpy as np

from mevi_fenics.judge.patterns import pattern_scores
from mevi_fenics.laplace.system import System
from mevi_fenics.posterior.estimate import Fit

DRAWS, BATCH = 64, 32


@dataclass(eq=False)
class Draws:
    """Draws from the linearised posterior.

    Attributes:
        step: (size, 1), the system's own solution.
        parameters: (cells, parameters, draws), less the mean.
        patterns: `pattern_scores` of the step, and then of each draw.
        fits: For each experiment.
    """

    step: np.ndarray
    parameters: np.ndarray
    patterns: np.ndarray
    fits: list[Fit]


def draw(system: System, rng: np.random.Generator, count: int = DRAWS) -> Draws:
    """Draw from the factorised system, a batch at a time."""
    state, ops, cells = system.state, system.model.operators, system.model.cells
    experiments = range(len(system.blocks))

    def averaged(stresses: np.ndarray) -> np.ndarray:
        return cells.gather(ops.cell_mean(stresses.reshape(*ops.shape, -1)))

    step = system.solver.solve(system.right_sides(), checked=True)
    parameters, patterns = [], [pattern_scores(system, [system.scores(i, step) for i in experiments])]
    squares = np.zeros((len(experiments), ops.size))
    balanced: list[list[np.ndarray]] = [[] for _ in experiments]
    predicted: list[list[np.ndarray]] = [[] for _ in experiments]
    for _ in range(count // BATCH):
        probes = system.probes(rng, BATCH)
        solution = system.solver.solve(system.right_sides(probes)[:, 1:])
        parameters.append(solution[: state.parameters.size].reshape(*state.parameters.shape, -1).astype(np.float32))
        scores = [system.scores(i, solution) for i in experiments]
        patterns.append(pattern_scores(system, scores))
        for i, block in enumerate(system.blocks):
            squares[i] += np.einsum("ns,ns->n", solution[block.u], solution[block.u])
            change = averaged(system.law_changes(i, solution))
            error = averaged(system.errors(i, scores[i]) - system.error_kicks(i, probes))
            carried = averaged(
                system.laws[i].sensitivity[..., 0]
                - system.laws[i].response.sensitivity[..., 0].reshape(len(cells.mine), -1)
            )
            balanced[i].append((change + error).astype(np.float32))
            predicted[i].append((change - carried * parameters[-1][:, :1, None]).astype(np.float32))
    fits = [
        Fit(
            field=state.fields[i],
            field_deviation=np.sqrt(squares[i] / count),
            stress=averaged(state.stresses[i])[..., 0],
            stress_draws=np.concatenate(balanced[i], -1),
            constitutive=averaged(system.laws[i].stress)[..., 0],
            constitutive_draws=np.concatenate(predicted[i], -1),
            noise=np.median(noise.deviations, axis=0),
            correlation=noise.correlation.mean(1),
            outliers=noise.outliers,
        )
        for i, noise in enumerate(state.noises)
    ]
    return Draws(step, np.concatenate(parameters, -1), np.concatenate(patterns, -1), fits)


def widened(system: System, draws: Draws, coherent: float, rng: np.random.Generator) -> np.ndarray:
    """The parameters' draws, with three errors that no fit of this model can see.

    These are the move that the loosened prior asks for; the change within a cell, since a point's value is not its
    cell's; and a shared bias, since the part of the law's error that lies along the stress does not average out.
    """
    state, model, cells = system.state, system.model, system.model.cells
    count, shape = draws.parameters.shape[2], state.parameters.shape

    def unit(*size: int) -> np.ndarray:
        normal = rng.standard_normal((*size, count), dtype=np.float32)
        return normal / np.sqrt((normal**2).mean(-1, keepdims=True))

    moved = draws.step[: state.parameters.size].reshape(shape)
    sides = abs(cells.jumps).T
    within = 0.6 * np.sqrt(sides @ (cells.jumps @ state.parameters) ** 2 / np.maximum(sides.sum(1), 1)[:, None])
    bias = np.hypot(0.2 * np.sqrt(state.floor), coherent / 2)
    total = (
        draws.parameters
        + moved[..., None].astype(np.float32) * unit(1, 1)
        + within[..., None].astype(np.float32) * unit(*shape)
    )
    # A relative modulus has no shared bias, so there the error is taken as each cell's own.
    return total + np.float32(bias) * (unit(1, shape[1]) if model.driven else unit(*shape))
