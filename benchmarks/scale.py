"""Time and memory of the direct solver as the data grow, with the default mesh, on one rank or more.

    python benchmarks/scale.py 81 256 16x3 32x3 [--ranks 1 2]

N is an N×N image of shear waves at 12 points a wavelength, and Nx3 an N×N×N volume under compression. Each has a
stiff inclusion and an anisotropic one, with 0.5% noise, and is simulated on another mesh.
"""

import argparse
import tempfile
from pathlib import Path

from mpi4py import MPI

import numpy as np
from running import MEVI, measure
from scipy.spatial import KDTree

import mevi_fenics as mevi
from mevi_fenics import forward
from mevi_fenics.fem import meshing


def ball(centre, radius):
    return lambda x: np.linalg.norm(x[: len(centre)].T - centre, axis=1) < radius


def write_case(folder, count, gdim):
    """Simulate a specimen with points 1 mm apart, and return its modulus as a function."""
    size, law = count - 1.0, mevi.laws.plane_strain(0.35) if gdim == 2 else mevi.laws.isotropic(0.35)
    stiff, fibrous = ball(np.full(gdim, 0.3 * size), 0.15 * size), ball(np.full(gdim, 0.68 * size), 0.14 * size)
    fibres = mevi.laws.transversely_isotropic(0.35, [1, 1] if gdim == 2 else [1, -1, 0])
    materials = [
        forward.Material(law, 3.0),
        forward.Material(law, 6.0, where=stiff),
        forward.Material(fibres, 3.0, where=fibrous, parameters={"tensile_anisotropy": 4.0}),
    ]
    vertices, cell, degree = (int(0.9 * count), "quadrilateral", 2) if gdim == 2 else (count + 2, "hexahedron", 1)
    frequency = np.sqrt(3 / 2.7 / 1e-6) / 12 if gdim == 2 else 0.0
    solution = forward.solve(
        meshing.box(MPI.COMM_SELF, np.zeros(gdim), np.full(gdim, size), [vertices] * gdim, cell),
        materials,
        supports=[forward.Support("bottom")],
        boundaries=[mevi.Boundary("top", [0.01, -0.04, 0][:gdim])],
        frequency=frequency,
        density=1e-6,
        degree=degree,
    )
    points = np.indices([count] * gdim).reshape(gdim, -1).T.astype(float)
    values = solution.at(points)
    values += 0.005 * np.sqrt(values.var(0).mean()) * np.random.default_rng(0).standard_normal(values.shape)
    header = ",".join(f"{prefix}{axis} [mm]" for prefix in ("", "u") for axis in "xyz"[:gdim])
    np.savetxt(folder / "data.csv", np.hstack([points, values]), delimiter=",", header=header, comments="")
    (folder / "case.toml").write_text(
        '[data]\nfile = "data.csv"\n'
        + (f'frequency = "{frequency} Hz"\n' if frequency else "")
        + f'[material]\nlaw = "{law.name}"\npoisson = 0.35\ndensity = "1000 kg/m^3"\n'
    )
    probes = np.random.default_rng(1).uniform(0, size, (5000, gdim))
    return probes, np.where(fibrous(probes.T), np.nan, np.where(stiff(probes.T), 2.0, 1.0)) * (3 if frequency else 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sizes", nargs="+")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1])
    parser.add_argument("--fixed", action="store_true", help="use a quadratic mesh with a node at each point")
    parser.add_argument("--folder", type=Path, help="keep the simulated data here, for the next run")
    args = parser.parse_args()
    print(
        "| Data | Cells | Ranks | Steps | On the clock | Processor | GB a rank | Mean error | Violation flagged |\n"
        + "| --- " * 9
        + "|"
    )
    with tempfile.TemporaryDirectory() as scratch:
        for name in args.sizes:
            count, gdim = (int(part) for part in [*name.split("x"), 2][:2])
            folder = (args.folder or Path(scratch)) / name
            if not (folder / "truth.npz").exists():
                folder.mkdir(parents=True, exist_ok=True)
                np.savez(folder / "truth.npz", *write_case(folder, count, gdim))
            probes, truth = np.load(folder / "truth.npz").values()
            for ranks in args.ranks:
                case, out = folder / "case.toml", folder / "result"
                mesh = ["--vertices", *[count // 2 + 1] * gdim, "--degree", 2] if args.fixed else []
                cost = measure(MEVI, "infer", case, "-o", out, "--backend", "direct", *mesh, ranks=ranks)
                result = mevi.load(out).result
                cells = KDTree(result.points[result.cells].mean(1)).query(probes)[1]
                error = np.nanmean(abs(result.cell_data["youngs_modulus"][cells] / truth - 1))
                found = np.mean(result.cell_data["verdict"][cells][np.isnan(truth)] == 2)
                sizes = ["×".join([str(count)] * gdim), len(result.cells), ranks, len(result.summary.history["step"])]
                times = f"{cost.seconds:.1f} s | {cost.core_seconds:.1f} s"
                figures = f"{times} | {cost.gigabytes:.2f} | {error:.1%} | {found:.0%}"
                print(f"| {' | '.join(map(str, sizes))} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
