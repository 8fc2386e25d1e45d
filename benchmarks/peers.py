"""The Newton engine beside an adjoint inversion and direct inversion, on the same data.

    python benchmarks/peers.py

The data are the synthetic brain's, from a finer mesh than any method uses. Each method runs in its own process, on one
thread and with a warm form cache. The two peers are tuned against the truth, which a real study could not do.
The adjoint inversion needs these, without their dependencies, which would replace DOLFINx:

    pip install --no-deps dolfinx-adjoint fenicsx-compat pyadjoint-ad checkpoint_schedules sympy mpmath
"""

import sys
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from peer_data import errors, truth
from running import measure

WEIGHTS, ITERATIONS = (3e-4, 1e-3, 3e-3, 1e-2), 800
COLUMNS = (
    "Method",
    "Processor time",
    "Peak memory",
    "Mean error",
    "Median error",
    "Coverage",
    "Flags the inclusion",
    "Settings",
)


def run(name, *arguments):
    return measure(sys.executable, Path(__file__).with_name(f"peer_{name}.py"), *arguments)


def row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def report(title, cost, found, exact, note):
    """One method's row. Errors and coverage are where the law holds."""
    valid, error = np.isfinite(exact), errors(found["modulus"], exact)
    coverage, flags = "No interval", "No such output"
    if "flagged" in found:
        coverage = f"{((found['lower'] <= exact) & (exact <= found['upper']))[valid].mean():.0%}"
        flags = f"{found['flagged'][~valid].mean():.0%} of it, and {found['flagged'][valid].mean():.1%} of the rest"
    spent = f"{cost.core_seconds:.1f} s", f"{cost.gigabytes:.2f} GB"
    row(title, *spent, f"{error.mean():.1%}", f"{np.median(error):.2%}", coverage, flags, str(note))


def adjoint(folder, exact):
    run("adjoint", folder, 1.0, 1)
    costs = {weight: run("adjoint", folder, weight, ITERATIONS) for weight in WEIGHTS}
    found = {weight: np.load(folder / f"adjoint_{weight}.npz") for weight in WEIGHTS}
    best = min(WEIGHTS, key=lambda weight: errors(found[weight]["modulus"], exact).mean())
    scan = sum(cost.core_seconds for cost in costs.values())
    note = f"weight {best:g}, the best of {len(WEIGHTS)}, which took {scan:.0f} s in all; {ITERATIONS} iterations"
    report("Adjoint L-BFGS", costs[best], found[best], exact, note)


def main(folder):
    run("data", folder)
    exact = truth(folder)[1]
    row(*COLUMNS)
    row(*["---"] * len(COLUMNS))
    run("newton", folder, 2)
    for name, title in (("newton", "Newton engine"), ("direct", "Direct inversion")):
        cost, found = run(name, folder), np.load(folder / f"{name}.npz")
        report(title, cost, found, exact, found["note"])
    if find_spec("dolfinx_adjoint"):
        adjoint(folder, exact)
    else:
        print(f"The adjoint inversion is skipped. To run it: {__doc__.split('\n')[-2].strip()}", file=sys.stderr)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(scratch))
