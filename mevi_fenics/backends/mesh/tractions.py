"""Stretches of a declared boundary that carry another traction than they were given.

An error of the stress exerts no net force, so no excess can stand in for a traction. The fit would
carry the missing force across the specimen instead, by a false stripe in the map or by a high
floor. So a uniform extra traction in each disc is one more pattern, which is read before the
others.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from mevi_fenics.backends.mesh.view import finest_patch
from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.inference.loop import MARKED
from mevi_fenics.judge import patches
from mevi_fenics.judge.merging import listed, with_regions
from mevi_fenics.judge.patterns import posterior_of
from mevi_fenics.judge.policy import POLICY
from mevi_fenics.judge.reading import Reading, chi_squares
from mevi_fenics.judge.verdicts import TRACTION, Findings, region_of
from mevi_fenics.laplace.draws import DRAWS
from mevi_fenics.laplace.posterior import Laplace


class Stretch(NamedTuple):
    """A part of the declared boundaries that wants another traction.

    Attributes:
        centres: Of all cells of the mesh on which it was found.
        inside: Whether each of those lies along it.
        reading: Of the extra traction on its likeliest part, relative to the stress beside it.
    """

    centres: np.ndarray
    inside: np.ndarray
    reading: Reading

    def holds(self, places: np.ndarray) -> np.ndarray:
        """Whether each of these (places, gdim) lies along it."""
        return self.inside[KDTree(self.centres).query(places)[1]]


def wrong_stretch(posterior: Laplace, rng: np.random.Generator) -> Stretch | None:
    """Test the declared boundary in each disc, and outline what those with half of the best χ² share."""
    model, ops, cells = posterior.model, posterior.model.operators, posterior.model.cells
    tested = [loading.tested.reshape(-1, ops.width).any(1) for loading in model.loadings]
    nodes = np.flatnonzero(np.any(tested, axis=0) & (ops.boundary_weights > 0))
    if not len(nodes):
        return None
    beside = KDTree(cells.centres).query(ops.coordinates[nodes])[1]
    diameters = patches.diameters(cells, finest_patch(cells))
    rungs = [patches.discs(cells, size) for size in diameters]
    members = sp.vstack([rung.members @ rung.bins[:, beside] for rung in rungs], format="csr")

    multipliers = posterior.step_and_draws(posterior.probes(rng, DRAWS)).multipliers
    scores = []
    for law, w in zip(posterior.laws, multipliers, strict=True):
        forces = cells.gather(law.scale)[beside] * ops.boundary_weights[nodes]
        at_nodes = w[: ops.size].reshape(-1, ops.width, DRAWS + 1)[nodes]
        scores.append(forces[:, None, None] * at_nodes)
    unit = (ops.shape[3] * ops.parts * len(scores)) ** 0.5  # a size of 1 is as large as the stress
    by_node = (unit * np.hstack(scores)).reshape(len(nodes), -1)
    sums = (members @ by_node).reshape(members.shape[0], -1, DRAWS + 1)
    information, axes = np.linalg.eigh(sums[..., 1:] @ sums[..., 1:].transpose(0, 2, 1) / DRAWS)
    gains, deviations = posterior_of(information.clip(0), np.zeros(1))
    components = gains * np.einsum("npk,np->nk", axes, sums[..., 0])

    squares = chi_squares(components, deviations)
    best = int(np.argmax(squares * (np.linalg.norm(components, axis=1) >= MARKED / 2)))
    reading = Reading.of(components[best], deviations[best], members[[best]].sum() / len(nodes))
    if not reading.lower or reading.size < MARKED / 2:
        return None
    votes = members.T @ np.maximum(squares - squares[best] / 2, 0)
    inside = np.isin(np.arange(cells.count), beside[votes >= POLICY.fringe * votes.max()])
    return Stretch(cells.centres, cells.grown(inside), reading.partly_hidden())


def with_stretch(model: Discretisation, findings: Findings, stretch: Stretch) -> Findings:
    """The findings, with the stretch as a region. Any region that touches it is the same finding.

    A fit that still has the wrong traction supports nothing. A law that fails throughout says
    nothing of tractions. A uniform error of the law shows at a declared boundary just as a wrong
    traction does, so no bound stays under that of the whole specimen.
    """
    if findings.fails_everywhere:
        return findings
    mask = stretch.holds(model.cells.centres)
    region = region_of(model.cells, mask, stretch.reading, {TRACTION: 1.0}, findings.tolerance)
    findings = replace(findings, error=np.maximum(findings.error, mask * stretch.reading.size))
    findings = findings.doubting(region.verdict == "violated" and not model.released)
    findings = findings.bounded_by(findings.bounds[max(findings.bounds)])
    regions, beside = [(region, mask)], model.cells.grown(mask)
    for other, places in listed(findings):
        if (places & beside).any() and other.size < model.cells.volumes.sum() / 2:
            scores = other.cause_scores | {TRACTION: 1.0}
            other = replace(other, cause=TRACTION, direction=None, cause_scores=scores)
        regions.append((other, places))
    return with_regions(model.cells, findings, regions)
