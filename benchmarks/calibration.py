"""How often the verdicts, bounds and intervals are right: on random specimens, and on measured fields.

    python benchmarks/calibration.py [--measured | --slabs] [--first SEED] [--count N] [--each] [--check]
                                     [--jobs N] [--set NAME=VALUE]

Each seed gives one healthy specimen and one violated, seen through a random instrument. With --measured it gives a
crop of a measured field: as it is, with a planted modulus, and with planted fibres. That needs MEVI_TEST_DATA. With
--slabs it gives two thin MR slabs: a healthy one, and one with fluid or a sliding sheet.

The docs report seeds from 7600, and the next report needs seeds from 7800. To see what a number earns, run with
another, as in `--set inference.intervals.HIDDEN_TREND=0` or `--set judge.policy.POLICY.louder=1`.
"""

import argparse
import sys
from ast import literal_eval
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from pkgutil import resolve_name

import coupons
import numpy as np
import planted
import slabs
import specimens
import volume_specimens
from matplotlib.tri import Triangulation
from scipy.spatial import KDTree
from scipy.stats import binom

import mevi_fenics as mevi
from mevi_fenics.result.records import SUPPORTED
from mevi_fenics.result.statistics import region_statistics

VIOLATIONS = (*specimens.CAUSES, "anisotropy", "crack or slip", *coupons.CAUSES, specimens.EVERYWHERE)
RATES = {"misled": 0.01, "alarms": 0.02, "found": 0.8, "listed": 0.9}
REGIONS, REGION_RADIUS = 3, 5.0
FEATURES = (
    *("waves", "complex", "static", "force", "series", "volume"),
    *(
        "rotation",
        "distortion",
        "overlapping subsets",
        "outliers",
        "gap",
        "unknown ν",
        "idle parameters",
        "quiet",
        "plain",
    ),
    *(each.name for each in planted.FIELDS),
)


@dataclass
class Outcome:
    words: list[str]
    cause: str | None
    misled: float  # the share of the area
    alarm: bool  # whether the headline has a violation or a widespread error
    found: bool  # whether a violated region touches the violation
    listed: bool  # whether any region does
    slight: bool  # whether the true error is known, and is within the tolerance
    plain: bool  # whether the violation has an error of 40%, and is twice the resolution across
    bounded: float  # the share of the places with a true error whose bound holds it; NaN if there are none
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


