"""Learning the variance of the law's error: one floor, and each cell's excess."""

import numpy as np

from mevi_fenics.laplace.linearised import ALONG
from mevi_fenics.laplace.system import System
from mevi_fenics.laplace.variances import updated

LEAST_FLOOR = 1e-5**2
CAUTION = 2.0
"""By how many deviations a neighbourhood's score must pass the simulated ones for its excess to grow."""


def update_errors(system: System, scores: list[np.ndarray], most_floor: float, *, local: bool) -> None:
    """Update the floor from the bulk of the cells and, if `local`, each cell's excess from its neighbourhood."""
    state, cells, before = system.state, system.model.cells, system.state.floor
    whole = np.sum([np.einsum("ces,ces->cs", q, q) for q in scores], axis=0)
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
        surprise = pooled[:, 0] / (1 + CAUTION * cells.pool(pooled[:, 1:].std(1)))
        if state.floor == most_floor:  # the floor has not taken up what is usual, so the excess must not either
            surprise /= max(np.quantile(pooled[:, 0], 0.75), 1)
        total = (before + state.excess) * np.clip(surprise**1.3, 0.05, 8)
        state.excess = np.clip(total - state.floor, 0, np.max([law.ceiling for law in system.laws], axis=0))
