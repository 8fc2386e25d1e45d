"""What a whole brain costs, and how the cost grows. Each comparison is made side by side, in this one run.

    python benchmarks/volumes.py [ROW ...] [--acceptance DIR] [--earlier DIR] [--folder DIR]

brain        The whole brain from phase images to report, beside the prototype and the inversion of the curl
fibres       That brain again, with fibres from an image. They lie along the direction that the row brain reported
growth       Ten times the voxels
cores        A second core. This one needs an idle machine
slice        The brain slice from another mesh, beside its prototype
frequencies  The damped slab at two frequencies, beside the earlier release

The rows brain, fibres, slice and frequencies need the folder of acceptance cases, which holds the prototypes too. The
last also needs a checkout of the earlier release. A row that lacks what it needs is left out.
"""

import argparse
import shutil
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from mpi4py import MPI  # noqa: F401

import nibabel
import numpy as np
from running import MEVI, measure
from scipy.spatial import KDTree
from volume_specimens import SPACING, make

import mevi_fenics as mevi
from mevi_fenics.backends.voxel import memory
from mevi_fenics.backends.voxel.arrays import Arrays
from mevi_fenics.backends.voxel.model import discretise
from mevi_fenics.result.records import VIOLATED

SMALL, LARGE = 19, 41  # voxels along a side


def infer(case, scratch, **how):
    """The cost of a whole run, and its result's folder."""
    out = scratch / f"{case.name}-result"
    return measure(MEVI, "infer", case / "case.toml", "-o", out, **how), out


@cache
def cube(side, scratch):
    """A case of damped waves in a gel with a lesion of fibres, at 3% noise."""
    specimen = make(1, "anisotropy", shape=(side,) * 3, harmonic=True, noise=0.03)
    (case := scratch / f"cube-{side}").mkdir(parents=True, exist_ok=True)
    values = specimen.experiment.data.values.reshape(side, side, side, 3).astype(np.complex64)
    image = nibabel.Nifti1Image(values, np.diag([SPACING] * 3 + [1]))
    image.header.set_xyzt_units("mm")
    image.to_filename(case / "wave.nii")
    (case / "case.toml").write_text(
        f'[data]\nfile = "wave.nii"\nfrequency = "{specimen.experiment.frequency} Hz"\n'
        '[material]\nlaw = "incompressible"\ndensity = "1000 kg/m^3"\n'
    )
    return case


def spent(cost):
    return f"{cost.core_seconds:.0f} s, {cost.gigabytes:.2f} GB"


def row(what, ours, other, ratio):
    print(f"| {what} | {spent(ours)} | {spent(other)} | {ratio} |", flush=True)


def note(text):
    """Beside the table, which goes to standard output."""
    print(text, file=sys.stderr, flush=True)


def estimate(case):
    needed = memory.needed(discretise(mevi.read_case(case / "case.toml"), Arrays()), 1)
    return f"{case.name}: the memory was estimated at {needed / 1e9:.2f} GB"


def brain(args, scratch):
    case = args.acceptance / "targets" / "whole-brain"
    ours, out = infer(case, scratch)
    note(f"mevi: {spent(ours)}")
    note(estimate(case))
    note(measure(sys.executable, args.acceptance / "score.py", "--result", out, case, allowed=(0, 1)).printed)
    curl = measure(sys.executable, Path(__file__).with_name("peer_curl.py"), case)
    note(f"inversion of the curl: {curl.printed}; {spent(curl)}")
    sketch = measure(sys.executable, args.acceptance / "sketch_volume.py", case)
    note(sketch.printed)
    row("A whole brain, beside its prototype", ours, sketch, f"{ours.core_seconds / sketch.core_seconds:.2f}")