def slab(seed, violated):
    return slabs.make(seed, slabs.CAUSES[seed % 2] if violated else None)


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
    clear, invalid = distance > specimen.margin, distance == 0
    # Another material whose true error is within the tolerance is rightly supported. Its modulus is not defined.
    slight = specimen.truth is not None and specimen.cause is not None and specimen.error < summary.tolerance
    invalid, scored = invalid & (not slight), ~(invalid & slight) & specimen.modulus_known
    if summary.modulus_unit == "relative":  # any one factor is right
        truth = truth * np.median((at["youngs_modulus"] / truth)[clear if clear.any() else slice(None)])
    covered = (at["youngs_modulus_lower"] <= truth) & (truth <= at["youngs_modulus_upper"])
    errors = abs(at["youngs_modulus"] / truth - 1)
    numbered = list(enumerate(summary.regions, 1))
    touching = [region for n, region in numbered if (at["region"][distance < specimen.margin / 3] == n).any()]
    hits = [region for region in touching if region.verdict == "violated"]
    change = getattr(specimen, "change", None)
    return Outcome(
        words=specimen.description.replace("harmonic", "waves, complex").split(", "),
        cause=specimen.cause,
        misled=float(np.mean((at["verdict"] == SUPPORTED) & (invalid | ~covered & (errors > 0.1) & scored))),
        alarm=any(r.verdict == "violated" for r in summary.regions) or bool(summary.widespread_error),
        found=bool(hits),
        listed=bool(touching),
        slight=slight,
        plain=bool(change and specimen.error >= 0.4 and change.size >= 2 * summary.resolution),
        bounded=_bounded(specimen, result),
        named=touching[0].cause if touching else None,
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


def _bounded(specimen, result):
    """Among places whose true error over the resolution is 5% or more, the share under their `error_bound`."""
    if specimen.truth is None:
        return np.nan
    points = specimen.points[:: len(specimen.points) // 1500 + 1]
    cells, true = cells_at(result, points), specimen.truth.errors(points, result.summary.resolution)
    counted = (cells >= 0) & (true >= 0.05)
    return float(np.mean(true[counted] <= result.cell_data["error_bound"][cells[counted]])) if counted.any() else np.nan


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


def outcome(make, seed, kind):
    """Of the specimen that `make` gives for this seed and kind."""
    made = make(seed, kind)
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
        count(o.listed for o in violated),
        count(o.named == right.get(o.cause, o.cause) for o in violated if o.listed),
        mean(o.bounded for o in violated if np.isfinite(o.bounded)),
        mean(o.cells for o in healthy),
        count(flag for o in healthy for flag in o.constants),
        count(flag for o in healthy for flag in o.regions),
        mean(o.supported for o in healthy),
    ]
    return f"| {name} | {' | '.join(cells)} |"


def table(outcomes):
    groups = {"All": outcomes} | {word: [o for o in outcomes if word in o.words] for word in FEATURES}
    groups |= {word: [o for o in outcomes if word in o.words] for word in ("unplanted", "planted modulus")}
    groups["fibres of 40%, over twice the resolution"] = [o for o in outcomes if o.plain]
    groups["without errors within the tolerance"] = [o for o in outcomes if not o.slight]
    groups |= {cause: [o for o in outcomes if o.cause == cause] for cause in (*VIOLATIONS, slabs.FLUID)}
    head = "| Specimens | Misled | False alarms | Found | Listed | Right cause | Bound holds | Cells covered "
    head += "| Constants | Regions | Supported |"
    lines = [row(name[0].upper() + name[1:], group) for name, group in groups.items() if group]
    converged, strays = count(o.converged for o in outcomes), count(o.stray for o in outcomes if o.cause)
    error = mean(o.error for o in outcomes if not o.cause and "idle parameters" not in o.words)
    last = f"\nConverged: {converged}. Violated with a region elsewhere: {strays}. Error when healthy: {error}."
    return "\n".join([head, "| --- " * 11 + "|", *lines, last])


def holds(outcomes):
    """Whether a small slice is in keeping with the figures of docs/validation.md.

    A count fails if chance would leave it so short, at its rate in `RATES`, less than once in ten times.
    """
    healthy, violated = [o for o in outcomes if not o.cause], [o for o in outcomes if o.cause]
    failures = [
        ([o.misled > 0.02 for o in outcomes], RATES["misled"]),
        ([o.alarm for o in healthy], RATES["alarms"]),
        ([not o.found for o in violated], 1 - RATES["found"]),
        ([not o.listed for o in violated], 1 - RATES["listed"]),
    ]
    counts_hold = all(binom.sf(sum(flags) - 1, len(flags), rate) >= 0.1 for flags, rate in failures)
    covered, supported = np.mean([[o.cells, o.supported] for o in healthy], axis=0)
    return counts_hold and covered >= 0.9 and supported >= 0.75 and np.nanmean([o.bounded for o in violated]) >= 0.85


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=7600, help="the first seed")
    parser.add_argument("--count", type=int, default=100, help="of healthy specimens, and of violated ones")
    parser.add_argument("--measured", action="store_true", help="plant changes in measured fields")
    parser.add_argument("--slabs", action="store_true", help="simulate thin MR slabs")
    parser.add_argument("--each", action="store_true", help="print a line for each specimen")
    parser.add_argument("--check", action="store_true", help="exit 1 if a small slice is out of keeping with the docs")
    parser.add_argument("--jobs", type=int, default=1, help="how many specimens to run at once")
    parser.add_argument("--set", action="append", default=[], help="give a constant another value")
    args = parser.parse_args()
    if args.measured and not planted.available():
        parser.error("MEVI_TEST_DATA does not lead to the measured fields")
    kinds = planted.KINDS if args.measured else (False, True)
    of_seed = partial(outcome, planted.make if args.measured else slab if args.slabs else specimen)
    seeds, outcomes = np.repeat(np.arange(args.count) + args.first, len(kinds)).tolist(), []
    with ProcessPoolExecutor(args.jobs, get_context("spawn"), override, [args.set]) as workers:
        for seed, found in zip(seeds, workers.map(of_seed, seeds, kinds * args.count), strict=True):
            outcomes.append(found)
            if args.each:
                print(row(f"{seed}, {found.cause}, {', '.join(found.words)}", [found]), flush=True)
    print(table(outcomes))
    return args.check and not holds(outcomes)


if __name__ == "__main__":
    sys.exit(main())
