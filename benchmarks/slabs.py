"""Random thin slabs of a head, as an MR scanner saves them: five slices 4 mm apart, each with its own time and motion.

A slab may hold a pocket of fluid or a sliding sheet. Both are simulated as a viscous gel, which bears a twentieth of
the tissue's stress. The voxels cannot follow its short waves, so the law counts as invalid there.
"""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import tomlkit
from scipy.spatial import KDTree

import mevi_fenics as mevi
from mevi_fenics.result.plain import plain

FLUID = "fluid"
CAUSES = (FLUID, "crack or slip")
ACROSS, AROUND = 40, 48  # mm: the tissue's radius, and half of the box


@dataclass
class Specimen:
    """The scan's problem, and the truth at its voxels."""

    description: str
    cause: str | None
    scan: mevi.Problem
    points: np.ndarray
    modulus: np.ndarray  # Young's
    distance: np.ndarray  # from the violation; 0 inside it
    truth = None  # of the stress, which is not kept
    error, margin, modulus_known = 0.0, 6.0, True

    def problem(self):
        return self.scan


def make(seed, cause=None):
    """A slab with a stiffer or softer lobe, and beside that a violation for one of `CAUSES`."""
    rng = np.random.default_rng([seed, (None, *CAUSES).index(cause), 5])
    modulus, loss = rng.uniform(4, 9), rng.uniform(0.15, 0.35)
    motion = rng.uniform(0, 0.04)
    side = rng.choice([-1, 1])
    lobe = {"modulus": modulus * rng.uniform(1.4, 2) ** rng.choice([1, -0.6]), "radius": [12, 20, 16]}
    regions = [
        {"law": "incompressible", "modulus": modulus, "signal": 0},
        {"modulus": modulus, "centre": [0, 0, 0], "radius": [ACROSS, ACROSS, 10 * ACROSS]},
        lobe | {"centre": [-18 * side, rng.uniform(-8, 8), 0]},
    ]
    regions = [region | {"loss_factor": loss} for region in regions]
    if cause:
        radius = [6, 14, 9] if cause == FLUID else [2, 24, 24]
        gel = {"modulus": modulus / 60, "loss_factor": 3, "invalid": True}
        regions.append(gel | {"centre": [15 * side, rng.uniform(-8, 8), 0], "radius": radius})
    wavelength = rng.uniform(36, 56)
    frequency = np.sqrt(modulus / 3 / 1e-6) / wavelength
    spec = {
        "specimen": {
            "length_unit": "mm",
            "box": [[-AROUND, -AROUND, -24], [AROUND, AROUND, 24]],
            "density": "1000 kg/m^3",
            "frequency": f"{frequency:.1f} Hz",
        },
        "mesh": {"vertices": [64, 64, 32]},
        "region": [region | {"modulus": f"{region['modulus']:.3f} kPa"} for region in regions],
        "driver": [_driver(rng, axis) for axis in (0, 1)],
        "scan": {"slice_delay": rng.uniform(0, 80), "slice_motion": motion},
        "sampling": {"grid": [45, 45, 5], "box": [[-44, -44, -8], [44, 44, 8]]},
        "noise": {"percent": rng.uniform(0.5, 3), "seed": seed},
    }
    with TemporaryDirectory() as folder:
        path = Path(folder) / "slab.toml"
        path.write_text(tomlkit.dumps(plain(spec)))
        scan = mevi.synthetic.simulate(path)
        problem, truth = scan.problem(), scan.truth()
    points, invalid = np.column_stack([truth[axis] for axis in "xyz"]), truth["invalid"] == 1
    distance = KDTree(points[invalid]).query(points)[0]
    moduli = np.where(invalid, modulus / 60, truth["modulus"])
    return Specimen("slab, harmonic", cause, problem, points, moduli, distance)


def _driver(rng, axis):
    """A shaken patch beyond the tissue, on one side of the box."""
    centre, radius, direction = rng.uniform(-10, 10, 3), np.array([30, 30, 20]), rng.standard_normal(3)
    centre[axis], radius[axis], direction[axis] = AROUND - 3, 3, 0
    return {"centre": centre, "radius": radius, "direction": direction, "phase": rng.uniform(0, 360)}
