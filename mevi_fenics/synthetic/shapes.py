"""The shapes that a spec's regions take."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.synthetic.spec import Shape


def marker(region: Shape, gdim: int) -> Callable[[np.ndarray], np.ndarray] | None:
    """The function that marks the region's (3, n) coordinates, or None if it has no shape and holds everywhere."""
    for vector in (*(region.box or ()), region.centre, region.radius):
        if isinstance(vector, list) and len(vector) != gdim:
            raise InputError(f"A region of a {gdim}D specimen needs {gdim} numbers in place of {vector}.")
    if region.box is not None:
        return lambda x: in_box(region.box, x[:gdim].T)
    if region.polygon is not None:
        from matplotlib.path import Path as Polygon

        return lambda x: Polygon(region.polygon or ()).contains_points(x[:2].T)
    return None if region.centre is None else partial(_in_ellipse, region, gdim)


def in_box(box: Any, points: np.ndarray) -> np.ndarray:
    """Which of the (n, gdim) points lie between two opposite corners."""
    return ((np.min(box, axis=0) <= points) & (points <= np.max(box, axis=0))).all(1)


def _in_ellipse(region: Shape, gdim: int, x: np.ndarray) -> np.ndarray:
    offset = x[:gdim].T - region.centre
    turned = (offset[:, 0] + 1j * offset[:, 1]) * np.exp(-1j * np.radians(region.angle))
    offset[:, 0], offset[:, 1] = turned.real, turned.imag
    offset /= np.asarray(region.radius)
    depth, waves = region.ripple
    return np.linalg.norm(offset, axis=1) <= 1 + depth * np.cos(waves * np.arctan2(offset[:, 1], offset[:, 0]))
