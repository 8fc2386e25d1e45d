"""Components that were reversed or exchanged on their way from the scanner."""

from dataclasses import replace
from itertools import product

import numpy as np
import scipy.ndimage as nd

from mevi_fenics.backends.voxel.balance import VoxelBalance
from mevi_fenics.backends.voxel.grid import blur
from mevi_fenics.backends.voxel.posterior import VoxelPosterior
from mevi_fenics.backends.voxel.start import smoothed
from mevi_fenics.judge.axes import every_order, in_words

LEFT = 0.5
"""The share of the squared imbalance that another reading of the components may leave. The noise is in both."""


def other_axes(posterior: VoxelPosterior) -> str | None:
    """The reading of the components that leaves the usual voxel far less imbalance than the given one, in words."""
    pieces = _swellings(posterior) if posterior.model.pressure else _forces(posterior)
    if not pieces.size:
        return None
    readings = every_order(3)
    left = [np.median((abs(np.tensordot(signs, pieces[range(3), order], 1)) ** 2).sum(0)) for order, signs in readings]
    best = int(np.argmin(left))
    return in_words(readings[best], (0, 1, 2)) if left[best] < LEFT * left[0] else None


def _swellings(posterior: VoxelPosterior) -> np.ndarray:
    """(axes, columns, 1, voxels): the change of volume if that column of the first data lay along that axis."""
    grid, scan = posterior.model.grid, posterior.model.scans[0]
    inner = nd.binary_erosion(scan.weights[0] > 0)
    steps = np.array([np.roll(scan.values, -1, axis) - np.roll(scan.values, 1, axis) for axis in (1, 2, 3)]) * inner
    slopes = np.tensordot(np.linalg.inv(grid.steps).astype(np.float32), steps, 1)
    smooth = np.array([[blur(slope, 1.0)[inner] for slope in row] for row in slopes])[:, :, None]
    return smooth - smooth.sum(-1, keepdims=True) / max(inner.sum(), 1)


def _forces(posterior: VoxelPosterior) -> np.ndarray:
    """(axes, columns, 3, voxels): likewise, the force that a uniform material leaves out of balance."""
    model, state = posterior.model, posterior.state
    usual = np.median(state.parameters[:, model.grid.mask], axis=1)[:, None, None, None] + 0 * state.parameters
    first = replace(state, fields=smoothed(model, model.scans[0])[None], parameters=usual, excess=0 * state.excess)
    balance, tested = VoxelBalance(model, first, 0), model.grid.taper > 0.5 * model.grid.taper.max()
    forces = []
    for axis, column in product(range(3), repeat=2):
        field = 0 * first.fields[0]
        field[axis] = first.fields[0][column]
        force = model.xp.get(model.spectral.ifft(balance.forward(model.xp.put(field), model.xp.put(0 * usual))))
        forces.append([blur(component, 1.0)[tested] for component in force])
    return np.reshape(forces, (3, 3, 3, -1))
