"""The cost of a load series against its number of frames, on one core.

    python benchmarks/series.py [FRAMES ...]

A plate with a hole is loaded in equal steps, and measured at 1,100 points.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from running import MEVI, measure

import mevi_fenics as mevi

CASE = """
[data]
series = "loads.csv"
force_axis = "x"
edge_margin = "0 mm"
[material]
law = "plane_stress"
poisson = "unknown"
prior = "uniform"
thickness = "2 mm"
[output]
modulus_unit = "GPa"
"""


def kirsch(points, stress, modulus=70e3, poisson=0.3, radius=3.0):
    """The displacement around a hole in a wide plate that is pulled along x, in mm and MPa."""
    distance, angle = np.hypot(*points.T) / radius, np.arctan2(points[:, 1], points[:, 0])
    kappa, factor = (3 - poisson) / (1 + poisson), stress * radius * (1 + poisson) / (4 * modulus)
    decay = 2 / distance - 2 / distance**3
    along = (distance * (kappa + 1) + 2 / distance * (kappa + 1)) * np.cos(angle) + decay * np.cos(3 * angle)
    across = (distance * (kappa - 3) + 2 / distance * (1 - kappa)) * np.sin(angle) + decay * np.sin(3 * angle)
    return factor * np.column_stack([along, across])


def write(folder, count):
    points, rng = np.mgrid[-24:24:33j, -24:24:33j].reshape(2, -1).T, np.random.default_rng(0)
    points, rows = points[np.hypot(*points.T) > 3.5], ["file,force [N]"]
    for number, stress in enumerate(np.linspace(50, 150, count), 1):
        table = np.hstack([points, rng.normal(kirsch(points, stress), 5e-5)])
        np.savetxt(folder / f"{number}.csv", table, delimiter=",", header="x [mm],y [mm],ux [mm],uy [mm]", comments="")
        rows.append(f"{number}.csv,{stress * 48 * 2}")
    (folder / "loads.csv").write_text("\n".join(rows))
    (folder / "case.toml").write_text(CASE)


def main():
    print("| Frames | Cells | Seconds | GB | E in GPa |\n" + "| --- " * 5 + "|")
    for count in map(int, sys.argv[1:] or [6, 25, 100]):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            write(folder, count)
            cost = measure(MEVI, "infer", folder / "case.toml", "-o", folder / "result")
            summary = mevi.load(folder / "result").summary
        cells, modulus = summary.settings["cells"], summary.constants["youngs_modulus"]["mean"]
        print(f"| {count} | {cells} | {cost.seconds:.0f} | {cost.gigabytes:.2f} | {modulus:.1f} |", flush=True)


if __name__ == "__main__":
    main()
