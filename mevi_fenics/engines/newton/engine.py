"""The Newton engine from start to estimate."""

from collections.abc import Callable

import numpy as np

from mevi_fenics.engines.newton.refinement import refine
from mevi_fenics.errors import InputError
from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.judge.patterns import coherence
from mevi_fenics.judge.regions import find
from mevi_fenics.laplace.draws import draw, widened
from mevi_fenics.laplace.iteration import iterate
from mevi_fenics.laplace.marginal import log_evidence
from mevi_fenics.laplace.start import start
from mevi_fenics.laplace.system import System
from mevi_fenics.posterior.estimate import Estimate


def run(
    model: Discretisation, seed: int, progress: Callable[[str, float], None], *, steps: int = 60, evidence: bool = False
) -> tuple[Discretisation, Estimate]:
    """Infer in at most `steps` steps on each mesh, and with the law's `evidence` if it is asked for.

    Returns:
        The discretisation, which may have been refined, and the estimate on it.
    """
    if steps < 1:
        raise InputError(f"The number of steps must be at least 1, not {steps}.")
    rng, coarse = np.random.default_rng(seed), None
    progress("Starting", 0.0)
    try:
        system = start(model)
        converged, history = iterate(system, rng, steps, lambda share: progress("Fitting", share))
        if converged and (refined := refine(system)):
            system, coarse = refined
            converged, more = iterate(system, rng, steps, lambda share: progress("Refining", share), warm=True)
            more["step"] = [step + history["step"][-1] for step in more["step"]]
            history = {name: values + more[name] for name, values in history.items()}
        progress("Judging", 0.0)
        estimate = conclude(system, rng, converged, history, coarse=coarse, evidence=evidence)
    except FloatingPointError as error:
        raise InputError(
            f"The law {model.law.name} cannot be fitted to these data. {error} Check that displacements and "
            "coordinates are in one unit, and the law's bounds and initial values."
        ) from error
    estimate.settings = {"steps": steps, "cells_before_refinement": model.cells.count}
    system.close()
    return system.model, estimate


def conclude(
    system: System,
    rng: np.random.Generator,
    converged: bool,
    history: dict[str, list[float]],
    *,
    coarse: np.ndarray | None = None,
    evidence: bool = False,
) -> Estimate:
    """Draw from the posterior at the system's state, and judge the law there. `coarse` is as for `find`."""
    state, marginal = system.state, None
    if evidence:
        system.factor()
        marginal = log_evidence(system, system.solver.solve(system.right_sides()))
    state.priors.loosen(state.excess)
    system.factor()
    draws = draw(system, rng)
    coherent = coherence(system, draws.patterns)
    return Estimate(
        parameters=state.parameters,
        draws=widened(system, draws, coherent.size, rng),
        fits=draws.fits,
        variance=state.floor + state.excess,
        findings=find(system, draws, coherent, rng, coarse),
        converged=converged,
        history=history,
        log_evidence=marginal,
    )
