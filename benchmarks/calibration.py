"""How often the verdicts and intervals are right, on random specimens seen through random instruments.

    python benchmarks/calibration.py [--first SEED] [--count N] [--each] [--check] [--jobs N] [--set NAME=VALUE]

Each seed gives one healthy specimen and one violated. Thresholds are set on seeds below 6000, and the docs report
seeds from 6000. To see what a threshold earns, run without it, as in `--set laplace.draws.HIDDEN_TREND=0` or
`--set judge.policy.POLICY.strong=35`.
"""

import argparse
import sys
from ast import literal_eval
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pkgutil import resolve_name

import coupons
import numpy as np
import specimens
import volume_specimens
from matplotlib.tri import Triangulation
from scipy.spatial import KDTree

import mevi_fenics as mevi
from mevi_fenics.result.records import SUPPORTED
from mevi_fenics.result.statistics import region_statistics

MARGIN = 3.0  # mm around a violation, where no verdict is wrong
VIOLATIONS = (*specimens.CAUSES, "anisotropy", "crack or slip", *coupons.CAUSES, specimens.EVERYWHERE)
REGIONS, REGION_RADIUS = 3, 5.0
FEATURES = (
    *("waves", "complex", "static", "force", "series", "volume"),
    *("rotation", "distortion", "overlapping subsets", "outliers", "gap", "unknown ν", "idle parameters"),
)


@dataclass
class Outcome:
    words: list[str]
    cause: str | None
    misled: float  # the share of the area
    alarm: bool  # whether the headline has a violation or a widespread error
    found: bool
    named: str | None
    stray: bool  # a violated region away from the violation
    cells: float  # the share that is covered
    constants: list[bool]
    regions: list[bool]
    error: float
    supported: float
    converged: bool


