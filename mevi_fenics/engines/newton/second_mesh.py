"""A second opinion on a coarse mesh's alarm: the same fit on the mesh that the data choose."""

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
    # A fit with so high a floor would have seen nothing.
    if second.findings.floor > max(findings.floor, findings.tolerance):
        return findings
    nearest = KDTree(finer.cells.centres).query(cells.centres)[1]
    if findings.widespread and not second.findings.widespread:
        return findings.excused(MESH)
    violated = cells.grown((second.findings.violations().labels > 0)[nearest])
    listed = cells.grown((second.findings.labels > 0)[nearest])
    # A widespread error is the last region, and was just confirmed.
    local = len(findings.regions) - bool(findings.widespread)
    faded = []
    for n, region in enumerate(findings.regions[:local], 1):
        confirming = violated if region.verdict == "violated" else listed
        if not confirming[findings.labels == n].any():
            faded.append(n)
    shift = estimate.parameters[:, 0] - second.parameters[nearest, 0]
    moved = abs(shift - model.scale_free * np.median(shift)) > findings.tolerance / 2
    return findings.excused(MESH, faded).doubting(moved)


def _coarse(model: Discretisation) -> bool:
    """Whether the user sized the mesh, and well above the data's own choice.

    A mesh that the user supplied cannot be remade, and so does not count.
    """
    if not isinstance(model.problem.mesh, Meshing):
        return False
    data = [loading.data for loading in model.loadings]
    wavelengths = [loading.data.wavelength for loading in model.loadings if loading.inertia]
    wavelength = min(wavelengths, default=np.inf)
    waves = bool(np.isfinite(wavelength))
    degree = sizing.choose_degree(model.cells.gdim, waves, model.law.bulk_ratio, None)
    sliced = all(loading.is_slice for loading in model.loadings)
    size = sizing.choose_size(data, wavelength, degree, model.operators.width, sliced=sliced)
    fine_enough = max(size / degree * model.operators.degree, data[0].cloud.spacing)
    return bool(np.median(model.cells.sizes) > COARSER * fine_enough)
