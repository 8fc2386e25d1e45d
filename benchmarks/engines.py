"""Both engines on one specimen: error, coverage, contrast and time.

Run it with ``python benchmarks/engines.py``. The specimen is a slab of two layers and an anisotropic inclusion.
"""

from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
from scipy.spatial import KDTree

import mevi_fenics as mevi
from mevi_fenics.synthetic import Simulation, simulate

SLAB = """
specimen = { length_unit = "mm", box = [[0, 0], [26, 30]], density = "1000 kg/m^3", frequency = "50 Hz" }
mesh = { vertices = [20, 20], degree = 1 }
region = [
    { law = "plane_strain", poisson = 0.4, modulus = "1.5 kPa" },
    { modulus = "1.1 kPa", box = [[0, 0], [26, 9.5]] },
    { modulus = "1 kPa", voigt = [[2, 0, -0.5], [0, 1.75, -0.5], [-0.5, -0.5, 0.9375]], centre = [11, 20], radius = 4 },
]
support = [{ where = "bottom", displacement = "fixed" }]
boundary = [{ where = "top", traction = ["0 kPa", "0.1 kPa"] }]
noise = { percent = 0.2, known = true }
case.mesh = { vertices = [20, 20], degree = 1 }
case.boundary = [{ where = "top", traction = ["0 kPa", "0.1 kPa"] }, { where = ["left", "right"], traction = "free" }]
"""
RUNS = {
    "Newton": {},
    "SVI, cold": {"engine": "svi"},
    "SVI, from Newton": {"engine": "svi", "start": "newton"},
}


def slab() -> Simulation:
    """The solved specimen."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "slab.toml")
        path.write_text(SLAB)
        return simulate(path)


def main() -> None:
    """Print a Markdown table."""
    simulation = slab()
    problem, truth = simulation.problem(), simulation.truth()
    valid, exact = truth["invalid"] == 0, truth["modulus"]
    mevi.infer(problem, engine="svi", steps=1)  # Compile the forms, and load torch.
    print("| Engine | Mean error | Median error | Coverage | Contrast | Steps | Time |\n" + "| --- " * 7 + "|")
    for name, options in RUNS.items():
        begun = perf_counter()
        result = mevi.infer(problem, **options).result
        seconds = perf_counter() - begun
        cells = KDTree(result.points[result.cells].mean(1)).query(np.column_stack([truth["x"], truth["y"]]))[1]
        mean, lower, upper = (result.cell_data[f"youngs_modulus{end}"][cells] for end in ("", "_lower", "_upper"))
        error, coverage = abs(mean / exact - 1)[valid], ((lower <= exact) & (exact <= upper))[valid].mean()
        trust = np.log10(result.cell_data["constitutive_precision"][cells])
        steps = f"{result.summary.history['step'][-1]:,.0f}" + ("" if result.summary.converged else ", not converged")
        print(
            f"| {name} | {error.mean():.2%} | {np.median(error):.2%} | {coverage:.0%} "
            f"| {trust[valid].mean() - trust[~valid].mean():.1f} | {steps} | {seconds:.1f} s |",
            flush=True,
        )


if __name__ == "__main__":
    main()
