"""From a fit on voxels and its few draws, to an estimate with findings."""

import numpy as np
from scipy.stats import t as student

from mevi_fenics.backends.voxel.grid import blur
from mevi_fenics.backends.voxel.learning import least_error
from mevi_fenics.backends.voxel.optics import grading_of, hidden_moves
from mevi_fenics.backends.voxel.posterior import VoxelPosterior
from mevi_fenics.backends.voxel.priors import jumps
from mevi_fenics.backends.voxel.view import VoxelView
from mevi_fenics.inference.estimate import Estimate, with_every_term
from mevi_fenics.inference.intervals import Unknowns
from mevi_fenics.inference.loop import Course
from mevi_fenics.judge.examination import examine, with_other_readings
from mevi_fenics.model.law import is_map, parameter_names
from mevi_fenics.result.statistics import Z95
from mevi_fenics.terms.grading import about_distortion

KEPT = 32
"""The number of draws in a result. They are mixtures of the solved ones."""
BLUR = 0.6
"""The deviation, in voxels, of the blur by which an edge may be softer or sharper than the grid
shows."""
UNDERRATED = 1 / 3
"""The deviation of a contrast in a thin slab, over that contrast. What ends within the slab is
partly missed."""


def conclude(view: VoxelView, course: Course) -> Estimate:
    """Judge the law at the state of a view, and give the parameters their intervals."""
    posterior, rng = view.posterior, np.random.default_rng([view.seed, 1])
    model, state, grid = posterior.model, posterior.state, posterior.model.grid
    findings = examine(view, model.problem.tolerance, model.problem.resolution)
    findings = with_other_readings(view, findings)
    grading = grading_of(posterior)
    effects = [*_of_the_grid(posterior), *hidden_moves(posterior, view.solver)]
    terms = with_every_term(view, _unknowns(posterior), _mixed(view, rng), effects, grading.deviation, findings, rng)
    estimate = Estimate(
        parameters=state.parameters[:, grid.mask].T.astype(float),
        draws=terms.draws,
        doubts=terms.doubts,
        variance=state.floor + state.excess[grid.mask].astype(float),
        findings=findings.doubting(grid.untested[grid.mask]),
        converged=course.converged,
        history=course.history,
        instrument=about_distortion(view.design.doubt, grading),
        blind_spots=terms.blind_spots,
    )
    names = parameter_names(model.law)
    return estimate.with_unidentified(view.domain, names, scale_free=not model.driven)


def _mixed(view: VoxelView, rng: np.random.Generator) -> np.ndarray:
    """(voxels, parameters, `KEPT`) orthogonal mixtures of the solved draws.

    So few draws give a variance only roughly. That of a map is pooled over each voxel's neighbours.
    That of a constant is raised by Student's factor.
    """
    solved = np.stack([draw.parameters.T for draw in view.draws], axis=2)
    count, mixing = solved.shape[2], np.linalg.qr(rng.standard_normal((KEPT, KEPT)))[0]
    for i, parameter in enumerate(view.posterior.model.law.parameters):
        if is_map(parameter.prior):
            variance = np.mean(solved[:, i] ** 2, axis=1)
            solved[:, i] *= np.sqrt(view.domain.pool(variance) / (variance + 1e-30))[:, None]
        else:
            solved[:, i] *= student.ppf(0.975, count) / Z95
    return solved @ (mixing[:count] * np.sqrt(KEPT / count)).astype(np.float32)


def _of_the_grid(posterior: VoxelPosterior) -> list[np.ndarray]:
    """By map, (voxels, parameters, 2) effects: a `BLUR` of edges, and an `UNDERRATED` contrast."""
    grid, parameters, effects = posterior.model.grid, posterior.model.law.parameters, []
    for i, values in enumerate(posterior.state.parameters):
        if is_map(parameters[i].prior):
            effects.append(np.zeros((grid.count, len(parameters), 2), np.float32))
            effects[-1][:, i, 0] = (blur(values, BLUR) - values)[grid.mask]
            contrast = values[grid.mask] - np.median(values[grid.mask])
            effects[-1][:, i, 1] = grid.thin * UNDERRATED * contrast
    return effects


def _unknowns(posterior: VoxelPosterior) -> Unknowns:
    model, mask = posterior.model, posterior.model.grid.mask
    modulus = model.law.parameters[0]
    index, sizes, first = [], [], 0
    for parameter, prior, values in zip(
        model.law.parameters, posterior.priors, posterior.state.parameters, strict=True
    ):
        index.append(first + prior.labels[mask])
        first = index[-1].max() + 1
        squares = [step**2 + np.roll(step, 1, axis) ** 2 for axis, step in enumerate(jumps(values))]
        sizes.append(is_map(parameter.prior) * np.sqrt(np.mean(squares, axis=0)[mask] / 2))
    return Unknowns(
        numbers=np.column_stack(index),
        jumps=np.column_stack(sizes),
        floor=float(np.median(least_error(posterior)[mask])) ** 0.5,
        is_map=is_map(modulus.prior),
        # A graded map raises the variances of its prior, so the draws allow for its trend already.
        shown_trend=0.0 if modulus.prior == "adaptive" else None,
        loaded=model.driven,
        driven=model.driven,
        on_a_curve=False,
    )
