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
from mevi_fenics.inference.loop import check_steps, fitting
from mevi_fenics.laplace.idle import find_idle, holding
from mevi_fenics.laplace.iteration import Fitted, iterate
from mevi_fenics.laplace.start import start


def run(
    model: Discretisation,
    seed: int,
    progress: Callable[[str, float], None],
    *,
    steps: int = 60,
    evidence: bool = False,
) -> tuple[Discretisation, MeshEstimate]:
    """Infer in at most `steps` steps on each mesh, with the law's `evidence` if it is asked for.

    Returns:
        The discretisation, which may have been refined, and the estimate on it.
    """
    check_steps(steps)
    rng = np.random.default_rng(seed)
    progress("Starting", 0.0)
    with fitting(model.law):
        fitted = _fit(model, rng, steps, progress)
        stretch = wrong_stretch(fitted.posterior, rng)
        # Evidence is compared between laws on the same equations, and a lone load is needed for the
        # modulus's scale.
        freed = model.releasing(stretch.holds) if stretch and not evidence else None
        if freed and freed.loaded == model.loaded:
            fitted.posterior.close()
            fitted = fitted.followed_by(_fit(freed, rng, steps, progress))
        fitted, rivals = with_chosen_terms(fitted, rng, steps, partial(progress, "Choosing terms"))
        progress("Judging", 0.0)
        estimate = conclude(fitted, rng, stretch, evidence=evidence)
        estimate = replace(estimate, draws=estimate.draws + rivals.astype(np.float32))
    fitted.posterior.close()
    rerun = partial(run, seed=seed, progress=progress, steps=steps)
    findings = checked(fitted.posterior.model, estimate, rerun)
    settings = {"steps": steps, "cells_before_refinement": model.cells.count}
    return fitted.posterior.model, replace(estimate, findings=findings, settings=dict(settings))


def _fit(
    model: Discretisation,
    rng: np.random.Generator,
    steps: int,
    progress: Callable[[str, float], None],
) -> Fitted:
    """Fit, free the idle parameters that have come to show, restart, propose edges, and refine."""
    first = with_first_terms(start(model))
    idle = find_idle(first, rng).numbers
    fitted = iterate(holding(first, idle), rng, steps, partial(progress, "Fitting"))
    # A map of the modulus that has settled leaves more for the other parameters to show.
    still_idle = idle
    if idle and fitted.converged:
        still_idle = find_idle(fitted.posterior, rng, afresh=True).numbers
    if still_idle != idle:
        held = fitted.log_evidence
        # A parameter that only seemed to show runs off or loses evidence, and stays held.
        with suppress(FloatingPointError):
            fewer_held = holding(fitted.posterior, still_idle)
            freed = iterate(fewer_held, rng, steps, partial(progress, "Freeing"), warm=True)
            if freed.converged and freed.log_evidence > held:
                fitted, idle = fitted.followed_by(freed), still_idle
    if fitted.converged:
        fitted = restarted(fitted, rng, steps, partial(progress, "Restarting"))
        fitted = with_inclusions(fitted, rng, steps, partial(progress, "Proposing inclusions"))
    refined = refine(fitted.posterior, rng) if fitted.converged else None
    if refined is None:
        return fitted
    finer = iterate(holding(refined, idle), rng, steps, partial(progress, "Refining"), warm=True)
    return fitted.followed_by(finer)
