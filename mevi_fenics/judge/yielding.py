"""A map of the modulus that a uniform, nonlinear material would give as well.

At one static load the secant modulus of any material is in balance, so no region shows. The map is
therefore weighed against ``log E = c − b · max(log ε − log ε₀, 0)``. An inclusion follows the
strain as closely, but with b over 1: its stress falls as its strain rises, which no stable material
does.
"""

import numpy as np

from mevi_fenics.judge.protocols import Posterior
from mevi_fenics.judge.reading import Reading
from mevi_fenics.judge.verdicts import NONLINEAR, region_of
from mevi_fenics.result.records import Region

FOLLOWS_STRAIN = (
    "The map of the modulus follows the strain: a uniform material that yields, or is not linear, "
    "would give the same map. A series of loads would tell them apart."
)
LIKE_AN_INCLUSION = 0.8
"""The b from which a noisy inclusion gives as much, so that two materials are a rival."""


def follows_strain(posterior: Posterior, tolerance: float) -> tuple[Region, np.ndarray] | None:
    """The region and the places in which a power law that fits the map is past its linear range.

    The result is None if no such law fits. It need explain only most of the map, whose rest mimics
    the flow's other Poisson ratio. The map may be true, so the error's lower bound is 0, and the
    region is never violated.
    """
    domain, fields = posterior.domain, posterior.fields
    if not (posterior.design.static and posterior.design.free_modulus):
        return None
    weights = domain.volumes / domain.volumes.sum()
    strain = domain.pool(np.log(fields.strain_size + 1e-300))
    modulus = domain.pool(fields.modulus)
    modulus = modulus - weights @ modulus

    onsets = np.quantile(strain, np.linspace(0, 1, 20, endpoint=False))
    beyond = np.maximum(strain - onsets[:, None], 0)
    centred = beyond - (beyond @ weights)[:, None]
    variances = centred**2 @ weights + 1e-300
    slopes = -(centred @ (weights * modulus)) / variances
    best = np.argmax(slopes**2 * variances)
    explained = slopes[best] ** 2 * variances[best] / (weights @ modulus**2 + 1e-300)

    error = -np.expm1(-abs(slopes[best]) * beyond[best])
    upper = 2**0.5 * error  # a prior shrinks the map, which shows at least half of the square
    inside = upper >= tolerance
    needed = 1 / 2
    if slopes[best] >= LIKE_AN_INCLUSION:
        needed = max(needed, _as_two_materials(fields.modulus, weights))
    if explained < needed or slopes[best] >= 1 or not inside.any():
        return None
    size = float(np.sqrt(np.average(error[inside] ** 2, weights=weights[inside])))
    reading = Reading(size, 0.0, float(upper.max()), 0.0)
    return region_of(domain, inside, reading, {NONLINEAR: float(explained)}, tolerance), inside


def _as_two_materials(logs: np.ndarray, weights: np.ndarray) -> float:
    """The share of a map's variance that two levels explain, at the best threshold between them."""
    order = np.argsort(logs)
    centred, weights = (logs - weights @ logs)[order], weights[order]
    below = np.cumsum(weights)[:-1]
    between = np.cumsum(weights * centred)[:-1] ** 2 / (below * (1 - below) + 1e-300)
    return float(between.max() / (weights @ centred**2 + 1e-300))
