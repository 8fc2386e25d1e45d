"""The stresses and the measured fields of a fit on a mesh, by their names in a result."""

import numpy as np

from mevi_fenics.backends.mesh.estimate import MeshEstimate
from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.posterior.specimen import Fields, Scale
from mevi_fenics.result.records import Misfit
from mevi_fenics.result.statistics import Z95


def experiment_fields(
    model: Discretisation,
    estimate: MeshEstimate,
    scale: Scale,
) -> tuple[Fields, Fields, Fields]:
    """The stresses by cell, and the measured fields by vertex and by every node of each cell."""
    ops, cells, balance = model.operators, model.cells, model.law.balance
    basis, nodes = flux_tensors(model), cells.gather(ops.nodes)
    factor = np.exp(scale.shift)
    by_cell, by_vertex, by_node = {}, {}, {}
    for i, (loading, fit) in enumerate(zip(model.loadings, estimate.fits, strict=True)):
        for part in range(ops.parts):
            suffix = "_imag" * part + (f"_{i + 1}" if i else "")
            sign = -1 if part and loading.conjugated else 1
            for name, mean, draws in (
                (balance.flux, fit.stress, fit.stress_draws),
                (f"{balance.flux}_constitutive", fit.constitutive, fit.constitutive_draws),
            ):
                means = mean[:, part, :, None].astype(np.float32)
                changes = draws[:, part] + means * scale.draws.astype(np.float32)
                squares = np.einsum("cks,cks->ck", changes, changes).astype(float)
                deviations = np.tensordot(squares / changes.shape[2], basis**2, 1) ** 0.5
                by_cell[name + suffix] = sign * factor * np.tensordot(mean[:, part], basis, 1)
                by_cell[f"{name}_width{suffix}"] = 2 * Z95 * factor * deviations
            by_cell["strain" + suffix] = sign * cell_strain(model, fit.field, part)
            for name, values in (
                (balance.field, sign * fit.field),
                (f"{balance.field}_width", 2 * Z95 * fit.field_deviation),
            ):
                by_vertex[name + suffix] = at_vertices(model, values, part)
                by_node[f"{name}{suffix}_nodes"] = _at_nodes(model, values, part)[nodes]
    return by_cell, by_vertex, by_node


def cell_strain(model: Discretisation, field: np.ndarray, part: int = 0) -> np.ndarray:
    """The mean strain in each cell, of a field's real or imaginary part."""
    ops = model.operators
    strain = model.cells.gather(ops.cell_mean((ops.strain @ field).reshape(ops.shape)))[:, part]
    return np.tensordot(strain, flux_tensors(model), 1)


def at_vertices(model: Discretisation, field: np.ndarray, part: int = 0) -> np.ndarray:
    """A field's real or imaginary part at the mesh's vertices."""
    cells, nodes = model.cells, np.zeros(len(model.cells.points), dtype=int)
    nodes[cells.corners] = cells.gather(model.operators.nodes)[:, : cells.corners.shape[1]]
    return _at_nodes(model, field, part)[nodes]


def _at_nodes(model: Discretisation, field: np.ndarray, part: int) -> np.ndarray:
    ops = model.operators
    return field.reshape(len(ops.owners), ops.parts, *flux_tensors(model).shape[1:-1])[:, part]


def flux_tensors(model: Discretisation) -> np.ndarray:
    """The tensor, or for a scalar field the vector, that each entry of a flux stands for."""
    basis = model.operators.basis
    return basis[:, 0] if model.law.balance.kinematics == "gradient" else basis


def misfits(model: Discretisation, estimate: MeshEstimate) -> list[Misfit]:
    """The data beside the fit, in the user's own sign convention."""
    found = []
    for loading, fit in zip(model.loadings, estimate.fits, strict=True):
        points, measured = loading.data.points, loading.data.values
        fitted = (loading.observe @ fit.field).reshape(-1, len(points)).T + fit.nuisance
        if model.law.complex:
            half = measured.shape[1] // 2
            measured = measured[:, :half] + 1j * measured[:, half:]
            fitted = fitted[:, :half] + (-1j if loading.conjugated else 1j) * fitted[:, half:]
        found.append(Misfit(points=points, measured=measured, fitted=fitted, outlier=fit.outliers))
    return found
