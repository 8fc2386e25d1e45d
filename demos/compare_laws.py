"""Comparing laws: the brain's inclusion violates isotropy, and an anisotropic law clears it.

No boundary condition is needed, so the study can look at a window around the inclusion alone. Lengths are in mm and
stresses in kPa.
"""

from mpi4py import MPI

import numpy as np

import mevi_fenics as mevi
from mevi_fenics.synthetic import simulate

brain = simulate("brain").observations
window = (abs(brain.points - [44, 66]) < 17).all(1)
data = mevi.Observations(brain.points[window], brain.values[window], length_unit="mm")

# These data come from linear triangles with a vertex at each point, so the same elements are used here.
grid = mevi.Meshing(vertices=[len(np.unique(axis)) for axis in data.points.T])
laws = [mevi.laws.plane_strain(0.4), mevi.laws.anisotropic(0.4)]
problem = mevi.Problem(
    laws[0], mevi.Experiment(data, frequency=50), density=1e-6, mesh=grid, degree=1, modulus_unit="kPa"
)

comparison = mevi.compare(problem, laws)
comparison.write("results/compare_laws")
if MPI.COMM_WORLD.rank == 0:
    print(comparison.as_text())
