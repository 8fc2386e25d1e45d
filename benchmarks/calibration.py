"""How often the verdicts and intervals are right, on random specimens.

    python benchmarks/calibration.py [--first SEED] [--count N] [--each]

Thresholds are set on seeds below 1000, and the docs report seeds from 1000.
"""

import argparse
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from specimens import CAUSES, EVERYWHERE, Specimen, make

import mevi_fenics as mevi

MARGIN = 3.0  # mm around a violation, where no verdict is wrong


@dataclass
class Outcome:
    specimen: Specimen
    false_region: bool
    found: bool
    overlooked: bool
    cause: str | None
    coverage: float
    error: float
    supported: float
    converged: bool


def judge(specimen, result):
    """Hold a result against its specimen's truth."""
    cells = KDTree(result.points[result.cells].mean(1)).query(specimen.points)[1]
    at = {name: values[cells] for name, values in result.cell_data.items()}
    clear, inside = specimen.distance > MARGIN, specimen.distance == 0
    violated = [(n, r) for n, r in enumerate(result.summary.regions, 1) if r.verdict == "violated"]
    hits = [region for number, region in violated if (at["region"][specimen.distance < 1] == number).any()]
    strays = [number for number, _ in violated if not (at["region"][~clear] == number).any()]
    truth = specimen.modulus[clear]
    if result.summary.modulus_unit == "relative":  # any one factor is right
        truth = truth * np.median(at["youngs_modulus"][clear] / truth)
    return Outcome(
        specimen=specimen,
        false_region=bool(strays),
        found=bool(hits),
        overlooked=not hits and inside.any() and np.mean(at["verdict"][inside] == 0) > 0.5,
        cause=hits[0].cause if hits else None,
        coverage=np.mean((at["youngs_modulus_lower"][clear] <= truth) & (truth <= at["youngs_modulus_upper"][clear])),
        error=np.mean(abs(at["youngs_modulus"][clear] / truth - 1)),
        supported=np.mean(at["verdict"][clear] == 0),
        converged=result.summary.converged,
    )


def count(flags):
    flags = list(flags)
    return f"{sum(flags)}/{len(flags)}"


def mean(values):
    values = list(values)
    return f"{np.mean(values):.1%}" if values else "–"


def row(name, outcomes):
    healthy = [o for o in outcomes if not o.specimen.cause]
    violated = [o for o in outcomes if o.specimen.cause]
    cells = [
        count(o.false_region for o in healthy),
        mean(o.coverage for o in healthy),
        mean(o.error for o in healthy),
        mean(o.supported for o in healthy),
        count(o.found for o in violated),
        count(o.overlooked for o in violated),
        count(o.cause == o.specimen.cause for o in violated if o.found),
    ]
    return f"| {name} | {' | '.join(cells).replace('0/0', '–')} |"


def table(outcomes):
    groups = {"All": lambda s: True}
    for name, harmonic in (("Harmonic", True), ("Static", False)):
        groups[f"{name}, noise under 1%"] = lambda s, h=harmonic: s.harmonic == h and s.noise < 0.01
        groups[f"{name}, noise 1–5%"] = lambda s, h=harmonic: s.harmonic == h and s.noise >= 0.01
    groups |= {cause[0].upper() + cause[1:]: lambda s, c=cause: s.cause == c for cause in CAUSES}
    head = "| Specimens | Healthy with a false region | Coverage | Mean error | Area supported | Violations found "
    lines = [head + "| Missed and called supported | Right cause |", "| --- " * 8 + "|"]
    lines += [row(name, [o for o in outcomes if test(o.specimen)]) for name, test in groups.items()]
    strays = count(o.false_region for o in outcomes if o.specimen.cause)
    lines.append(f"\nConverged: {count(o.converged for o in outcomes)}. Violated with a region elsewhere: {strays}.")
    return "\n".join(lines)


def everywhere(seeds):
    """A sentence on specimens that are anisotropic throughout, for waves and for static tests."""
    runs = [(s.harmonic, mevi.infer(s.problem()).summary) for s in (make(seed, EVERYWHERE) for seed in seeds)]
    for name, harmonic in (("harmonic", True), ("static", False)):
        summaries = [summary for kind, summary in runs if kind == harmonic]
        yield (
            f"Anisotropic everywhere, {name}: reported as that in {count(s.fails_everywhere for s in summaries)}; "
            f"over half called supported in {count(s.shares['supported'] > 0.5 for s in summaries)}."
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--count", type=int, default=50, help="of healthy specimens, and of violated ones")
    parser.add_argument("--each", action="store_true", help="print a line for each specimen")
    args = parser.parse_args()
    outcomes = []
    for seed in range(args.first, args.first + args.count):
        for cause in (None, CAUSES[seed % len(CAUSES)]):
            specimen = make(seed, cause)
            outcomes.append(judge(specimen, mevi.infer(specimen.problem()).result))
            if args.each:
                print(row(f"{seed}, {cause}, {specimen.description}, {specimen.noise:.2%}", outcomes[-1:]), flush=True)
    print(table(outcomes), flush=True)
    print(*everywhere(range(args.first, args.first + args.count * 2 // 5)), sep="\n")


if __name__ == "__main__":
    main()
