"""Preconditioned conjugate gradients, which need only products with the operator."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mevi_fenics.backends.voxel.posterior import VoxelPosterior
from mevi_fenics.backends.voxel.team import Team

FEWEST = 12
"""The iterations of any solve. They give a step of the fit, or the square of an error to a few
percent."""
MOST, TOLERANCE = 28, 0.05
"""A draw goes on to so many, or until its preconditioned residual has fallen to this share. Until
then the scores of its long waves are too large, and the test would overrate what the data tell."""
ROUND_OFF = 1e-12
RUN = 1024
"""The products that are summed in single precision."""


def conjugate_gradients(
    product: Callable[[Any], Any],
    precondition: Callable[[Any], Any],
    side: Any,
    iterations: int,
    *,
    start: Any = None,
    tolerance: float = 0.0,
) -> Any:
    """An approximate solution. Arrays may be of any shape, real or complex, in NumPy or torch.

    It takes so many `iterations`, but stops after `FEWEST` once the preconditioned residual has
    fallen by `tolerance`. What `product` and `precondition` return may be overwritten.
    """
    solution = 0 * side if start is None else 1 * start
    residual = 1 * side if start is None else side - product(start)
    direction = precondition(residual)
    size = first = dot(residual, direction)
    for done in range(iterations):
        if size <= (tolerance if done >= FEWEST else ROUND_OFF) ** 2 * first:
            break
        image = product(direction)
        curvature = dot(direction, image)
        if not curvature > 0:
            raise FloatingPointError("The posterior has no curvature.")
        solution += size / curvature * direction
        image *= size / curvature
        residual -= image
        preconditioned = precondition(residual)
        size, before = dot(residual, preconditioned), size
        direction *= size / before
        direction += preconditioned
    return solution


def dot(one: Any, other: Any) -> float:
    """The real inner product. BLAS is not used, so that its threads do not change the sum."""
    if isinstance(one, np.ndarray) and one.ndim == 1 and np.isrealobj(one):
        whole = len(one) - len(one) % RUN
        runs = np.einsum("ij,ij->i", one[:whole].reshape(-1, RUN), other[:whole].reshape(-1, RUN))
        return float(runs.sum(dtype=float) + (one[whole:] * other[whole:]).sum())
    return float((one.conj() * other).sum().real)


class MatrixFree:
    """The inverse of the posterior's precision, applied to one vector at a time."""

    def __init__(self, posterior: VoxelPosterior, team: Team) -> None:
        self._posterior, self.team = posterior, team

    def column(self, side: Any, iterations: int = MOST, start: Any = None) -> Any:
        """Solve for one vector on the device, in this thread."""
        operator = self._posterior.product, self._posterior.precondition
        return conjugate_gradients(*operator, side, iterations, start=start, tolerance=TOLERANCE)
