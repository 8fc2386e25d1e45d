"""The Newton engine from start to estimate."""

from collections.abc import Callable

import numpy as np

from mevi_fenics.engines.newton.draws import draw, widened
from mevi_fenics.engines.newton.iteration import iterate
from mevi_fenics.engines.newton.patterns import coherence
from mevi_fenics.engines.newton.refinement import refine
from mevi_fenics.engines.newton.regions import find, missed_energy
from mevi_fenics.engines.newton.start import start
from mevi_fenics.engines.newton.system import System
from mevi_fenics.errors import InputError
from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.posterior.estimate import Estimate

Progress = Callable[[str, float], None]


def run(model: Discretisation, seed: int, progress: Progress, *, steps: int = 60) -> tuple[Discretisation, Estimate]:
    """Infer in at most `steps` steps.

    Returns:
        The discretisation, which may have been refined, and the estimate on it.
    """
    if steps < 1:
        raise InputError(f"The number of steps must be at least 1, not {steps}.")
    rng = np.random.default_rng(seed)
    progress("Starting", 0.0)
    system = start(model)
    converged, history = iterate(system, rng, steps, lambda share: progress("Fitting", share))
    coarse, cells = missed_energy(system), model.cells
    if converged and (refined := refine(system)):
        system, parents = refined
        coarse = (coarse / cells.volumes)[parents] * system.model.cells.volumes
        converged, more = iterate(system, rng, steps, lambda share: progress("Refining", share), warm=True)
        more["step"] = [step + history["step"][-1] for step in more["step"]]
        history = {name: values + more[name] for name, values in history.items()}
    progress("Judging", 0.0)
    estimate = conclude(system, rng, converged, history, coarse if system.model is not model else None)
    estimate.settings = {"steps": steps, "cells_before_refinement": cells.count}
    system.close()
    return system.model, estimate


def conclude(system: System, rng: np.random.Generator, converged: bool, history: dict[str, list[float]], coarse: np.ndarray | None = None) -> Estimate:
    """Draw from the posterior at the system's state, and judge the law there. `coarse` is as for `find`."""
    state = system.state
    state.priors.loosen(state.excess)
    system.factor()
    draws = draw(system, rng)
    evidence = system.log_evidence(draws.step)
    coherent = coherence(system, draws.patterns)
    return Estimate(
        parameters=state.parameters,
        draws=widened(system, draws, coherent.size, rng),
        fits=draws.fits,
        variance=state.floor + state.excess,
        findings=find(system, draws, coherent, rng, coarse),
        converged=converged,
        history=history,
        log_evidence=evidence,
    )
