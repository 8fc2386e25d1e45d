"""The Python API on one rank and on two."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mevi_fenics as mevi

SCRIPT = """
import sys
from mpi4py import MPI
import numpy as np
from dolfinx import fem, mesh
import mevi_fenics as mevi

points, values = np.load(sys.argv[1]).values()
law, kind = mevi.laws.plane_strain(0.3), sys.argv[3]
data = mevi.Observations(points, values)
if kind == "function":
    msh = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [24, 30]], [24, 30], mesh.CellType.quadrilateral)
    data = fem.Function(fem.functionspace(msh, ("P", 1, (2,))))
    data.interpolate(lambda x: values[np.rint(x[0] * 31 + x[1]).astype(int)].T)
sides = [mevi.Boundary(["left", "right"]), mevi.Boundary("top", [0.01, 0.03])]
problem = mevi.Problem(law, mevi.Experiment(data, frequency=60, boundaries=sides), density=1e-6, degree=2)
posterior = mevi.infer(problem, evidence=True)
posterior.write(sys.argv[2])
fitted = posterior.mean("displacement")
held = fitted.function_space.mesh.topology.index_map(2)
assert held.size_local < 0.6 * held.size_global or MPI.COMM_WORLD.size == 1
assert abs(fitted.x.array).max() < 1.1 * abs(values).max()
"""


@pytest.mark.parametrize("kind", ["points", "function"])
def test_two_ranks_agree_with_one(fibrous, tmp_path, kind):
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    np.savez(tmp_path / "data.npz", *fibrous[:2])
    for name, prefix in (("one", []), ("two", [launcher, "-n", "2"])):
        command = [*prefix, sys.executable, "-c", SCRIPT, tmp_path / "data.npz", tmp_path / name, kind]
        subprocess.run(command, check=True, timeout=240)
    one, two = (mevi.load(tmp_path / name).result for name in ("one", "two"))
    assert two.summary.settings["ranks"] == 2
    assert two.summary.experiments[0]["points"] == len(fibrous[0])
    assert two.summary.log_evidence == pytest.approx(one.summary.log_evidence, abs=2)  # two solvers round differently
    assert two.summary.regions[0].cause == one.summary.regions[0].cause == "anisotropy"
    for name in ("youngs_modulus", "youngs_modulus_lower", "verdict"):
        assert two.cell_data[name] == pytest.approx(one.cell_data[name], rel=1e-2)
    ratios = two.cell_data["constitutive_precision"] / one.cell_data["constitutive_precision"]
    assert np.quantile(abs(np.log(ratios)), 0.99) < 0.2
