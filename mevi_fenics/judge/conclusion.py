"""The judge's entry: from a fitted posterior, whichever engine found it, to an estimate with findings."""

from dataclasses import replace
from functools import partial

import numpy as np

from mevi_fenics.judge.estimate import Estimate
from mevi_fenics.judge.patterns import pattern_scores
from mevi_fenics.judge.regions import find
from mevi_fenics.judge.widespread import coherence
from mevi_fenics.laplace.draws import draw, widened
from mevi_fenics.laplace.iteration import Fitted
from mevi_fenics.laplace.marginal import log_evidence


def conclude(
    fitted: Fitted, rng: np.random.Generator, *, coarse: np.ndarray | None = None, evidence: bool = False
) -> Estimate:
    """Draw from the posterior, and judge the law at its state. `coarse` is as for `find`."""
    state = fitted.posterior.state
    marginal = log_evidence(fitted.posterior) if evidence else None
    posterior = fitted.posterior.at(replace(state, priors=state.priors.mapped(lambda _, p: p.loosened(state.excess))))
    draws = draw(posterior, rng, partial(pattern_scores, posterior))
    coherent = coherence(posterior, draws.statistics)
    return Estimate(
        parameters=state.parameters,
        draws=widened(posterior, draws.parameters, coherent.size, rng),
        fits=draws.fits,
        variance=state.floor + state.excess,
        findings=find(posterior, draws.statistics, coherent, rng, coarse),
        converged=fitted.converged,
        history=fitted.history,
        log_evidence=marginal,
    )
