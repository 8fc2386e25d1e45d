"""A second opinion on an alarm that a coarse mesh raised: the same fit on the mesh that the data would have chosen."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from mevi_fenics.backends.mesh.estimate import MeshEstimate
from mevi_fenics.fem import sizing
from mevi_fenics.fem.discretisation import Discretisation, discretise
from mevi_fenics.judge.verdicts import MESH, Findings
from mevi_fenics.model.problem import Meshing

COARSER = 1.5
"""The factor by which the nodes must lie further apart than on the chosen mesh."""


def checked(
    model: Discretisation,
    estimate: MeshEstimate,
    infer: Callable[[Discretisation], tuple[Discretisation, MeshEstimate]],
) -> Findings:
    """The findings, with each alarm that the finer mesh does not raise put down to the mesh."""
    findings, cells = estimate.findings, model.cells
    if not findings.regions or not _coarse(model):
        return findings
    finer, second = infer(discretise(replace(model.problem, mesh=None, degree=None)))
    if second.findings.floor > max(findings.floor, findings.tolerance):  # a fit that poor would have seen nothing
        return findings
    nearest = KDTree(finer.cells.centres).query(cells.centres)[1]
    if findings.widespread and not second.findings.widespread:
        return findings.excused(MESH)
    violated = cells.grown((second.findings.violations().labels > 0)[nearest])
    listed = cells.grown((second.findings.labels > 0)[nearest])
    local = len(findings.regions) - bool(findings.widespread)  # a widespread error is last, and was just confirmed
    faded = []
    for n, region in enumerate(findings.regions[:local], 1):
        if not (violated if region.verdict == "violated" else listed)[findings.labels == n].any():
            faded.append(n)
    shift = estimate.parameters[:, 0] - second.parameters[nearest, 0]
    moved = abs(shift - model.scale_free * np.median(shift)) > findings.tolerance / 2
    return findings.excused(MESH, faded).doubting(moved)


def _coarse(model: Discretisation) -> bool:
    """Whether the user sized the mesh, and well above the data's own choice. A mesh of their own cannot be remade."""
    if not isinstance(model.problem.mesh, Meshing):
        return False
    data = [loading.data for loading in model.loadings]
    wavelength = min((t.data.wavelength for t in model.loadings if t.inertia), default=np.inf)
    degree = sizing.choose_degree(model.cells.gdim, bool(np.isfinite(wavelength)), model.law.bulk_ratio, None)
    sliced = all(loading.is_slice for loading in model.loadings)
    chosen = sizing.choose_size(data, wavelength, degree, model.operators.width, sliced=sliced) / degree
    return bool(np.median(model.cells.sizes) > COARSER * max(chosen * model.operators.degree, data[0].cloud.spacing))
