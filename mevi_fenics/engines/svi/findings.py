"""Intervals and verdicts, from the shared linearised posterior at SVI's own state and precisions.

q's covariances are nearly diagonal, so its widths say how well a value would be known if all others were. The
linearised posterior keeps every correlation. No Newton step is taken and no cell's excess is learned again, so the
judge finds only the regions that SVI has found.
"""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from mevi_fenics.backends.mesh.conclusion import conclude
from mevi_fenics.backends.mesh.estimate import MeshEstimate
from mevi_fenics.backends.mesh.tractions import wrong_stretch
from mevi_fenics.engines.svi.guess import Guess
from mevi_fenics.engines.svi.priors import has_jumps
from mevi_fenics.engines.svi.scales import Scales, moduli
from mevi_fenics.engines.svi.statistics import Statistics
from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.inference.loop import LEAST_UPDATES, fitting
from mevi_fenics.inference.variances import PROBES
from mevi_fenics.judge.verdicts import Findings
from mevi_fenics.laplace.iteration import Fitted
from mevi_fenics.laplace.model_error import updated_errors
from mevi_fenics.laplace.posterior import Laplace


def judge(
    model: Discretisation, guess: Guess, found: Statistics, scales: list[Scales], seed: int, *, converged: bool
) -> MeshEstimate:
    """The estimate at SVI's solution. A run that has not converged gets no verdict."""
    rng = np.random.default_rng(seed)
    with fitting(model.law), closing(linearised(model, guess, found, scales)) as posterior:
        learned = _with_floor_learned(posterior, rng) if converged else posterior
        estimate = conclude(Fitted(learned, converged, {}), rng, wrong_stretch(learned, rng))
    estimate = replace(estimate, variance=found.variances.sum(1), variational=found.deviations)
    if not converged:
        estimate = replace(estimate, findings=_withheld(estimate.findings))
    return replace(estimate, warnings=[*estimate.warnings, *_warnings(model, guess, estimate)])


def linearised(model: Discretisation, guess: Guess, found: Statistics, scales: list[Scales]) -> Laplace:
    """The shared posterior at q's means, with the variances that q has learned.

    Each jump's variance is ``1/θ``. A cell's error has the mean of its ``1/λ``, plus the balance's tolerance, since
    the shared posterior holds the balance exactly. The median of those is the floor, and the rest the excess.
    """
    jumps = dict(zip(np.flatnonzero(has_jumps(guess)).tolist(), found.jumps.T, strict=True))
    priors = guess.state.priors.mapped(lambda i, prior: replace(prior, jumps=jumps[i]) if i in jumps else prior)
    means = replace(guess.state, fields=found.fields, parameters=found.parameters, stresses=found.stresses)
    posterior = Laplace(model, replace(means, priors=priors))

    # SVI's errors are relative to the specimen's typical stress, and the shared posterior's to the stress near by.
    modulus = moduli(model, found.parameters)[:, 0]
    ratios = [modulus * typical.stress / law.scale for typical, law in zip(scales, posterior.laws, strict=True)]
    variances = found.variances.mean(1) + min(typical.tolerance for typical in scales) ** 2
    variances = variances * model.cells.gather(np.mean(np.square(ratios), axis=0))
    floor, ceiling = float(np.median(variances)), np.max([law.ceiling for law in posterior.laws], axis=0)
    return posterior.at(replace(posterior.state, floor=floor, excess=np.clip(variances - floor, 0, ceiling)))


def _with_floor_learned(posterior: Laplace, rng: np.random.Generator) -> Laplace:
    """With the floor that the evidence asks for. All else is held.

    Where the law holds, ``1/λ`` is mostly q's own spread, and follows the balance's tolerance and so the noise. The
    judge would take that for an error of the mesh, and excuse a real violation by it.
    """
    probes = posterior.probes(rng, PROBES)
    for _ in range(LEAST_UPDATES):
        floor = updated_errors(posterior, posterior.step_and_draws(probes), local=False)[0]
        posterior = posterior.at(replace(posterior.state, floor=floor))
    return posterior


def _withheld(findings: Findings) -> Findings:
    """No region and no support. What an unfinished fit leaves unexplained is no error of the law."""
    return replace(findings.cleared(), shared=0.0).bounded_by(1.0)


def _warnings(model: Discretisation, guess: Guess, estimate: MeshEstimate) -> Iterator[str]:
    if not estimate.converged:
        yield "SVI stopped before it converged, so the law was not judged and nothing is supported. Give it more steps."
    if model.refinable and estimate.findings.regions:
        yield "SVI does not refine the mesh. Confirm each region with the Newton engine, which does."
    if any(loading.experiment.noise is None for loading in model.loadings):
        yield "The noise was not given. SVI used the model of the instrument that Newton steps learned."
    if any(force.width for force in guess.state.crossings):
        yield "SVI's balance has no force from waves that cross a slice. For a scan, use the Newton engine, which has."
