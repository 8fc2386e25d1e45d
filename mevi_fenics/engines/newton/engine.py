"""The Newton engine from start to estimate."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from mevi_fenics.backends.mesh.conclusion import conclude
from mevi_fenics.backends.mesh.estimate import MeshEstimate
from mevi_fenics.backends.mesh.tractions import wrong_stretch
from mevi_fenics.engines.newton.proposals import with_inclusions
from mevi_fenics.engines.newton.refinement import refine
from mevi_fenics.engines.newton.restart import restarted
from mevi_fenics.engines.newton.second_mesh import checked
from mevi_fenics.engines.newton.terms import with_chosen_terms, with_first_terms
from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.inference.intervals import unit_normals
from mevi_fenics.inference.loop import check_steps, fitting
from mevi_fenics.laplace.idle import find_idle, holding
from mevi_fenics.laplace.iteration import Fitted, iterate
from mevi_fenics.laplace.start import start


def run(
    model: Discretisation, seed: int, progress: Callable[[str, float], None], *, steps: int = 60, evidence: bool = False
) -> tuple[Discretisation, MeshEstimate]:
    """Infer in at most `steps` steps on each mesh, and with the law's `evidence` if it is asked for.

    Returns:
        The discretisation, which may have been refined, and the estimate on it.
    """
    check_steps(steps)
    rng = np.random.default_rng(seed)
    progress("Starting", 0.0)
    with fitting(model.law):
        fitted = _fit(model, rng, steps, progress)
        stretch = wrong_stretch(fitted.posterior, rng)
        # Evidence is compared between laws on the same equations, and a lone load is needed for the modulus's scale.
        freed = model.releasing(stretch.holds) if stretch and not evidence else None
        if freed and freed.loaded == model.loaded:
            fitted.posterior.close()
            fitted = fitted.followed_by(_fit(freed, rng, steps, progress))
        fitted, rivals = with_chosen_terms(fitted, rng, steps, partial(progress, "Choosing terms"))
        progress("Judging", 0.0)
        estimate = conclude(fitted, rng, stretch, evidence=evidence)
        estimate = replace(estimate, draws=estimate.draws + rivals.astype(np.float32))
    fitted.posterior.close()
    estimate = replace(
        estimate,
        findings=checked(fitted.posterior.model, estimate, partial(run, seed=seed, progress=progress, steps=steps)),
    )
    if model.law.state and not model.driven:
        estimate = _without_force(model, estimate, rng)
    settings = {"steps": steps, "cells_before_refinement": model.cells.count}
    return fitted.posterior.model, replace(estimate, settings=dict(settings))


def _without_force(model: Discretisation, estimate: MeshEstimate, rng: np.random.Generator) -> MeshEstimate:
    """The estimate of a law with a state that no load drives: its parameters keep their prior's width.

    Only the edge of the yielded zone then shows the yield strain. That is a kink, which a step moves by a cell at
    most, so the fit stays near its start, with a narrow posterior that means nothing.
    """
    further, draws = model.law.parameters[1:], estimate.draws.copy()
    draws[:, 1:] += np.array([[p.spread] for p in further]) * unit_normals(rng, len(further), draws.shape[2])
    warning = (
        f"With no force, the constants of {model.law.name} are not found, and the law is neither supported nor "
        "violated. Give each frame's force, with force_axis and thickness."
    )
    return replace(
        estimate,
        draws=draws,
        findings=estimate.findings.cleared(),
        unidentified=[*dict.fromkeys([*estimate.unidentified, *(p.name for p in further)])],
        warnings=[*estimate.warnings, warning],
    )


def _fit(model: Discretisation, rng: np.random.Generator, steps: int, progress: Callable[[str, float], None]) -> Fitted:
    first = with_first_terms(start(model))
    idle = find_idle(first, rng).numbers
    fitted = iterate(holding(first, idle), rng, steps, partial(progress, "Fitting"))
    # A map of the modulus that has settled leaves more for the other parameters to show.
    if idle and fitted.converged and (still := find_idle(fitted.posterior, rng, afresh=True).numbers) != idle:
        held = fitted.log_evidence
        with suppress(FloatingPointError):  # one that only seemed to show runs off or loses evidence, and stays held
            freed = iterate(holding(fitted.posterior, still), rng, steps, partial(progress, "Freeing"), warm=True)
            if freed.converged and freed.log_evidence > held:
                fitted, idle = fitted.followed_by(freed), still
    if fitted.converged:
        fitted = restarted(fitted, rng, steps, partial(progress, "Restarting"))
        fitted = with_inclusions(fitted, rng, steps, partial(progress, "Proposing inclusions"))
    if not fitted.converged or not (refined := refine(fitted.posterior, rng)):
        return fitted
    finer = iterate(holding(refined, idle), rng, steps, partial(progress, "Refining"), warm=True)
    return fitted.followed_by(finer)
