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
    """Hexahedra. `places` index the vertices in the box: vertex i is voxel i's first corner."""

    points: np.ndarray
    cells: np.ndarray
    places: tuple[np.ndarray, ...]


def voxel_mesh(grid: Grid) -> VoxelMesh:
    """The cells follow the mask's voxels, and are right-handed whatever the image's axes are."""
    corners = CORNERS if np.linalg.det(grid.steps) > 0 else CORNERS ^ [1, 0, 0]
    indices = np.argwhere(grid.mask)[:, None] + corners
    in_box = np.ravel_multi_index(tuple(np.moveaxis(indices, 2, 0)), grid.shape)
    used, cells = np.unique(in_box, return_inverse=True)
    places = np.unravel_index(used, grid.shape)
    points = grid.origin + (np.transpose(places) - 0.5) @ grid.steps
    return VoxelMesh(points, cells.reshape(-1, 8), places)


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
    for i, balance in enumerate(posterior.balances):
        scan, field = balance.scan, posterior.state.fields[i]
        unit = scan.unit * balance.scale * float(np.exp(scale.shift))
        error = -model.xp.get(balance.score(balance.residual))
        error = balance.variance * balance.stiffness**2 * error
        widths = [2 * Z95 * np.sqrt(grid.pool(grid.spread(square), 1.0)) for square in squares[i]]
        means = {
            names.flux: _tensors(model, unit * (balance.stress + error)),
            f"{names.flux}_constitutive": _tensors(model, unit * balance.stress),
            "strain": _tensors(model, scan.unit * balance.strain),
        }
        moved = _displacement(model, scan, field * to_corners, mesh.places, mesh.points)
        if balance.lens:
            moved -= balance.lens.lens.displacements(mesh.points)
        at_vertices = (scan.unit * grid.spacing * widths[0])[mesh.places]
        moved_width = np.repeat(at_vertices[:, None], 3, axis=1)
        for part, taken in enumerate((np.real, np.imag)[: model.parts]):
            suffix = "_imag" * part + (f"_{i + 1}" if i else "")
            sign = -1 if part and scan.conjugated else 1
            by_cell |= {name + suffix: sign * taken(values) for name, values in means.items()}
            for name, width in zip(means, widths[1:], strict=False):
                by_cell[f"{name}_width{suffix}"] = (unit * width[grid.mask])[:, None, None] * shares
            by_vertex[names.field + suffix] = sign * taken(moved)
            by_vertex[f"{names.field}_width{suffix}"] = moved_width
    by_node: Fields = {}
    for name, values in by_vertex.items():
        by_node[f"{name}_nodes"] = values.astype(np.float32)[mesh.cells]
    return by_cell, by_vertex, by_node


def misfits(posterior: VoxelPosterior) -> list[Misfit]:
    """The data beside the fit, in the user's own order and sign convention."""
    model, state, found = posterior.model, posterior.state, []
    for scan, field, trust in zip(model.scans, state.fields, state.trust, strict=True):
        data = scan.source
        places = model.grid.locate(data.points)
        fitted = _displacement(model, scan, field, places, data.points)[:, list(data.components)]
        fitted = fitted.conj() if scan.conjugated else fitted
        lost = trust[places] < 1
        found.append(Misfit(points=data.points, measured=data.values, fitted=fitted, outlier=lost))
    return found


def _displacement(
    model: Model,
    scan: Scan,
    field: np.ndarray,
    places: tuple,
    points: np.ndarray,
) -> np.ndarray:
    """(points, 3) in the user's units, from a spectrum and the points' `places` in the box."""
    periodic = model.host.ifft(field)[(slice(None), *places)].T * (scan.unit * model.grid.spacing)
    return periodic + points @ scan.affine[:3] + scan.affine[3]


def _tensors(model: Model, components: np.ndarray) -> np.ndarray:
    return np.tensordot(components[:, model.grid.mask].T, model.basis.astype(np.float32), 1)