def specimen(seed, violated):
    """Of 25 seeds, one gives volumes. Of the rest, a third of the healthy specimens are coupons."""
    if seed % 25 == 24:
        return volume_specimens.make(seed, volume_specimens.CAUSES[seed // 25 % 3] if violated else None)
    cause = VIOLATIONS[seed % len(VIOLATIONS)] if violated else None
    return (coupons if cause in coupons.CAUSES or (not violated and seed % 3 == 0) else specimens).make(seed, cause)


def cells_at(result, points):
    """The cell that holds each point, or -1."""
    if result.cell_type == "triangle":
        return Triangulation(*result.points.T, result.cells).get_trifinder()(*points.T)
    return KDTree(result.points[result.cells].mean(1)).query(points)[1]


def judge(specimen, result):
    """Hold a result against its specimen's truth."""
    summary, cells = result.summary, cells_at(result, specimen.points)
    cells, truth, distance = (each[cells >= 0] for each in (cells, specimen.modulus, specimen.distance))
    at = {name: values[cells] for name, values in result.cell_data.items()}
    clear, invalid = distance > MARGIN, distance == 0
    if summary.modulus_unit == "relative":  # any one factor is right
        truth = truth * np.median((at["youngs_modulus"] / truth)[clear if clear.any() else slice(None)])
    covered = (at["youngs_modulus_lower"] <= truth) & (truth <= at["youngs_modulus_upper"])
    errors = abs(at["youngs_modulus"] / truth - 1)
    numbered = list(enumerate(summary.regions, 1))
    # One load cannot prove that a specimen has yielded, nor that all of it is anisotropic. It can only raise the doubt.
    listed = [
        (n, r)
        for n, r in numbered
        if r.verdict == "violated" or specimen.cause in (coupons.YIELDED, specimens.EVERYWHERE)
    ]
    hits = [region for n, region in listed if (at["region"][distance < 1] == n).any()]
    return Outcome(
        words=specimen.description.replace("harmonic", "waves, complex").split(", "),
        cause=specimen.cause,
        misled=float(np.mean((at["verdict"] == SUPPORTED) & (invalid | ~covered & (errors > 0.1)))),
        alarm=any(r.verdict == "violated" for r in summary.regions) or bool(summary.widespread_error),
        found=bool(hits),
        named=hits[0].cause if hits else None,
        stray=any(r.verdict == "violated" and not (at["region"][~clear] == n).any() for n, r in numbered),
        cells=float(covered.mean()),
        constants=[
            figure["lower"] <= specimen.constants[name] <= figure["upper"]
            for name, figure in summary.constants.items()
            if name in summary.parameters
        ],
        regions=list(_regions_covered(result, cells, truth)),
        error=float(np.median(errors)),
        supported=float(np.mean(at["verdict"] == SUPPORTED)),
        converged=summary.converged,
    )


def _regions_covered(result, cells, truth):
    centres = result.points[result.cells].mean(1)
    for middle in np.random.default_rng(0).choice(centres[cells], REGIONS):
        inside = (np.linalg.norm(centres - middle, axis=1) < REGION_RADIUS) & np.isin(np.arange(len(centres)), cells)
        figure = region_statistics(result, "", inside)["youngs_modulus"]
        yield figure["lower"] <= truth[inside[cells]].mean() <= figure["upper"]


def override(settings):
    """Set constants of the package, each given as ``module.NAME=value``. Only their own module sees a plain number."""
    for setting in settings:
        path, value = setting.split("=")
        owner, name = f"mevi_fenics.{path}".rsplit(".", 1)
        getattr(resolve_name(owner), name)
        vars(resolve_name(owner))[name] = literal_eval(value)


def outcome(seed, violated):
    made = specimen(seed, violated)
    return judge(made, mevi.infer(made.problem()).result)


def count(flags):
    flags = list(flags)
    return f"{sum(flags)}/{len(flags)}" if flags else "–"


def mean(values):
    values = list(values)
    return f"{np.mean(values):.1%}" if values else "–"


def row(name, outcomes):
    healthy, violated = [o for o in outcomes if not o.cause], [o for o in outcomes if o.cause]
    right = {coupons.YIELDED: coupons.YIELDING, specimens.EVERYWHERE: "anisotropy"}
    cells = [
        count(o.misled > 0.02 for o in outcomes),
        count(o.alarm for o in healthy),
        count(o.found for o in violated),
        count(o.named == right.get(o.cause, o.cause) for o in violated if o.found),
        mean(o.cells for o in healthy),
        count(flag for o in healthy for flag in o.constants),
        count(flag for o in healthy for flag in o.regions),
        mean(o.supported for o in healthy),
    ]
    return f"| {name} | {' | '.join(cells)} |"


def table(outcomes):
    groups = {"All": outcomes} | {word: [o for o in outcomes if word in o.words] for word in FEATURES}
    groups |= {cause: [o for o in outcomes if o.cause == cause] for cause in VIOLATIONS}
    head = (
        "| Specimens | Misled | False alarms | Found | Right cause | Cells covered | Constants | Regions | Supported |"
    )
    lines = [row(name[0].upper() + name[1:], group) for name, group in groups.items() if group]
    converged, strays = count(o.converged for o in outcomes), count(o.stray for o in outcomes if o.cause)
    error = mean(o.error for o in outcomes if not o.cause and "idle parameters" not in o.words)
    last = f"\nConverged: {converged}. Violated with a region elsewhere: {strays}. Error when healthy: {error}."
    return "\n".join([head, "| --- " * 9 + "|", *lines, last])


def holds(outcomes):
    """Whether a small slice is in keeping with the figures of docs/validation.md, within its sampling error."""
    healthy, violated = [o for o in outcomes if not o.cause], [o for o in outcomes if o.cause]
    misled, alarms = sum(o.misled > 0.02 for o in outcomes), sum(o.alarm for o in healthy)
    found = np.mean([o.found for o in violated])
    covered, supported = np.mean([[o.cells, o.supported] for o in healthy], axis=0)
    return max(misled, alarms) <= 1 and found >= 0.7 and covered >= 0.9 and supported >= 0.5


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=6000, help="the first seed")
    parser.add_argument("--count", type=int, default=100, help="of healthy specimens, and of violated ones")
    parser.add_argument("--each", action="store_true", help="print a line for each specimen")
    parser.add_argument("--check", action="store_true", help="exit 1 if a small slice is out of keeping with the docs")
    parser.add_argument("--jobs", type=int, default=1, help="how many specimens to run at once")
    parser.add_argument("--set", action="append", default=[], help="give a constant another value")
    args = parser.parse_args()
    seeds, outcomes = np.repeat(np.arange(args.count) + args.first, 2).tolist(), []
    with ProcessPoolExecutor(args.jobs, get_context("spawn"), override, [args.set]) as workers:
        for seed, found in zip(seeds, workers.map(outcome, seeds, [False, True] * args.count), strict=True):
            outcomes.append(found)
            if args.each:
                print(row(f"{seed}, {found.cause}, {', '.join(found.words)}", [found]), flush=True)
    print(table(outcomes))
    return args.check and not holds(outcomes)


if __name__ == "__main__":
    sys.exit(main())
