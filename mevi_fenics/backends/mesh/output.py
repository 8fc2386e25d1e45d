"""A fit on a mesh, as the `Specimen` that a result is assembled from."""

from collections.abc import Iterator
from functools import partial

import dolfinx
import numpy as np
import petsc4py

from mevi_fenics.backends.mesh import fields
from mevi_fenics.backends.mesh.curves import with_description
from mevi_fenics.backends.mesh.degeneracy import degenerate
from mevi_fenics.backends.mesh.estimate import MeshEstimate
from mevi_fenics.backends.mesh.frames import with_frames
from mevi_fenics.backends.mesh.weighing import weighed
from mevi_fenics.fem import sizing
from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.fem.operators import POINTWISE_BULK
from mevi_fenics.inference.loop import NEGLIGIBLE
from mevi_fenics.posterior.assembly import Run, assemble
from mevi_fenics.posterior.specimen import Measured, Specimen
from mevi_fenics.result.onset import with_one_onset
from mevi_fenics.result.records import Result


def result_of(model: Discretisation, estimate: MeshEstimate, run: Run) -> Result:
    """The result, with the frames of a series and the curves of a law with a state."""
    cells = model.cells
    specimen = Specimen(
        problem=model.problem,
        law=model.law,
        points=cells.points,
        cells=cells.corners,
        cell_type=cells.type,
        volumes=cells.volumes,
        pieces=cells.pieces,
        rois=model.rois,
        experiments=list(_experiments(model, estimate)),
        driven=model.driven,
        proportional=model.material.proportional,
        scale=weighed(model, estimate, np.random.default_rng([run.seed, 1])),
        fields=partial(fields.experiment_fields, model, estimate),
        settings={
            "cell_size": np.median(cells.sizes),
            "degree": model.operators.degree,
            "ranks": cells.comm.size,
        },
        versions={"dolfinx": dolfinx.__version__, "petsc4py": petsc4py.__version__},
        warnings=[*_about_the_fit(model, estimate), *_about_the_mesh(model, estimate)],
    )

    def complete(result: Result) -> Result:
        if estimate.frames:
            result = with_one_onset(with_frames(model, estimate, result))
        return with_description(model, result)

    return assemble(specimen, estimate, run, complete)


def _experiments(model: Discretisation, estimate: MeshEstimate) -> Iterator[Measured]:
    degree, size = model.operators.degree, np.median(model.cells.sizes)
    needed = sizing.LEAST_CELLS_PER_WAVELENGTH[degree]
    misfits = fields.misfits(model, estimate)
    for loading, fit, misfit in zip(model.loadings, estimate.fits, misfits, strict=True):
        wavelength = model.wavelength(loading, fit.field) if loading.inertia else np.inf
        warnings = []
        if wavelength < needed * size and estimate.findings.floor > sizing.MESH_FLOOR:
            warnings.append(
                f"The mesh has {wavelength / size:.1f} cells a wavelength, and degree {degree} "
                f"needs about {needed:g}. The modulus is likely too low."
            )
        yield Measured(
            experiment=loading.experiment,
            source=loading.data.source,
            misfit=misfit,
            noise=fit.noise,
            correlation=fit.correlation,
            strain=float(np.median(model.strain_sizes(fit.field))),
            points_per_wavelength=wavelength / loading.data.cloud.spacing,
            outside=loading.data.outside,
            is_slice=loading.is_slice,
            warnings=warnings,
        )


def _about_the_fit(model: Discretisation, estimate: MeshEstimate) -> Iterator[str]:
    limp = model.cells.mean(degenerate(model, estimate.parameters))
    if limp > 0.05:
        yield (
            f"In {limp:.0%} of the specimen, the fitted law has almost no stiffness against some "
            "strain. Such a law can fit any data, so its parameters mean nothing. Add load cases, "
            "or use a law with fewer fields."
        )
    gaps = [loading.sections.gap_share for loading in model.loadings if loading.sections]
    gap = max(gaps, default=0)
    if gap > NEGLIGIBLE:
        yield (
            "Every section across the force has a gap in the data. It was taken for a void, and "
            "the interval also allows for unmeasured material there, which would lower the modulus "
            f"by {gap / (1 + gap):.0%} or more."
        )


def _about_the_mesh(model: Discretisation, estimate: MeshEstimate) -> Iterator[str]:
    ops, findings = model.operators, estimate.findings
    is_weak = any(region.relative_stress_error < 0.4 for region in findings.violations().regions)
    is_unrefined = estimate.settings.get("cells_before_refinement") == model.cells.count
    if is_weak and is_unrefined and not findings.widespread:
        yield (
            "The mesh was not refined around the regions. Cells that cut a sharp interface or a "
            "hole's edge can give errors of this size, so check that the regions stay on a finer "
            "mesh."
        )
    needed = sizing.memory_needed(model.cells.gdim, len(ops.owners), ops.width, len(model.loadings))
    if model.problem.mesh is None and needed > 0.8 * sizing.AUTOMATIC_BYTES:
        yield (
            f"The mesh was coarsened to fit {sizing.AUTOMATIC_BYTES / 1e9:g} GB of memory. Set its "
            "size for a finer one."
        )
    if ops.degree == 1 and model.law.bulk_ratio > POINTWISE_BULK and ops.shape[1] == 1:
        yield "Linear triangles and tetrahedra lock in nearly incompressible material. Use degree 2."
