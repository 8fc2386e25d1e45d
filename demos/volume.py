"""Three dimensions: a cube with a stiff ball, first pressed and then shaken.

Each test makes the modulus absolute in its own way: the static one by its known load, the time-harmonic one by
inertia. Lengths are in mm and stresses in kPa. To keep the run short, the data come from the coarse mesh that they are
inverted on, which flatters the result.
"""

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

import mevi_fenics as mevi
from mevi_fenics import forward


def ball(x):
    return np.linalg.norm(x.T - [15, 15, 16], axis=1) < 9


msh = mesh.create_box(MPI.COMM_WORLD, [[0, 0, 0], [30, 30, 30]], [7, 7, 7], mesh.CellType.hexahedron)
law, density = mevi.laws.isotropic(0.35), 1e-6
materials = [forward.Material(law, 10.0), forward.Material(law, 20.0, where=ball)]
points, rng = np.mgrid[0:30:15j, 0:30:15j, 0:30:15j].reshape(3, -1).T, np.random.default_rng(0)
lid, walls = mevi.Boundary("front", [0.02, 0, -0.2]), mevi.Boundary(["left", "right", "bottom", "top"], "free")

posteriors = {}
for name, frequency, known in (("static", 0, [lid, walls]), ("harmonic", 60, [walls])):
    solution = forward.solve(
        msh,
        materials,
        supports=[forward.Support("back")],
        boundaries=[lid],
        frequency=frequency,
        density=density,
        degree=1,
    )
    data = mevi.Observations(points, rng.normal(solution.at(points), 2e-4), length_unit="mm")
    experiment = mevi.Experiment(data, frequency=frequency, noise=2e-4, boundaries=known)
    posteriors[name] = mevi.infer(
        mevi.Problem(law, experiment, mesh=msh, degree=1, density=density, modulus_unit="kPa")
    )
    posteriors[name].write(f"results/volume/{name}")

    result = posteriors[name].result
    modulus, inside = result.cell_data["youngs_modulus"], ball(result.points[result.cells].mean(1).T)
    if msh.comm.rank == 0:
        print(f"{name}: {np.median(modulus[inside]):.3g} kPa in the ball, {np.median(modulus[~inside]):.3g} around it")
