"""The figures for a paper: the specimen's means, and the contrasts between regions of interest."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from mevi_fenics.result import names, statistics
from mevi_fenics.result.records import ROI_CELLS, VIOLATED, Result


def with_means(result: Result, rois: Mapping[str, np.ndarray]) -> Result:
    """The result with `overall` and `contrasts` in its summary, given each region's cell mask."""
    summary = replace(result.summary, overall=_overall(result), contrasts=_contrasts(result, rois))
    arrays = dict(result.arrays)
    if summary.rois:
        arrays[ROI_CELLS] = np.packbits([rois[name] for name in summary.rois], axis=1)
    return replace(result, arrays=arrays, summary=summary)


def _overall(result: Result) -> dict[str, Any]:
    """The specimen's means, without the violated cells, whose modulus describes no material."""
    summary = result.summary
    sound = result.cell_data["verdict"] != VIOLATED
    if summary.fails_everywhere or not sound.any():
        return {}
    weights = sound * statistics.volumes(result)
    points = result.misfits[0].points
    if not sound.all():
        nearest_cells = KDTree(statistics.centres(result)).query(points)[1]
        points = points[sound[nearest_cells]]
    found = {
        "size": float(weights.sum()),
        "points": len(points),
        "frequencies": names.frequencies(summary),
    }
    for name in names.estimates(result):
        if name in statistics.quantities(result):
            is_constant = name in summary.constants
            shared = None if is_constant else statistics.shared_error(result, name, weights)
            found[name] = statistics.mean_over(result, name, weights) | {"shared": shared}
    return found


def _contrasts(result: Result, rois: Mapping[str, np.ndarray]) -> list[dict[str, Any]]:
    """The ratio of each region's mean to each later region's.

    The quantity is the first that is a map, among the leading one and then the parameters.
    """
    candidates = [names.leading(result), *names.estimates(result)]
    maps = [name for name in candidates if name not in result.summary.constants]
    if not maps or len(rois) < 2:
        return []
    quantity = maps[0]
    sizes = statistics.volumes(result)
    means = {}
    for roi, inside in rois.items():
        mean = statistics.joint_mean(result, quantity, inside * sizes)
        if mean.is_positive:
            means[roi] = mean
    contrasts = []
    for roi, other in combinations(means, 2):
        ratio = means[roi].over(means[other])
        contrasts.append({"roi": roi, "over": other, "quantity": quantity, **ratio.interval()})
    return contrasts