def fibres(args, scratch):
    source, case = args.acceptance / "targets" / "whole-brain", scratch / "fibrous-brain"
    isotropic = scratch / "whole-brain-result"
    lesion = mevi.load(isotropic if isotropic.exists() else infer(source, scratch)[1]).summary.regions[0]
    shutil.copytree(source, case, copy_function=shutil.copyfile, dirs_exist_ok=True)
    case.chmod(0o755)
    mask = nibabel.load(case / "mask.nii.gz")
    offsets = nibabel.affines.apply_affine(mask.affine, np.moveaxis(np.indices(mask.shape), 0, -1)) - lesion.centre
    # Beyond 30 mm from the lesion they bend, as tracts do.
    bend = np.maximum(np.linalg.norm(offsets, axis=-1, keepdims=True) - 30, 0) * offsets / 60**2
    nibabel.Nifti1Image(np.float32(lesion.direction + bend), mask.affine).to_filename(case / "fibres.nii")
    law = 'law = "transversely_isotropic"\npoisson = 0.5\ndirection = "fibres.nii"'
    (case / "case.toml").write_text((source / "case.toml").read_text().replace('law = "incompressible"', law))
    cost, out = infer(case, scratch)
    result, truth = mevi.load(out).result, np.genfromtxt(case / "truth.csv", delimiter=",", names=True)
    cells = KDTree(result.points[result.cells].mean(1)).query(np.c_[truth["x"], truth["y"], truth["z"]])[1]
    gain, verdict = (result.cell_data[name][cells] for name in ("tensile_anisotropy", "verdict"))
    inside, error = truth["invalid"] == 1, abs(result.cell_data["youngs_modulus"][cells] / truth["modulus"] - 1)
    note(f"{estimate(case)}; regions: {[(r.verdict, r.cause) for r in result.summary.regions]}")
    note(f"tensile anisotropy {np.median(gain[inside]):.2f} in the lesion, {np.median(abs(gain[~inside])):.2f} outside")
    outcome = f"{np.mean(verdict[inside] == VIOLATED):.0%} of the lesion violated, mean error {np.nanmean(error):.1%}"
    print(f"| A whole brain with fibres | {spent(cost)} | – | {outcome} |", flush=True)


def growth(args, scratch):
    (small, first), (large, second) = (infer(cube(side, scratch), scratch) for side in (SMALL, LARGE))
    ratios = f"time {large.core_seconds / small.core_seconds:.1f}, memory {large.gigabytes / small.gigabytes:.1f}"
    row(f"{LARGE}³ voxels, beside {SMALL}³", large, small, ratios)
    for side, out in ((SMALL, first), (LARGE, second)):
        summary = mevi.load(out).summary
        note(f"{estimate(cube(side, scratch))}; {len(summary.history['step'])} steps; {summary.timings}")


def cores(args, scratch):
    one, two = (infer(cube(LARGE, scratch), scratch, threads=count)[0] for count in (1, 2))
    speed_up = f"{one.seconds / two.seconds:.2f} times faster: {two.seconds:.0f} s on the clock, for {one.seconds:.0f}"
    row(f"{LARGE}³ voxels on two cores, beside one", two, one, speed_up)


def brain_slice(args, scratch):
    case = args.acceptance / "cases" / "brain-independent"
    measure(MEVI, "infer", case / "case.toml", "-o", scratch / "warm", "--steps", 1, allowed=(0, 3))
    ours, out = infer(case, scratch)
    degree = mevi.load(out).summary.settings["degree"]
    sketch = measure(sys.executable, args.acceptance / "sketch.py", case, scratch / "sketch", degree)
    row("A brain slice, beside its prototype", ours, sketch, f"{ours.core_seconds / sketch.core_seconds:.2f}")


def frequencies(args, scratch):
    case, costs = args.acceptance / "cases" / "damped-two-frequencies", []
    for i, environment in enumerate((None, {"PYTHONPATH": str(args.earlier.absolute())})):
        command = MEVI, "infer", case / "case.toml", "-o", scratch / f"release-{i}"
        measure(*command, "--steps", 1, environment=environment, allowed=(0, 3))  # to compile the forms
        costs.append(measure(*command, environment=environment))
    row("Two frequencies, beside the earlier release", *costs, f"{costs[0].core_seconds / costs[1].core_seconds:.2f}")


ROWS = {
    "brain": (brain, ["acceptance"]),
    "fibres": (fibres, ["acceptance"]),
    "growth": (growth, []),
    "cores": (cores, []),
    "slice": (brain_slice, ["acceptance"]),
    "frequencies": (frequencies, ["acceptance", "earlier"]),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help="all by default")
    parser.add_argument("--acceptance", type=Path, help="the folder that holds cases/, targets/ and score.py")
    parser.add_argument("--earlier", type=Path, help="a checkout of the earlier release")
    parser.add_argument("--folder", type=Path, help="keep the data and the results here")
    args = parser.parse_args()
    if unknown := set(args.rows) - set(ROWS):
        parser.error(f"there is no row {unknown.pop()}")
    print("| What | Processor time and memory | The other's | Ratio |\n" + "| --- " * 4 + "|", flush=True)
    with TemporaryDirectory() as scratch:
        for name in args.rows or ROWS:
            run, needs = ROWS[name]
            if missing := [need for need in needs if getattr(args, need) is None]:
                note(f"The row {name} is left out: it needs --{missing[0]}.")
            else:
                run(args, args.folder or Path(scratch))


if __name__ == "__main__":
    main()
