"""Single figures from a posterior: its constants, and means over regions, on a user's mesh with cell tags."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem, mesh

import mevi_fenics as mevi
from mevi_fenics.report.words import verdict_text

MODULUS = "youngs_modulus"


def bar(joint):
    """A 20 × 8 bar of moduli 10 and 30, joined at x = `joint`. With no Poisson effect, its stress is 0.1 throughout."""
    points = np.mgrid[0:20:31j, 0:8:13j].reshape(2, -1).T
    x = points[:, 0]
    stretch = 0.01 * np.minimum(x, joint) + 0.01 / 3 * np.maximum(x - joint, 0)
    return mevi.Observations(points, np.random.default_rng(0).normal(np.column_stack([stretch, 0 * x]), 2e-5))


@pytest.fixture(scope="module")
def tags():
    msh = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [20, 8]], [10, 4])
    cells = np.arange(80, dtype=np.int32)
    return msh, mesh.meshtags(msh, 2, cells, np.where(mesh.compute_midpoints(msh, 2, cells)[:, 0] < 8, 1, 2))


@pytest.fixture(scope="module")
def posterior(tags):
    msh, cell_tags = tags
    law = mevi.laws.plane_stress(0.0, prior="regions")
    pulled = mevi.Experiment(bar(8), load_cell=mevi.LoadCell(0.1 * 8, 0, edge_margin=0))
    parts = {"cell_tags": cell_tags, "cell_tag_names": {"soft": 1}, "rois": [mevi.Roi("hard", tag=2)]}
    return mevi.infer(mevi.Problem(law, pulled, mesh=msh, degree=1, thickness=1, **parts))


def test_each_tag_has_its_modulus_however_it_is_named(posterior, tags):
    for name, tag, box, modulus in (("soft", 1, [[0, 0], [8, 8]], 10), ("hard", 2, [[8, 0], [20, 8]], 30)):
        found = posterior.region_mean(MODULUS, name)
        assert found["lower"] < modulus < found["upper"] and found["mean"] == pytest.approx(modulus, rel=0.01)
        assert found["size"] == pytest.approx(8 * (box[1][0] - box[0][0]))
        assert posterior.region_mean(MODULUS, tags[1].find(tag)) == found
        assert posterior.region_mean(MODULUS, mevi.Roi("box", box=box)) == found
    assert posterior.region_mean(MODULUS)["mean"] == pytest.approx(0.4 * 10 + 0.6 * 30, rel=0.01)


def test_functions_follow_the_users_cells_and_arrays_the_meshs_input(posterior, tags):
    msh, cell_tags = tags
    function, expected = posterior.mean(MODULUS), np.where(cell_tags.values == 1, 10, 30)
    assert isinstance(function, fem.Function)
    assert function.x.array[function.function_space.dofmap.list[:, 0]] == pytest.approx(expected, rel=0.01)
    assert posterior.result.cell_data[MODULUS][msh.topology.original_cell_index] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p: p.constant(MODULUS), "no constant"),
        (lambda p: p.region_mean("verdict"), "Means are taken of youngs_modulus"),
        (lambda p: p.region_mean(MODULUS, "weld"), "It has hard, soft"),
        (lambda p: p.region_mean(MODULUS, mevi.Roi("far", centre=[50, 50], radius=1)), "'far' holds no cell"),
        (lambda p: p.region_mean(MODULUS, mevi.Roi("weld", tag=1)), "keeps no tags"),
        (lambda p: p.region_mean(MODULUS, []), "holds no cell"),
        (lambda p: p.region_mean(MODULUS, [80]), "indices"),
        (lambda p: p.region_mean(MODULUS, np.ones(80, dtype=bool)), "indices"),
        (lambda p: p.region_mean(MODULUS, 2), "indices"),
    ],
)
def test_mistakes_are_named(posterior, call, words):
    with pytest.raises(mevi.InputError, match=words):
        call(posterior)


def test_a_relative_modulus_of_two_equal_layers_prints_a_median_of_one(tags):
    found = mevi.infer(mevi.Problem(mevi.laws.plane_stress(0.0), mevi.Experiment(bar(10)), mesh=tags[0], degree=1))
    assert "median 1 by definition" in " ".join(verdict_text(found.result))
