"""Means over regions, with intervals from joint draws."""

from typing import Any

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.result.records import VERDICTS, Result

Z95 = 1.959964


def quantities(result: Result) -> list[str]:
    """The fields that have joint draws: the law's parameters, and any derived from them."""
    return [name for name in result.cell_data if f"{name}_draws" in result.arrays]


def mean_over(result: Result, name: str, weights: np.ndarray) -> dict[str, float]:
    """The ``mean``, ``lower`` and ``upper`` of a field's weighted mean over the cells.

    The draws are joint, so an error that cells share stays in the interval, and one that they do not averages out.
    The interval is symmetric in the logarithm of a field that is positive in every draw.
    """
    chosen = np.flatnonzero(weights)
    shares = weights[chosen] / weights[chosen].sum()
    mean = float(result.cell_data[name][chosen] @ shares)
    draws = result.arrays[f"{name}_draws"][:, chosen] @ shares
    if mean > 0 and (draws > 0).all():
        reach = np.exp(Z95 * np.sqrt(np.mean(np.log(draws / mean) ** 2)))
        return {"mean": mean, "lower": float(mean / reach), "upper": float(mean * reach)}
    reach = Z95 * np.sqrt(np.mean((draws - mean) ** 2))
    return {"mean": mean, "lower": float(mean - reach), "upper": float(mean + reach)}


def region_statistics(result: Result, name: str, inside: np.ndarray) -> dict[str, Any]:
    """An entry of `Summary.rois`, for the cells that the mask `inside` marks. `name` is for messages."""
    if not inside.any():
        span = f"{result.points.min(0).round(6).tolist()} to {result.points.max(0).round(6).tolist()}"
        raise InputError(f"The region {name!r} holds no cell's centre. The mesh runs from {span}.")
    weights, verdict = inside * volumes(result), result.cell_data["verdict"]
    shares = {word: float(weights[verdict == code].sum() / weights.sum()) for code, word in enumerate(VERDICTS)}
    means = {field: mean_over(result, field, weights) for field in quantities(result)}
    return {"size": float(weights.sum()), "shares": shares, **means}


def volumes(result: Result) -> np.ndarray:
    """Each cell's area or volume. That of a hexahedron is exact if its faces are parallel."""
    corners, gdim = result.points[result.cells], result.points.shape[1]
    if result.cell_type in ("triangle", "tetrahedron"):
        return abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / (2 if gdim == 2 else 6)
    signs = 2 * (np.arange(2**gdim) >> np.arange(gdim)[:, None] & 1) - 1
    return abs(np.linalg.det(signs @ corners / 2 ** (gdim - 1)))
