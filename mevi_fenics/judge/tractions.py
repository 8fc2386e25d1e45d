"""Stretches of a declared boundary that carry another traction than they were given.

An error of the stress exerts no net force, so no excess can stand in for a traction. The fit would carry the missing
force across the specimen instead, by a false stripe in the map or by a high floor.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.judge.merging import merged
from mevi_fenics.judge.patches import all_discs, weighed_by_draws
from mevi_fenics.judge.policy import POLICY
from mevi_fenics.judge.regions import judged, region_at
from mevi_fenics.judge.verdicts import Findings
from mevi_fenics.laplace.draws import DRAWS
from mevi_fenics.laplace.posterior import Laplace

CAUSE = "wrong boundary condition"


class Stretch(NamedTuple):
    """A part of the declared boundaries that wants another traction.

    Attributes:
        centres: Of all cells of the mesh on which it was found.
        inside: Whether each of those lies along it.
        log_bayes_factor: Of a uniform extra traction on its likeliest part.
        effect: That traction, relative to the stress beside it.
    """

    centres: np.ndarray
    inside: np.ndarray
    log_bayes_factor: float
    effect: float

    @property
    def matters(self) -> bool:
        """Whether it is large enough to be a finding of its own."""
        return self.effect >= POLICY.suspect

    def holds(self, places: np.ndarray) -> np.ndarray:
        """Whether each of these (places, gdim) lies along it."""
        return self.inside[KDTree(self.centres).query(places)[1]]


def wrong_stretch(posterior: Laplace, rng: np.random.Generator) -> Stretch | None:
    """Test the declared boundary in each disc, and join the discs that have half of the best one's evidence."""
    ops, cells = posterior.model.operators, posterior.model.cells
    known = np.any([trial.tested.reshape(-1, ops.width).any(1) for trial in posterior.model.trials], axis=0)
    if not len(nodes := np.flatnonzero(known & (ops.boundary_weights > 0))):
        return None
    beside = KDTree(cells.centres).query(ops.coordinates[nodes])[1]
    members = all_discs(cells)[:, beside]
    multipliers = posterior.step_and_draws(posterior.probes(rng, DRAWS)).multipliers
    factors, effects = np.zeros((2, members.shape[0]))
    for law, w in zip(posterior.laws, multipliers, strict=True):
        forces = cells.gather(law.scale)[beside] * ops.shape[3] ** 0.5 * ops.boundary_weights[nodes]
        scores = forces[:, None, None] * w[: ops.size].reshape(-1, ops.width, DRAWS + 1)[nodes]
        factor, sizes = weighed_by_draws(members, scores)
        factors += factor
        effects = np.maximum(effects, np.linalg.norm(sizes, axis=1) / ops.parts**0.5)
    best = np.argmax(factors)
    if factors[best] < POLICY.notable:
        return None
    inside = np.isin(np.arange(cells.count), beside[members.T @ (factors >= factors[best] / 2) > 0])
    return Stretch(cells.centres, cells.grown(inside), float(factors[best]), float(effects[best]))


def with_stretch(model: Discretisation, findings: Findings, stretch: Stretch) -> Findings:
    """The findings, with the stretch as a region. Any region that touches it is the same finding.

    A fit that still has the wrong traction supports nothing. A law that fails throughout says nothing of tractions.
    A slight stretch only names the regions beside it that nothing else explains.
    """
    if findings.fails_everywhere:
        return findings
    cells, mask = model.cells, stretch.holds(model.cells.centres)
    if not stretch.matters:
        regions = [
            replace(r, cause=CAUSE, cause_scores=r.cause_scores | {CAUSE: 1.0})
            if r.cause == "unexplained" and n in findings.labels[mask]
            else r
            for n, r in enumerate(findings.regions, 1)
        ]
        return replace(findings, regions=regions)
    region = region_at(cells, mask, stretch.log_bayes_factor, stretch.effect, from_mesh=0.0)
    region = judged(model, replace(region, cause=CAUSE, cause_scores={CAUSE: 1.0}), background=0.0, fitted=False)
    doubted = findings.doubted | cells.grown(mask) | (region.verdict == "violated" and not model.released)
    return merged(cells, replace(findings, regions=[region], labels=mask.astype(int), doubted=doubted), findings)
