"""Findings: the regions where the law fails, and the smallest failure that would have been seen elsewhere."""

from dataclasses import replace

import numpy as np

from mevi_fenics.fem.cells import Cells
from mevi_fenics.fem.discretisation import Discretisation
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

LAMINATE = 0.3
"""A cell that an interface cuts is a laminate, which misses a stress of up to this share of the contrast."""


def find(posterior: Laplace, scores: np.ndarray, coherent: Coherence, rng: np.random.Generator) -> Findings:
    """Judge the law.

    Args:
        posterior: At the fitted state.
        scores: The `pattern_scores` of its step and its draws.
        coherent: The error that is coherent over wide areas.
        rng: For the Bayes factors.
    """
    model, cells, suspects = posterior.model, posterior.model.cells, Suspects(posterior)
    detectable, patch_size = detectable_error(posterior, scores, coherent.seen)
    detectable = np.hypot(detectable, distorted_share(posterior))
    factors, beyond_edges = _evidence(posterior, suspects.patches, rng) / coherent.dispersion
    notable = [i for i in np.argsort(-factors) if factors[i] >= POLICY.notable]
    doubted = degenerate(model, posterior.state.parameters) | model.untested()
    for i in notable:
        doubted |= cells.grown(suspects.patches[i] | suspects.outlines[i])

    masks = [suspects.outlines[i] for i in notable]
    regions = []
    for i, mask in zip(notable, masks, strict=True):
        reached = POLICY.strong if factors[i] >= POLICY.strong else POLICY.notable
        effect = suspects.effect(mask)
        # A modulus that mimics a violation has interfaces too, so cut cells explain no more than a laminate's error.
        from_mesh = float(beyond_edges[i] < reached) * (LAMINATE / effect) ** 2
        regions.append(region_at(cells, mask, factors[i], effect, from_mesh))
    shown = coherent.log_bayes_factor >= POLICY.notable
    if shown and coherent.size >= POLICY.widespread:
        masks.append(np.ones(cells.count, dtype=bool))
        regions.append(region_at(cells, masks[-1], coherent.log_bayes_factor, coherent.size, 0.0))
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
    background = max(findings.floor, min(findings.coherent, POLICY.useless))
    local = [judged(model, region, background) for region in regions[: len(notable)]]
    verdict = "violated" if findings.fails_everywhere else "undetermined"
    return replace(findings, regions=local + [replace(whole, verdict=verdict) for whole in regions[len(notable) :]])


def region_at(cells: Cells, mask: np.ndarray, factor: float, effect: float, from_mesh: float) -> Region:
    """A region with this log Bayes factor, stress error and score of the mesh, before its cause and its verdict."""
    weights = mask * cells.volumes
    return Region(
        verdict="undetermined",
        log_bayes_factor=float(factor),
        size=float(weights.sum()),
        centre=(weights @ cells.centres / weights.sum()).tolist(),
        relative_stress_error=effect,
        cause_scores={"mesh too coarse": from_mesh},
    )


def judged(model: Discretisation, region: Region, background: float, *, fitted: bool = True) -> Region:
    """The region with its verdict, where the rest of the specimen has this relative error."""
    verdict = region_verdict(
        log_bayes_factor=region.log_bayes_factor,
        effect=region.relative_stress_error,
        background=background,
        width=region.size ** (1 / model.cells.gdim) / model.resolution,
        cause=region.cause,
        fitted=fitted,
    )
    return replace(region, verdict=verdict)


def laminate(cells: Cells, parameters: np.ndarray) -> np.ndarray:
    """By cell, the excess that interfaces account for."""
    jumps = abs(cells.jumps).T @ ((cells.jumps @ parameters) ** 2).sum(1)
    contrast = jumps + cells.pool(jumps)  # squared. The field cannot kink inside a cell, so its neighbours miss too.
    return LAMINATE**2 * contrast


def _evidence(posterior: Laplace, patches: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Each patch's log Bayes factor: against no excess, and against only the excess that its cut cells would have."""
    if not patches:
        return np.empty((2, 0))
    cells, state = posterior.model.cells, posterior.state
    beyond = np.maximum(1 - laminate(cells, state.parameters) / (state.excess + 1e-300), 0)
    return log_bayes_factors(posterior, np.vstack([patches, np.multiply(patches, beyond)]), rng).reshape(2, -1)
