"""Cell fields on your own matplotlib axes."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from mevi_fenics.errors import InputError
from mevi_fenics.report import scales
from mevi_fenics.report.maps import Map, field_map
from mevi_fenics.report.views import View, depth_axis, view
from mevi_fenics.result.records import VIOLATED, Result
from mevi_fenics.result.sampling import focus, values_at

_PIXELS = 800  # along the longer side


def draw_field(
    ax: Axes, result: Result, field: str | np.ndarray | None = None, *, hatch: bool | None = None, **options: Any
) -> AxesImage:
    """Draw a cell field in the data's coordinates. Of a 3D result, draw the xy slice through its strongest region.

    Args:
        ax: Where to draw.
        result: Holds the mesh and the verdicts.
        field: A name in ``result.cell_data``, or one value for each cell. The default is the modulus. Named fields
            are drawn as in the report, so the two relative errors are in percent.
        hatch: Whether to hatch violated regions. By default the law's parameters are hatched.
        **options: For `Axes.imshow`, such as ``cmap``, ``norm``, ``vmin`` or ``vmax``.

    Returns:
        The image, to pass to ``colorbar``.
    """
    if field is None or isinstance(field, str):
        shown = field_map(result, field)
    elif np.shape(field) == (len(result.cells),):
        values = np.asarray(field, dtype=float)
        shown = Map("", "", values, scales.Scale.covering(values), scales.MATERIAL)
    else:
        raise InputError(f"A field needs one value for each of the {len(result.cells)} cells, not {np.shape(field)}.")
    shown = shown if hatch is None else replace(shown, hatched=hatch)
    return draw_map(ax, result, shown, view(result, (0, 1), _PIXELS, focus(result)), **options)


def draw_map(ax: Axes, result: Result, shown: Map, seen: View, **options: Any) -> AxesImage:
    """Draw a map in one view, hatched where it means nothing. `options` are for `Axes.imshow`."""
    where: dict[str, Any] = {"extent": seen.extent, "origin": "upper"}
    style: dict[str, Any] = {**where, "cmap": scales.colormap(shown.ramp), "interpolation": "nearest"}
    if not options.keys() & {"norm", "vmin", "vmax"}:
        style["norm"] = shown.scale.norm()
    values = values_at(shown.values, seen.cells)
    values[values == np.inf] = shown.scale.high
    image = ax.imshow(values, **(style | options))
    meaningless = (result.cell_data["verdict"] == VIOLATED) | result.summary.fails_everywhere
    violated = values_at(meaningless, seen.cells) == 1
    if shown.hatched and violated.any():
        marks = ax.contourf(violated.astype(float), [0.5, 1.5], colors="none", hatches=["////"], **where)
        marks.set(edgecolor=scales.INK, linewidth=0.8)
    if seen.axes[1] == depth_axis(result):
        ax.set_ylim(seen.extent[3], seen.extent[2])
    return image
