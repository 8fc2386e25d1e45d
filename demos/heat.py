"""Another balance law: steady heat conduction, and where Fourier's isotropic law fails.

A plate has two inserts. One is a better conductor, which the law can describe. The other is layered, and conducts
along its layers, which the law cannot. Lengths are in m, temperatures in K and heat fluxes in W/m².
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import mesh

import mevi_fenics as mevi
from mevi_fenics import forward

# Heat flows down the gradient, hence the sign. Darcy flow is the same, with a pressure and a permeability.
heat = mevi.Balance("gradient", field="temperature", flux="heat_flux", sign=-1)
unknown = [mevi.Parameter("conductivity")]
fourier = mevi.Law(
    stress=lambda gradient, conductivity: -conductivity * gradient, parameters=unknown, balance=heat, name="fourier"
)

layers = ufl.as_matrix([[3, 2.5], [2.5, 3]])
layered = mevi.Law(
    stress=lambda gradient, conductivity: -conductivity * layers * gradient, parameters=unknown, balance=heat
)


def disc(*centre):
    return lambda x: np.hypot(x[0] - centre[0], x[1] - centre[1]) < 0.015


msh = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [0.12, 0.08]], [72, 48])
conductor, insert = disc(0.035, 0.045), disc(0.085, 0.035)
materials = [
    forward.Material(fourier, 15.0),
    forward.Material(fourier, 30.0, where=conductor),
    forward.Material(layered, 15.0, where=insert),
]
points, rng = np.mgrid[0:0.12:37j, 0:0.08:25j].reshape(2, -1).T, np.random.default_rng(0)

# One temperature field fits some isotropic conductivity, whatever the material. Two, heated across each other, do not.
experiments = []
for heated, cooled, insulated in (("left", "right", ["bottom", "top"]), ("bottom", "top", ["left", "right"])):
    heater = mevi.Boundary(heated, [-5000])  # the flux along the outward normal
    exact = forward.solve(msh, materials, supports=[forward.Support(cooled)], boundaries=[heater]).at(points)
    data = mevi.Observations(points, rng.normal(exact, 0.01), length_unit="m")
    experiments.append(mevi.Experiment(data, boundaries=[heater, mevi.Boundary(insulated, "free")]))

posterior = mevi.infer(mevi.Problem(fourier, experiments, modulus_unit="W/(m K)"))
posterior.write("results/heat")
if msh.comm.rank == 0:
    for region in posterior.summary.regions:
        print(f"Fourier's law is {region.verdict} around {np.round(region.centre, 3)} m. Likely cause: {region.cause}.")
