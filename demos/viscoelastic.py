"""Damped waves at two frequencies, as in MR elastography.

Complex amplitudes add a loss factor to any linear law. Both frequencies share one storage modulus and one loss factor.
Neither the loads nor the noise are given. Lengths are in mm and stresses in kPa.
"""

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

import mevi_fenics as mevi
from mevi_fenics import forward


def tumour(x):
    return np.hypot(x[0] - 22, x[1] - 19) < 9


msh = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [40, 40]], [36, 36])
law, density = mevi.laws.plane_strain(0.4), 1e-6  # 1000 kg/m³
materials = [forward.Material(law, 6.0, loss_factor=0.1), forward.Material(law, 10.0, loss_factor=0.3, where=tumour)]
shaker = forward.Support("bottom", [0.02, 0.005])
points, rng = np.mgrid[0:40:25j, 0:40:25j].reshape(2, -1).T, np.random.default_rng(0)

experiments = []
for frequency in (40, 60):
    exact = forward.solve(msh, materials, supports=[shaker], frequency=frequency, density=density).at(points)
    measured = rng.normal(exact.real, 1e-4) + 1j * rng.normal(exact.imag, 1e-4)
    experiments.append(mevi.Experiment(mevi.Observations(points, measured, length_unit="mm"), frequency=frequency))

posterior = mevi.infer(
    mevi.Problem(
        law,
        experiments,
        mesh=mevi.Meshing(vertices=[15, 15], cell="quadrilateral"),
        density=density,
        modulus_unit="kPa",
    )
)
posterior.write("results/viscoelastic")

result = posterior.result
inside = tumour(result.points[result.cells].mean(1).T)
if msh.comm.rank == 0:
    for name in posterior.summary.parameters:
        values = result.cell_data[name]
        print(f"{name}: {np.median(values[inside]):.3g} in the tumour, {np.median(values[~inside]):.3g} around it")
