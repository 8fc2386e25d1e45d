"""A load series: a steel plate with a hole, pulled until it yields beside the hole.

This writes what a laboratory would have, a file for each frame and a table of forces, into `results/steel`. The steel
has E = 200 GPa and ν = 0.3, and yields at about 250 MPa. The plate is 20 mm wide and 2 mm thick. Lengths are in mm and
stresses in MPa.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl

import mevi_fenics as mevi
from mevi_fenics import forward

elastic = mevi.laws.plane_stress(0.3)


def stress(strain, youngs_modulus):
    """Hooke's law until von Mises's stress nears 250 MPa. From there, the stress grows as the strain's square root."""
    trial = elastic(strain, youngs_modulus=youngs_modulus)
    mises_squared = 1.5 * ufl.inner(trial, trial) - 0.5 * ufl.tr(trial) ** 2
    return trial / (1 + (mises_squared / 250**2) ** 8) ** (1 / 32)


steel = forward.Material(mevi.Law(stress=stress), 200e3)
msh, tags, names = mevi.read_mesh(Path(__file__).parents[1] / "meshes/plate_with_hole.msh", MPI.COMM_SELF)
grip = [forward.Support("fixed_end", [0, None]), forward.Support(point=[0, 0], displacement=[None, 0])]

# The cameras see neither the grips, nor the last 0.5 mm before an edge.
points = np.mgrid[6:34:36j, 0.5:19.5:25j].reshape(2, -1).T
points = points[np.hypot(*(points - [20, 10]).T) > 4.5]

# Each frame is measured to 0.02 µm.
folder, rng, table = Path("results/steel"), np.random.default_rng(0), ["file,force [N]"]
(folder / "frames").mkdir(parents=True, exist_ok=True)
for number, force in enumerate([2000, 3500, 6500, 8000], 1):
    pull = mevi.Boundary("pulled_end", [force / 40, 0])
    solution = forward.solve(msh, [steel], supports=grip, boundaries=[pull], facet_tags=tags, tag_names=names)
    rows = np.hstack([points, rng.normal(solution.at(points), 2e-5)])
    name = f"frames/frame_{number}.csv"
    np.savetxt(folder / name, rows, delimiter=",", header="x [mm],y [mm],ux [mm],uy [mm]", comments="")
    table.append(f"{name},{force}")
(folder / "loads.csv").write_text("\n".join(table) + "\n")
print(f"The frames and loads.csv are in {folder}")
