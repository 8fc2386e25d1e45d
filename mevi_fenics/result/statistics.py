"""Means over regions, with intervals from joint draws."""

from typing import Any, NamedTuple

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.result.records import OBLIQUE_SHIFTS, ROI_CELLS, VERDICTS, Result

Z95 = 1.959964
PARTS = 8
"""Into which a specimen is cut, to find the error that distant places share."""


class JointMean(NamedTuple):
    """A figure's posterior `mean`, and its value in each of the result's joint `draws`."""

    mean: float
    draws: np.ndarray

    @property
    def is_positive(self) -> bool:
        """Whether the figure is so in every draw."""
        return bool(self.mean > 0 and (self.draws > 0).all())

    def over(self, other: "JointMean") -> "JointMean":
        """The ratio to another figure. It is taken draw by draw, so an error that the two share cancels."""
        return JointMean(self.mean / other.mean, self.draws / other.draws)

    def interval(self) -> dict[str, float]:
        """The ``mean``, ``lower`` and ``upper``. The interval of a positive figure is symmetric in its logarithm."""
        mean, draws = self
        if self.is_positive:
            reach = np.exp(Z95 * np.sqrt(np.mean(np.log(draws / mean) ** 2)))
            return {"mean": mean, "lower": float(mean / reach), "upper": float(mean * reach)}
        reach = Z95 * np.sqrt(np.mean((draws - mean) ** 2))
        return {"mean": mean, "lower": float(mean - reach), "upper": float(mean + reach)}

    def one_sided(self, shifts: np.ndarray) -> dict[str, float]:
        """The `interval` of a positive figure, if each draw holds a power of one of these log shifts.

        The shifts all have one sign. Their part is taken out by regression, and widens only the end
        that it moves.
        """
        logs = np.log(self.draws / self.mean)
        power = logs @ shifts / (shifts @ shifts)
        own = Z95 * np.sqrt(np.mean((logs - power * shifts) ** 2))
        moved = power * np.quantile(shifts, 0.025, method="hazen")
        below, above = np.hypot(own, [min(moved, 0), max(moved, 0)])
        return {"mean": self.mean, "lower": float(self.mean / np.exp(below)), "upper": float(self.mean * np.exp(above))}


def quantities(result: Result) -> list[str]:
    """The fields that have joint draws: the law's parameters, and any derived from them."""
    return [name for name in result.cell_data if f"{name}_draws" in result.arrays]


def joint_mean(result: Result, name: str, weights: np.ndarray) -> JointMean:
    """A field's weighted mean over the cells."""
    chosen = np.flatnonzero(weights)
    shares = weights[chosen] / weights[chosen].sum()
    return JointMean(float(result.cell_data[name][chosen] @ shares), result.arrays[f"{name}_draws"][:, chosen] @ shares)


def mean_over(result: Result, name: str, weights: np.ndarray) -> dict[str, float]:
    """The ``mean``, ``lower`` and ``upper`` of a field's weighted mean over the cells.

    The draws are joint, so an error that cells share stays in the interval, and one that they do not averages out.
    """
    joint = joint_mean(result, name, weights)
    if OBLIQUE_SHIFTS in result.arrays and joint.is_positive:
        return joint.one_sided(result.arrays[OBLIQUE_SHIFTS])
    return joint.interval()


def shared_error(result: Result, name: str, weights: np.ndarray) -> float | None:
    """The 95% half width of the error that all cells share, as a share of the field's weighted mean.

    The specimen is cut into `PARTS` slabs of equal weight. Noise moves each slab's mean on its own, but a bias of the
    model moves them together. So that bias's variance is the mean covariance between two different slabs, over the
    draws. None if the mean is zero or there is only one slab.
    """
    whole = joint_mean(result, name, weights)
    order = np.argsort(centres(result)[:, np.ptp(result.points, axis=0).argmax()], kind="stable")
    slab = np.empty(len(order), dtype=int)
    slab[order] = (np.cumsum(weights[order]) - weights[order] / 2) * PARTS // weights.sum()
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
        span = f"{result.points.min(0).round(6).tolist()} to {result.points.max(0).round(6).tolist()}"
        raise InputError(f"The region {name!r} holds no cell's centre. The mesh runs from {span}.")


def region_statistics(result: Result, name: str, inside: np.ndarray) -> dict[str, Any]:
    """An entry of `Summary.rois`, for the cells that the mask `inside` marks. `name` is for messages."""
    check_filled(result, name, inside)
    weights, verdict = inside * volumes(result), result.cell_data["verdict"]
    shares = {word: float(weights[verdict == code].sum() / weights.sum()) for code, word in enumerate(VERDICTS)}
    means = {field: mean_over(result, field, weights) for field in quantities(result)}
    return {"size": float(weights.sum()), "shares": shares, **means}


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
