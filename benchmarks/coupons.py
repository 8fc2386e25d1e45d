"""Random metal coupons under a measured force, which may yield. Units are mm and MPa."""

import numpy as np
import ufl
from instruments import Instrument
from specimens import Specimen, disc, probes, quadrilaterals

import mevi_fenics as mevi
from mevi_fenics import forward

YIELDING, YIELDED = "nonlinear or yielding", "yielded, at one load"
CAUSES = (YIELDING, YIELDED)
THICKNESS, POISSON, YIELD_STRAIN = 2.0, 0.3, 0.003
LOAD_CELL = 0.005
"""The deviation of its calibration."""
INVALID, VALID = 0.75, 0.97
"""The secant's share of the modulus under which the law is invalid, and over which it is valid."""

elastic = mevi.laws.plane_stress(POISSON)


def secant(mises_squared):
    """Its share of the modulus. Past the yield strain, the stress grows as the strain to the power 0.3."""
    return (1 + (mises_squared / YIELD_STRAIN**2) ** 6) ** (-0.7 / 12)


def hardening(strain, youngs_modulus):
    trial = elastic(strain, youngs_modulus=1.0)
    return youngs_modulus * trial * secant(1.5 * ufl.inner(trial, trial) - 0.5 * ufl.tr(trial) ** 2)


def make(seed, cause=None):
    """A strip that is pulled along y, plain or with a hole or notches. Under either of `CAUSES`, it yields."""
    rng = np.random.default_rng([seed, (None, *CAUSES).index(cause), 2])
    size, modulus = np.array([rng.uniform(24, 30), 50.0]), rng.uniform(40e3, 210e3)
    shape = str(rng.choice(["hole", "notches"] if cause else ["plain", "hole", "notches"]))
    radius, middle = rng.uniform(3.5, 5), size / 2
    centres = {"plain": [], "hole": [middle], "notches": [[0, middle[1]], [size[0], middle[1]]]}[shape]
    msh = quadrilaterals(size, lambda x: sum((disc(c, radius)(x) for c in centres), 0 * x[0]) > 0)
    material = forward.Material(mevi.Law(stress=hardening) if cause else elastic, modulus)
    grip = [forward.Support("bottom", [None, 0]), forward.Support(point=[0, 0], displacement=[0, None])]
    net = 1 - 2 * radius / size[0] * bool(centres)
    peak = modulus * YIELD_STRAIN * net * (rng.uniform(1.1, 1.25) if cause else rng.uniform(0.4, 1))
    series = cause == YIELDING or (not cause and seed % 4 == 0)
    stresses = peak * np.array([0.3, 0.45, 1] if series else [1])
    solutions = [
        forward.solve(msh, [material], supports=grip, boundaries=[mevi.Boundary("top", [0, s])]) for s in stresses
    ]

    margin = rng.uniform(0, 0.6)
    lower, upper = np.array([margin, 5.0]), size - [margin, 5]
    instrument = Instrument.drawn(rng, lower, upper, camera=True, noises=(0.001, 0.01))
    told = {"edge_margin": margin} if rng.random() < 0.5 else {}
    gain = 1 + LOAD_CELL * np.random.default_rng([seed, 3]).standard_normal()
    experiments = [
        mevi.Experiment(
            instrument.measure(rng, solution, instrument.size(solutions[-1])),
            load_cell=mevi.LoadCell(gain * stress * size[0] * THICKNESS, 1, **told),
        )
        for stress, solution in zip(stresses, solutions, strict=True)
    ]
    prior = "uniform" if cause != YIELDED and rng.random() < 0.7 else "adaptive"
    unknown, idle = not cause and rng.random() < 0.6, not cause and shape == "plain" and rng.random() < 0.6
    law = ("plane_stress", {"poisson": None if unknown else POISSON, "prior": prior})
    if idle:
        fibres = (
            ("transversely_isotropic", {"poisson": POISSON, "thin": True})
            if rng.random() < 0.5
            else ("orthotropic", {})
        )
        law = (fibres[0], fibres[1] | {"direction": [0, 1], "prior": prior})
    points = probes(solutions[-1], lower, upper)
    words = (
        ["coupon", "force", shape, *instrument.words]
        + ["series"] * series
        + ["idle parameters"] * idle
        + ["unknown ν"] * (unknown and not idle)
    )
    return Specimen(
        description=", ".join(words),
        noise=instrument.noise,
        cause=cause,
        experiments=experiments,
        law=law,
        settings={"thickness": THICKNESS, "modulus_unit": "MPa", "series": series},
        points=points,
        modulus=np.full(len(points), modulus),
        distance=_distance(solutions[-1], points) if cause else np.full(len(points), np.inf),
        constants={
            "youngs_modulus": modulus,
            "poisson": POISSON,
            "transverse_ratio": 1,
            "shear_ratio": 0.5 / (1 + POISSON),
            "tensile_anisotropy": 0,
            "shear_anisotropy": 0,
        },
    )


def _distance(solution, points):
    """Zero where the law is invalid, infinite where it is valid, and 1 between them, where no verdict is wrong."""
    gradient = np.stack([(solution.at(points + step) - solution.at(points)) / 0.01 for step in 0.01 * np.eye(2)], 2)
    strain = np.nan_to_num(gradient + gradient.transpose(0, 2, 1)) / 2
    swelling = np.trace(strain, axis1=1, axis2=2)[:, None, None]
    trial = (strain + POISSON / (1 - POISSON) * swelling * np.eye(2)) / (1 + POISSON)
    share = secant(1.5 * (trial**2).sum((1, 2)) - 0.5 * np.trace(trial, axis1=1, axis2=2) ** 2)
    return np.select([share < INVALID, share > VALID], [0, np.inf], 1.0)
