"""Findings: the regions where the law fails, and the smallest failure that would have been seen elsewhere."""

from dataclasses import replace

import numpy as np

from mevi_fenics.fem.cells import Cells
from mevi_fenics.judge.causes import with_causes
from mevi_fenics.judge.degeneracy import degenerate
from mevi_fenics.judge.evidence import log_bayes_factors
from mevi_fenics.judge.patterns import detectable_error
from mevi_fenics.judge.policy import POLICY
from mevi_fenics.judge.suspects import Suspects
from mevi_fenics.judge.verdicts import NOT_THE_LAW, Findings, region_verdict
from mevi_fenics.judge.widespread import Coherence
from mevi_fenics.laplace.distortion import distorted_share
from mevi_fenics.laplace.posterior import Laplace
from mevi_fenics.result.records import Region

FADED = 0.4
"""A region that keeps less than this share of its squared error under refinement came from the mesh."""
LAMINATE = 0.3
"""A cell that an interface cuts is a laminate, which misses a stress of up to this share of the contrast."""


def find(
    posterior: Laplace, scores: np.ndarray, coherent: Coherence, rng: np.random.Generator, coarse: np.ndarray | None
) -> Findings:
    """Judge the law.

    Args:
        posterior: At the fitted state.
        scores: The `pattern_scores` of its step and its draws.
        coherent: The error that is coherent over wide areas.
        rng: For the Bayes factors.
        coarse: The `Suspects.energy` before the mesh was refined, shared out over its cells.
    """
    model, cells, suspects = posterior.model, posterior.model.cells, Suspects(posterior)
    detectable, patch_size = detectable_error(posterior, scores, coherent.seen)
    detectable = np.hypot(detectable, distorted_share(posterior))
    factors, beyond_edges = _evidence(posterior, suspects.patches, rng) / coherent.dispersion
    notable = [i for i in np.argsort(-factors) if factors[i] >= POLICY.notable]
    doubted = degenerate(model, posterior.state.parameters) | model.pushed()
    for i in notable:
        doubted |= cells.grown(suspects.patches[i] | suspects.outlines[i])

    masks = [suspects.outlines[i] for i in notable]
    regions = []
    for i, mask in zip(notable, masks, strict=True):
        reached = POLICY.strong if factors[i] >= POLICY.strong else POLICY.notable
        effect = suspects.effect(mask)
        # A modulus that mimics a violation has interfaces too, so cut cells explain no more than a laminate's error.
        from_cuts = (beyond_edges[i] < reached) * (LAMINATE / effect) ** 2
        from_mesh = float(max(from_cuts, _faded(cells, suspects, mask, coarse)))
        regions.append(_region(posterior, mask, factors[i], effect, from_mesh))
    shown = coherent.log_bayes_factor >= POLICY.notable
    if shown and coherent.size >= POLICY.widespread:
        masks.append(np.ones(cells.count, dtype=bool))
        regions.append(_region(posterior, masks[-1], coherent.log_bayes_factor, coherent.size, 0.0))
    if regions:
        regions = with_causes(posterior, regions, masks, rng)
    labels = np.zeros(cells.count, dtype=int)
    for number, mask in enumerate(masks, 1):
        labels[mask & (labels == 0)] = number
    findings = Findings(
        regions=regions,
        labels=labels,
        doubted=doubted,
        error=suspects.error,
        detectable=detectable,
        patch_size=patch_size,
        floor=float(np.sqrt(posterior.state.floor)),
        coherent=coherent.size,
        shown=shown,
        excuse=next((region.cause for region in regions[len(notable) :] if region.cause in NOT_THE_LAW), None),
    )
    judged = [
        replace(
            region,
            verdict=_verdict(region, findings, region.size ** (1 / cells.gdim) / model.resolution, whole=mask.all()),
        )
        for region, mask in zip(regions, masks, strict=True)
    ]
    return replace(findings, regions=judged)


def _region(posterior: Laplace, mask: np.ndarray, factor: float, effect: float, from_mesh: float) -> Region:
    cells = posterior.model.cells
    weights = mask * cells.volumes
    return Region(
        verdict="undetermined",
        log_bayes_factor=float(factor),
        size=float(weights.sum()),
        centre=(weights @ cells.centres / weights.sum()).tolist(),
        relative_stress_error=effect,
        cause_scores={"mesh too coarse": from_mesh},
    )


def _verdict(region: Region, findings: Findings, width: float, *, whole: bool) -> str:
    if whole:
        return "violated" if findings.fails_everywhere else "undetermined"
    return region_verdict(
        log_bayes_factor=region.log_bayes_factor,
        effect=region.relative_stress_error,
        background=max(findings.floor, min(findings.coherent, POLICY.useless)),
        width=width,
        cause=region.cause,
    )


def _evidence(posterior: Laplace, patches: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Each patch's log Bayes factor: against no excess, and against only the excess that its cut cells would have."""
    if not patches:
        return np.empty((2, 0))
    cells, state = posterior.model.cells, posterior.state
    jumps = abs(cells.jumps).T @ ((cells.jumps @ state.parameters) ** 2).sum(1)
    contrast = jumps + cells.pool(jumps)  # squared. The field cannot kink inside a cell, so its neighbours miss too.
    tested = list(patches)
    for patch in patches:
        allowed = LAMINATE**2 * np.minimum(contrast, 2 * _material_contrast(cells, state.parameters, patch) ** 2)
        tested.append(patch * np.maximum(1 - allowed / (state.excess + 1e-300), 0))
    return log_bayes_factors(posterior, np.array(tested), rng).reshape(2, -1)


def _material_contrast(cells: Cells, parameters: np.ndarray, patch: np.ndarray) -> float:
    """Between a patch and the ring around it, or within that ring. A ragged modulus inside the patch does not count."""
    ring = parameters[cells.grown(patch) & ~patch]
    if not len(ring):
        return 0.0
    values = np.vstack([np.median(parameters[patch], axis=0), np.quantile(ring, [0.1, 0.9], axis=0)])
    return float(np.linalg.norm(np.ptp(values, axis=0)))


def _faded(cells: Cells, suspects: Suspects, mask: np.ndarray, coarse: np.ndarray | None) -> bool:
    """Whether a refinement took most of a region's error away."""
    around = cells.grown(mask)
    return coarse is not None and bool(suspects.energy[around].sum() < FADED * coarse[around].sum())
