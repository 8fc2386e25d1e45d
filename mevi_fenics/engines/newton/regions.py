"""Findings: the regions where the law fails, and the smallest failure that would have been seen elsewhere."""

import os

import numpy as np
from scipy.sparse.csgraph import connected_components

from mevi_fenics.engines.newton.causes import weigh_causes
from mevi_fenics.engines.newton.draws import Draws
from mevi_fenics.engines.newton.evidence import log_bayes_factors
from mevi_fenics.engines.newton.patterns import Coherence, detectable_error
from mevi_fenics.engines.newton.system import System
from mevi_fenics.fem.cells import Cells
from mevi_fenics.posterior.estimate import WIDESPREAD, Findings
from mevi_fenics.posterior.result import Region

env = lambda k, v: float(os.environ.get(k, v))
LEAST_EFFECT = env("EF", 0.1)
"""The relative stress error below which a region is not called violated."""
STRONG, NOTABLE = env("BF", 50), 15.0
"""The log Bayes factors at which a region is violated, and at which it is listed."""
MOST_REGIONS = 12


def find(system: System, draws: Draws, coherent: Coherence, rng: np.random.Generator) -> Findings:
    """Judge the law, from a factorised system and its draws."""
    state, cells = system.state, system.model.cells
    missed, across, stress = _stress_squares(system)
    error = np.sqrt(missed / (cells.pool(stress) + 0.01 * np.median(stress) + 1e-300))
    detectable, patch_size = detectable_error(system, draws.patterns, coherent)
    patches = _patches(system, draws, error)
    factors = log_bayes_factors(system, draws.step, patches, rng) if len(patches) else np.empty(0)
    factors /= coherent.dispersion if coherent.size > WIDESPREAD / 2 else 1
    listed = [i for i in np.argsort(-factors) if factors[i] >= NOTABLE]
    masks = [_outline(cells, patches[i], error) for i in listed]
    if coherent.size >= WIDESPREAD and coherent.uniformity > 0.5:
        patches = np.ones((1, cells.count), dtype=bool)
        masks, factors, listed = list(patches), np.array([coherent.log_bayes_factor]), [0]

    labels, regions = np.zeros(cells.count, dtype=int), []
    for mask, i in zip(masks, listed, strict=True):
        weights = mask * cells.volumes
        effect = float(np.sqrt(weights @ missed / (weights @ stress)))
        real = mask.all() or effect >= max(LEAST_EFFECT, coherent.size * env("CE", 2))
        if os.environ.get("V"):
            print(
                f"region BF {factors[i]:.0f} cells {patches[i].sum()} {mask.sum()} eff {effect:.2f} across {np.sqrt(weights @ across / (weights @ stress)):.2f} at",
                (weights @ cells.centres / weights.sum()).round(1),
            )
        regions.append(
            Region(
                verdict="violated" if real and factors[i] >= STRONG else "undetermined",
                log_bayes_factor=float(factors[i]),
                size=float(weights.sum()),
                centre=(weights @ cells.centres / weights.sum()).tolist(),
                relative_stress_error=effect,
            )
        )
        labels[mask & (labels == 0)] = len(regions)
    weigh_causes(system, draws, regions, masks, patches[listed], rng)
    return Findings(
        regions=regions,
        labels=labels,
        error=error,
        detectable=detectable,
        patch_size=patch_size,
        floor=float(np.sqrt(state.floor)),
        coherent=coherent.size,
    )


def _stress_squares(system: System) -> np.ndarray:
    """By cell, the squares of the stress that the law misses, of its part across the prediction, and of the stress.

    Experiments count alike, whatever their amplitudes.
    """
    cells, total = system.model.cells, 0
    for law, stress in zip(system.laws, system.state.stresses, strict=True):
        missed = stress - law.stress
        across = missed - law.direction * (law.direction * missed).sum(1, keepdims=True)
        squares = cells.gather(np.column_stack([(a**2).sum(1) for a in (missed, across, stress)]))
        total += squares.T / np.median(squares[:, 2])
    return total


def _patches(system: System, draws: Draws, error: np.ndarray) -> np.ndarray:
    """(patches, cells) masks of the connected cells whose excess matters, for those that may have the evidence."""
    state, cells = system.state, system.model.cells
    doubted = np.flatnonzero(
        (state.excess > max(state.floor, (LEAST_EFFECT / 2) ** 2)) & (cells.pool(error**2) > (LEAST_EFFECT / 3) ** 2)
    )
    count, labels = connected_components(cells.touching[doubted][:, doubted])
    squares = cells.gather(sum((system.scores(i, draws.step) ** 2).sum((1, 2)) for i in range(len(system.blocks))))
    weights = np.bincount(labels, (state.excess * squares)[doubted], count)
    chosen = [i for i in np.argsort(-weights)[:MOST_REGIONS] if weights[i] > 3]
    masks = np.zeros((len(chosen), cells.count), dtype=bool)
    masks[:, doubted] = labels == np.array(chosen)[:, None]
    return masks


def _outline(cells: Cells, patch: np.ndarray, error: np.ndarray) -> np.ndarray:
    """The patch without its faint fringe, and with its gaps closed."""
    nearby = np.sqrt(cells.pool(np.minimum(error, 1) ** 2))
    core = patch & (nearby >= env("TRIM", 0.3) * np.quantile(nearby[patch], 0.9))
    grown = cells.touching @ core > 0
    return core | (cells.touching @ ~grown == 0)
