"""An interactive view of a result, with pyvista."""

from pathlib import Path
from typing import Any

import numpy as np
import pyvista

from mevi_fenics.errors import InputError
from mevi_fenics.report import scales
from mevi_fenics.report.maps import Map, field_map, magnitude
from mevi_fenics.report.paraview import vtk_text
from mevi_fenics.report.scales import INK
from mevi_fenics.report.views import depth_axis
from mevi_fenics.result import vtk_layout
from mevi_fenics.result.names import label
from mevi_fenics.result.records import VERDICTS, VIOLATED, Result
from mevi_fenics.result.sampling import focus


def plot(
    result: Result, name: str | None = None, *, screenshot: str | Path | None = None, show: bool = True, **options: Any
) -> pyvista.Plotter:
    """Show a field with the violated regions outlined. A 3D result is sliced through its strongest region.

    Args:
        result: What to show.
        name: A cell or point field; by default the modulus. Vectors and tensors are shown by their norm.
        screenshot: Save a picture there, off screen, in place of opening a window.
        show: If False, return the plotter unshown, so that more can be added to it.
        **options: For `pyvista.Plotter.add_mesh`, such as ``cmap``, ``clim`` or ``show_edges``.

    Returns:
        The plotter.
    """
    cells = vtk_layout.cells(result)
    grid = pyvista.UnstructuredGrid({vtk_layout.CELL_TYPES[result.cell_type]: cells}, vtk_layout.padded(result.points))
    shown = _map(result, name)
    (grid.point_data if name in result.point_data else grid.cell_data)["shown"] = shown.values
    grid.cell_data["violated"] = result.cell_data["verdict"] == VIOLATED
    solid = result.points.shape[1] == 3
    through = focus(result)
    surfaces = [grid.slice(normal=axis, origin=through) for axis in "xyz"] if solid else [grid]

    light = {"ambient": 0.55, "diffuse": 0.5} if solid else {"lighting": False}
    plotter = pyvista.Plotter(off_screen=True if screenshot else None)
    for surface in surfaces:
        plotter.add_mesh(surface, **(_style(shown) | light | options))
        if surface.cell_data["violated"].any():
            violated = surface.extract_cells(np.flatnonzero(surface.cell_data["violated"]))
            edges = violated.extract_feature_edges(feature_edges=False, manifold_edges=False, non_manifold_edges=False)
            plotter.add_mesh(edges, color=INK, line_width=3)
    if not result.summary.converged:
        plotter.add_text("Not converged", color=INK)
    if solid:
        plotter.add_mesh(grid.outline(), color=INK)
    elif depth_axis(result) is None:
        plotter.view_xy()
    else:
        plotter.view_vector((0, 0, -1), viewup=(0, -1, 0))
    plotter.camera.zoom(0.85)  # clear of the colour bar
    if show:
        plotter.show(screenshot=screenshot or False)
    return plotter


def _map(result: Result, name: str | None) -> Map:
    if name is None or name in result.cell_data:
        return field_map(result, name)
    if name not in result.point_data:
        raise InputError(
            f"This result has no field {name!r}. It has {', '.join(result.cell_data | result.point_data)}."
        )
    values = magnitude(result.point_data[name])
    return Map(label(name), "", values, scales.Scale.covering(values), scales.MATERIAL)


def _style(shown: Map) -> dict[str, Any]:
    bar = {"title": vtk_text(shown.title) + "\n", "color": INK, "fmt": "%.3g", "position_x": 0.2, "position_y": 0.04}
    style = {"scalars": "shown", "scalar_bar_args": bar}
    if shown.is_verdict:
        bar["n_labels"] = 0
        return style | {"cmap": list(shown.ramp), "clim": (-0.5, 2.5), "annotations": dict(enumerate(VERDICTS))}
    cmap = scales.colormap(shown.ramp)
    return style | {"cmap": cmap, "clim": (shown.scale.low, shown.scale.high), "log_scale": shown.scale.log}
