"""Adjoint inversion with dolfinx-adjoint and L-BFGS. Usage: FOLDER WEIGHT ITERATIONS.

It minimises the relative misfit plus WEIGHT times the total variation of the log modulus, which has one value in each
cell. The displacement is quadratic, with a node at each data point. It is given the true boundary conditions, and
starts from the tuned direct inversion, which must have run.
"""

import sys
from pathlib import Path

from mpi4py import MPI

import dolfinx_adjoint as adjoint
import numpy as np
import pyadjoint
import ufl
from dolfinx import fem, mesh
from peer_data import GRID, INERTIA, POISSON, SIZE, TRACTION, answer, pixels
from pyadjoint.reduced_functional_numpy import ReducedFunctionalNumPy
from scipy.optimize import minimize

folder, weight, iterations = Path(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3])
image = np.load(folder / "image.npy")
msh = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], SIZE], [(n - 1) // 2 for n in GRID])
V, Q = fem.functionspace(msh, ("P", 2, (2,))), fem.functionspace(msh, ("DG", 0))
centres = Q.tabulate_dof_coordinates()
data, m, u = adjoint.Function(V), adjoint.Function(Q), adjoint.Function(V)
data.x.array[:] = image[pixels(V.tabulate_dof_coordinates())].ravel()
m.x.array[:] = np.log(np.load(folder / "direct.npz")["image"][pixels(centres)])

top, bottom = (mesh.locate_entities_boundary(msh, 1, lambda x, y=y: np.isclose(x[1], y)) for y in (SIZE[1], 0))
ds = ufl.Measure("ds", msh, subdomain_data=mesh.meshtags(msh, 1, np.sort(top), 1))
trial, test = ufl.TrialFunction(V), ufl.TestFunction(V)
strain = ufl.sym(ufl.grad(trial))
stress = ufl.exp(m) / (1 + POISSON) * (strain + POISSON / (1 - 2 * POISSON) * ufl.tr(strain) * ufl.Identity(2))
a = (ufl.inner(stress, ufl.grad(test)) - INERTIA * ufl.inner(trial, test)) * ufl.dx(degree=4)
roller = fem.dirichletbc(0.0, fem.locate_dofs_topological(V.sub(1), 1, bottom), V.sub(1))
solver = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
forward = adjoint.LinearProblem(
    a, TRACTION * test[1] * ds(1), u=u, bcs=[roller], petsc_options=solver, adjoint_petsc_options=solver
)
forward.solve()

area = SIZE[0] * SIZE[1]
misfit = adjoint.assemble_scalar(ufl.inner(u - data, u - data) * ufl.dx) / (area * float(np.sum(image**2, -1).mean()))
variation = adjoint.assemble_scalar(ufl.sqrt(ufl.jump(m) ** 2 + 1e-4) * ufl.dS) / area**0.5
cost = pyadjoint.ReducedFunctional(misfit + weight * variation, pyadjoint.Control(m))
flat = ReducedFunctionalNumPy(cost)
options = {"maxiter": iterations, "maxcor": 30, "ftol": 0, "gtol": 0}
found = minimize(lambda x: (flat(x), flat.derivative()), m.x.array.copy(), jac=True, method="L-BFGS-B", options=options)
answer(folder, f"adjoint_{weight}", centres, modulus=np.exp(found.x))
