"""Components that were reversed or exchanged on their way from the scanner."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import scipy.ndimage as nd

from mevi_fenics.backends.voxel.balance import VoxelBalance
from mevi_fenics.backends.voxel.grid import blur
from mevi_fenics.backends.voxel.posterior import VoxelPosterior
from mevi_fenics.backends.voxel.start import smoothed
from mevi_fenics.inference.loop import MARKED
from mevi_fenics.judge.axes import every_order, in_words

MOST_IMBALANCE = 0.5
"""The share of the squared imbalance that another reading of the components may leave. The noise is
in both."""
LEAST_IMBALANCE = 0.5
"""What the given reading must leave: of a force's deviation, or of a marked swelling. A uniform strain
leaves only noise, which some reading halves by chance."""


def other_axes(posterior: VoxelPosterior) -> str | None:
    """In words, an order of the components that leaves the usual voxel far less imbalance.

    The given order has its fitted lens taken off first.
    """
    pieces, by_lens = _swellings(posterior) if posterior.model.pressure else _forces(posterior)
    if not pieces.size:
        return None
    readings = every_order(3)
    left = []
    for n, (order, signs) in enumerate(readings):
        imbalance = np.tensordot(signs, pieces[range(3), order], 1) - (n == 0) * by_lens
        left.append(np.median((abs(imbalance) ** 2).sum(0)))
    if left[0] < (LEAST_IMBALANCE * (MARKED if posterior.model.pressure else 1)) ** 2:
        return None
    best = int(np.argmin(left))
    return in_words(readings[best], (0, 1, 2)) if left[best] < MOST_IMBALANCE * left[0] else None


def _swellings(posterior: VoxelPosterior) -> tuple[np.ndarray, np.ndarray | float]:
    """The first data's (axes, columns, 1, voxels) swelling, if a column lay along an axis.

    The second value is the lens's. Both are shares of the usual strain.
    """
    grid, scan = posterior.model.grid, posterior.model.scans[0]
    inner = nd.binary_erosion(scan.weights[0] > 0)
    values = scan.values
    steps = np.array([np.roll(values, -1, axis) - np.roll(values, 1, axis) for axis in (1, 2, 3)])
    steps = steps * inner
    slopes = np.tensordot(np.linalg.inv(2 * grid.steps / grid.spacing).astype(np.float32), steps, 1)
    smooth = np.empty((3, 3, 1, inner.sum()), slopes.dtype)
    for axis, column in np.ndindex(3, 3):
        smooth[axis, column, 0] = blur(slopes[axis, column], 1.0)[inner]
    smooth -= smooth.sum(-1, keepdims=True) / max(inner.sum(), 1)
    if 0 not in posterior.state.lenses:
        return smooth, 0.0
    gradients = posterior.state.lenses[0].gradients(grid.origin + np.argwhere(inner) @ grid.steps)
    swelling = np.trace(gradients, axis1=1, axis2=2) / scan.unit
    return smooth, swelling - swelling.mean()


def _forces(posterior: VoxelPosterior) -> tuple[np.ndarray, np.ndarray | float]:
    """A uniform material's (axes, columns, 3, voxels) imbalance, if a column lay along an axis.

    The second value is the lens's.
    """
    model, state = posterior.model, posterior.state
    medians = np.median(state.parameters[:, model.grid.mask], axis=1)
    usual = medians[:, None, None, None] + 0 * state.parameters
    fields = smoothed(model, model.scans[0])[None]
    first = replace(state, fields=fields, parameters=usual, excess=0 * state.excess)
    balance = VoxelBalance(model, first, 0)
    tested = model.grid.taper > 0.5 * model.grid.taper.max()
    xp, ifft = model.xp, model.spectral.ifft

    def imbalance(field: np.ndarray, optics: Any = None) -> np.ndarray:
        force = xp.get(ifft(balance.forward(xp.put(field), xp.put(0 * usual), optics)))
        return np.array([blur(component, 1.0)[tested] for component in force])

    forces = []
    for axis, column in product(range(3), repeat=2):
        field = 0 * first.fields[0]
        field[axis] = first.fields[0][column]
        forces.append(imbalance(field))
    by_lens = -imbalance(0 * field, balance.lens.unknowns) if balance.lens else 0.0
    return np.reshape(forces, (3, 3, 3, -1)), by_lens
