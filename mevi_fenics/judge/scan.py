"""Patches that are another material: one change of the stiffness tensor explains what is out of balance around them.

The excess treats errors as independent from cell to cell, and the modulus takes up what it can. Under noise, or in one
static test, that leaves too little for an excess to grow. A coherent change has few unknowns, so it still shows. Its
sizes a have the prior ``N(0, τ² I)``. With g and J the gradient and the information of the evidence by them::

    2 log BF = gᵀ (J + I / τ²)⁻¹ g − log det (I + τ² J)
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from mevi_fenics.fem.cells import Cells
from mevi_fenics.judge.causes import with_causes
from mevi_fenics.judge.merging import merged
from mevi_fenics.judge.patterns import discs, patch_diameter, stiffness_patterns, unit_strains
from mevi_fenics.judge.policy import POLICY
from mevi_fenics.judge.regions import judged, laminate, region_at
from mevi_fenics.judge.verdicts import NOT_THE_LAW, Findings
from mevi_fenics.laplace.posterior import Laplace
from mevi_fenics.laplace.state import State

SPREAD = 0.5
"""τ: how far one material's stiffness tensor is from another's, as a share of it."""
TRIED = 3
"""How many patches are tested exactly, of those that the draws rank first."""


def with_other_materials(
    posterior: Laplace, findings: Findings, scores: np.ndarray, dispersion: float, rng: np.random.Generator
) -> Findings:
    """The findings, with such patches away from the violated regions.

    Args:
        posterior: At the fitted state.
        findings: From the excess.
        scores: The `pattern_scores` of its step and its draws.
        dispersion: The factor by which evidence is overstated.
        rng: For the causes.
    """
    model, cells = posterior.model, posterior.model.cells
    settled = [n for n, r in enumerate(findings.regions, 1) if r.verdict == "violated" or r.cause in NOT_THE_LAW]
    taken = cells.grown(np.isin(findings.labels, settled)) | model.pushed()
    scores = scores / dispersion**0.5
    if len(model.trials) == 1 and not model.trials[0].inertia:
        findings = replace(findings, doubted=findings.doubted | _ambiguous_inclusions(posterior, scores))
    masks = [] if findings.widespread else _likeliest(posterior, scores, taken)
    if not masks:
        return findings
    lawful = posterior.at(_lawful(posterior, masks))
    regions, kept = [], []
    for mask in masks:
        factor, effect = _tested(lawful, mask)
        if factor / dispersion >= POLICY.notable and effect >= POLICY.suspect:
            regions.append(region_at(cells, mask, factor / dispersion, effect, from_mesh=0.0))
            kept.append(mask)
    if not regions:
        return findings
    # The evidence has allowed for the floor, and a coherent change is to be set against coherent errors alone.
    regions = [judged(model, region, findings.coherent) for region in with_causes(posterior, regions, kept, rng)]
    found = replace(findings, regions=regions, labels=np.arange(1, len(kept) + 1) @ kept)
    findings = merged(cells, findings, found)
    return replace(findings, doubted=findings.doubted | cells.grown(found.labels > 0))


def _likeliest(posterior: Laplace, scores: np.ndarray, taken: np.ndarray) -> list[np.ndarray]:
    """Masks that touch neither each other nor the `taken` cells, from discs of three sizes and the map's inclusions."""
    cells = posterior.model.cells
    shapes = [discs(cells, factor * patch_diameter(cells))[0] for factor in (1, 2**0.5, 2)]
    candidates = sp.vstack([*shapes, _inclusions(cells, posterior.state.parameters[:, 0])], format="csr")
    ranks, masks = _rough_factors(candidates, scores), []
    for _ in range(TRIED):
        ranks[candidates @ taken > 0] = -np.inf
        if ranks.max() < POLICY.notable:
            break
        masks.append(candidates[[ranks.argmax()]].toarray()[0] > 0)
        taken = taken | cells.grown(masks[-1])
    return masks


def _ambiguous_inclusions(posterior: Laplace, scores: np.ndarray) -> np.ndarray:
    """The cells of the map's inclusions that the data would rather have of another material, however slightly.

    One static test strains an inclusion almost uniformly. Fibres along or across that strain then pass for a change
    of modulus, and leave an error far below the contrast that they feign.
    """
    cells = posterior.model.cells
    inclusions = _inclusions(cells, posterior.state.parameters[:, 0])
    return cells.grown(inclusions.T @ (_rough_factors(inclusions, scores) > 0) > 0)


def _rough_factors(patches: sp.csr_array, scores: np.ndarray) -> np.ndarray:
    """The log Bayes factor of each of these (patches, cells), with the information that the draws show."""
    sums = (patches @ scores.reshape(len(scores), -1)).reshape(-1, *scores.shape[1:])
    return _weighed(sums[..., 0], sums[..., 1:] @ sums[..., 1:].transpose(0, 2, 1) / (sums.shape[2] - 1))[0]


def _lawful(posterior: Laplace, masks: list[np.ndarray]) -> State:
    """The state in which the law holds around these patches, but for the cells that an interface cuts."""
    cells, state = posterior.model.cells, posterior.state
    excess = state.excess
    for mask in masks:
        around = cells.grown(cells.grown(mask))
        excess = np.where(around, np.minimum(excess, laminate(cells, state.parameters, mask)), excess)
    return replace(state, excess=excess)


def _inclusions(cells: Cells, modulus: np.ndarray) -> sp.csr_array:
    """(inclusions, cells): the parts of the map that stand out from the rest, at contrasts that double."""
    contrast, rows = modulus - np.median(modulus), [sp.csr_array((0, cells.count))]
    for level in np.outer([1, -1], POLICY.real * 2.0 ** np.arange(-1, 3)).ravel():
        inside = np.flatnonzero(contrast / level > 1)
        count, parts = connected_components(cells.touching[inside][:, inside])
        rows.append(sp.csr_array((np.ones(len(inside)), (parts, inside)), (count, cells.count)))
    shapes = sp.vstack(rows, format="csr")
    return shapes[shapes @ cells.volumes > (patch_diameter(cells) / 2) ** cells.gdim]


def _weighed(gradients: np.ndarray, information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log Bayes factors, and the sizes' posterior means."""
    scaled = np.eye(gradients.shape[-1]) + SPREAD**2 * information
    sizes = SPREAD**2 * np.linalg.solve(scaled, gradients[..., None])[..., 0]
    return ((gradients * sizes).sum(-1) - np.linalg.slogdet(scaled)[1]) / 2, sizes


def _tested(posterior: Laplace, mask: np.ndarray) -> tuple[float, float]:
    """A patch's log Bayes factor, and the relative stress that the change adds across the law's own."""
    cells, patterns = posterior.model.cells, stiffness_patterns(posterior)
    inside = mask[cells.mine, None, None] * patterns.shape[1] ** 0.5
    stresses = [np.tensordot(inside * unit_strains(posterior, i), patterns.T, 1) for i in posterior.experiments]
    factor, sizes = _weighed(*posterior.weighed([posterior.forces(i, s) for i, s in enumerate(stresses)])[1:])
    squares = []
    for law, stress in zip(posterior.laws, stresses, strict=True):
        change = (stress @ sizes).reshape(law.strain.shape)
        across = (change**2).sum(1) - (change * law.direction).sum(1) ** 2
        squares.append(cells.sum(across.sum()) / cells.sum((law.stress[mask[cells.mine]] ** 2).sum()))
    return float(factor), float(np.sqrt(np.mean(squares)))
