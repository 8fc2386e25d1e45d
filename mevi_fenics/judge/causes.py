"""The likeliest cause of each region.

A cause with few parameters is fitted to the region's out-of-balance forces, and scored by the share of the region's
error that it explains, less the price of those parameters. The others are scored by their signatures.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from mevi_fenics.judge.evidence import log_bayes_factors
from mevi_fenics.judge.remedies import other_dispersion, other_material
from mevi_fenics.judge.verdicts import DISPERSION, likeliest
from mevi_fenics.laplace.field_prior import LEAST_JUMP, MOST_JUMP
from mevi_fenics.laplace.posterior import Laplace
from mevi_fenics.laplace.state import State
from mevi_fenics.result.records import Region


def with_causes(
    fitted: Laplace, regions: list[Region], outlines: list[np.ndarray], rng: np.random.Generator
) -> list[Region]:
    """The regions with their causes. A score that one has already is kept."""
    cells, regions = fitted.model.cells, [replace(region) for region in regions]
    cracks = [_crack(fitted, outline) for outline in outlines]
    patches = np.array([cells.grown(outline) for outline in outlines])
    posterior = fitted.at(_unmasked(fitted, regions, outlines, patches))

    directions = []
    for region, outline, patch, (crack, crack_axis) in zip(regions, outlines, patches, cracks, strict=True):
        plain, anisotropic, isotropic, stiff_axis = other_material(posterior, outline, patch)
        region.cause_scores = {
            "mesh too coarse": max(
                _coarseness(posterior, outline, region.relative_stress_error), *region.cause_scores.values()
            ),
            "anisotropy": 1 - anisotropic / plain,
            "another Poisson ratio": 1 - isotropic / plain,
            # A crack is an anisotropy too, so its signature gives the odds between the two.
            "crack or slip": max(crack, 1 - min(anisotropic / plain, 1) * (1 - crack) / (crack + 1e-9)),
        }
        if np.isfinite(left := other_dispersion(posterior, outline, patch)):
            region.cause_scores[DISPERSION] = 1 - left / plain
        directions.append({"anisotropy": stiff_axis, "crack or slip": crack_axis})
    if local := [i for i, patch in enumerate(patches) if cells.mean(patch) < 0.5]:
        for i, left in zip(local, _evidence_without_data(posterior, patches[local], rng), strict=True):
            vanished = 1 - np.clip(left / min(0.1 * regions[i].log_bayes_factor, 30), 0, 1)
            regions[i].cause_scores["bad data"] = vanished
    for region, axes in zip(regions, directions, strict=True):
        region.cause_scores = {name: float(np.clip(score, 0, 1)) for name, score in region.cause_scores.items()}
        region.cause = likeliest(region.cause_scores)
        region.direction = axes.get(region.cause)
    return regions


def _unmasked(posterior: Laplace, regions: list[Region], outlines: list[np.ndarray], patches: np.ndarray) -> State:
    """A state in which each region has one modulus with an even excess, so that no modulus mimics the cause."""
    state = posterior.state
    parameters, excess, prior = state.parameters.copy(), state.excess.copy(), state.priors.each[0]
    for region, outline, patch in zip(regions, outlines, patches, strict=True):
        if (ring := patch & ~outline).any():
            excess[patch] = min(region.relative_stress_error, 1) ** 2
            if prior.by_cell:
                parameters[outline, 0] = np.median(state.parameters[ring, 0])
                inside = outline[prior.stencil.pairs].sum(1)
                prior = replace(prior, jumps=np.choose(inside, [prior.jumps, MOST_JUMP, LEAST_JUMP]))
    return replace(state, parameters=parameters, excess=excess, priors=state.priors.with_modulus(prior))


def _crack(posterior: Laplace, outline: np.ndarray) -> tuple[float, list[float]]:
    """How far the strain gathers on a line, or in 3D a plane; and that line's direction."""
    cells = posterior.model.cells
    strain = np.sqrt(cells.gather(np.sum([(law.strain**2).sum(1) for law in posterior.laws], axis=0)))
    near = cells.grown(outline)
    around = cells.grown(cells.grown(near))
    if not (around & ~near).any():
        return 0.0, []
    usual = np.median(strain[around & ~near])
    weights = around * cells.volumes * np.maximum(strain / usual - 1.5, 0) ** 2 + 1e-12 * outline * cells.volumes
    spreads, axes = np.linalg.eigh(np.cov(cells.centres.T, aweights=weights, bias=True))
    own = np.median(cells.sizes[outline]) ** 2 / 12
    thinness, peak = np.sqrt((spreads[1] + own) / (spreads[0] + own)), np.quantile(strain[outline], 0.9) / usual
    score = np.clip(thinness / 1.5 - 1, 0, 1) * np.clip(peak / 1.5 - 1, 0, 1)
    return float(score), (axes[:, -1] * np.sign(axes[-1, -1] or 1)).round(4).tolist()


def _coarseness(posterior: Laplace, outline: np.ndarray, effect: float) -> float:
    """The share of a region's squared error that its cells make in following the waves.

    Cells of size h miss the strain of a wave by ``kh / √6`` at its worst if they are linear, and ``(kh)² / √360`` if
    they are quadratic.
    """
    model, state = posterior.model, posterior.state
    waves = [model.wavelength(trial, u) for trial, u in zip(model.trials, state.fields, strict=True) if trial.inertia]
    turn = 2 * np.pi * np.median(model.cells.sizes[outline]) / min(waves, default=np.inf)
    missed = turn / 6**0.5 if model.operators.degree == 1 else turn**2 / 360**0.5
    return float(missed / effect) ** 2


def _evidence_without_data(posterior: Laplace, patches: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Bad data disturb nothing around them, whereas a failing law does."""
    tree = KDTree(posterior.model.cells.centres)
    each = zip(posterior.model.trials, posterior.state.noises, strict=True)
    noises = [noise.ignoring(patches.any(0)[tree.query(trial.data.points)[1]]) for trial, noise in each]
    return log_bayes_factors(posterior.at(replace(posterior.state, noises=noises)), patches, rng, steps=4)
