"""The likeliest cause of each region.

A cause that has few parameters is fitted to the region's out-of-balance forces by generalised least squares, and is
scored by the share of the region's error that it explains. The others are scored by their signatures.
"""

import os
from copy import copy
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from mevi_fenics.engines.newton.evidence import log_bayes_factors
from mevi_fenics.engines.newton.patterns import symmetric_basis
from mevi_fenics.engines.newton.state import State
from mevi_fenics.engines.newton.system import System
from mevi_fenics.fem.sizing import LEAST_CELLS_PER_WAVELENGTH
from mevi_fenics.posterior.result import Region

env = lambda k, v: float(os.environ.get(k, v))
FITS = 0.3
"""The least score of a cause that is named."""


def weigh_causes(system: System, regions: list[Region], outlines: list[np.ndarray], rng: np.random.Generator, background: float) -> None:
    """Fill in each region's cause, given the relative error that is left everywhere.

    The system is left factorised at another state than its own."""
    state, cells = system.state, system.model.cells
    cracks = [_crack(system, outline) for outline in outlines]
    patches = np.array([cells.touching @ outline > 0 for outline in outlines])
    system.state = _unmasked(system, regions, outlines, patches)
    system.factor()
    step = system.solver.solve(system.right_sides())

    directions = []
    for region, outline, patch, (crack, crack_axis) in zip(regions, outlines, patches, cracks, strict=True):
        plain, anisotropic, isotropic, stiff_axis = _stiffness(system, step, outline, patch)
        anisotropy, poisson = 1 - anisotropic / plain, 1 - isotropic / plain
        # Anisotropy contains every Poisson ratio, so it must do clearly better.
        anisotropy *= 1 if anisotropic < env("AN", 0.8) * isotropic else 0.8 * max(poisson, 0) / max(anisotropy, 1e-9)
        traction = 1 - _traction(system, step, patch) / plain
        # A crack or a force at the edge can pass for odd material, but not the other way round.
        if (plainer := max(crack * (crack > 0.5), traction * (traction > 0.9 * max(anisotropy, poisson)))) > 0:
            anisotropy, poisson = min(anisotropy, 0.95 * plainer), min(poisson, 0.95 * plainer)
        region.cause_scores = {
            "anisotropy": anisotropy,
            "another Poisson ratio": poisson,
            "crack or slip": crack,
            "wrong boundary condition": traction,
            "mesh too coarse": max(_coarseness(system, outline) * (background > 0.03), *region.cause_scores.values()),
        }
        directions.append({"anisotropy": stiff_axis, "crack or slip": crack_axis})
    unsettled = [i for i, r in enumerate(regions) if max(r.cause_scores.values()) < 0.5 and cells.mean(patches[i]) < 0.5]
    if unsettled:
        for i, left in zip(unsettled, _evidence_without_data(system, patches[unsettled], rng), strict=True):
            vanished = 1 - min(max(left, 0) / min(0.1 * regions[i].log_bayes_factor, 30), 1)
            regions[i].cause_scores["bad data"] = 0.5 * vanished * min(regions[i].relative_stress_error / 0.4, 1)
            if os.environ.get("V"):
                print("   left", left)
    system.state = state
    for region, axes in zip(regions, directions, strict=True):
        region.cause_scores = {name: float(np.clip(score, 0, 1)) for name, score in region.cause_scores.items()}
        best = max(region.cause_scores, key=region.cause_scores.__getitem__)
        if region.cause_scores[best] >= FITS:
            region.cause, region.direction = best, axes.get(best)


def _unmasked(system: System, regions: list[Region], outlines: list[np.ndarray], patches: np.ndarray) -> State:
    """A state in which each region is one material with an even excess, so that no modulus mimics the cause."""
    state, cells = system.state, system.model.cells
    parameters, excess, priors = state.parameters.copy(), state.excess.copy(), copy(state.priors)
    for region, outline, patch in zip(regions, outlines, patches, strict=True):
        if not outline.all():
            parameters[outline] = np.median(state.parameters[patch & ~outline if (patch & ~outline).any() else patch], axis=0)
            excess[patch] = min(region.relative_stress_error, 1) ** 2
            inner = outline[cells.pairs].sum(1, keepdims=True)
            priors.jumps = np.choose(inner, [priors.jumps, 1.0, priors.jumps.min()])
    noises = [copy(noise) for noise in state.noises]
    return replace(state, parameters=parameters, excess=excess, priors=priors, noises=noises)


