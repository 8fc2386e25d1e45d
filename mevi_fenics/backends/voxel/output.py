"""A fit on voxels, as the `Specimen` that a result is assembled from."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mevi_fenics.backends.voxel import fields
from mevi_fenics.backends.voxel.draws import Draw
from mevi_fenics.backends.voxel.grid import Grid
from mevi_fenics.backends.voxel.model import Model
from mevi_fenics.backends.voxel.posterior import VoxelPosterior
from mevi_fenics.inference.estimate import Estimate
from mevi_fenics.posterior.assembly import Run, assemble
from mevi_fenics.posterior.scale import UNUSED_REFERENCE
from mevi_fenics.posterior.specimen import Measured, Scale, Specimen
from mevi_fenics.result.records import Misfit, Result

THIN = (
    "The specimen is under 7 voxels thick. A change of the modulus across it is mostly missed, so "
    "its outer layers are not called supported, and their intervals may be too narrow."
)


def result_of(posterior: VoxelPosterior, draws: list[Draw], estimate: Estimate, run: Run) -> Result:
    """The result, with a cell for each voxel."""
    model, grid = posterior.model, posterior.model.grid
    mesh = fields.voxel_mesh(grid)
    specimen = Specimen(
        problem=model.problem,
        law=model.law,
        points=mesh.points,
        cells=mesh.cells,
        cell_type="hexahedron",
        volumes=np.ones(grid.count),
        pieces=np.zeros(grid.count, dtype=int),
        rois=model.rois,
        experiments=list(_experiments(posterior)),
        driven=model.driven,
        proportional=model.material.proportional,
        scale=_of_the_reference(model, estimate),
        fields=partial(fields.experiment_fields, posterior, mesh, draws),
        settings={
            "cell_size": grid.spacing,
            "degree": 1,
            "backend": "volume",
            "device": model.xp.name,
        },
        warnings=[THIN] if grid.thin else [],
        blind_spots=dict(_blind_spots(model)),
    )
    return assemble(specimen, estimate, run)


def _of_the_reference(model: Model, estimate: Estimate) -> Scale | None:
    """The scale at which a static specimen has its known modulus in the reference box, if any."""
    inside, reference = model.reference, model.problem.reference
    if inside is None or reference is None:
        return None
    if model.driven:
        return Scale(0.0, np.zeros(1), True, [UNUSED_REFERENCE])
    shift = np.log(reference.modulus or 1) - np.median(estimate.parameters[inside, 0])
    draws = -estimate.draws[inside, 0].mean(0)
    return Scale(float(shift), draws, reference.modulus is not None, [])


def _experiments(posterior: VoxelPosterior) -> Iterator[Measured]:
    grid = posterior.model.grid
    for balance, noise, misfit in zip(
        posterior.balances, posterior.state.noise, fields.misfits(posterior), strict=True
    ):
        scan = balance.scan
        yield Measured(
            experiment=scan.experiment,
            source=scan.source,
            misfit=misfit,
            noise=noise[list(scan.source.components)] * scan.unit * grid.spacing,
            correlation=_correlation(grid, misfit),
            strain=scan.unit,
            points_per_wavelength=balance.points_per_wavelength,
        )


def _correlation(grid: Grid, misfit: Misfit) -> np.ndarray:
    """By component, the correlation of the residuals of neighbouring voxels, without outliers."""
    residuals, good = np.zeros((3, *grid.shape), complex), ~misfit.outlier
    places: tuple = (slice(None), *grid.locate(misfit.points[good]))
    residuals[places] = (misfit.measured - misfit.fitted)[good].T
    neighbours = sum(np.roll(residuals, 1, axis) for axis in (1, 2, 3)) / 3
    products = (residuals.conj() * neighbours).real.sum((1, 2, 3))
    return np.maximum(products / (abs(residuals) ** 2).sum((1, 2, 3)), 0).round(2)


def _blind_spots(model: Model) -> Iterator[tuple[str, str]]:
    why = "The balance is hardly tested within two voxels of the mask's edge"
    further = "A wider mask or a thicker slab would test it."
    yield "errors at the edge", f"{why}, so the modulus there is continued from inside. {further}"
    if model.pressure:
        why = "The pressure is not measured, so the stresses are given without it"
        yield "a change of volume", f"{why}, and a change of volume is untested."
