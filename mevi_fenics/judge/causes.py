"""The likeliest cause of each region.

A cause with few parameters is fitted to the region's out-of-balance forces, and scored by the share of the region's
error that it explains. The others are scored by their signatures.
"""

from copy import copy
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from mevi_fenics.fem.sizing import LEAST_CELLS_PER_WAVELENGTH, MESH_FLOOR
from mevi_fenics.judge.evidence import log_bayes_factors
from mevi_fenics.judge.remedies import other_material, other_traction
from mevi_fenics.laplace.priors import LEAST_JUMP, MOST_JUMP
from mevi_fenics.laplace.state import State
from mevi_fenics.laplace.system import System
from mevi_fenics.result.records import Region

FITS = 0.3
"""The least score of a cause that is named."""
BAD_DATA = 0.75
"""The most that bad data score. They can explain anything local, so a good physical fit outranks them."""


def weigh_causes(system: System, regions: list[Region], outlines: list[np.ndarray], rng: np.random.Generator) -> None:
    """Fill in each region's cause, keeping any score that it has. The system is left factorised at another state."""
    state, cells = system.state, system.model.cells
    cracks = [_crack(system, outline) for outline in outlines]
    patches = np.array([cells.grown(outline) for outline in outlines])
    system.state = _unmasked(system, regions, outlines, patches)
    system.factor()
    step = system.solver.solve(system.right_sides())

    directions = []
    for region, outline, patch, (crack, crack_axis) in zip(regions, outlines, patches, cracks, strict=True):
        plain, anisotropic, isotropic, stiff_axis = other_material(system, step, outline, patch)
        anisotropy, poisson = 1 - anisotropic / plain, 1 - isotropic / plain
        traction = 1 - other_traction(system, step, patch) / plain
        if anisotropic > 0.8 * isotropic:  # anisotropy contains every Poisson ratio, so it must do clearly better
            anisotropy = min(anisotropy, 0.8 * poisson)
        # A crack or a force at the edge can pass for odd material, but not the other way round.
        if plainer := max(crack if crack > 0.5 else 0, traction if traction > 0.9 * max(anisotropy, poisson, 0) else 0):
            anisotropy, poisson = min(anisotropy, 0.95 * plainer), min(poisson, 0.95 * plainer)
        region.cause_scores = {
            "mesh too coarse": max(
                _coarseness(system, outline, region.relative_stress_error), *region.cause_scores.values()
            ),
            "anisotropy": anisotropy,
            "another Poisson ratio": poisson,
            "crack or slip": crack,
            "wrong boundary condition": traction,
        }
        directions.append({"anisotropy": stiff_axis, "crack or slip": crack_axis})
    unsettled = [
        i for i, r in enumerate(regions) if max(r.cause_scores.values()) < BAD_DATA and cells.mean(patches[i]) < 0.5
    ]
    if unsettled:
        for i, left in zip(unsettled, _evidence_without_data(system, patches[unsettled], rng), strict=True):
            vanished = 1 - np.clip(left / min(0.1 * regions[i].log_bayes_factor, 30), 0, 1)
            regions[i].cause_scores["bad data"] = BAD_DATA * vanished * min(regions[i].relative_stress_error / 0.6, 1)
    system.state = state
    for region, axes in zip(regions, directions, strict=True):
        region.cause_scores = {name: float(np.clip(score, 0, 1)) for name, score in region.cause_scores.items()}
        best = max(region.cause_scores, key=region.cause_scores.__getitem__)
        if region.cause_scores[best] >= FITS:
            region.cause, region.direction = best, axes.get(best)


def _unmasked(system: System, regions: list[Region], outlines: list[np.ndarray], patches: np.ndarray) -> State:
    """A state in which each region has one modulus with an even excess, so that no modulus mimics the cause."""
    state, cells = system.state, system.model.cells
    parameters, excess, priors = state.parameters.copy(), state.excess.copy(), copy(state.priors)
    priors.jumps = priors.jumps.copy()
    for region, outline, patch in zip(regions, outlines, patches, strict=True):
        if (ring := patch & ~outline).any():
            parameters[outline, 0] = np.median(state.parameters[ring, 0])
            excess[patch] = min(region.relative_stress_error, 1) ** 2
            priors.jumps[:, 0] = np.choose(outline[cells.pairs].sum(1), [priors.jumps[:, 0], MOST_JUMP, LEAST_JUMP])
    return replace(state, parameters=parameters, excess=excess, priors=priors, noises=list(map(copy, state.noises)))


def _crack(system: System, outline: np.ndarray) -> tuple[float, list[float]]:
    """How far the strain gathers on a line, or in 3D a plane; and that line's direction."""
    cells = system.model.cells
    strain = np.sqrt(cells.gather(np.sum([(law.strain**2).sum(1) for law in system.laws], axis=0)))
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
    score *= 1 - 0.8 * np.average(cells.on_boundary, weights=weights)  # a ragged edge is thin and strained too
    return float(score), (axes[:, -1] * np.sign(axes[-1, -1] or 1)).round(4).tolist()


def _coarseness(system: System, outline: np.ndarray, effect: float) -> float:
    """How far the cells are too large for the waves, if the rest of the specimen shows that too."""
    model, state = system.model, system.state
    waves = [model.wavelength(field) for trial, field in zip(model.trials, state.fields, strict=True) if trial.inertia]
    if not waves or state.floor + state.coherent**2 < MESH_FLOOR**2:
        return 0.0
    share = min(waves) / np.median(model.cells.sizes[outline]) / LEAST_CELLS_PER_WAVELENGTH[model.operators.degree]
    return float(np.clip(3 * (1 - share), 0, 1) * np.clip((0.9 - effect) / 0.3, 0.4, 1))


def _evidence_without_data(system: System, patches: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Bad data disturb nothing around them, whereas a failing law does."""
    tree = KDTree(system.model.cells.centres)
    for trial, noise in zip(system.model.trials, system.state.noises, strict=True):
        noise.ignore(patches.any(0)[tree.query(trial.data.points)[1]])
    system.factor(relinearise=False)
    return log_bayes_factors(system, system.solver.solve(system.right_sides()), patches, rng, steps=4)
