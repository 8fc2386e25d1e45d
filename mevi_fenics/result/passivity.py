"""No material gives energy back, so a loss factor is not negative.

The fit leaves it free, since its sign tells which convention the data are in. Its normal posterior
is then cut off at zero. A mean under zero shows an error of at least that size, so the deviation is
taken to be no smaller.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from mevi_fenics.result.records import Result
from mevi_fenics.result.statistics import Z95


def with_passive_loss(result: Result) -> Result:
    """The result with the mean, interval and draws of its ``loss_factor`` cut off at zero."""
    if "loss_factor" not in result.summary.parameters:
        return result
    fields = dict(result.cell_data)
    draws = result.arrays["loss_factor_draws"].copy()
    lower, upper = fields["loss_factor_lower"], fields["loss_factor_upper"]
    near = np.flatnonzero(np.minimum(lower, draws.min(0)) < 0)
    centre = (upper + lower)[near] / 2
    fitted = (upper - lower)[near] / (2 * Z95) + 1e-30
    deviation = np.maximum(fitted, -centre)
    kept = ndtr(centre / deviation)

    def moved(normal: np.ndarray | float) -> np.ndarray:
        """The value at the quantile that this many deviations mark in the uncut posterior."""
        above = np.maximum(kept * ndtr(-normal), np.finfo(float).tiny)
        return np.maximum(centre - deviation * ndtri(above), 0)

    density = np.exp(-((centre / deviation) ** 2) / 2) / np.sqrt(2 * np.pi)
    mean = centre + deviation * density / kept
    for suffix, values in (("", mean), ("_lower", moved(-Z95)), ("_upper", moved(Z95))):
        fields[f"loss_factor{suffix}"] = fields[f"loss_factor{suffix}"].copy()
        fields[f"loss_factor{suffix}"][near] = values
    draws[:, near] = moved((draws[:, near] - centre) / fitted)
    return replace(result, cell_data=fields, arrays=result.arrays | {"loss_factor_draws": draws})
