"""Flat views of a specimen: the whole of a 2D one, or slices through a 3D one."""

from dataclasses import dataclass

import numpy as np

from mevi_fenics.result.records import Result
from mevi_fenics.result.sampling import on_lattice

_THINNEST = 50  # pixels


@dataclass(frozen=True, eq=False)
class View:
    """The cell under each pixel of a plane across the mesh's bounding box.

    Attributes:
        cells: (rows, columns) cell numbers from the top left, with -1 outside the mesh.
        axes: The axes that run to the right and up.
        extent: The coordinates at the left, right, bottom and top.
        cut: In 3D, the third axis and the plane's place on it.
    """

    cells: np.ndarray
    axes: tuple[int, int]
    extent: tuple[float, float, float, float]
    cut: tuple[int, float] | None


def view(result: Result, axes: tuple[int, int], pixels: int, through: np.ndarray) -> View:
    """Look at the plane of two axes, `pixels` along its longer side. In 3D it passes `through` a point."""
    lower, upper = result.points.min(0), result.points.max(0)
    across, up = axes
    others = [axis for axis in range(len(lower)) if axis not in axes]
    pixel = upper - lower
    sides = pixel[[across, up]]
    size = tuple(np.maximum(pixels * sides / sides.max(), _THINNEST).astype(int).tolist())
    pixel[[across, up]] /= size[0], -size[1]
    origin = np.array(through, dtype=float)
    origin[[across, up]] = lower[across] + pixel[across] / 2, upper[up] + pixel[up] / 2
    cells = on_lattice(result, origin, np.diag(pixel)[[*others, up, across]], (1,) * len(others) + size[::-1])
    cut = (others[0], float(through[others[0]])) if others else None
    return View(cells.reshape(size[::-1]), axes, (lower[across], upper[across], lower[up], upper[up]), cut)


def depth_axis(result: Result) -> int | None:
    """The axis that is drawn downward: the last one of a movie, which is the depth below the probe."""
    return result.points.shape[1] - 1 if result.summary.settings.get("scanned") == "movie" else None


def axis_name(result: Result, axis: int) -> str:
    """An axis's name, with its unit."""
    name = "depth" if axis == depth_axis(result) else "xyz"[axis]
    return name + (f" ({result.summary.length_unit})" if result.summary.length_unit else "")
