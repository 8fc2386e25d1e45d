"""Small volumes: plane waves in closed form, and the benchmarks' random specimens."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import mevi_fenics as mevi

BENCHMARKS = Path(__file__).parents[3] / "benchmarks"


class Gel:
    """Three damped plane shear waves in a uniform solid, in mm and kPa."""

    shear = 3.0 * (1 + 0.2j)
    travels = np.array([[1.0, 0.2, 0.1], [-0.3, 1, 0.4], [0.2, -0.5, 1]])

    @classmethod
    def field(cls, points, frequency=70.0, shear=shear):
        wavenumber = 2 * np.pi * frequency * np.sqrt(1e-6 / shear)
        travels = cls.travels / np.linalg.norm(cls.travels, axis=1, keepdims=True)
        return 0.01 * np.exp(-1j * wavenumber * points @ travels.T) @ np.cross(travels, np.roll(travels, 1, 0))

    @staticmethod
    def lattice(shape=(9, 9, 8), steps=None):
        return (np.indices(shape).reshape(3, -1).T - (np.array(shape) - 1) / 2) @ (
            2 * np.eye(3) if steps is None else steps
        )

    @classmethod
    def experiment(cls, points, frequency=70.0, shear=shear, seed=0):
        errors = np.random.default_rng(seed).standard_normal((len(points), 3, 2)).view(complex)[..., 0]
        data = mevi.Observations(points, cls.field(points, frequency, shear) + 1e-4 * errors, length_unit="mm")
        return mevi.Experiment(data, frequency=frequency)

    @classmethod
    def problem(cls, experiments=None, law=None, **more):
        experiments = experiments or cls.experiment(cls.lattice())
        return mevi.Problem(law or mevi.laws.incompressible(), experiments, density=1e-6, modulus_unit="kPa", **more)


@pytest.fixture(scope="session")
def gel():
    return Gel


@pytest.fixture(scope="session")
def plain(gel):
    """The result for the uniform gel, and the stages that its run reported."""
    stages = []
    return mevi.infer(gel.problem(), progress=lambda *stage: stages.append(stage)).result, stages


@pytest.fixture(scope="session")
def make():
    return runpy.run_path(str(BENCHMARKS / "volume_specimens.py"))["make"]


@pytest.fixture(scope="session")
def make_slab():
    return runpy.run_path(str(BENCHMARKS / "slabs.py"))["make"]
