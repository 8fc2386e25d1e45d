"""From a fit on a mesh, whichever engine found it, to an estimate with findings."""

from dataclasses import replace

import numpy as np

from mevi_fenics.backends.mesh.degeneracy import degenerate
from mevi_fenics.backends.mesh.estimate import MeshEstimate
from mevi_fenics.backends.mesh.tractions import Stretch, with_stretch
from mevi_fenics.backends.mesh.view import MeshView
from mevi_fenics.inference.estimate import with_every_term
from mevi_fenics.inference.intervals import Unknowns, along_the_stress, of_causes
from mevi_fenics.judge.examination import examine, with_other_readings
from mevi_fenics.laplace.draws import BATCH, DRAWS, draw
from mevi_fenics.laplace.idle import find_idle
from mevi_fenics.laplace.iteration import Fitted
from mevi_fenics.laplace.optics import distorted_share, grading_of, hidden_moves
from mevi_fenics.laplace.posterior import Laplace
from mevi_fenics.laplace.unreached import find_unreached
from mevi_fenics.model.law import parameter_names
from mevi_fenics.terms.crossing import likely_bias, unseen_bias
from mevi_fenics.terms.grading import about_distortion


def conclude(
    fitted: Fitted, rng: np.random.Generator, stretch: Stretch | None, *, evidence: bool = False
) -> MeshEstimate:
    """Draw from the posterior, and judge the law at its state.

    Args:
        fitted: The fit.
        rng: For the draws.
        stretch: A part of the boundary with a wrong traction, which becomes a region.
        evidence: Whether the law's log evidence is wanted.
    """
    posterior, model = fitted.posterior, fitted.posterior.model
    names = parameter_names(model.law)
    log_evidence = fitted.log_evidence if evidence else None
    view, effects, estimate = _judged(fitted, rng, model.problem.resolution, DRAWS)

    state = posterior.state
    idle = find_unreached(model, state) if model.has_yield_strain else find_idle(posterior, rng)
    outlines = state.priors.each[0].outline_doubt
    grading = grading_of(posterior)
    effects += [idle.moves, _on_the_modulus(posterior, np.sqrt(outlines))]
    unknowns = _unknowns(posterior)
    terms = with_every_term(view, unknowns, estimate.draws, effects, grading.deviation, estimate.findings, rng)
    bias = _on_the_modulus(posterior, likely_bias(state.crossings))[..., 0]
    estimate = replace(
        estimate,
        parameters=estimate.parameters - bias,
        draws=terms.draws,
        doubts=terms.doubts,
        findings=with_other_readings(MeshView(posterior, rng), estimate.findings),
        log_evidence=log_evidence,
        instrument=about_distortion(distorted_share(posterior), grading),
        blind_spots=terms.blind_spots,
        unidentified=[names[i] for i in idle.numbers],
    ).with_unidentified(model.cells, names, scale_free=model.scale_free)
    if stretch:
        return replace(estimate, findings=with_stretch(model, estimate.findings, stretch))
    return estimate


def conclude_frame(
    fitted: Fitted,
    rng: np.random.Generator,
    resolution: float,
    *,
    shown: bool,
) -> MeshEstimate:
    """The draws and the regions of one frame of a series, at the resolution of its material.

    A frame is only asked whether its modulus has moved. A term in proportion to that move, as a
    hidden trend is, would hide yielding of any size. So its draws have no such term. One batch
    of them serves, unless the frame's fields are `shown` in the result.
    """
    _, effects, estimate = _judged(fitted, rng, resolution, DRAWS if shown else BATCH)
    unknowns, findings = _unknowns(fitted.posterior), estimate.findings
    draws = estimate.draws + of_causes(np.concatenate(effects, axis=2), estimate.draws, rng)
    draws += along_the_stress(unknowns, findings.shared, draws, rng)
    return replace(estimate, draws=draws)


def _judged(
    fitted: Fitted, rng: np.random.Generator, resolution: float | None, count: int
) -> tuple[MeshView, list[np.ndarray], MeshEstimate]:
    """The judge's view under loosened priors, some effects, and an estimate of `count` draws.

    The (cells, parameters, causes) effects are those of the unknowns that the fit cannot see.
    """
    state, model = fitted.posterior.state, fitted.posterior.model
    loosened = state.priors.mapped(lambda _, prior: prior.loosened(state.excess))
    view = MeshView(fitted.posterior.at(replace(state, priors=loosened)), rng)
    draws = draw(view.laplace, rng, view.statistic, count)
    is_imaged = not all(loading.inertia for loading in model.loadings)
    by_lens = hidden_moves(view.laplace) if is_imaged else draws.parameters[..., :0]
    # The loosened prior still asks for a step, and the waves that cross a slice have a mean force.
    crossing = _on_the_modulus(view.laplace, unseen_bias(state.crossings))
    effects = [view.laplace.step.parameters, crossing, by_lens]
    view = replace(view, drawn=draws.statistics)
    findings = examine(view, model.problem.tolerance, resolution)
    estimate = MeshEstimate(
        parameters=state.parameters,
        draws=draws.parameters,
        fits=draws.fits,
        variance=state.floor + state.excess,
        findings=findings.doubting(degenerate(model, state.parameters) | model.untested()),
        converged=fitted.converged,
        history=fitted.history,
        state=state,
        lens_bias=float(np.linalg.norm(by_lens[:, 0].mean(0))),
    )
    return view, effects, estimate


def _on_the_modulus(posterior: Laplace, change: np.ndarray | float) -> np.ndarray:
    """The (cells, parameters, 1) effect of a cause that changes the log modulus alone."""
    effect = np.zeros((*posterior.state.parameters.shape, 1))
    effect[:, 0, 0] = change
    return effect


def _unknowns(posterior: Laplace) -> Unknowns:
    model, state, priors = posterior.model, posterior.state, posterior.state.priors.each
    sides = abs(model.cells.jumps).T
    squares = sides @ (model.cells.jumps @ state.parameters) ** 2
    jumps = np.sqrt(squares / np.maximum(sides.sum(1), 1)[:, None])
    return Unknowns(
        numbers=state.priors.index,
        jumps=jumps * [prior.by_cell for prior in priors],
        floor=state.floor**0.5,
        is_map=priors[0].by_cell,
        shown_trend=float(priors[0].trend.fields.std()) if priors[0].trend.size else None,
        loaded=model.loaded,
        driven=model.driven,
        on_a_curve=bool(model.law.curves),
    )
