"""The Newton engine from start to estimate."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mevi_fenics.engines.newton.refinement import refine
from mevi_fenics.errors import InputError
from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.judge.conclusion import conclude
from mevi_fenics.judge.estimate import Estimate
from mevi_fenics.laplace.iteration import iterate
from mevi_fenics.laplace.start import start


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
        fitted = iterate(start(model), rng, steps, lambda share: progress("Fitting", share))
        if fitted.converged and (refined := refine(fitted.posterior)):
            finer, coarse = refined
            fitted = fitted.followed_by(
                iterate(finer, rng, steps, lambda share: progress("Refining", share), warm=True)
            )
        progress("Judging", 0.0)
        estimate = conclude(fitted, rng, coarse=coarse, evidence=evidence)
    except FloatingPointError as error:
        raise InputError(
            f"The law {model.law.name} cannot be fitted to these data. {error} Check that displacements and "
            "coordinates are in one unit, and the law's bounds and initial values."
        ) from error
    fitted.posterior.close()
    settings = {"steps": steps, "cells_before_refinement": model.cells.count}
    return fitted.posterior.model, replace(estimate, settings=dict(settings))
