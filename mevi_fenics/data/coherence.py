"""Whether data hold anything but noise, with no law and no knowledge of that noise."""

from itertools import product

import numpy as np
from scipy import ndimage

from mevi_fenics.data.cloud import Cloud

BOXES = 200
"""A static field is smooth over the whole specimen, so it is judged from so many boxes. Each is
then wide enough for its noise to be independent of the next one's."""
MOST_CHANCE_SCORE = 4.0
"""In deviations, the strongest correlation between neighbours that noise is taken to give."""


def is_noise(cloud: Cloud, values: np.ndarray, *, waves: bool, rotating: bool) -> bool:
    """Whether, in every column and direction, a value says nothing about its neighbour's.

    The measure is the rank correlation between the medians of adjacent boxes, which outliers hardly
    move. Over n pairs of independent values its deviation is ``1/√n``.

    Args:
        cloud: The points.
        values: (points, columns), real.
        waves: Whether the field may change from point to point. The boxes are then a spacing wide.
        rotating: Whether the columns are all components of a displacement, in the order of the
            axes. A rigid rotation is then taken off first.
    """
    count, gdim = cloud.points.shape
    if rotating:
        values = values - _rotation(cloud.points, values)
    side = 1 if waves else max(round((count / BOXES) ** (1 / gdim)), 1)
    boxes = np.floor((cloud.scaled + 0.5) / side).astype(int)
    strides = np.cumprod(np.r_[1, boxes.max(0)[:-1] + 2])  # an empty layer parts the rows
    keys, members = np.unique(boxes @ strides, return_inverse=True)
    steps = np.array(list(product((-1, 0, 1), repeat=gdim))) @ strides
    for column in values.T:
        medians = ndimage.median(column, members, np.arange(len(keys)))
        ranks = np.argsort(np.argsort(medians)) - (len(keys) - 1) / 2
        for step in steps[steps > 0]:
            _, first, second = np.intersect1d(keys, keys + step, return_indices=True)
            products = ranks[first] * ranks[second]
            if abs(products.sum()) > MOST_CHANCE_SCORE * ranks.var() * np.sqrt(len(products)):
                return False
    return True


def _rotation(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The displacement of the skew part of the mean gradient."""
    places = points - points.mean(0)
    gradient = np.linalg.lstsq(places, values - values.mean(0))[0]
    return places @ (gradient - gradient.T) / 2
