"""The final draws of the parameters, the fields and the stresses."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mevi_fenics.laplace.posterior import Laplace

DRAWS, BATCH = 64, 32
"""The number of draws, and how many of them are solved at once."""


@dataclass(kw_only=True, frozen=True, eq=False)
class FittedField:
    """The fit of one experiment.

    Stresses are cell means, as (cells, parts, fluxes), and their draws add a last axis.

    Attributes:
        field: The posterior mean at the nodes.
        field_deviation: Its standard deviation.
        stress: The mean of the stress that is in balance.
        stress_draws: Draws of it, less the mean.
        constitutive: The mean of the stress that the law predicts.
        constitutive_draws: Draws of it, less the mean.
        nuisance: (points, columns), what the instrument added to the data.
        noise: The typical noise deviation of each measured component.
        correlation: The noise's correlation between neighbours, by component.
        outliers: Whether each point was down-weighted.
    """

    field: np.ndarray
    field_deviation: np.ndarray
    stress: np.ndarray
    stress_draws: np.ndarray
    constitutive: np.ndarray
    constitutive_draws: np.ndarray
    nuisance: np.ndarray
    noise: np.ndarray
    correlation: np.ndarray
    outliers: np.ndarray


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws from the linearised posterior.

    Attributes:
        parameters: (cells, parameters, draws), less the mean.
        statistics: What `draw` was asked to take of the step's scores, and then of each draw's,
            along the last axis.
        fits: For each experiment.
    """

    parameters: np.ndarray
    statistics: np.ndarray
    fits: list[FittedField]


def draw(
    posterior: Laplace,
    rng: np.random.Generator,
    statistic: Callable[[list[np.ndarray]], np.ndarray],
    count: int = DRAWS,
) -> Draws:
    """Draw a batch at a time. Scores are too large to keep, so only a `statistic` of them is."""
    state, ops, cells = posterior.state, posterior.model.operators, posterior.model.cells
    experiments = posterior.experiments

    def averaged(stresses: np.ndarray) -> np.ndarray:
        return cells.gather(ops.cell_mean(stresses.reshape(*ops.shape, -1)))

    parameters = []
    statistics = [statistic(posterior.all_scores(posterior.step))]
    squares = np.zeros((len(experiments), ops.size))
    balanced: list[list[np.ndarray]] = [[] for _ in experiments]
    predicted: list[list[np.ndarray]] = [[] for _ in experiments]
    for _ in range(count // BATCH):
        probes = posterior.probes(rng, BATCH)
        solution = posterior.draws(probes)
        parameters.append(solution.parameters.astype(np.float32))
        scores = posterior.all_scores(solution)
        statistics.append(statistic(scores))
        for i, law in enumerate(posterior.laws):
            squares[i] += np.einsum("ns,ns->n", solution.fields[i], solution.fields[i])
            change = averaged(posterior.law_changes(i, solution))
            error = averaged(posterior.errors(i, scores[i]) - posterior.error_kicks(i, probes))
            by_law_alone = law.response.sensitivity[..., 0].reshape(law.strain.shape)
            carried = averaged(law.sensitivity[..., 0] - by_law_alone)
            balanced[i].append((change + error).astype(np.float32))
            predicted[i].append((change - carried * parameters[-1][:, :1, None]).astype(np.float32))
    fits = []
    for i, noise in enumerate(state.noises):
        fit = FittedField(
            field=state.fields[i],
            field_deviation=np.sqrt(squares[i] / count),
            stress=averaged(state.stresses[i])[..., 0],
            stress_draws=np.concatenate(balanced[i], -1),
            constitutive=averaged(posterior.laws[i].stress)[..., 0],
            constitutive_draws=np.concatenate(predicted[i], -1),
            nuisance=state.nuisances[i].fields.reshape(len(noise.shape), -1, order="F"),
            noise=np.median(noise.deviations, axis=0),
            correlation=noise.correlation.mean(1),
            outliers=noise.outliers,
        )
        fits.append(fit)
    drawn = _with_exact_constants(posterior, np.concatenate(parameters, -1))
    return Draws(drawn, np.concatenate(statistics, -1), fits)


def _with_exact_constants(posterior: Laplace, draws: np.ndarray) -> np.ndarray:
    """The draws, with each uniform parameter's scaled to its exact variance.

    Theirs alone would give its deviation only to a tenth, and the seed would show in its interval.
    """
    is_uniform = np.array([prior.kind == "uniform" for prior in posterior.state.priors.each])
    if is_uniform.any():
        ratios = posterior.covariance().diagonal() / (np.mean(draws[0] ** 2, axis=1) + 1e-300)
        draws[:, is_uniform] *= np.sqrt(abs(ratios[is_uniform]))[:, None]
    return draws
