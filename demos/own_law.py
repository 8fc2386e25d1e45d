"""A nonlinear law of your own, in a few lines of UFL, with two unknown fields.

Many tissues stiffen as they are strained. One test cannot tell a stiff material from one that has stiffened, so the
specimen is pulled gently and then hard, and both tests share one material. Lengths are in mm and stresses in kPa.
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import mesh

import mevi_fenics as mevi
from mevi_fenics import forward


def energy(strain, youngs_modulus, stiffening):
    """Hooke's energy for a Poisson ratio of 1/4, plus its square. UFL derives the stress and every Jacobian."""
    hooke = 0.4 * ufl.inner(strain, strain) + 0.2 * ufl.tr(strain) ** 2
    return youngs_modulus * (hooke + stiffening * hooke**2)


# The first parameter is the modulus. Each other one needs a first guess, and is positive unless given other bounds.
parameters = [mevi.Parameter("youngs_modulus"), mevi.Parameter("stiffening", initial=100)]
law = mevi.Law(energy=energy, parameters=parameters, name="stiffening")


def lesion(x):
    return np.hypot(x[0] - 10, x[1] - 11) < 4.5


# The same law makes the data. The lesion is as soft as the rest at small strain, and stiffens four times as fast.
msh = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [20, 20]], [30, 30])
materials = [
    forward.Material(law, 10.0, parameters={"stiffening": 200.0}),
    forward.Material(law, 10.0, parameters={"stiffening": 800.0}, where=lesion),
]
points, rng = np.mgrid[0:20:25j, 0:20:25j].reshape(2, -1).T, np.random.default_rng(0)
experiments = []
for pull in (0.1, 0.8):
    boundaries = [mevi.Boundary("top", [0, pull]), mevi.Boundary(["left", "right"], "free")]
    rollers = [forward.Support("bottom", [None, 0]), forward.Support(point=[0, 0], displacement=[0, None])]
    exact = forward.solve(msh, materials, supports=rollers, boundaries=boundaries[:1]).at(points)
    data = mevi.Observations(points, rng.normal(exact, 3e-4), length_unit="mm")
    experiments.append(mevi.Experiment(data, noise=3e-4, boundaries=boundaries))

posterior = mevi.infer(mevi.Problem(law, experiments, modulus_unit="kPa"))
posterior.write("results/own_law")

result = posterior.result
inside = lesion(result.points[result.cells].mean(1).T)
if msh.comm.rank == 0:
    for name in posterior.summary.parameters:
        values = result.cell_data[name]
        print(f"{name}: {np.median(values[inside]):.3g} in the lesion, {np.median(values[~inside]):.3g} around it")