class _Patterns:
    """Force patterns whose sizes are fitted to what is out of balance. Each rank passes its share of the forces."""

    def __init__(self, system: System, step: np.ndarray, forces: np.ndarray, patch: np.ndarray) -> None:
        cells = system.model.cells
        solutions = np.hstack([step, system.solver.solve(-forces)])
        products = cells.sum(forces.T @ solutions)
        self._scores, self._information = -products[:, 0], products[:, 1:]
        self._errors = np.zeros((solutions.shape[1],) * 2)
        for i, law in enumerate(system.laws):
            scores = system.scores(i, solutions)
            errors = (system.errors(i, scores) / law.scale[:, None, None])[patch[cells.mine]]
            self._errors -= cells.sum(np.tensordot(errors, scores[patch[cells.mine]], ((0, 1), (0, 1))))

    @property
    def unexplained(self) -> float:
        """The patch's squared error with no pattern."""
        return float(self._errors[0, 0]) + 1.0

    def fit(self, basis: np.ndarray) -> tuple[float, np.ndarray]:
        """The patch's squared error that the best combination of the columns of `basis` leaves, and its sizes."""
        information = basis.T @ self._information @ basis
        ridge = 1e-3 * np.trace(information) / len(information) + 1e-300
        sizes = basis @ np.linalg.solve(information + ridge * np.eye(len(information)), basis.T @ self._scores)
        whole = np.r_[1, sizes]
        return float(whole @ self._errors @ whole) + 1.0 + len(information) / 2, sizes


def _stiffness(system: System, step: np.ndarray, outline: np.ndarray, patch: np.ndarray) -> tuple[float, float, float, list[float]]:
    """The error left by another modulus, by any anisotropic material and by any isotropic one; and the stiff axis.

    A change of stiffness acts on the strain, and one of compliance on the stress. The first suits softer material
    and the second stiffer, where the strain is too small to measure. Each is tried on the region and on its core.
    """
    ops, cells = system.model.operators, system.model.cells
    fluxes, matrices = ops.shape[3], symmetric_basis(ops.shape[3])
    usual = cells.sum(system.laws[0].response.tangent[outline[cells.mine], 0, :fluxes, :fluxes].sum(0)) / outline.sum()
    core = outline & (cells.touching @ ~outline == 0)
    shapes = [outline] if outline.all() or core.sum() < 4 else [outline, core]
    elastic = ops.basis.shape[1] > 1
    identity = np.trace(ops.basis, axis1=1, axis2=2) if elastic else np.zeros(fluxes)
    found = []
    for shape, compliance in product(shapes, (False, True)):
        forces = np.zeros((system.size, len(matrices)))
        changes = usual @ matrices if compliance else matrices
        for block, law, stress in zip(system.blocks, system.laws, system.state.stresses, strict=True):
            source = (stress if compliance else law.strain) * shape[cells.mine, None]
            forces[block.w] = ops.divergence @ np.tensordot(source.reshape(-1, fluxes), changes.transpose(2, 1, 0), 1).reshape(-1, len(matrices))
        patterns = _Patterns(system, step, forces, patch)
        # Another modulus is free already. Among these patterns it would explain anything, by removing all stress.
        pair = np.tensordot(matrices, np.array([np.linalg.pinv(usual) if compliance else usual, np.outer(identity, identity)]).T, 2)
        others = np.linalg.svd(pair[:, :1].T)[2][1:].T
        poisson = others @ (others.T @ pair[:, 1:])
        found.append((patterns.unexplained, *patterns.fit(others), patterns.fit(poisson)[0]))
        if os.environ.get("V"):
            print(f"   {shape.sum()} {compliance} total {patterns._errors[0,0]:.0f} plain {found[-1][0]:.0f} gen {found[-1][1]:.0f} iso {found[-1][3]:.0f}")
    _, anisotropic, sizes, _ = min(found, key=lambda fit: fit[1])
    axes = _directions(cells.gdim)
    stretches = np.einsum("kij,ni,nj->nk", ops.basis, axes, axes) if elastic else axes
    along = np.einsum("nk,kl,nl->n", stretches, np.tensordot(sizes, matrices, 1), stretches)
    return min(f[0] for f in found), anisotropic, min(f[3] for f in found), axes[np.argmax(along)].round(4).tolist()


