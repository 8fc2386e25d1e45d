"""Cell fields on your own matplotlib axes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, LogNorm, Normalize
from matplotlib.image import AxesImage

from mevi_fenics.errors import InputError
from mevi_fenics.report import scales
from mevi_fenics.report.drawing import INK
from mevi_fenics.report.maps import Map, field_map
from mevi_fenics.report.sampling import focus, values_at
from mevi_fenics.report.views import view
from mevi_fenics.result.records import VIOLATED, Result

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
    sides = np.ptp(result.points, axis=0)[:2]
    width, height = np.maximum(_PIXELS * sides / sides.max(), 50).astype(int).tolist()
    seen = view(result, (0, 1), (width, height), focus(result))
    extent = (seen.across.low, seen.across.high, seen.up.low, seen.up.high)

    cmap = ListedColormap(shown.ramp) if shown.is_verdict else LinearSegmentedColormap.from_list("mevi", shown.ramp)
    style: dict[str, Any] = {"cmap": cmap, "extent": extent, "origin": "upper", "interpolation": "nearest"}
    if not options.keys() & {"norm", "vmin", "vmax"}:
        style["norm"] = (LogNorm if shown.scale.log else Normalize)(shown.scale.low, shown.scale.high)
    image = ax.imshow(values_at(shown.values, seen.cells), **(style | options))
    violated = (values_at(result.cell_data["verdict"], seen.cells) == VIOLATED).astype(float)
    if (shown.hatched if hatch is None else hatch) and violated.any():
        marks = ax.contourf(violated, [0.5, 1.5], colors="none", hatches=["////"], extent=extent, origin="upper")
        marks.set(edgecolor=INK, linewidth=0.8)
    return image
