"""Findings: the regions where the law fails, and the smallest failure that would have been seen elsewhere."""

import numpy as np

from mevi_fenics.judge.causes import weigh_causes
from mevi_fenics.judge.evidence import log_bayes_factors
from mevi_fenics.judge.patterns import Coherence, detectable_error
from mevi_fenics.judge.suspects import Suspects
from mevi_fenics.laplace.draws import Draws
from mevi_fenics.laplace.system import System
from mevi_fenics.posterior.estimate import WIDESPREAD, Findings
from mevi_fenics.result.records import Region

REAL_EFFECT = 0.15
"""The relative stress error from which a region can be violated."""
STRONG, NOTABLE = 35.0, 15.0
"""The log Bayes factors from which a region can be violated, and from which it is listed."""
FADED = 0.4
"""A region that keeps less than this share of its squared error under refinement came from the mesh."""


def find(
    system: System, draws: Draws, coherent: Coherence, rng: np.random.Generator, coarse: np.ndarray | None
) -> Findings:
    """Judge the law, from a factorised system and its draws.

    Args:
        system: Factorised at its state.
        draws: From that factorisation.
        coherent: The error that is coherent over wide areas.
        rng: For the Bayes factors.
        coarse: The `Suspects.energy` before the mesh was refined, shared out over its cells.
    """
    cells, suspects, floor = system.model.cells, Suspects(system), float(np.sqrt(system.state.floor))
    detectable, patch_size = detectable_error(system, draws.patterns, coherent)
    factors = (
        log_bayes_factors(system, draws.step, np.array(suspects.patches), rng) if suspects.patches else np.empty(0)
    )
    listed = [(suspects.outlines[i], factors[i] / coherent.dispersion) for i in np.argsort(-factors)]
    listed = [(mask, factor) for mask, factor in listed if factor >= NOTABLE]
    if coherent.size >= WIDESPREAD and not coherent.distortion:
        listed.append((np.ones(cells.count, dtype=bool), coherent.log_bayes_factor))

    doubted = np.zeros(cells.count, dtype=bool)
    for patch, outline, factor in zip(suspects.patches, suspects.outlines, factors, strict=True):
        if factor >= NOTABLE * coherent.dispersion:
            doubted |= cells.grown(patch | outline)
    labels, regions = np.zeros(cells.count, dtype=int), []
    resolution = min(np.median(cells.sizes), *(trial.data.cloud.spacing for trial in system.model.trials))
    for mask, factor in listed:
        weights, effect, around = mask * cells.volumes, suspects.effect(mask), cells.grown(mask)
        if mask.all():
            from_mesh = 0.0
        elif coarse is None:
            from_mesh = _on_edges(system, mask * suspects.energy, effect)
        else:
            from_mesh = float(suspects.energy[around].sum() < FADED * coarse[around].sum())
        # Nothing the size of a few points is believed, short of overwhelming evidence.
        sizeable = weights.sum() >= (3 * resolution) ** cells.gdim or factor >= 30 * STRONG
        real = mask.all() or (sizeable and effect >= max(REAL_EFFECT, 2 * floor, min(2 * coherent.size, 0.6)))
        regions.append(
            Region(
                verdict="violated" if real and factor >= STRONG else "undetermined",
                log_bayes_factor=float(factor),
                size=float(weights.sum()),
                centre=(weights @ cells.centres / weights.sum()).tolist(),
                relative_stress_error=max(effect, coherent.size * mask.all()),
                cause_scores={"mesh too coarse": from_mesh},
            )
        )
        labels[mask & (labels == 0)] = len(regions)
    if regions:
        weigh_causes(system, regions, [mask for mask, _ in listed], rng)
    for region in regions:
        if region.cause == "mesh too coarse":
            region.verdict = "undetermined"
    return Findings(
        regions=regions,
        labels=labels,
        doubted=doubted,
        error=suspects.error,
        detectable=detectable,
        patch_size=patch_size,
        floor=floor,
        coherent=coherent.size,
    )


def _on_edges(system: System, energy: np.ndarray, effect: float) -> float:
    """The score of "mesh too coarse" where no refinement has tested it.

    A cell that an interface cuts is a laminate, which misses a stress of up to about a third of the contrast. Unless
    the effect is slight, the score stays below that of a physical cause that fits.
    """
    cells = system.model.cells
    squares = abs(cells.jumps).T @ ((cells.jumps @ system.state.parameters) ** 2).sum(1)
    contrast = min(np.sqrt(np.average(squares, weights=energy)), 1.5)
    return float(np.interp(effect, [0.18, 0.26], [1, 0.55]) * np.clip((0.12 + 0.3 * contrast - effect) / 0.08, 0, 1))
