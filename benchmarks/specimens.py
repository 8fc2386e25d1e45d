"""Random specimens with known truth, simulated on a finer and different mesh than any inference uses."""

from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

import mevi_fenics as mevi
from mevi_fenics import forward
from mevi_fenics.fem import meshing

CAUSES = ("anisotropy", "another Poisson ratio", "crack or slip", "bad data", "wrong boundary condition")
EVERYWHERE = "anisotropy everywhere"
DENSITY = 1e-6


@dataclass
class Specimen:
    """Data, what the user says about them, and the truth at some points. Units are mm and kPa."""

    description: str
    noise: float
    harmonic: bool
    cause: str | None
    poisson: float
    experiment: mevi.Experiment
    points: np.ndarray
    modulus: np.ndarray
    distance: np.ndarray  # from the violation; 0 inside it
    direction: np.ndarray

    def problem(self):
        law = mevi.laws.plane_strain(self.poisson)
        return mevi.Problem(law, self.experiment, density=DENSITY, modulus_unit="kPa")


def disc(centre, radius):
    return lambda x: np.hypot(x[0] - centre[0], x[1] - centre[1]) < radius


def make(seed, cause=None):
    """A specimen that obeys isotropic elasticity, breaks it in one place for one of `CAUSES`, or `EVERYWHERE`."""
    rng = np.random.default_rng([seed, (None, *CAUSES, EVERYWHERE).index(cause)])
    size = np.array([40.0, 40 * rng.uniform(0.8, 1.4)])
    harmonic, poisson = bool(rng.random() < 0.5), round(rng.uniform(0.25, 0.42), 2)
    law = mevi.laws.plane_strain(poisson)
    centre, elsewhere, hole = size * (0.5 + 0.2 * _corners(rng)[:3] + rng.uniform(-0.03, 0.03, (3, 2)))
    radius, angle = rng.uniform(4.5, 6.5), rng.uniform(0, np.pi)
    direction = np.array([np.cos(angle), np.sin(angle)])

    tissue, background, materials = _tissue(rng, law, size, elsewhere)
    modulus = _modulus(materials)
    if cause in ("anisotropy", EVERYWHERE):
        fibres = {"law": mevi.laws.anisotropic(poisson), "parameters": _fibres(angle, rng.uniform(0.6, 1.2))}
        if cause == EVERYWHERE:
            materials = [replace(material, **fibres) for material in materials]
        else:
            materials.append(forward.Material(modulus=background, where=disc(centre, radius), **fibres))
    elif cause == "another Poisson ratio":
        materials.append(forward.Material(mevi.laws.plane_strain(0.48), background, where=disc(centre, radius)))

    def to_crack(x):
        along = np.clip(direction @ (x[:2] - centre[:, None]), -radius, radius)
        return np.linalg.norm(x[:2] - centre[:, None] - direction[:, None] * along, axis=0)

    # Quadrilaterals, with about three nodes to each spacing of the data.
    points, cells = meshing.box_arrays([0, 0], size, np.round(size / 0.55).astype(int).tolist(), "quadrilateral")
    middles, holed = points[cells].mean(1).T, rng.random() < 0.25
    removed = disc(hole, 3.5)(middles) & holed | (to_crack(middles) < 0.4) & (cause == "crack or slip")
    used, cells = np.unique(cells[~removed], return_inverse=True)
    msh = meshing.from_arrays(MPI.COMM_SELF, points[used], cells, "quadrilateral")

    spot = np.array([0.0, size[1] * rng.uniform(0.35, 0.65)])
    loads = [mevi.Boundary("top", [0.02 * rng.uniform(-1, 1), 0.04])]
    if cause == "wrong boundary condition":
        loads.append(
            mevi.Boundary(lambda x: (x[0] < 1e-9) & (abs(x[1] - spot[1]) < radius), (0.05 * direction).tolist())
        )
    shear_speed = np.sqrt(background / (2 + 2 * poisson) / DENSITY)
    frequency = harmonic * shear_speed / rng.uniform(11, 22)
    solution = forward.solve(
        msh, materials, supports=[forward.Support("bottom")], boundaries=loads, frequency=frequency, density=DENSITY
    )

    noise = float(np.exp(rng.uniform(np.log(0.001), np.log(0.05))))
    instrument, where, values = _measure(rng, solution, size, noise)
    if cause == "bad data":  # a patch that the tracking drags aside, by up to twice the usual change across it
        bump = np.maximum(1 - ((where - centre) ** 2).sum(1) / radius**2, 0)
        near = values[bump > 0]
        values += rng.uniform(1, 2) * np.sqrt(near.var(0).sum()) * bump[:, None] * direction
    sides = [mevi.Boundary(["left", "right"])] if cause == "wrong boundary condition" or rng.random() < 0.3 else []
    experiment = mevi.Experiment(
        mevi.Observations(where, values, length_unit="mm"), frequency=frequency, boundaries=sides
    )

    probes = rng.uniform(0.03, 0.97, (2000, 2)) * size
    probes = probes[np.isfinite(solution.at(probes)[:, 0])]
    distance = {
        None: np.full(len(probes), np.inf),
        EVERYWHERE: np.zeros(len(probes)),
        "crack or slip": np.maximum(to_crack(probes.T) - 1, 0),
        "wrong boundary condition": np.hypot(
            np.maximum(probes[:, 0] - 2.5, 0), np.maximum(abs(probes[:, 1] - spot[1]) - radius, 0)
        ),
    }.get(cause, np.maximum(np.linalg.norm(probes - centre, axis=1) - radius, 0))
    words = ["harmonic" if harmonic else "static", tissue, instrument] + ["hole"] * holed + ["free sides"] * bool(sides)
    return Specimen(
        ", ".join(words), noise, harmonic, cause, poisson, experiment, probes, modulus(probes.T), distance, direction
    )