def _directions(gdim: int) -> np.ndarray:
    """Unit vectors spread over a half circle or a hemisphere."""
    if gdim == 2:
        angles = np.radians(np.arange(180))
        return np.column_stack([np.cos(angles), np.sin(angles)])
    height, angles = (np.arange(2000) + 0.5) / 2000, np.pi * (3 - 5**0.5) * np.arange(2000)
    return np.column_stack([np.sqrt(1 - height**2) * np.cos(angles), np.sqrt(1 - height**2) * np.sin(angles), height])


def _traction(system: System, step: np.ndarray, outline: np.ndarray) -> float:
    """The error left by a smooth extra traction on the known boundary beside the region."""
    ops, cells = system.model.operators, system.model.cells
    nodes = np.unique(cells.gather(ops.nodes)[outline & cells.on_boundary])
    known = np.any([trial.tested.reshape(-1, ops.width).any(1) for trial in system.model.trials], axis=0)
    nodes = nodes[(ops.boundary_weights[nodes] != 0) & known[nodes]]
    if len(nodes) < 3:
        return np.inf
    places = ops.coordinates[nodes]
    sites = [0]
    for _ in range(int(np.clip(len(nodes) // 6, 3, 16))):
        sites.append(int(np.argmax(KDTree(places[sites]).query(places)[0])))
    sites = sorted(set(sites[1:]))
    distances = np.linalg.norm(places[:, None] - places[sites], axis=2)
    hats = np.exp(-((distances / (1.5 * distances.min(1).max() + 1e-300)) ** 2)) + 1e-12
    hats *= ops.boundary_weights[nodes, None] / hats.sum(1, keepdims=True)
    columns = []
    for block in system.blocks:
        for component in range(ops.width):
            entries = nodes * ops.width + component
            if block.trial.tested[entries].any():
                columns.append(np.zeros((system.size, len(sites))))
                columns[-1][block.w.start + entries] = hats * block.trial.tested[entries, None] / cells.comm.size
    if not columns:
        return np.inf
    return _Patterns(system, step, np.hstack(columns), outline).fit(np.eye(len(columns) * len(sites)))[0]


def _crack(system: System, outline: np.ndarray) -> tuple[float, list[float]]:
    """How far the strain gathers on a line, or in 3D a plane, with no stress to match; and that line's direction."""
    cells = system.model.cells
    strain = np.sqrt(cells.gather(sum((law.strain**2).sum(1) for law in system.laws)))
    grown = cells.touching @ (cells.touching @ (cells.touching @ outline)) > 0
    ring = grown & ~(cells.touching @ outline > 0)
    if not ring.any():
        return 0.0, []
    usual = np.median(strain[ring])
    weights = (grown * cells.volumes * np.maximum(strain - 1.5 * usual, 0) ** 2) + 1e-300 * outline
    spreads, axes = np.linalg.eigh(np.cov(cells.centres.T, aweights=weights, bias=True))
    own = np.median(cells.sizes[outline]) ** 2 / 12
    thinness = np.sqrt((spreads[1] + own) / (spreads[0] + own))
    peak = np.quantile(strain[outline], 0.9) / usual
    if os.environ.get("V"):
        print(f"   thin {thinness:.1f} peak {peak:.1f}")
    score = np.clip((thinness - 1.5) / 1.5, 0, 1) * np.clip((peak - 1.5) / 1.5, 0, 1)
    score *= 1 - 0.8 * np.average(cells.on_boundary, weights=weights)  # a ragged edge is thin and strained too
    return float(score), (axes[:, -1] * np.sign(axes[-1, -1] or 1)).round(4).tolist()


def _coarseness(system: System, outline: np.ndarray) -> float:
    """How far the cells are too large for the waves."""
    model, size = system.model, np.median(system.model.cells.sizes[outline])
    waves = [model.wavelength(field) for trial, field in zip(model.trials, system.state.fields, strict=True) if trial.inertia]
    wanted = LEAST_CELLS_PER_WAVELENGTH[model.operators.degree]
    return 0.45 * float(np.clip(3 * (1 - min(waves, default=np.inf) / size / wanted), 0, 1))


def _evidence_without_data(system: System, patches: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Bad data disturb nothing around them, whereas a failing law does."""
    cells = system.model.cells
    tree, suspect = KDTree(cells.centres), patches.any(0)
    for trial, noise in zip(system.model.trials, system.state.noises, strict=True):
        noise.ignore(suspect[tree.query(trial.data.points)[1]])
    system.factor(relinearise=False)
    return log_bayes_factors(system, system.solver.solve(system.right_sides()), patches, rng, steps=4)
