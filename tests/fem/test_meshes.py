"""Sampling at points, named boundaries, and meshes that follow data."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem

import mevi_fenics as mevi
from mevi_fenics.data.cloud import Cloud
from mevi_fenics.fem import meshing, outline
from mevi_fenics.fem.boundary import Loads
from mevi_fenics.fem.locate import sampling


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
@pytest.mark.parametrize(("size", "origin"), [(1, 0), (1e-7, 0), (1, 1e6)])
def test_sampling_is_exact_for_quadratics_at_any_scale(cell, size, origin):
    gdim, rng = 2 if cell in ("triangle", "quadrilateral") else 3, np.random.default_rng(0)
    points, cells = meshing.box_arrays(np.zeros(gdim), np.ones(gdim), [4] * gdim, cell)
    inner = ((points > 0) & (points < 1)).all(1)
    points[inner] += rng.uniform(-0.06, 0.06, points[inner].shape)
    V = fem.functionspace(meshing.from_arrays(MPI.COMM_SELF, origin + size * points, cells, cell), ("P", 2))
    probes = np.vstack([rng.uniform(-0.1, 1.1, (200, gdim)), points])
    matrix, inside = sampling(V, origin + size * probes)
    nodes = (V.tabulate_dof_coordinates()[:, :gdim] - origin) / size
    assert (inside == ((probes >= 0) & (probes <= 1)).all(1)).all()
    assert matrix.sum(1) == pytest.approx(1, abs=1e-12)
    assert matrix @ (nodes[:, 0] * nodes[:, 1]) == pytest.approx(probes[inside, 0] * probes[inside, 1], abs=1e-6)


@pytest.mark.parametrize(("cell", "jitter"), [("triangle", 0), ("triangle", 0.3), ("quadrilateral", 0)])
def test_a_mesh_follows_the_outline_and_leaves_the_hole(cell, jitter):
    points = np.indices((61, 61)).reshape(2, -1).T - 30 + np.random.default_rng(0).uniform(-jitter, jitter, (61**2, 2))
    points = points[(np.hypot(*points.T) > 8) & (np.hypot(*points.T) < 30)]
    msh = meshing.from_arrays(MPI.COMM_SELF, *outline.follow(Cloud(points), 2.5, cell), cell)
    V = fem.functionspace(msh, ("P", 1))
    assert sampling(V, points)[1].mean() > 0.9
    assert not sampling(V, np.array([[0, 0], [5, 3], [25, 25.0]]))[1].any()


def test_a_mesh_is_finer_where_the_points_are_denser():
    rng = np.random.default_rng(0)
    cloud = Cloud(np.vstack([rng.uniform(0, 40, (1600, 2)), rng.uniform(0, 5, (400, 2))]))
    points, cells = outline.graded(cloud, *outline.follow(cloud, 2.5, "triangle"), "triangle")
    centres = points[cells].mean(1)
    assert (centres < 5).all(1).sum() > 4 * (abs(centres - 20) < 2.5).all(1).sum()


@pytest.fixture(scope="module")
def space():
    return fem.functionspace(meshing.box(MPI.COMM_SELF, [0, 0], [2, 1], [5, 4], "triangle"), ("P", 2, (2,)))


def test_known_loads_sum_to_their_integrals_and_unknown_wins_at_a_corner(space):
    x = ufl.SpatialCoordinate(space.mesh)
    loads = Loads(space, [mevi.Boundary("top", [x[0], 3.0]), mevi.Boundary("bottom", [0, None])], body_force=[0, -1])
    assert loads.forces.sum(0) == pytest.approx([2, 6 - 2])
    where = space.tabulate_dof_coordinates()
    sides, bottom = np.isclose(abs(where[:, 0] - 1), 1), np.isclose(where[:, 1], 0)
    assert (loads.tested == np.column_stack([~sides, ~sides & ~bottom])).all()


@pytest.mark.parametrize(
    ("boundaries", "words"),
    [
        ([mevi.Boundary("front")], "left, right, bottom, top, and it has no tags"),
        ([mevi.Boundary("top", [1.0])], "needs 2 components"),
        ([mevi.Boundary("top"), mevi.Boundary(["left", "top"])], "given twice"),
        ([mevi.Boundary(lambda x: x[0] > 9)], "no facet"),
        ([mevi.Boundary("top", "fixed")], "free"),
    ],
)
def test_a_bad_boundary_is_named(space, boundaries, words):
    with pytest.raises(mevi.InputError, match=words):
        Loads(space, boundaries)
