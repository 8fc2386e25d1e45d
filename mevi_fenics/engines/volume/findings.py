"""The regions where the law fails, and the smallest failure that would have been seen elsewhere."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.ndimage as nd

from mevi_fenics.engines.volume.causes import OTHER_MATERIALS, weigh_causes
from mevi_fenics.engines.volume.draws import Draw
from mevi_fenics.engines.volume.grid import blur
from mevi_fenics.engines.volume.learning import Remainder, least_error, remainder
from mevi_fenics.engines.volume.linearised import Linearised
from mevi_fenics.engines.volume.patterns import Coherence, coherence, detectable_error, patch_size, pattern_scores
from mevi_fenics.engines.volume.solver import ITERATIONS, MatrixFree
from mevi_fenics.judge.policy import POLICY
from mevi_fenics.judge.verdicts import NOT_THE_LAW, Findings, likeliest, region_verdict
from mevi_fenics.result.records import Region

MOST_REGIONS = 8
"""Those that are listed. Any weaker patch with notable evidence is still not supported."""
OUTLINE = 0.4
"""A region ends where its error falls to this share of its typical one."""
LAST_STEP = 12
"""The iterations of the step that the judge takes. It only goes on from those of the fit."""
AROUND = nd.generate_binary_structure(3, 2)


class Suspect(NamedTuple):
    """A patch with an excess, the part of it that is in error, and its log Bayes factor. Masks are on the box."""

    patch: np.ndarray
    outline: np.ndarray
    log_bayes_factor: float


def find(posterior: Linearised, solver: MatrixFree, draws: list[Draw]) -> Findings:
    """Judge the law at a fitted state."""
    model, grid = posterior.model, posterior.model.grid
    patches, count = nd.label(grid.mask & (posterior.state.excess > POLICY.suspect**2), AROUND)
    plain = Linearised(model, replace(posterior.state, excess=0 * posterior.state.excess)) if count else posterior

    def stepped(about: Linearised) -> Remainder:
        source, iterations = about.observed(), LAST_STEP if about is posterior else ITERATIONS
        return remainder(about, source, MatrixFree(about, solver.team).column(source.side, iterations))

    observed, *unaided = solver.team.map(stepped, [posterior, plain] if count else [posterior])
    left = posterior.left([-balance.residual for balance in posterior.balances], model.xp.put(observed.solution))
    scores = [pattern_scores(posterior, observed.scores), *(draw.patterns for draw in draws)]
    coherent = coherence(posterior, solver, scores, left)
    error = _error(posterior, observed)

    labels, doubted = np.zeros(grid.shape, dtype=int), posterior.state.excess > POLICY.real**2
    suspects = []
    if count:
        evidence = _evidence(posterior, unaided[0], observed, draws) / coherent.dispersion
        factors = np.bincount(patches.ravel(), evidence.ravel())[1:]
        notable = [i for i in np.argsort(-factors) if factors[i] >= POLICY.notable]
        doubted |= np.isin(patches, np.add(notable, 1))
        suspects = [_suspect(patches == i + 1, grid.mask, error, factors[i]) for i in notable[:MOST_REGIONS]]
        for suspect in suspects:
            doubted |= suspect.patch
    if coherent.size >= POLICY.widespread:
        suspects.append(Suspect(grid.mask, grid.mask, coherent.log_bayes_factor))
    regions = solver.team.map(lambda suspect: _region(plain, suspect, error, coherent), suspects)
    for number, suspect in enumerate(suspects, 1):
        labels[suspect.outline & (labels == 0)] = number

    whole = regions[-1] if coherent.size >= POLICY.widespread else None
    # A few slices cannot tell a wrong law from an error between the slices.
    excuse = "mesh too coarse" if grid.thin else whole.cause if whole else None
    findings = Findings(
        regions=regions,
        labels=labels[grid.mask],
        doubted=(doubted | grid.untested)[grid.mask],
        error=error[grid.mask],
        detectable=detectable_error(posterior, scores, coherent.size),
        patch_size=patch_size(grid) * grid.spacing,
        floor=float(np.sqrt(posterior.state.floor)),
        coherent=coherent.size,
        excuse=excuse if whole and excuse in NOT_THE_LAW else None,
    )
    if whole:
        whole.verdict = "violated" if findings.fails_everywhere else "undetermined"
    return findings


def _error(posterior: Linearised, observed: Remainder) -> np.ndarray:
    """The relative stress error on the box: that of a random error that leaves as much out of balance.

    The posterior's mean error is only the part that the balance can see. That is two of a stress's five components
    with a pressure, and otherwise three of six. Noise hides more of it still, which the learned excess allows for.
    """
    model, squares, sizes = posterior.model, [], []
    for balance, score in zip(posterior.balances, observed.scores, strict=True):
        missed = balance.variance * balance.stiffness * abs(score)
        squares.append((missed**2).mean(0) / model.parts * (5 / 2 if model.pressure else 2))
        sizes.append(balance.size)
    return np.sqrt(np.maximum(blur(np.mean(np.array(squares) / sizes, axis=0), 1.0), posterior.state.excess))


def _evidence(posterior: Linearised, unaided: Remainder, observed: Remainder, draws: list[Draw]) -> np.ndarray:
    """Each voxel's part of the log Bayes factor of the excess.

    If the excess adds the covariance E to the stress, the χ² falls by ``g₀ᴴ E g₁``, where g₀ and g₁ are the scores
    without it and with it. Occam's factor is the logarithm of the variances' ratio, for each number that the data
    determine.
    """
    model, excess = posterior.model, posterior.state.excess
    terms = zip(posterior.balances, unaided.scores, observed.scores, strict=True)
    fall = excess * np.sum([b.size * b.stiffness**2 * (g0.conj() * g1).real.sum(0) for b, g0, g1 in terms], axis=0)
    least = least_error(posterior)
    determined = model.grid.spread(np.mean([draw.score for draw in draws], axis=0)) * (least + excess)
    return (fall - determined * np.log1p(excess / least)) / 2


def _suspect(patch: np.ndarray, mask: np.ndarray, error: np.ndarray, log_bayes_factor: float) -> Suspect:
    """The error that the balance sees is often a broken shell around the true region, so its inside is filled."""
    capped = np.minimum(error, 1)
    core = patch & (capped >= OUTLINE * np.average(capped[patch], weights=capped[patch] ** 2))
    outline = _closed(core, core.sum() ** (1 / 3)) & mask
    return Suspect(patch | outline, outline, float(log_bayes_factor))


def _closed(core: np.ndarray, radius: float) -> np.ndarray:
    """With every hollow filled that a ball of this radius, in voxels, cannot roll into."""
    box, margin = nd.find_objects(core.astype(np.int8))[0], int(radius) + 2
    near = nd.distance_transform_edt(~np.pad(core[box], margin)) <= radius
    closed = core.copy()
    closed[box] |= (nd.distance_transform_edt(nd.binary_fill_holes(near)) > radius)[(slice(margin, -margin),) * 3]
    return closed


def _region(plain: Linearised, suspect: Suspect, error: np.ndarray, coherent: Coherence) -> Region:
    grid, outline = plain.model.grid, suspect.outline
    whole = outline is grid.mask
    effect = coherent.size if whole else float(np.sqrt(np.mean(error[outline] ** 2)))
    causes, effect = weigh_causes(plain, outline, suspect.patch, effect)
    if whole and coherent.uniform:
        # The fit has mimicked most of a change everywhere, so the forces that are left only tell the causes apart.
        boost = max(coherent.uniform / (max(causes.get(name, (0,))[0] for name in OTHER_MATERIALS) + 1e-30), 1)
        causes |= {name: (boost * causes[name][0], causes[name][1]) for name in OTHER_MATERIALS if name in causes}
    if whole and coherent.between_frequencies:
        causes["dispersion"] = (coherent.between_frequencies, None)
    scores = {name: score for name, (score, _) in causes.items()}
    cause = likeliest(scores)
    verdict = region_verdict(
        log_bayes_factor=suspect.log_bayes_factor,
        effect=effect,
        background=max(plain.state.floor**0.5, min(coherent.size, POLICY.useless)),
        width=outline.sum() ** (1 / 3),
        cause=cause,
    )
    return Region(
        verdict=verdict,
        log_bayes_factor=suspect.log_bayes_factor,
        size=float(outline.sum() * grid.spacing**3),
        centre=(grid.origin + np.argwhere(outline).mean(0) @ grid.steps).tolist(),
        relative_stress_error=effect,
        cause=cause,
        direction=causes[cause][1] if cause in causes else None,
        cause_scores=scores,
    )