def _corners(rng):
    return rng.permutation([[-1, -1], [-1, 1], [1, -1], [1, 1]])


def _tissue(rng, law, size, centre):
    kind, background = (
        rng.choice(["uniform", "inclusion", "graded", "both"], p=[0.15, 0.4, 0.25, 0.2]),
        rng.uniform(1, 4),
    )
    slope, swell, middle = rng.uniform(-0.4, 0.4, 2), rng.uniform(-0.4, 0.4), rng.uniform(0.2, 0.8, 2) * size

    def graded(x):
        offsets = (x[:2] - middle[:, None]) / size[:, None]
        return background * np.exp(slope @ offsets + swell * np.exp(-(offsets**2).sum(0) / 0.08))

    materials = [forward.Material(law, graded if kind in ("graded", "both") else background)]
    if kind in ("inclusion", "both"):
        contrast = rng.uniform(1.5, 4) ** rng.choice([1, 1, -0.6])
        materials.append(forward.Material(law, contrast * background, where=disc(centre, rng.uniform(4, 7))))
    return str(kind), background, materials


def _modulus(materials):
    base, *inclusions = materials

    def modulus(x):
        values = np.zeros(x.shape[1]) + (base.modulus(x) if callable(base.modulus) else base.modulus)
        for inclusion in inclusions:
            values[inclusion.where(x)] = inclusion.modulus
        return values

    return modulus


def _fibres(angle, gain):
    """Material stiffer along `angle` and softer across it, in terms that one compiled form serves for any angle."""
    return {
        "bulk_excess": gain / 2,
        "coupling_cos": gain / 2.5 * np.cos(2 * angle),
        "coupling_sin": gain / 2.5 * np.sin(2 * angle),
        "shear_cos": gain / 8 * np.cos(4 * angle),
        "shear_sin": gain / 8 * np.sin(4 * angle),
    }


def _measure(rng, solution, size, noise):
    """Points about 0.9 mm apart, with noise as a share of the displacement's standard deviation."""
    kind = rng.choice(["grid", "scattered", "correlated", "outliers"], p=[0.4, 0.2, 0.2, 0.2])
    counts = np.round(size / 0.9).astype(int)
    points = np.stack(
        np.meshgrid(*[np.linspace(0, s, n) for s, n in zip(size, counts, strict=True)], indexing="ij"), -1
    )
    if kind == "scattered":
        inner = points[1:-1, 1:-1]
        inner += rng.uniform(-0.35, 0.35, inner.shape)
    errors = rng.standard_normal((*(counts + 2), 2))
    if kind == "correlated":  # tracking windows three points wide
        errors = sum(errors[i : i + counts[0], j : j + counts[1]] for i in range(3) for j in range(3)) / 3
    errors = errors[: counts[0], : counts[1]].reshape(-1, 2)
    if kind == "outliers":
        errors[rng.random(len(errors)) < 0.02] *= 25
    points = points.reshape(-1, 2)
    values = solution.at(points)
    inside = np.isfinite(values[:, 0])
    return str(kind), points[inside], (values + noise * np.sqrt(values[inside].var(0).mean()) * errors)[inside]
