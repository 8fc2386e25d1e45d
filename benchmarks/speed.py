"""Whole-process time of `mevi infer` with a warm form cache, and the engine's time over one bare factorisation.

    python benchmarks/speed.py [CASE_DIR ...] [--baseline SCRIPT] [--repeats N]

With no case it runs the brain demo's. A baseline is run as `SCRIPT CASE_DIR OUT_DIR DEGREE`, in turn with `mevi`.
Each time is the least of the repeats.
"""

import argparse
import compileall
import sys
import tempfile
import timeit
from pathlib import Path
from unittest.mock import patch

from running import MEVI, measure

import mevi_fenics as mevi
from mevi_fenics import synthetic
from mevi_fenics.fem.discretisation import discretise
from mevi_fenics.laplace.start import start
from mevi_fenics.linalg.mumps import Mumps


def factorisation_seconds(case):
    """One numerical factorisation of the case's own system, with its analysis done and its values ready."""
    posterior = start(discretise(mevi.read_case(case / "case.toml")))
    with patch.object(Mumps, "factor", autospec=True, side_effect=Mumps.factor) as factor:
        posterior.log_determinant()
    return min(timeit.repeat(lambda: Mumps.factor(*factor.call_args.args), number=1, repeat=3))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", type=Path)
    parser.add_argument("--baseline", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    compileall.compile_dir(Path(mevi.__file__).parent, quiet=1)  # as an installation does
    print(f"mevi --help: {min(measure(MEVI, '--help').seconds for _ in range(5)):.2f} s\n")
    print("| Case | Seconds | GB | Baseline, s | Ratio | Engine, s | Factorisation, s | Ratio |\n" + "| --- " * 8 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        out, demo = Path(scratch) / "result", Path(scratch) / "brain"
        if not args.cases:
            synthetic.simulate("brain").write(demo)
        for case in args.cases or [demo]:
            bare, ours, theirs, engine = factorisation_seconds(case), [], [], []
            for _ in range(args.repeats):
                ours.append(measure(MEVI, "infer", case / "case.toml", "-o", out))
                summary = mevi.load(out).summary
                engine.append(summary.timings["engine"])
                if args.baseline:
                    theirs.append(
                        measure(sys.executable, args.baseline, case, Path(scratch) / "b", summary.settings["degree"])
                    )
            best = min(ours)
            against = f"{min(theirs).seconds:.1f} | {best.seconds / min(theirs).seconds:.2f}" if theirs else "– | –"
            inner = f"{min(engine):.1f} | {bare:.2f} | {min(engine) / bare:.0f}"
            print(f"| {case.name} | {best.seconds:.1f} | {best.gigabytes:.2f} | {against} | {inner} |", flush=True)


if __name__ == "__main__":
    main()
