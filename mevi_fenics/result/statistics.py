"""Means over regions, with intervals from joint draws."""

from typing import Any, NamedTuple

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.result.records import OBLIQUE_SHIFTS, ROI_CELLS, VERDICTS, Result

Z95 = 1.959964
"""The half width of a normal variable's 95% interval, in standard deviations."""
MAX_DEVIATION_IN_MEAN = 0.5
"""The cap on the deviation of a logarithm, or other unbounded variable, when a mean is taken. Where
the data say nothing, an uncapped mean would only show how wide the prior is."""
SLABS = 8
"""The number of slabs into which a specimen is cut, to find the error that distant places share."""


class JointMean(NamedTuple):
    """A figure's posterior `mean`, and its value in each of the result's joint `draws`."""

    mean: float
    draws: np.ndarray

    @property
    def is_positive(self) -> bool:
        """Whether the figure is positive in the mean and in every draw."""
        return bool(self.mean > 0 and (self.draws > 0).all())

    def over(self, other: "JointMean") -> "JointMean":
        """The ratio to another figure, draw by draw, so that an error which they share cancels."""
        return JointMean(self.mean / other.mean, self.draws / other.draws)

    def interval(self) -> dict[str, float]:
        """The ``mean``, ``lower`` and ``upper``. A positive figure gets its `log_interval`."""
        if self.is_positive:
            return self.log_interval()
        mean, draws = self
        reach = Z95 * np.sqrt(np.mean((draws - mean) ** 2))
        return {"mean": mean, "lower": float(mean - reach), "upper": float(mean + reach)}

    def log_interval(self) -> dict[str, float]:
        """The ``mean``, ``lower`` and ``upper``, symmetric in the figure's logarithm."""
        mean, draws = self
        reach = np.exp(Z95 * np.sqrt(np.mean(np.log(draws / mean) ** 2)))
        return {"mean": mean, "lower": float(mean / reach), "upper": float(mean * reach)}

    def one_sided(self, shifts: np.ndarray) -> dict[str, float]:
        """The `interval` of a positive figure, if each draw holds a power of one of the log shifts.

        The shifts all have one sign. Their part is taken out by regression, and widens only the end
        that it moves.
        """
        logs = np.log(self.draws / self.mean)
        power = logs @ shifts / (shifts @ shifts)
        own = Z95 * np.sqrt(np.mean((logs - power * shifts) ** 2))
        moved = power * np.quantile(shifts, 0.025, method="hazen")
        below, above = np.hypot(own, [min(moved, 0), max(moved, 0)])
        lower, upper = self.mean / np.exp(below), self.mean * np.exp(above)
        return {"mean": self.mean, "lower": float(lower), "upper": float(upper)}


def quantities(result: Result) -> list[str]:
    """The fields that have joint draws: the law's parameters, and any derived from them."""
    return [name for name in result.cell_data if f"{name}_draws" in result.arrays]


def joint_mean(result: Result, name: str, weights: np.ndarray) -> JointMean:
    """A field's weighted mean over the cells."""
    chosen = np.flatnonzero(weights)
    shares = weights[chosen] / weights[chosen].sum()
    mean = float(result.cell_data[name][chosen] @ shares)
    return JointMean(mean, result.arrays[f"{name}_draws"][:, chosen] @ shares)


def mean_over(result: Result, name: str, weights: np.ndarray) -> dict[str, float]:
    """The ``mean``, ``lower`` and ``upper`` of a field's weighted mean over the cells.

    The draws are joint, so an error that cells share stays in the interval, and one that they do
    not share averages out.
    """
    joint = joint_mean(result, name, weights)
    if OBLIQUE_SHIFTS in result.arrays and joint.is_positive:
        return joint.one_sided(result.arrays[OBLIQUE_SHIFTS])
    return joint.interval()


def shared_error(result: Result, name: str, weights: np.ndarray) -> float | None:
    """The 95% half width of the error that all cells share, over the field's weighted mean.

    The specimen is cut into `SLABS` slabs of equal weight. Noise moves each slab's mean on its own,
    but a bias of the model moves them together. So that bias's variance is the mean covariance
    between two different slabs, over the draws. None if the mean is zero or there is only one slab.
    """
    whole = joint_mean(result, name, weights)
    longest_axis = np.ptp(result.points, axis=0).argmax()
    order = np.argsort(centres(result)[:, longest_axis], kind="stable")
    slab = np.empty(len(order), dtype=int)
    slab[order] = (np.cumsum(weights[order]) - weights[order] / 2) * SLABS // weights.sum()
    parts = [joint_mean(result, name, weights * (slab == n)) for n in np.unique(slab[weights > 0])]
    if not whole.mean or len(parts) < 2:
        return None
    if all(part.is_positive for part in parts):
        errors = np.array([np.log(part.draws / part.mean) for part in parts])
    else:
        errors = np.array([(part.draws - part.mean) / whole.mean for part in parts])
    covariances = errors @ errors.T / errors.shape[1]
    return float(Z95 * np.sqrt(np.maximum(covariances[np.triu_indices(len(parts), 1)].mean(), 0)))


def roi_masks(result: Result) -> dict[str, np.ndarray]:
    """The cells of each region of interest. A result of release 0.2 or before has kept none."""
    if ROI_CELLS not in result.arrays:
        return {}
    masks = np.unpackbits(result.arrays[ROI_CELLS], axis=1, count=len(result.cells)).astype(bool)
    return dict(zip(result.summary.rois, masks, strict=True))


def check_filled(result: Result, name: str, inside: np.ndarray) -> None:
    """Refuse a region of this name if its mask marks no cell."""
    if not inside.any():
        lower, upper = result.points.min(0).round(6), result.points.max(0).round(6)
        span = f"The mesh runs from {lower.tolist()} to {upper.tolist()}."
        raise InputError(f"The region {name!r} holds no cell's centre. {span}")


def region_statistics(result: Result, name: str, inside: np.ndarray) -> dict[str, Any]:
    """An entry of `Summary.rois`, for the cells that `inside` marks. `name` is for messages."""
    check_filled(result, name, inside)
    weights = inside * volumes(result)
    size = weights.sum()
    shares = {}
    for code, verdict in enumerate(VERDICTS):
        shares[verdict] = float(weights[result.cell_data["verdict"] == code].sum() / size)
    means = {field: mean_over(result, field, weights) for field in quantities(result)}
    return {"size": float(size), "shares": shares, **means}


def verdict_shares(verdicts: np.ndarray, sizes: np.ndarray) -> dict[str, float]:
    """The share of the specimen under each verdict, from each cell's verdict and size."""
    totals = np.bincount(verdicts, sizes, len(VERDICTS))
    return dict(zip(VERDICTS, (totals / totals.sum()).tolist(), strict=True))


def weighted_median(values: np.ndarray, weights: np.ndarray) -> np.floating:
    """The least of the values at or below which half of the weight lies."""
    return np.quantile(values, 0.5, weights=weights, method="inverted_cdf")


def centres(result: Result) -> np.ndarray:
    """The mean of each cell's corners."""
    return result.points[result.cells.T].mean(0)


def volumes(result: Result) -> np.ndarray:
    """Each cell's area or volume. That of a hexahedron is exact if its faces are parallel."""
    corners, gdim = result.points[result.cells], result.points.shape[1]
    if result.cell_type in ("triangle", "tetrahedron"):
        return abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / (2 if gdim == 2 else 6)
    signs = 2 * (np.arange(2**gdim) >> np.arange(gdim)[:, None] & 1) - 1
    return abs(np.linalg.det(signs @ corners / 2 ** (gdim - 1)))
