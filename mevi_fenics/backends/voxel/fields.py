"""The result's mesh, which has a cell for each voxel, and the fields on it."""

from typing import NamedTuple

import numpy as np

from mevi_fenics.backends.voxel.draws import Draw
from mevi_fenics.backends.voxel.grid import Grid
from mevi_fenics.backends.voxel.model import Model, Scan
from mevi_fenics.backends.voxel.posterior import VoxelPosterior
from mevi_fenics.posterior.specimen import Fields, Scale
from mevi_fenics.result.records import Misfit
from mevi_fenics.result.statistics import Z95

CORNERS = np.arange(8)[:, None] >> np.arange(3) & 1
"""Of a hexahedron, in DOLFINx's order."""


class VoxelMesh(NamedTuple):
    """Hexahedra. `places` are the vertices' indices in the box: vertex i is the first corner of voxel i."""

    points: np.ndarray
    cells: np.ndarray
    places: tuple[np.ndarray, ...]


def voxel_mesh(grid: Grid) -> VoxelMesh:
    """The cells are in the order of the mask's voxels, and right-handed whatever the image's axes are."""
    corners = CORNERS if np.linalg.det(grid.steps) > 0 else CORNERS ^ [1, 0, 0]
    indices = np.argwhere(grid.mask)[:, None] + corners
    used, cells = np.unique(np.ravel_multi_index(tuple(np.moveaxis(indices, 2, 0)), grid.shape), return_inverse=True)
    places = np.unravel_index(used, grid.shape)
    return VoxelMesh(grid.origin + (np.transpose(places) - 0.5) @ grid.steps, cells.reshape(-1, 8), places)


def experiment_fields(
    posterior: VoxelPosterior, mesh: VoxelMesh, draws: list[Draw], scale: Scale
) -> tuple[Fields, Fields, Fields]:
    """The stresses by cell, and the displacements by vertex and by each cell's corner."""
    model, grid, names = posterior.model, posterior.model.grid, posterior.model.law.balance
    squares = np.mean([draw.squares for draw in draws], axis=0)
    shares = np.sqrt((model.basis**2).sum(0)).astype(np.float32)
    to_corners = np.exp(-0.5j * model.host.angles.sum(0))
    by_cell: Fields = {}
    by_vertex: Fields = {}
    for i, (balance, field) in enumerate(zip(posterior.balances, posterior.state.fields, strict=True)):
        scan, unit = balance.scan, balance.scan.unit * balance.scale * float(np.exp(scale.shift))
        error = balance.variance * balance.stiffness**2 * -model.xp.get(balance.score(balance.residual))
        widths = [2 * Z95 * np.sqrt(grid.pool(grid.spread(square), 1.0)) for square in squares[i]]
        means = {
            names.flux: _tensors(model, unit * (balance.stress + error)),
            f"{names.flux}_constitutive": _tensors(model, unit * balance.stress),
            "strain": _tensors(model, scan.unit * balance.strain),
        }
        moved = _displacement(model, scan, field * to_corners, mesh.places, mesh.points)
        moved_width = np.repeat((scan.unit * grid.spacing * widths[0])[mesh.places][:, None], 3, axis=1)
        for part, taken in enumerate((np.real, np.imag)[: model.parts]):
            suffix, sign = "_imag" * part + (f"_{i + 1}" if i else ""), -1 if part and scan.conjugated else 1
            by_cell |= {name + suffix: sign * taken(values) for name, values in means.items()}
            for name, width in zip(means, widths[1:], strict=False):
                by_cell[f"{name}_width{suffix}"] = (unit * width[grid.mask])[:, None, None] * shares
            by_vertex |= {names.field + suffix: sign * taken(moved), f"{names.field}_width{suffix}": moved_width}
    by_node = {f"{name}_nodes": values.astype(np.float32)[mesh.cells] for name, values in by_vertex.items()}
    return by_cell, by_vertex, by_node


def misfits(posterior: VoxelPosterior) -> list[Misfit]:
    """The data beside the fit, in the user's own order and sign convention."""
    model, state, found = posterior.model, posterior.state, []
    for scan, field, trust in zip(model.scans, state.fields, state.trust, strict=True):
        data = scan.source
        places = model.grid.locate(data.points)
        fitted = _displacement(model, scan, field, places, data.points)[:, list(data.components)]
        fitted = fitted.conj() if scan.conjugated else fitted
        found.append(Misfit(points=data.points, measured=data.values, fitted=fitted, outlier=trust[places] < 1))
    return found


def _displacement(model: Model, scan: Scan, field: np.ndarray, places: tuple, points: np.ndarray) -> np.ndarray:
    periodic = model.host.ifft(field)[(slice(None), *places)].T * (scan.unit * model.grid.spacing)
    return periodic + points @ scan.affine[:3] + scan.affine[3]


def _tensors(model: Model, components: np.ndarray) -> np.ndarray:
    return np.tensordot(components[:, model.grid.mask].T, model.basis.astype(np.float32), 1)
