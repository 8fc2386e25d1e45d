"""Preconditioned conjugate gradients, which need only products with the operator."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mevi_fenics.backends.voxel.posterior import VoxelPosterior
from mevi_fenics.backends.voxel.team import Team

ITERATIONS, TOLERANCE = 25, 1e-3
"""The most iterations of a solve, and the fall of the preconditioned residual at which it stops sooner."""


def conjugate_gradients(
    product: Callable[[Any], Any],
    precondition: Callable[[Any], Any],
    side: Any,
    iterations: int,
    *,
    start: Any = None,
    tolerance: float = TOLERANCE,
) -> Any:
    """An approximate solution. Arrays may be of any shape, real or complex, in NumPy or torch."""
    solution = 0 * side if start is None else 1 * start
    residual = 1 * side if start is None else side - product(start)
    direction = precondition(residual)
    size = first = dot(residual, direction)
    for _ in range(iterations):
        if size <= tolerance**2 * first:
            break
        image = product(direction)
        curvature = dot(direction, image)
        if not curvature > 0:
            raise FloatingPointError("The posterior has no curvature.")
        solution += size / curvature * direction
        residual -= size / curvature * image
        preconditioned = precondition(residual)
        size, before = dot(residual, preconditioned), size
        direction *= size / before
        direction += preconditioned
    return solution


def dot(one: Any, other: Any) -> float:
    """The real inner product. It is summed in pairs, and so is the same whatever threads BLAS has."""
    return float((one.conj() * other).sum().real)


class MatrixFree:
    """The inverse of the posterior's precision, as a `linalg.protocol.Solver`."""

    def __init__(self, posterior: VoxelPosterior, team: Team) -> None:
        self._posterior, self.team = posterior, team

    def column(self, side: Any, iterations: int = ITERATIONS, start: Any = None, tolerance: float = TOLERANCE) -> Any:
        """Solve for one vector on the device, in this thread."""
        operator = self._posterior.product, self._posterior.precondition
        return conjugate_gradients(*operator, side, iterations, start=start, tolerance=tolerance)

    def solve(self, share: np.ndarray, *, checked: bool = False) -> np.ndarray:
        """Solve for the sum of the ranks' (unknowns, columns) right-hand sides. Every rank gets the whole answer."""
        xp, sides = self._posterior.model.xp, np.sum(self.team.gather(share), axis=0)
        effort = (100 * ITERATIONS, None, TOLERANCE**2) if checked else ()
        return np.array(self.team.map(lambda side: xp.get(self.column(xp.put(side), *effort)), [*sides.T])).T

    def close(self) -> None:
        """Let go of the operator."""
        del self._posterior
