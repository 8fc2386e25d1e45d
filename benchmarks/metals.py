"""How well the yield strain of a metal is found, with a force and with none.

    python benchmarks/metals.py [--first SEED] [--count N]

Each seed gives a notched or holed sheet under Swift's law, a path of loads and a level of noise. Odd seeds have their
forces. The fit is on another mesh, under Swift's, Voce's or free hardening. Units are mm and MPa.
"""

import argparse

import numpy as np
from specimens import disc, quadrilaterals

import mevi_fenics as mevi
from mevi_fenics import forward

MODULUS, SIZE, RADIUS = 1e5, np.array([24.0, 50.0]), 4.5
PATHS = {"rising": (0.4, 0.7, 0.9, 1.1, 1.3), "unloaded": (0.4, 0.9, 1.2, 1.4, 0.7, 0.1), "late": (1.2, 1.4, 1.6)}
"""The stress in the narrowest section, over the yield stress."""
SHAPES = {"notches": [[0, 25], [24, 25]], "hole": [[12, 25]]}


def make(seed):
    """A problem, its true yield strain, and its description."""
    rng = np.random.default_rng(seed)
    truth, noise = np.exp(rng.uniform(np.log([7e-4, 0.05]), np.log([8e-3, 0.5])))
    path, shape, hardening = (str(rng.choice(list(each))) for each in (PATHS, SHAPES, ("swift", "voce", "free")))
    stresses = np.array(PATHS[path]) * MODULUS * truth * (1 - 2 * RADIUS / SIZE[0])
    parameters = {"yield_strain": truth, "swift_offset": 3e-3, "swift_exponent": 0.25}
    solutions = forward.solve_path(
        quadrilaterals(SIZE, lambda x: sum(disc(centre, RADIUS)(x) for centre in SHAPES[shape]) > 0, 0.8),
        forward.Material(mevi.laws.von_mises(0.3, "swift", finite_strain=False), MODULUS, parameters=parameters),
        stresses,
        supports=[forward.Support("bottom", [None, 0]), forward.Support(point=[0, 0], displacement=[0, None])],
        boundaries=[mevi.Boundary("top", [0, 1])],
    )
    points = np.argwhere(np.ones((23, 41))) + np.array([1.0, 5.0])
    points, frames = points[np.isfinite(solutions[0].at(points)[:, 0])], []
    for stress, solution in zip(stresses, solutions, strict=True):
        data = mevi.Observations(points, rng.normal(solution.at(points), noise * truth))
        cell = mevi.LoadCell(SIZE[0] * stress, 1, edge_margin=1) if seed % 2 else None
        frames.append(mevi.Experiment(data, load_cell=cell))
    problem = mevi.Problem(mevi.laws.von_mises(0.3, hardening, finite_strain=False), frames, series=True, thickness=1)
    return problem, truth, f"{shape}, {path}, {hardening}, {'force' if seed % 2 else 'no force'}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=100, help="the first seed")
    parser.add_argument("--count", type=int, default=40, help="of specimens")
    args, rows = parser.parse_args(), []
    for seed in range(args.first, args.first + args.count):
        problem, truth, description = make(seed)
        summary = mevi.infer(problem).summary
        lower, mean, upper = (summary.constants["yield_strain"][end] / truth for end in ("lower", "mean", "upper"))
        is_found, shares = "yield_strain" not in summary.unidentified, summary.shares
        rows.append([is_found, lower < 1 < upper, shares["violated"] > 0, abs(mean - 1), shares["supported"]])
        print(f"{seed}, {description}: {mean:.2f} ({lower:.2f} to {upper:.2f}) of the truth; {shares}", flush=True)
    found, covered, alarms, errors, supported = np.transpose(rows)
    errors = errors[found > 0]
    print(f"Identified: {found.sum():.0f}, to {np.median(errors):.1%} as a median and {errors.max():.0%} at worst.")
    print(f"Covered: {covered.sum():.0f}. False alarms: {alarms.sum():.0f}. Supported: {supported.mean():.0%}.")


if __name__ == "__main__":
    main()
