"""A problem as release 0.1.0 discretised it, so that its checkpoints resume.

That release took the data as they were read, and had another rule for the size of a mesh that it chose. The numbers
here are that rule's, and never change.
"""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from mevi_fenics.fem import meshing
from mevi_fenics.fem.discretisation import Discretisation, discretise
from mevi_fenics.fem.measurement import Measurement, observations
from mevi_fenics.fem.outline import follow, graded
from mevi_fenics.model.problem import Meshing

WARNING = (
    "The checkpoint is from release 0.1.0, so the run kept that release's mesh, and its data were not corrected for "
    "rotation or resolution. Delete the checkpoint and run again to have both."
)
CELLS_PER_WAVELENGTH, COARSEST, LEAST_CELLS = 8, {2: 2.6, 3: 2.0}, {2: 24, 3: 5}
MOST_NODES = {(2, 1): 70_000, (2, 2): 45_000, (3, 1): 16_000, (3, 2): 7_000}


def as_first_released(model: Discretisation) -> Discretisation:
    """The same problem, on that release's mesh and data."""
    problem, cell = model.problem, model.cells.type
    if model.refinable and (problem.mesh or Meshing()).size is None:
        measurements = [Measurement.of(e, observations(e.data), model.law) for e in problem.experiments]
        cloud = max((m.cloud for m in measurements), key=lambda c: len(c.points))
        arrays = graded(cloud, *follow(cloud, _size(model, measurements), cell), cell)
        msh = meshing.from_arrays(MPI.COMM_WORLD, *arrays, cell)
        earlier = discretise(replace(problem, mesh=msh, degree=model.operators.degree), as_read=True)
    else:
        earlier = discretise(problem, as_read=True)
    return replace(earlier.without_sections(), problem=problem)


def _size(model: Discretisation, measurements: list[Measurement]) -> float:
    cloud = min((m.cloud for m in measurements), key=lambda c: c.spacing)
    gdim, degree, extent = model.cells.gdim, model.operators.degree, np.ptp(cloud.points, axis=0)
    waves = [m.survey.wavelength for m, e in zip(measurements, model.problem.experiments, strict=True) if e.frequency]
    size = min(
        min(waves, default=np.inf) / CELLS_PER_WAVELENGTH,
        COARSEST[gdim] * cloud.spacing,
        np.prod(extent) ** (1 / gdim) / LEAST_CELLS[gdim],
    )
    size = max(size * degree / 2, cloud.spacing)
    nodes = MOST_NODES[gdim, degree] * min(1, gdim / (len(measurements) * model.operators.width)) ** 1.3
    filled = min(1, len(cloud.points) / np.prod(extent / cloud.spacings + 1))
    while filled * np.prod(degree * np.ceil(extent / size - 1e-3) + 1) > nodes:
        size *= 1.02
    return float(size)
