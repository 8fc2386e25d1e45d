"""A gmsh mesh with named boundaries: a steel plate with a hole, and a weakened patch beside it.

The names are the physical groups of meshes/plate_with_hole.geo. Lengths are in mm and stresses in MPa. The data come
from the mesh that they are inverted on.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np

import mevi_fenics as mevi
from mevi_fenics import forward


def patch(x):
    return np.hypot(x[0] - 31, x[1] - 12) < 4


msh, tags, names = mevi.read_mesh(Path(__file__).parents[1] / "meshes/plate_with_hole.msh", MPI.COMM_WORLD)
law, pull = mevi.laws.plane_stress(0.3), mevi.Boundary("pulled_end", [100, 0])
materials = [forward.Material(law, 210e3), forward.Material(law, 120e3, where=patch)]
solution = forward.solve(
    msh, materials, supports=[forward.Support("fixed_end")], boundaries=[pull], facet_tags=tags, tag_names=names
)

# A camera sees a grid. Its points in the hole are NaN, and are dropped and counted.
points = np.mgrid[0:40:61j, 0:20:31j].reshape(2, -1).T
data = mevi.Observations(points, np.random.default_rng(0).normal(solution.at(points), 1e-5), length_unit="mm")

experiment = mevi.Experiment(data, boundaries=[pull, mevi.Boundary(["sides", "hole"], "free")])
posterior = mevi.infer(
    mevi.Problem(law, experiment, mesh=msh, facet_tags=tags, tag_names=names, degree=2, modulus_unit="MPa")
)
posterior.write("results/gmsh_mesh")

result = posterior.result
modulus, inside = result.cell_data["youngs_modulus"], patch(result.points[result.cells].mean(1).T)
if msh.comm.rank == 0:
    print(f"{np.median(modulus[inside]):,.0f} MPa in the patch, {np.median(modulus[~inside]):,.0f} around it")
