"""A map of the modulus that a uniform, nonlinear material would give as well.

At one static load the secant modulus of any material is in balance, so no region shows. The map is therefore weighed
against ``log E = c − b · max(log ε − log ε₀, 0)``. An inclusion follows the strain as closely, but with b over 1: its
stress falls as its strain rises, which no stable material does.
"""

import numpy as np

from mevi_fenics.judge.policy import POLICY
from mevi_fenics.judge.verdicts import NONLINEAR
from mevi_fenics.laplace.posterior import Laplace
from mevi_fenics.result.records import Region

EXPLAINED = 0.7
"""The share of the map's variance that such a law must explain."""


def follows_strain(posterior: Laplace) -> tuple[Region, np.ndarray] | None:
    """The region in which that law has left its linear range, and its cells; or None if no such law fits the map."""
    model, state, cells = posterior.model, posterior.state, posterior.model.cells
    if len(model.trials) > 1 or model.trials[0].inertia or not state.priors.each[0].by_cell:
        return None
    strain = cells.pool(np.log(model.strain_sizes(state.fields[0]) + 1e-300))
    return yielded_region(strain, cells.pool(state.parameters[:, 0]), cells.volumes, cells.centres)


def yielded_region(
    strain: np.ndarray, modulus: np.ndarray, volumes: np.ndarray, centres: np.ndarray
) -> tuple[Region, np.ndarray] | None:
    """`follows_strain` for any cells, from the logarithms of their pooled strain and modulus."""
    weights = volumes / volumes.sum()
    modulus = modulus - weights @ modulus
    beyond = np.maximum(strain - np.quantile(strain, np.linspace(0, 0.95, 20))[:, None], 0)
    centred = beyond - (beyond @ weights)[:, None]
    variances = centred**2 @ weights + 1e-300
    slopes = -(centred @ (weights * modulus)) / variances
    best = np.argmax(slopes**2 * variances)
    explained = slopes[best] ** 2 * variances[best] / (weights @ modulus**2 + 1e-300)
    error = -np.expm1(-abs(slopes[best]) * beyond[best])
    inside = error >= POLICY.real
    if explained < EXPLAINED or slopes[best] >= 1 or not inside.any():
        return None
    region = Region(
        verdict="undetermined",
        log_bayes_factor=0.0,
        size=float(volumes[inside].sum()),
        centre=np.average(centres[inside], axis=0, weights=weights[inside]).tolist(),
        relative_stress_error=float(np.sqrt(np.average(error[inside] ** 2, weights=weights[inside]))),
        cause=NONLINEAR,
        cause_scores={NONLINEAR: float(explained)},
    )
    return region, inside
