"""Processor time and memory of `mevi infer`, beside an earlier release or a plain prototype, in one run.

    python benchmarks/speed.py [CASE_DIR ...] [--release DIR] [--baseline SCRIPT] [--repeats N]

With no case it runs the brain demo's. A release is a checkout of the repository. A baseline is run as
`SCRIPT CASE_DIR OUT_DIR DEGREE`. Each time is the least of the repeats, so that compiling the forms does not count.
"""

import argparse
import compileall
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean

from running import measure

import mevi_fenics as mevi
from mevi_fenics import synthetic

HERE = Path(mevi.__file__).parents[1]


def infer(checkout, case, out):
    """The cost of one run with the code in `checkout`. One that does not converge is timed too."""
    command = sys.executable, "-P", "-m", "mevi_fenics.cli", "infer", case / "case.toml", "-o", out
    return measure(*command, environment={"PYTHONPATH": str(checkout.resolve())}, allowed=(0, 3))


def costs(case, args, scratch):
    """Ours, and that of the release or the baseline if there is one."""
    found = [infer(HERE, case, scratch / "ours")]
    if args.release:
        found.append(infer(args.release, case, scratch / "release"))
    elif args.baseline:
        degree = mevi.load(scratch / "ours").summary.settings["degree"]
        found.append(measure(sys.executable, args.baseline, case, scratch / "baseline", degree))
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", type=Path)
    parser.add_argument("--release", type=Path)
    parser.add_argument("--baseline", type=Path)
    parser.add_argument("--repeats", type=int, default=2)
    args, ratios = parser.parse_args(), []
    for checkout in filter(None, (HERE, args.release)):
        compileall.compile_dir(checkout / "mevi_fenics", quiet=1)  # as an installation does
    print("| Case | Seconds | GB | The other's seconds | GB | Ratio |\n" + "| --- " * 6 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        demo = Path(scratch) / "brain"
        if not args.cases:
            synthetic.simulate("brain").write(demo)
        for case in args.cases or [demo]:
            runs = zip(*(costs(case, args, Path(scratch)) for _ in range(args.repeats)), strict=True)
            best = [min(each, key=lambda cost: cost.core_seconds) for each in runs]
            cells = [f"{cost.core_seconds:.1f} | {cost.gigabytes:.2f}" for cost in best]
            if len(best) > 1:
                ratios.append(best[0].core_seconds / best[1].core_seconds)
                cells.append(f"{ratios[-1]:.2f}")
            print(f"| {case.name} | {' | '.join(cells)} |", flush=True)
    if ratios:
        print(f"\nThe geometric mean of the ratios is {geometric_mean(ratios):.2f}.")


if __name__ == "__main__":
    main()
