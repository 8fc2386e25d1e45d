"""Flat views of a specimen: the whole of a 2D one, or slices through a 3D one."""

from dataclasses import dataclass

import numpy as np

from mevi_fenics.report.sampling import on_lattice
from mevi_fenics.report.scales import Scale
from mevi_fenics.result.records import Result


@dataclass(frozen=True, eq=False)
class View:
    """The cell under each pixel of a plane across the mesh's bounding box.

    Attributes:
        cells: (rows, columns) cell numbers from the top left, with -1 outside the mesh.
        axes: The axes that run to the right and up.
        across: The coordinates from left to right.
        up: The coordinates from bottom to top.
        cut: In 3D, the third axis and the plane's place on it.
    """

    cells: np.ndarray
    axes: tuple[int, int]
    across: Scale
    up: Scale
    cut: tuple[int, float] | None


def view(result: Result, axes: tuple[int, int], size: tuple[int, int], through: np.ndarray) -> View:
    """Look at the plane of two axes, `size` pixels wide and high. In 3D it passes `through` a point."""
    lower, upper = result.points.min(0), result.points.max(0)
    across, up = axes
    others = [axis for axis in range(len(lower)) if axis not in axes]
    pixel = upper - lower
    pixel[[across, up]] /= size[0], -size[1]
    origin = np.array(through, dtype=float)
    origin[[across, up]] = lower[across] + pixel[across] / 2, upper[up] + pixel[up] / 2
    cells = on_lattice(result, origin, np.diag(pixel)[[*others, up, across]], (1,) * len(others) + size[::-1])
    cut = (others[0], float(through[others[0]])) if others else None
    return View(cells.reshape(size[::-1]), axes, Scale(lower[across], upper[across]), Scale(lower[up], upper[up]), cut)
