"""Learning the variance of the law's error: one floor, and each cell's excess."""

import numpy as np

from mevi_fenics.inference.variances import STEEPEST_FALL, STEEPEST_RISE, updated
from mevi_fenics.laplace.posterior import Laplace, Solution, squared_scores

LEAST_FLOOR, MOST_FLOOR = 1e-5**2, 1.0
CAUTION = 2.0
"""By how many deviations a neighbourhood's score must pass the simulated ones for its excess to
grow."""
OUTLYING = 6.0
"""The multiple of the median cell's score at which a cell stops counting towards the floor."""
NOISE_DOUBT = 0.1
"""The share by which the noise's variance may be underrated at the wavelengths that a floor would
explain. Real noise follows no model closely, and whatever the model misses would be put on the law.
At three times this, a microscope's long-range noise goes into the map as false blocks."""
EXCESS_POWER = 1.3
"""The power by which the excess outruns MacKay's fixed point, which is slow while the excess is
small."""


def updated_errors(
    posterior: Laplace,
    solution: Solution,
    *,
    local: bool,
) -> tuple[float, np.ndarray]:
    """The next floor and excess, from a `solution` that holds the step and then draws.

    The floor is learned from the bulk of the cells. If `local`, each cell's excess is learned from
    its neighbourhood.
    """
    state, cells = posterior.state, posterior.model.cells
    scores = posterior.all_scores(solution)
    whole = squared_scores(scores)
    pairs = zip(posterior.laws, scores, strict=True)
    along = sum((law.direction[:, None] @ q)[:, 0] ** 2 for law, q in pairs)
    across = whole - (1 - posterior.laws[0].along[:, None]) * along
    whole, across = cells.gather(whole), cells.gather(across)

    expected = whole[:, 1:].mean(1, keepdims=True) + 1e-300
    surprise = whole / expected
    # A few cells must not set the floor, so the data's scores and the simulated ones are capped
    # alike.
    typical = np.median(surprise[:, :2], axis=0)
    capped = np.minimum(surprise, OUTLYING * typical[np.minimum(np.arange(whole.shape[1]), 1)])
    weights = np.minimum(expected, np.median(expected))[:, 0]
    sums = weights @ capped
    doubt = 1 + NOISE_DOUBT * _share_of_noise(posterior, expected[:, 0])
    sums[0] /= doubt
    least_floor = LEAST_FLOOR + _staircase(posterior)
    floor = float(np.clip(updated(state.floor, sums), least_floor, MOST_FLOOR))
    if not local:
        return floor, state.excess
    pooled = cells.pool(across / (across[:, 1:].mean(1, keepdims=True) + 1e-300))
    surprise = pooled[:, 0] / doubt / (1 + CAUTION * cells.pool(pooled[:, 1:].std(1)))
    growth = np.clip(surprise**EXCESS_POWER, STEEPEST_FALL, STEEPEST_RISE)
    total = (state.floor + state.excess) * growth
    ceiling = np.max([law.ceiling for law in posterior.laws], axis=0)
    return floor, np.clip(total - floor, 0, ceiling)


def _staircase(posterior: Laplace) -> float:
    """The square of the usual jump of the log modulus between cells, to which a map is right.

    Under a lower floor, a wild map and a lens would together fit exact data of a wrong law.
    """
    jumps = posterior.model.cells.jumps @ posterior.state.parameters[:, 0]
    return min(float(np.median(jumps**2)), MOST_FLOOR)


def _share_of_noise(posterior: Laplace, expected: np.ndarray) -> float:
    """The share of the usual cell's `expected` squared score that is the noise's, not the law's.

    With no noise, each equation of the balance would add ``1 / floor`` to the squared scores.
    """
    model = posterior.model
    equations = sum(loading.tested.sum() for loading in model.loadings) / model.cells.count
    return float(np.clip(1 - posterior.state.floor * np.median(expected) / equations, 0, 1))
