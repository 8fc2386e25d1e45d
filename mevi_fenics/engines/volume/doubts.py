"""What else `supported` must rule out in a volume: misread axes, a map that follows the strain, and load paths."""

from dataclasses import replace
from itertools import product

import numpy as np
import scipy.ndimage as nd
import scipy.sparse as sp

from mevi_fenics.engines.volume.balance import Balance
from mevi_fenics.engines.volume.grid import blur
from mevi_fenics.engines.volume.linearised import Linearised
from mevi_fenics.engines.volume.priors import FieldPrior
from mevi_fenics.engines.volume.start import smoothed
from mevi_fenics.judge.axes import every_reading, in_words
from mevi_fenics.judge.blocks import load_paths
from mevi_fenics.judge.doubts import FOLLOWS_STRAIN, OTHER_AXES, TRY_A_SERIES
from mevi_fenics.judge.verdicts import AXES, Findings
from mevi_fenics.judge.yielding import yielded_region
from mevi_fenics.result.records import Region

LEFT = 0.5
"""The share of the squared imbalance that another reading of the components may leave. The noise is in both."""


def with_doubts(posterior: Linearised, findings: Findings) -> Findings:
    """The findings, once the axes and the map's shape are weighed."""
    everywhere = np.ones(posterior.model.grid.count, dtype=bool)
    # Each component of a shear wave is a wave too, so under a pressure misread axes may leave no region.
    if (findings.regions or posterior.model.pressure) and (reading := _other_axes(posterior)):
        return replace(findings.excused(AXES), doubted=everywhere, warnings=[OTHER_AXES.format(reading)])
    if not findings.widespread and (found := _follows_strain(posterior)):
        regions, labels = findings.regions, findings.labels
        if (free := found[1] & (labels == 0)).any():
            regions, labels = [*regions, found[0]], np.where(free, len(regions) + 1, labels)
        advice = FOLLOWS_STRAIN + TRY_A_SERIES
        return replace(findings, regions=regions, labels=labels, doubted=everywhere, warnings=[advice])
    violated, mask = findings.violations().labels > 0, posterior.model.grid.mask
    if violated.any() and not any(scan.inertia for scan in posterior.model.scans):
        paths = load_paths(posterior.state.parameters[0][mask], violated, _touching(mask))
        return replace(findings, doubted=findings.doubted | paths)
    return findings


def _touching(mask: np.ndarray) -> sp.csr_array:
    """(voxels, voxels), ones between those of the mask that share a face."""
    numbers = np.pad(np.cumsum(mask).reshape(mask.shape) * mask, 1)
    pairs = np.hstack([[numbers.ravel(), np.roll(numbers, 1, axis).ravel()] for axis in range(3)])
    rows, columns = pairs[:, pairs.all(0)] - 1
    forward = sp.csr_array((np.ones(len(rows)), (rows, columns)), (mask.sum(),) * 2)
    return forward + forward.T


def _other_axes(posterior: Linearised) -> str | None:
    """The reading of the components that leaves the usual voxel far less imbalance than the given one, in words."""
    pieces = _swellings(posterior) if posterior.model.pressure else _forces(posterior)
    if not pieces.size:
        return None
    readings = every_reading(3)
    left = [np.median((abs(np.tensordot(signs, pieces[range(3), order], 1)) ** 2).sum(0)) for order, signs in readings]
    best = int(np.argmin(left))
    return in_words(readings[best], (0, 1, 2)) if left[best] < LEFT * left[0] else None


def _swellings(posterior: Linearised) -> np.ndarray:
    """(axes, columns, 1, voxels): the change of volume if that column of the first data lay along that axis."""
    grid, scan = posterior.model.grid, posterior.model.scans[0]
    inner = nd.binary_erosion(scan.weights[0] > 0)
    steps = np.array([np.roll(scan.values, -1, axis) - np.roll(scan.values, 1, axis) for axis in (1, 2, 3)]) * inner
    slopes = np.tensordot(np.linalg.inv(grid.steps).astype(np.float32), steps, 1)
    smooth = np.array([[blur(slope, 1.0)[inner] for slope in row] for row in slopes])[:, :, None]
    return smooth - smooth.sum(-1, keepdims=True) / max(inner.sum(), 1)


def _forces(posterior: Linearised) -> np.ndarray:
    """(axes, columns, 3, voxels): likewise, the force that a uniform material leaves out of balance."""
    model, state = posterior.model, posterior.state
    usual = np.median(state.parameters[:, model.grid.mask], axis=1)[:, None, None, None] + 0 * state.parameters
    first = replace(state, fields=smoothed(model, model.scans[0])[None], parameters=usual, excess=0 * state.excess)
    balance, tested = Balance(model, first, 0), model.grid.taper > 0.5 * model.grid.taper.max()
    forces = []
    for axis, column in product(range(3), repeat=2):
        field = 0 * first.fields[0]
        field[axis] = first.fields[0][column]
        force = model.xp.get(model.spectral.ifft(balance.forward(model.xp.put(field), model.xp.put(0 * usual))))
        forces.append([blur(component, 1.0)[tested] for component in force])
    return np.reshape(forces, (3, 3, 3, -1))


def _follows_strain(posterior: Linearised) -> tuple[Region, np.ndarray] | None:
    model, grid = posterior.model, posterior.model.grid
    if len(model.scans) > 1 or model.driven or not isinstance(posterior.priors[0], FieldPrior):
        return None
    sizes = np.log((abs(posterior.balances[0].strain) ** 2).sum(0) + 1e-30) / 2
    strain, modulus = (grid.pool(each, 1.0)[grid.mask].astype(float) for each in (sizes, posterior.state.parameters[0]))
    return yielded_region(strain, modulus, np.full(grid.count, grid.spacing**3), grid.centres)
