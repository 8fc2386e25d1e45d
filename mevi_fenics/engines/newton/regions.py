"""Findings: the regions where the law fails, and the smallest failure that would have been seen elsewhere."""

import os
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from mevi_fenics.engines.newton.linearised import linearise
from mevi_fenics.engines.newton.causes import weigh_causes
from mevi_fenics.engines.newton.draws import Draws
from mevi_fenics.engines.newton.evidence import log_bayes_factors
from mevi_fenics.engines.newton.patterns import Coherence, detectable_error
from mevi_fenics.engines.newton.system import System
from mevi_fenics.fem.cells import Cells
from mevi_fenics.posterior.estimate import WIDESPREAD, Findings
from mevi_fenics.posterior.result import Region

env = lambda k, v: float(os.environ.get(k, v))
REAL_EFFECT, NOTABLE_EFFECT = env("EF", 0.15), 0.1
"""The relative stress errors at which a region is violated, and at which it is listed."""
STRONG, NOTABLE = env("BF", 50), 15.0
"""The log Bayes factors at which a region is violated, and at which it is listed."""
FADED = 0.4
"""A region that keeps less than this share of its squared error under refinement came from the mesh."""
MOST_REGIONS = 12
LEAST_WEIGHT = 8
"""The χ² of a patch's errors under their own variances, below which it cannot have notable evidence."""


def find(system: System, draws: Draws, coherent: Coherence, rng: np.random.Generator, coarse: np.ndarray | None) -> Findings:
    """Judge the law, from a factorised system and its draws.

    Args:
        system: Factorised at its state.
        draws: From that factorisation.
        coherent: The error that is coherent over wide areas.
        rng: For the Bayes factors.
        coarse: The `missed_energy` before the mesh was refined, shared out over its cells.
    """
    cells, squares, widespread = system.model.cells, _Squares.of(system), coherent.size >= WIDESPREAD
    detectable, patch_size = detectable_error(system, draws.patterns, coherent)
    patches, outlines = suspects(system)
    factors = log_bayes_factors(system, draws.step, np.array(patches), rng) if patches else np.empty(0)
    factors /= coherent.dispersion if coherent.size > WIDESPREAD / 2 else 1
    listed = [(outlines[i], factors[i]) for i in np.argsort(-factors) if factors[i] >= NOTABLE]
    if widespread and not coherent.distortion:
        listed.append((np.ones(cells.count, dtype=bool), coherent.log_bayes_factor))

    labels, regions, energy = np.zeros(cells.count, dtype=int), [], missed_energy(system)
    resolution = min(np.median(cells.sizes), *(trial.data.cloud.spacing for trial in system.model.trials))
    for mask, factor in listed:
        weights, effect, around = mask * cells.volumes, squares.effect(mask), cells.touching @ mask > 0
        kept = 1.0 if coarse is None or mask.all() else energy[around].sum() / coarse[around].sum()
        # Nothing the size of a few points is believed, short of overwhelming evidence.
        sizeable = weights.sum() >= (3 * resolution) ** cells.gdim or factor >= 20 * STRONG
        real = mask.all() or (sizeable and kept >= FADED and effect >= max(REAL_EFFECT, min(2 * coherent.size, 0.6)))
        regions.append(
            Region(
                verdict="violated" if real and factor >= STRONG else "undetermined",
                log_bayes_factor=float(factor),
                size=float(weights.sum()),
                centre=(weights @ cells.centres / weights.sum()).tolist(),
                relative_stress_error=effect,
                cause_scores={"mesh too coarse": float(kept < FADED)},
            )
        )
        regions[-1].debug = f"k{kept:.2f}"
        labels[mask & (labels == 0)] = len(regions)
    if regions:
        weigh_causes(system, regions, [mask for mask, _ in listed], rng, np.hypot(system.state.floor**0.5, coherent.size))
    for region in regions:
        region.verdict = "undetermined" if region.cause == "mesh too coarse" else region.verdict
    return Findings(
        regions=regions,
        labels=labels,
        error=squares.error,
        detectable=detectable,
        patch_size=patch_size,
        floor=float(np.sqrt(system.state.floor)),
        coherent=coherent.size,
    )


@dataclass(eq=False)
class _Squares:
    """By cell, the mean squares of the stress that the law misses and of the stress. Experiments count alike."""

    cells: Cells
    missed: np.ndarray
    across: np.ndarray
    stress: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, system: System) -> "_Squares":
        cells, state, total = system.model.cells, system.state, np.zeros((4, system.model.cells.count))
        for trial, field, stress in zip(system.model.trials, state.fields, state.stresses, strict=True):
            law = linearise(system.model, trial, field, state.parameters, stress)
            missed = stress - law.stress
            across = missed - law.direction * (law.direction * missed).sum(1, keepdims=True)
            squares = cells.gather(np.column_stack([(a**2).sum(1) for a in (missed, across, stress, across / law.scale[:, None])]))
            total[:3] += squares.T[:3] / cells.mean(squares[:, 2])
            total[3] += squares[:, 3] / (state.floor + state.excess)
        return cls(cells, *total)

    @property
    def error(self) -> np.ndarray:
        return np.sqrt(self.missed / (self.cells.pool(self.stress) + 0.01 * np.median(self.stress) + 1e-300))

    def effect(self, mask: np.ndarray) -> float:
        return float(np.sqrt(self.cells.mean(mask * self.missed) / self.cells.mean(mask * self.stress)))


def missed_energy(system: System) -> np.ndarray:
    """Each cell's integral of the squared stress that the law misses."""
    return _Squares.of(system).missed * system.model.cells.volumes


def suspects(system: System) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The connected patches with an excess that may have both the effect and the evidence, and their outlines."""
    state, cells, squares = system.state, system.model.cells, _Squares.of(system)
    error = squares.error
    doubted = state.excess > max(state.floor, (NOTABLE_EFFECT / 2) ** 2)
    doubted = np.flatnonzero(doubted & (cells.pool(error**2) > (NOTABLE_EFFECT / 3) ** 2))
    count, labels = connected_components(cells.touching[doubted][:, doubted])
    weights = np.bincount(labels, squares.weight[doubted], count)
    patches, outlines = [], []
    for label in np.argsort(-weights)[: (weights > LEAST_WEIGHT).sum()]:
        patch = np.isin(np.arange(cells.count), doubted[labels == label])
        if len(patches) < MOST_REGIONS and squares.effect(outline := _outline(cells, patch, error)) >= NOTABLE_EFFECT:
            patches.append(patch)
            outlines.append(outline)
    return patches, outlines


def _outline(cells: Cells, patch: np.ndarray, error: np.ndarray) -> np.ndarray:
    """The patch without its faint fringe, and with its gaps closed."""
    nearby = np.sqrt(cells.pool(np.minimum(error, 1) ** 2))
    core = patch & (nearby >= env("TRIM", 0.3) * np.quantile(nearby[patch], 0.9))
    grown = cells.touching @ core > 0
    return core | (cells.touching @ ~grown == 0)
