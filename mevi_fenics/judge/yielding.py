"""A map of the modulus that a uniform, nonlinear material would give as well.

At one static load the secant modulus of any material is in balance, so no region shows. The map is
therefore weighed against ``log E = c − b · max(log ε − log ε₀, 0)``. An inclusion follows the
strain as closely, but with b over 1: its stress falls as its strain rises, which no stable material
does.

A smooth map may follow the strain by chance, and that only withholds support. A map whose detail
follows it too, beyond any smooth trend, is no coincidence, and the law is violated.
"""

from typing import NamedTuple

import numpy as np

from mevi_fenics.data.polynomials import Polynomials
from mevi_fenics.judge.policy import POLICY
from mevi_fenics.judge.protocols import Posterior
from mevi_fenics.judge.reading import Reading
from mevi_fenics.judge.verdicts import NONLINEAR, region_of
from mevi_fenics.result.records import Region

FOLLOWS_STRAIN = (
    "The map of the modulus follows the strain: a uniform material that yields, or is not linear, "
    "would give the same map. A series of loads would confirm that."
)
LIKE_AN_INCLUSION = 0.8
"""The b from which a noisy inclusion gives as much, so that two materials are a rival."""
TREND_DEGREE = 4
"""Of the polynomial that stands for a grading, and for what a lens or unseen stripes add to a map."""


class _PowerLaw(NamedTuple):
    """The share of a map's variance that a power law explains, its b, and its error by place."""

    explained: float
    slope: float
    error: np.ndarray


def follows_strain(posterior: Posterior, tolerance: float) -> tuple[Region, np.ndarray] | None:
    """The region in which a power law that fits the map is past its linear range, and its error by place.

    The result is None if no such law fits. It need explain only most of the map, whose rest mimics
    the flow's other Poisson ratio.
    """
    domain, fields = posterior.domain, posterior.fields
    if not (posterior.design.static and posterior.design.free_modulus):
        return None
    weights = domain.volumes / domain.volumes.sum()
    strain, modulus = domain.pool(np.log(fields.strain_size + 1e-300)), domain.pool(fields.modulus)
    constant = np.ones((len(weights), 1))
    trends = Polynomials.over(domain.centres, TREND_DEGREE).at(domain.centres)
    by_inclusion = _as_two_materials(fields.modulus, weights)

    law = _fitted(strain, modulus, weights, np.hstack([constant, trends]))
    is_clear = law.explained > max(1 - POLICY.named, by_inclusion) and 0 < law.slope < LIKE_AN_INCLUSION
    if not is_clear:
        law = _fitted(strain, modulus, weights, constant)
        needed = max(1 / 2, by_inclusion * (law.slope >= LIKE_AN_INCLUSION))
        if law.explained < needed or law.slope >= 1:
            return None
    upper = 2**0.5 * law.error  # a prior shrinks the map, which shows at least half of the square
    inside = upper >= tolerance
    if not inside.any():
        return None
    size = float(np.sqrt(np.average(law.error[inside] ** 2, weights=weights[inside])))
    reading = Reading(size, is_clear * law.explained * size, float(upper.max()), 0.0)
    return region_of(domain, inside, reading, {NONLINEAR: law.explained}, tolerance), inside * law.error


def _fitted(strain: np.ndarray, modulus: np.ndarray, weights: np.ndarray, beside: np.ndarray) -> _PowerLaw:
    """The best power law between two logarithms, once the (places, shapes) `beside` are taken off both."""
    onsets = np.quantile(strain, np.linspace(0, 1, 20, endpoint=False))
    beyond, roots = np.maximum(strain[:, None] - onsets, 0), np.sqrt(weights)[:, None]
    basis, table = np.linalg.qr(roots * beside)[0], roots * np.column_stack([modulus, beyond])
    table -= basis @ (basis.T @ table)
    squares = (table**2).sum(0) + 1e-300
    slopes = -table[:, 0] @ table[:, 1:] / squares[1:]
    shares = slopes**2 * squares[1:] / squares[0]
    best = int(shares.argmax())
    error = -np.expm1(-abs(slopes[best]) * beyond[:, best])
    return _PowerLaw(float(shares[best]), float(slopes[best]), error)


def _as_two_materials(logs: np.ndarray, weights: np.ndarray) -> float:
    """The share of a map's variance that two levels explain, at the best threshold between them."""
    order = np.argsort(logs)
    centred, weights = (logs - weights @ logs)[order], weights[order]
    below = np.cumsum(weights)[:-1]
    between = np.cumsum(weights * centred)[:-1] ** 2 / (below * (1 - below) + 1e-300)
    return float(between.max() / (weights @ centred**2 + 1e-300))
