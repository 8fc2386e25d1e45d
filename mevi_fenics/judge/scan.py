"""Patches that are another material: one change of the stiffness tensor explains what is out of balance around them.

The excess treats errors as independent from cell to cell, and the modulus takes up what it can. Under noise, or in one
static test, that leaves too little for an excess to grow. A coherent change has few unknowns, so it still shows.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from mevi_fenics.fem.cells import Cells
from mevi_fenics.judge.blocks import blocks
from mevi_fenics.judge.causes import with_causes
from mevi_fenics.judge.merging import merged
from mevi_fenics.judge.patches import all_discs, tensor_change, weighed_by_draws
from mevi_fenics.judge.patterns import patch_diameter
from mevi_fenics.judge.policy import POLICY
from mevi_fenics.judge.regions import judged, laminate, region_at
from mevi_fenics.judge.verdicts import Findings
from mevi_fenics.judge.widespread import Coherence
from mevi_fenics.laplace.posterior import Laplace
from mevi_fenics.laplace.state import State

TRIED = 3
"""How many patches are tested exactly, of those that the draws rank first."""


def with_other_materials(
    posterior: Laplace, findings: Findings, scores: np.ndarray, coherent: Coherence, rng: np.random.Generator
) -> Findings:
    """The findings, with such patches away from the violated regions.

    Args:
        posterior: At the fitted state.
        findings: From the excess.
        scores: The `pattern_scores` of its step and its draws.
        coherent: The error that is coherent over wide areas.
        rng: For the causes.
    """
    if findings.widespread:
        return findings
    model, cells = posterior.model, posterior.model.cells
    inclusions = _inclusions(cells, posterior.state.parameters[:, 0])
    candidates = sp.vstack([inclusions, all_discs(cells)], format="csr")
    ranks = weighed_by_draws(candidates, scores / coherent.dispersion**0.5)[0]
    if len(model.trials) == 1 and not model.trials[0].inertia:
        # One static test strains an inclusion almost uniformly. Fibres along or across that strain then pass for a
        # change of modulus. So one that the data would rather have of another material, however slightly, is doubted.
        ambiguous = inclusions.T @ (ranks[: inclusions.shape[0]] > 0) > 0
        findings = replace(findings, doubted=findings.doubted | cells.grown(ambiguous))
    taken = cells.grown(findings.violations().labels > 0) | model.untested()
    if masks := _likeliest(cells, candidates, ranks, taken):
        findings = _with_patches(posterior, findings, masks, coherent.dispersion, rng)
    if coherent.uniform and not findings.violations().regions:
        everywhere = np.ones(cells.count, dtype=bool)
        whole = with_causes(posterior, [region_at(cells, everywhere, *coherent.uniform, 0.0)], [everywhere], rng)
        findings = merged(cells, findings, replace(findings, regions=whole, labels=everywhere.astype(int)))
    return findings


def _with_patches(
    posterior: Laplace, findings: Findings, masks: list[np.ndarray], dispersion: float, rng: np.random.Generator
) -> Findings:
    """The findings, with those of the patches that pass the exact test."""
    model, cells, lawful = posterior.model, posterior.model.cells, posterior.at(_lawful(posterior, masks))
    regions, kept = [], []
    for mask in masks:
        change = tensor_change(lawful, mask)
        factor = change.log_bayes_factor / dispersion
        if factor >= POLICY.notable and change.size >= POLICY.suspect:
            regions.append(region_at(cells, mask, factor, change.size, from_mesh=0.0))
            kept.append(mask)
    if not regions:
        return findings
    # The evidence has allowed for the floor, and a coherent change is to be set against coherent errors alone.
    regions = [judged(model, r, findings.coherent, fitted=False) for r in with_causes(posterior, regions, kept, rng)]
    found = replace(findings, regions=regions, labels=np.arange(1, len(kept) + 1) @ kept)
    findings = merged(cells, findings, found)
    return replace(findings, doubted=findings.doubted | cells.grown(found.labels > 0))


def _likeliest(cells: Cells, candidates: sp.csr_array, ranks: np.ndarray, taken: np.ndarray) -> list[np.ndarray]:
    """Masks of the best candidates that touch neither each other nor the `taken` cells."""
    masks = []
    for _ in range(TRIED):
        ranks = np.where(candidates @ taken > 0, -np.inf, ranks)
        if ranks.max() < POLICY.notable:
            break
        masks.append(candidates[[ranks.argmax()]].toarray()[0] > 0)
        taken = taken | cells.grown(masks[-1])
    return masks


def _lawful(posterior: Laplace, masks: list[np.ndarray]) -> State:
    """The state in which the law holds around these patches, but for the cells that an interface cuts."""
    cells, state = posterior.model.cells, posterior.state
    around = cells.grown(cells.grown(np.any(masks, axis=0)))
    excess = np.where(around, np.minimum(state.excess, laminate(cells, state.parameters)), state.excess)
    return replace(state, excess=excess)


def _inclusions(cells: Cells, modulus: np.ndarray) -> sp.csr_array:
    """(inclusions, cells): the `blocks` of the map at contrasts that double, if they are half a patch across."""
    shapes = sp.vstack([blocks(modulus, POLICY.real * 2.0**n, cells.touching) for n in range(-1, 3)], format="csr")
    return shapes[shapes @ cells.volumes > (patch_diameter(cells) / 2) ** cells.gdim]
