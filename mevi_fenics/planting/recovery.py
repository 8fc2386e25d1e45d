"""How well a planted change was found, from the results with it and without it."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from mevi_fenics.planting.change import Change
from mevi_fenics.planting.truth import Truth
from mevi_fenics.result import statistics
from mevi_fenics.result.records import SUPPORTED, VIOLATED, Region, Result
from mevi_fenics.result.statistics import JointMean, centres, volumes


@dataclass(frozen=True, kw_only=True)
class Recovery:
    """The figures of ``planting.json``. Shares are of the patch in the planted run, unless stated.

    Attributes:
        found: Whether a change of the modulus is `in_map`, or fibres are `as_violation`.
        in_map: Whether the interval of `contrast` lies beyond both 1 and `contrast_before`, on the
            side of the planted factor.
        as_violation: Whether a new violated region overlaps the patch.
        contrast: The ``mean``, ``lower`` and ``upper`` of the patch's mean modulus over that of its
            surroundings, which reach as far from it as it is wide.
        contrast_before: The mean of that contrast in the original run.
        true_contrast: The planted factor or, for fibres, the factor on the modulus that fits best.
        shares: The share under each verdict.
        true_error: The law's relative stress error over the whole patch.
        resolution: The diameter of the discs over which the verdicts bound that error.
        true_error_at_resolution: The median of the true error over such discs.
        error_bound: The median of the run's bound on it.
        bound_holds: The share where the bound is at least the true error.
        wrongly_supported: The share that is supported where the true error is over the tolerance.
        alarms: The new violated regions that do not touch the patch.
        alarm_throughout: Whether the planted run alone has a widespread error or fails everywhere.
    """

    found: bool
    in_map: bool
    as_violation: bool
    contrast: dict[str, float]
    contrast_before: float
    true_contrast: float
    shares: dict[str, float]
    true_error: float
    resolution: float
    true_error_at_resolution: float
    error_bound: float
    bound_holds: float
    wrongly_supported: float
    alarms: list[Region]
    alarm_throughout: bool


def recovery(change: Change, truth: Truth, before: Result, after: Result) -> Recovery:
    """Compare the result `after` a change was planted with its truth, and with the one `before`."""
    patch = _patch(after, change)
    weights = volumes(after)[patch]

    def share(marks: np.ndarray) -> float:
        return float(np.average(marks, weights=weights))

    def median(values: np.ndarray) -> float:
        return float(statistics.weighted_median(values, weights))

    contrast = _contrast(after, change)
    contrast_before = _contrast(before, change)["mean"]
    if after.summary.parameters[0] in after.summary.constants:  # there is no map
        in_map = False
    elif change.factor > 1:
        in_map = contrast["lower"] > max(contrast_before, 1)
    else:
        in_map = contrast["upper"] < min(contrast_before, 1)

    as_violation, alarms = False, []
    for region, cells in _new_violations(before, after):
        if patch[cells].any():
            as_violation = True
        else:
            alarms.append(region)

    bounds = after.cell_data["error_bound"][patch]
    resolution = after.summary.patch_size
    errors = truth.errors(centres(after)[patch], resolution)
    supported = after.cell_data["verdict"][patch] == SUPPORTED
    return Recovery(
        found=in_map if change.fibres is None else as_violation,
        in_map=in_map,
        as_violation=as_violation,
        contrast=contrast,
        contrast_before=contrast_before,
        true_contrast=change.factor if change.fibres is None else truth.contrast,
        shares=statistics.region_statistics(after, "planted", patch)["shares"],
        true_error=truth.error,
        resolution=resolution,
        true_error_at_resolution=median(errors),
        error_bound=median(bounds),
        bound_holds=share(bounds >= errors),
        wrongly_supported=share(supported & (errors > after.summary.tolerance)),
        alarms=alarms,
        alarm_throughout=_is_off_throughout(after) and not _is_off_throughout(before),
    )


def _patch(result: Result, change: Change) -> np.ndarray:
    """The cells whose centres lie in the change or, if there are none, the nearest."""
    distances = change.distance(centres(result))
    return (distances < 0) | (distances == distances.min())


def _contrast(result: Result, change: Change) -> dict[str, float]:
    """The patch's mean modulus over its surroundings', by draw, so that their scale drops out."""
    patch = _patch(result, change)
    if patch.all():  # the few points outside it were too few for a cell
        return {"mean": 1.0, "lower": 0.0, "upper": np.inf}
    distances = change.distance(centres(result))
    around = ~patch & (distances <= distances[~patch].min() + change.size)
    name = result.summary.parameters[0]
    maps = np.vstack([result.cell_data[name], result.arrays[f"{name}_draws"]])
    sizes = volumes(result)
    inner = np.average(maps, axis=1, weights=sizes * patch)
    outer = np.average(maps, axis=1, weights=sizes * around)
    ratios = inner / outer
    return JointMean(float(ratios[0]), ratios[1:]).log_interval()


def _new_violations(before: Result, after: Result) -> list[tuple[Region, np.ndarray]]:
    """The violated regions of which most was not violated before, each with its mask of cells."""
    nearest = KDTree(centres(before)).query(centres(after))[1]
    was_violated = before.cell_data["verdict"][nearest] == VIOLATED
    sizes = volumes(after)
    found = []
    for number, region in enumerate(after.summary.regions, 1):
        cells = after.cell_data["region"] == number
        is_new = 2 * sizes[cells & was_violated].sum() < sizes[cells].sum()
        if region.verdict == "violated" and is_new:
            found.append((region, cells))
    return found


def _is_off_throughout(result: Result) -> bool:
    return bool(result.summary.fails_everywhere or result.summary.widespread_error)
