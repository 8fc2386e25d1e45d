"""The cost of more experiments on one mesh.

    python benchmarks/frequencies.py [--pixels 25] [--static] [COUNT ...]

The data are damped plane waves in an incompressible gel, at frequencies from 60 Hz down to 30 Hz; or static load
cases. The mesh has a node at each pixel.
"""

import argparse
import resource
import time

import numpy as np

import mevi_fenics as mevi

DENSITY, MODULUS, PIXEL, NOISE = 1e-6, 2.5 * (1 + 0.15j), 2.0, 0.01


def waves(points: np.ndarray, frequency: float, rng: np.random.Generator) -> np.ndarray:
    """Five shear waves from random sides."""
    angles, wavenumber = rng.uniform(0, 2 * np.pi, 5), 2 * np.pi * frequency * np.sqrt(DENSITY / MODULUS)
    phases = wavenumber * points @ [np.cos(angles), np.sin(angles)] + rng.uniform(0, 2 * np.pi, 5)
    return np.exp(-1j * phases) @ np.column_stack([-np.sin(angles), np.cos(angles)])


def load_case(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The gradient of a random harmonic polynomial, which is in balance under any isotropic law."""
    places = points @ [1, 1j] / np.ptp(points)
    field = 0.1 * np.polyval([*(rng.standard_normal((3, 2)) @ [1, 1j]), 0], places)
    return np.column_stack([field.real, -field.imag])


def problem(count: int, pixels: int, static: bool) -> mevi.Problem:
    """With so many experiments."""
    points, rng = PIXEL * (np.argwhere(np.ones((pixels, pixels))) - (pixels - 1) / 2), np.random.default_rng(0)
    experiments = []
    for frequency in np.zeros(count) if static else np.linspace(60, 30, count):
        values = load_case(points, rng) if static else waves(points, frequency, rng)
        noise = rng.standard_normal((*values.shape, 2)) @ ([0.1, 0] if static else [1, 1j])
        observations = mevi.Observations(points, values + NOISE * values.std() * noise)
        experiments.append(mevi.Experiment(observations, frequency=float(frequency)))
    law = mevi.laws.plane_stress(0.3) if static else mevi.laws.incompressible()
    return mevi.Problem(law, experiments, density=DENSITY, mesh=mevi.Meshing(vertices=[pixels // 2 + 1] * 2), degree=2)


def main() -> None:
    """Print a row for each count. Memory is the process's peak so far."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("counts", nargs="*", type=int, default=[1, 2, 4, 8, 16])
    parser.add_argument("--pixels", type=int, default=25)
    parser.add_argument("--static", action="store_true")
    arguments = parser.parse_args()
    mevi.infer(problem(1, 9, arguments.static), steps=1)  # compiles the law
    print("| Experiments | Cells | Steps | Processor seconds | GB | Spread of the map |\n" + "| --- " * 6 + "|")
    for count in sorted(arguments.counts):
        given, start = problem(count, arguments.pixels, arguments.static), time.process_time()
        result = mevi.infer(given).result
        seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        steps, spread = len(result.summary.history["step"]), np.log(result.cell_data["youngs_modulus"]).std()
        print(f"| {count} | {len(result.cells)} | {steps} | {seconds:.1f} | {peak:.2f} | {spread:.2%} |", flush=True)


if __name__ == "__main__":
    main()
