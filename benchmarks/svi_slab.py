"""Both engines on one specimen at three levels of noise: error, intervals and verdicts.

Run it with ``python benchmarks/svi_slab.py [FOLDER]``. It takes a few minutes, and keeps SVI's checkpoints in the
folder if one is given. The specimen is a slab of two layers and an anisotropic inclusion.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.spatial import KDTree

import mevi_fenics as mevi
from mevi_fenics.result.records import VIOLATED, Result
from mevi_fenics.synthetic import Noise, Simulation, simulate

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
noise = { percent = 0.3, known = true }
case.mesh = { vertices = [20, 20], degree = 1 }
case.boundary = [{ where = "top", traction = ["0 kPa", "0.1 kPa"] }, { where = ["left", "right"], traction = "free" }]
"""
NAMES = {None: "Newton", "cold": "SVI, cold", "newton": "SVI, from Newton"}
RUNS = ((0.3, None), (0.3, "cold"), (0.3, "newton"), (1, None), (1, "cold"), (3, None), (3, "cold"))
"""The noise in percent, and SVI's start or None."""


def slab() -> Simulation:
    """The solved specimen."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "slab.toml")
        path.write_text(SLAB)
        return simulate(path)


def measures(result: Result, truth: dict[str, np.ndarray]) -> dict[str, str]:
    """One row. The modulus is judged only where the law holds."""
    cells = KDTree(result.points[result.cells].mean(1)).query(np.column_stack([truth["x"], truth["y"]]))[1]
    valid, fields, summary = truth["invalid"] == 0, result.cell_data, result.summary

    def relative(end: str) -> np.ndarray:
        return (fields[f"youngs_modulus{end}"][cells] / truth["modulus"])[valid]

    error, lower, upper = abs(relative("") - 1), relative("_lower"), relative("_upper")
    trust, violated = np.log10(fields["constitutive_precision"][cells]), fields["verdict"][cells] == VIOLATED
    row = {
        "Error": f"{np.median(error):.2%}",
        "Width": f"{np.median(upper - lower):.1%}",
        "Coverage": f"{np.mean((lower <= 1) & (upper >= 1)):.0%}",
        "Contrast": f"{trust[valid].mean() - trust[~valid].mean():.1f}",
        "Found": f"{violated[~valid].mean():.0%}",
        "False": f"{violated[valid].mean():.0%}",
        "Steps": f"{summary.history['step'][-1]:,.0f}" + ("" if summary.converged else ", not converged"),
    }
    if summary.engine != "svi":
        return row | dict.fromkeys(("q's width", "q's coverage", "Carried"), "")
    width = relative("_variational_width")
    return row | {
        "q's width": f"{np.median(width):.2%}",
        "q's coverage": f"{np.mean(error <= width / 2):.0%}",
        "Carried": f"{summary.settings['network_share']:.0%}",
    }


def main(folder: str | None = None) -> None:
    """Print a Markdown table."""
    simulation = slab()
    for number, (percent, start) in enumerate(RUNS):
        problem = simulation.measured(noise=Noise(percent=percent, known=True)).problem()
        checkpoint = folder and Path(folder, f"{percent}-{start}.npz")
        options = {"engine": "svi", "start": start, "checkpoint": checkpoint} if start else {}
        found = measures(mevi.infer(problem, **options).result, simulation.truth())
        row = {"Noise": f"{percent}%", "Engine": NAMES[start]} | found
        if number == 0:
            print(f"| {' | '.join(row)} |\n" + "| --- " * len(row) + "|")
        print(f"| {' | '.join(row.values())} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
