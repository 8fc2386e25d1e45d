"""A plain method's map in a result: beside a fit's maps, or alone on the data's own pixels."""

import platform
from collections.abc import Mapping, Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
import scipy

from mevi_fenics import __version__
from mevi_fenics.baseline.choice import Baseline, baseline
from mevi_fenics.baseline.raster import white_noise
from mevi_fenics.errors import InputError
from mevi_fenics.model.observations import Observations
from mevi_fenics.model.problem import Problem
from mevi_fenics.result import names, statistics
from mevi_fenics.result.records import (
    BASELINE,
    QUICK,
    UNDETERMINED,
    VERDICTS,
    VIOLATED,
    Result,
    Summary,
)


def beside(result: Result, problem: Problem, data: Sequence[Observations]) -> Result:
    """A fit's result with the plain method's map, if one applies.

    A strain ratio is of one load, and compares places. So a series gets none, and nor does a static
    test of constants.
    """
    summary = result.summary
    is_uniform = summary.parameters[0] in summary.constants
    if problem.series or (is_uniform and not names.has_waves(summary)):
        return result
    try:
        found = baseline(problem, data)
    except InputError:
        return result
    return _with_map(result, found, statistics.roi_masks(result))


def alone(problem: Problem, data: Sequence[Observations]) -> Result:
    """A result with the plain method's map and no fit, which has a cell for each pixel or voxel."""
    begun = perf_counter()
    found = baseline(problem, data)
    points, cells = _boxes(found)
    result = Result(
        points=points,
        cells=cells,
        cell_type="quadrilateral" if points.shape[1] == 2 else "hexahedron",
        cell_data={
            "verdict": np.full(len(cells), UNDETERMINED, np.int32),
            "region": np.zeros(len(cells), np.int32),
        },
        point_data={},
        arrays={},
        misfits=[],
        summary=_summary(problem, data, found, perf_counter() - begun),
        grid=data[0].grid,
    )
    centres = statistics.centres(result)
    return _with_map(result, found, {roi.name: roi.holds(centres) for roi in problem.rois})


def _with_map(result: Result, found: Baseline, rois: Mapping[str, np.ndarray]) -> Result:
    """The result with the map as a cell field, and the map's medians in the summary.

    The medians are weighted by the cells' sizes. The specimen's median leaves out violated regions,
    as a fit's does.
    """
    values = found.at(statistics.centres(result))
    sizes = statistics.volumes(result)
    sound = result.cell_data["verdict"] != VIOLATED

    def median(name: str, inside: np.ndarray) -> float:
        statistics.check_filled(result, name, inside)
        return float(statistics.weighted_median(values[inside], sizes[inside]))

    entry = {
        "method": found.method,
        "quantity": found.quantity,
        "unit": found.unit,
        "median": median("specimen", sound | ~sound.any()),
        "rois": {name: median(name, inside) for name, inside in rois.items()},
    }
    summary = replace(result.summary, baseline=entry)
    return replace(result, cell_data=result.cell_data | {BASELINE: values}, summary=summary)


def _boxes(found: Baseline) -> tuple[np.ndarray, np.ndarray]:
    """The vertices of a box around each measured site, and each box's corners in DOLFINx order."""
    raster = found.raster
    gdim = len(raster.shape)
    offsets = np.arange(2**gdim)[:, None] >> np.arange(gdim) & 1  # bit a of corner c, for axis a
    corners = np.argwhere(found.measured)[:, None] + offsets
    vertex_counts = np.add(raster.shape, 1)
    flat_corners = np.ravel_multi_index(tuple(np.moveaxis(corners, 2, 0)), vertex_counts)
    used, cells = np.unique(flat_corners, return_inverse=True)
    places = np.column_stack(np.unravel_index(used, vertex_counts)) - 0.5
    return raster.origin + places @ raster.steps, cells.reshape(len(corners), -1)


def _summary(
    problem: Problem,
    data: Sequence[Observations],
    found: Baseline,
    seconds: float,
) -> Summary:
    experiments, warnings, notes = [], [], []
    for each in data:
        experiments.append(_experiment(each))
        warnings += list(each.warnings)
        notes += list(each.instrument)
    noise = [white_noise(image) for image in found.raster.images(data[0])]
    experiments[0] |= {"noise": noise, "noise_learned": True}
    return Summary(
        engine=QUICK,
        converged=True,
        parameters=[BASELINE],
        field_name=problem.law.balance.field,
        flux_name=problem.law.balance.flux,
        modulus_unit=found.unit,
        length_unit=data[0].length_unit,
        regions=[],
        shares=dict.fromkeys(VERDICTS, 0.0) | {VERDICTS[UNDETERMINED]: 1.0},
        fails_everywhere=False,
        floor=np.nan,
        tolerance=problem.tolerance,
        patch_size=np.nan,
        log_evidence=None,
        experiments=experiments,
        history={},
        settings={
            "law": problem.law.name,
            "density": problem.density,
            "frequencies": [experiment.frequency for experiment in problem.experiments],
            "scanned": data[0].scanned,
            "poisson": problem.law.constants.get("poisson"),
        },
        warnings=list(dict.fromkeys(warnings)),
        timings={"engine": seconds},
        versions={
            "mevi_fenics": __version__,
            "python": platform.python_version(),
            "numpy": np.__version__,
            "scipy": scipy.__version__,
        },
        seed=0,
        instrument=list(dict.fromkeys(notes)),
    )


def _experiment(data: Observations) -> dict[str, Any]:
    return {
        "name": data.name,
        "points": len(data.points),
        "components": list(data.components),
        "dropped": dict(data.dropped),
    }
