"""Small synthetic experiments, in mm and kPa, simulated on another mesh than any test inverts on."""

import os
from contextlib import suppress
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
if "PYTEST_XDIST_WORKER" in os.environ:  # a form cache each, so that no worker waits for another's compiler
    os.environ["XDG_CACHE_HOME"] = str(Path(__file__).parents[1] / ".pytest_cache" / os.environ["PYTEST_XDIST_WORKER"])

from mpi4py import MPI

import numpy as np
import pytest

import mevi_fenics as mevi
from mevi_fenics.fem import forward, meshing

with suppress(ImportError):  # torch's optimisers import it, which crashes after a test has drawn with OSMesa
    import triton  # noqa: F401


class Slab:
    """A 24 × 30 mm slab on a clamped base, pulled and sheared at the top."""

    law = mevi.laws.plane_strain(0.3)
    load = mevi.Boundary("top", [0.01, 0.03])
    spot = (13.0, 17.0)

    @classmethod
    def inside(cls, x, radius=4.5):
        return np.hypot(x[0] - cls.spot[0], x[1] - cls.spot[1]) < radius

    @classmethod
    def solve(cls, *patches, modulus=2.0, frequency=0.0, loss_factor=0.0, loads=()):
        return forward.solve(
            meshing.box(MPI.COMM_SELF, [0, 0], [24, 30], [41, 51], "quadrilateral"),
            [forward.Material(cls.law, modulus, loss_factor=loss_factor), *patches],
            supports=[forward.Support("bottom")],
            boundaries=[cls.load, *loads],
            frequency=frequency,
            density=1e-6,
        )

    @staticmethod
    def measure(solution, noise=0.002, counts=(25, 31)):
        """Points on a grid, the values there with white noise, and that noise's deviation."""
        points = np.indices(counts).reshape(2, -1).T * np.array([24, 30]) / (np.array(counts) - 1)
        values, rng = solution.at(points), np.random.default_rng(1)
        deviation = noise * np.sqrt(values.var(0).mean())
        errors = rng.standard_normal(values.shape)
        if np.iscomplexobj(values):
            errors = errors + 1j * rng.standard_normal(values.shape)
        return points, values + deviation * errors, deviation

    @classmethod
    def problem(cls, points, values, *, law=None, mesh=None, degree=None, thickness=None, reference=None, **experiment):
        data = mevi.Experiment(mevi.Observations(points, values), **experiment)
        return mevi.Problem(
            law or cls.law, data, density=1e-6, mesh=mesh, degree=degree, thickness=thickness, reference=reference
        )

    @classmethod
    def fibres(cls, direction=(1, 1)):
        law = mevi.laws.transversely_isotropic(0.3, direction)
        return forward.Material(law, 2.0, where=cls.inside, parameters={"tensile_anisotropy": 4.0})

    @staticmethod
    def centres(posterior):
        return posterior.result.points[posterior.result.cells].mean(1).T


@pytest.fixture(scope="session")
def slab():
    return Slab


@pytest.fixture(scope="session")
def waves(slab):
    """Data of a uniform slab at 60 Hz."""
    return slab.measure(slab.solve(frequency=60))


@pytest.fixture(scope="session")
def fibrous(slab):
    """Data at 60 Hz of a slab with fibres along (1, 1) in a disc."""
    return slab.measure(slab.solve(slab.fibres(), frequency=60))


@pytest.fixture(scope="session")
def pulled(slab):
    """Static data of a slab with a disc twice as stiff."""
    return slab.measure(slab.solve(forward.Material(slab.law, 4.0, where=slab.inside)), noise=0.001)


@pytest.fixture(scope="session")
def public_data():
    """The folder of third-party data files, which are not part of the project."""
    if not os.environ.get("MEVI_TEST_DATA"):
        pytest.skip("MEVI_TEST_DATA is not set")
    return Path(os.environ["MEVI_TEST_DATA"]).resolve()
