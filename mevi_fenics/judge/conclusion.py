"""The judge's entry: from a fitted posterior, whichever engine found it, to an estimate with findings."""

from dataclasses import replace
from functools import partial

import numpy as np

from mevi_fenics.judge.doubts import unknown_modulus, with_doubts
from mevi_fenics.judge.estimate import Estimate
from mevi_fenics.judge.patterns import pattern_scores
from mevi_fenics.judge.policy import POLICY
from mevi_fenics.judge.regions import find
from mevi_fenics.judge.scan import with_other_materials
from mevi_fenics.judge.tractions import Stretch, with_stretch
from mevi_fenics.judge.widespread import coherence
from mevi_fenics.laplace.distortion import CONFOUNDING, distorted_share
from mevi_fenics.laplace.draws import DRAWS, draw, unit_normals, widened, within_cells
from mevi_fenics.laplace.idle import find_idle
from mevi_fenics.laplace.iteration import NEGLIGIBLE, Fitted
from mevi_fenics.laplace.marginal import log_evidence


def conclude(fitted: Fitted, rng: np.random.Generator, stretch: Stretch | None, *, evidence: bool = False) -> Estimate:
    """Draw from the posterior, and judge the law at its state. A `stretch` with a wrong traction becomes a region."""
    posterior, cells = fitted.posterior, fitted.posterior.model.cells
    marginal = log_evidence(posterior) if evidence else None
    estimate, idle = conclude_frame(fitted, rng, thorough=True), find_idle(posterior, rng)
    draws = estimate.draws + within_cells(posterior, DRAWS, rng)
    draws += idle.moves @ unit_normals(rng, len(idle.numbers), DRAWS)
    deviations = draws[:, 1:].std(2).transpose()
    loose = [unknown_modulus(posterior, draws[:, 0]), *(deviations > POLICY.unknown)]
    unknown = [i for i, each in enumerate(loose) if cells.mean(each) > 0.5 or i in idle.numbers]
    findings = with_doubts(posterior, estimate.findings, draws[:, 0], rng)
    return replace(
        estimate,
        draws=draws,
        findings=with_stretch(posterior.model, findings, stretch) if stretch else findings,
        log_evidence=marginal,
        instrument=_about_distortion(distorted_share(posterior)),
        unidentified=[posterior.model.law.parameters[i].name for i in unknown],
    )


def conclude_frame(fitted: Fitted, rng: np.random.Generator, *, thorough: bool = False) -> Estimate:
    """The draws and the regions alone. That is all for a frame of a series, whose material was judged before.

    If `thorough`, another stiffness tensor is tried too, everywhere and in patches.
    """
    state = fitted.posterior.state
    posterior = fitted.posterior.at(replace(state, priors=state.priors.mapped(lambda _, p: p.loosened(state.excess))))
    draws = draw(posterior, rng, partial(pattern_scores, posterior))
    coherent = coherence(posterior, draws.statistics, thorough=thorough)
    errors = widened(posterior, draws.parameters, coherent.size, rng, frame=not thorough)
    findings = find(posterior, draws.statistics, coherent, rng)
    if thorough:
        findings = with_other_materials(posterior, findings, draws.statistics, coherent, rng)
    return Estimate(
        parameters=state.parameters,
        draws=errors,
        fits=draws.fits,
        variance=state.floor + state.excess,
        findings=findings,
        converged=fitted.converged,
        history=fitted.history,
    )


def _about_distortion(share: float) -> list[str]:
    found = (
        f"A smooth distortion was removed, whose false strain is {share:.0%} of the usual strain. A lens can cause "
        "that, and so can an error of the law that is as smooth."
    )
    if share >= CONFOUNDING:
        return [
            f"{found} A gradual change of the material cannot be told from what is left of it, so the map has none."
        ]
    return [found] if share >= NEGLIGIBLE else []
