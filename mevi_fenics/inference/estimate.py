"""What an engine concludes: means and draws of the parameters, and findings about the law."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from mevi_fenics.inference import intervals
from mevi_fenics.inference.intervals import Unknowns
from mevi_fenics.judge.examination import unknown
from mevi_fenics.judge.protocols import Domain, Posterior
from mevi_fenics.judge.verdicts import Findings

STRIPES = "stripes along the load"
RESTS_ON_A_PRIOR = (
    "One static load hardly sees a modulus that changes across it. So {share:.0%} of the variance "
    "of the usual place's modulus rests on a prior: a gradual change of about {prior:.0%} over the "
    "specimen. Sharper stripes may lie outside the intervals. A load along another axis would show "
    "them."
)


@dataclass(kw_only=True, frozen=True, eq=False)
class Estimate:
    """A posterior over the places, which are cells or voxels. All arrays are whole on every rank.

    Attributes:
        parameters: (places, parameters), the mean of the unbounded parameters.
        draws: (places, parameters, draws), less the mean.
        variance: Each place's variance of the law's relative error. It is the inverse of the
            constitutive precision.
        findings: About the law.
        converged: Whether the engine met its convergence test.
        history: Traces by name, over ``step``.
        doubts: By place, the part of the log modulus's deviation that stands for rival maps. They
            lie to either side, so it does not raise the mean.
        variational: (places, parameters), the deviations under a variational family, if the engine
            has one.
        log_evidence: If the engine gives it.
        settings: The engine's own, as resolved.
        warnings: The engine's own.
        instrument: What the fit put down to the instrument, in plain words.
        blind_spots: What this fit could have missed, by name.
        unidentified: The parameters that the test cannot identify.
    """

    parameters: np.ndarray
    draws: np.ndarray
    variance: np.ndarray
    findings: Findings
    converged: bool
    history: dict[str, list[float]]
    doubts: np.ndarray | float = 0.0
    variational: np.ndarray | None = None
    log_evidence: float | None = None
    settings: dict[str, object] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    instrument: list[str] = field(default_factory=list)
    blind_spots: dict[str, str] = field(default_factory=dict)
    unidentified: list[str] = field(default_factory=list)

    def with_unidentified(self, domain: Domain, names: Sequence[str], *, scale_free: bool) -> Self:
        """The estimate that supports nothing where the modulus is open, and names what mostly is.

        Args:
            domain: The places.
            names: Those of the law's parameters.
            scale_free: Whether only ratios of the modulus are claimed, so that a common factor on
                it does not count.
        """
        modulus = self.draws[:, 0] - scale_free * np.median(self.draws[:, 0], axis=0)
        deviations = np.column_stack([np.sqrt((modulus**2).mean(1)), self.draws[:, 1:].std(2)])
        is_open = unknown(deviations)
        shares = np.average(is_open, axis=0, weights=domain.volumes)
        unidentified = []
        for name, share in zip(names, shares, strict=True):
            if share > 1 / 2 or name in self.unidentified:
                unidentified.append(name)
        findings = replace(self.findings, unknown_modulus=is_open[:, 0])
        return replace(self, findings=findings, unidentified=unidentified)


class Intervals(NamedTuple):
    """The draws with every term, their `Estimate.doubts`, and what rests on a prior, by name."""

    draws: np.ndarray
    doubts: np.ndarray
    blind_spots: dict[str, str]


def with_every_term(
    posterior: Posterior,
    unknowns: Unknowns,
    draws: np.ndarray,
    effects: list[np.ndarray],
    grading: np.ndarray,
    findings: Findings,
    rng: np.random.Generator,
) -> Intervals:
    """Add the terms of `inference.intervals` to the draws of a linearised posterior.

    An error of the law that was found, or is likely, has been mimicked by the map as far as it
    could be. Each such mimicry is one more cause, with a deviation of its own size.

    Args:
        posterior: The fit, as the judge saw it.
        unknowns: Its parameters.
        draws: (places, parameters, draws), less the mean.
        effects: The (places, parameters, causes) effects of the causes that only this back end has.
        grading: By place, the effect on the log modulus of the grading that a lens may have taken.
        findings: About the law.
        rng: For the draws.
    """
    count = draws.shape[2]
    by_grading = np.zeros((*draws.shape[:2], 1))
    by_grading[:, 0, 0] = doubts = grading
    causes = np.dstack([by_grading, *effects, *findings.mimicries])
    total = draws + intervals.of_causes(causes, draws, rng)
    total += intervals.along_the_stress(unknowns, findings.shared, total, rng)
    total += intervals.within_places(unknowns, count, rng)
    if unknowns.is_map:
        unclear = intervals.unclear_contrast(posterior.fields.modulus, draws[:, 0])
        deviations = np.hypot(unclear, findings.missed_inclusion)
        total[:, 0] += intervals.by_neighbourhood(posterior.domain, deviations, count, rng)
        doubts = np.hypot(doubts, deviations)
    if not posterior.design.static or unknowns.loaded or unknowns.shown_trend is None:
        return Intervals(total, doubts, {})

    trend = intervals.hidden_trend(posterior.domain.centres, draws[:, 0], unknowns.shown_trend, rng)
    total[:, 0] += trend
    own = np.var(trend - np.median(trend, axis=0), axis=1)
    whole = np.var(total[:, 0] - np.median(total[:, 0], axis=0), axis=1)
    share = min(np.median(own / whole), 1)
    text = RESTS_ON_A_PRIOR.format(share=share, prior=intervals.UNSEEN_TREND)
    return Intervals(total, doubts, {STRIPES: text})
