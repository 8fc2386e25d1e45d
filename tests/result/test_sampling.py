import numpy as np
import pytest
import pyvista

from mevi_fenics.errors import InputError
from mevi_fenics.result import vtk_layout
from mevi_fenics.result.sampling import along_line, focus, on_lattice
from tests.report.specimens import SHAPES, specimen


@pytest.mark.parametrize("shape", SHAPES)
def test_a_skew_lattice_finds_the_cells_that_vtk_finds(shape):
    result, rng, gdim = specimen(*shape, hole=True), np.random.default_rng(1), len(shape[1])
    origin, steps = rng.uniform(-3, -1, gdim), 2 * np.eye(gdim) + rng.uniform(-0.3, 0.3, (gdim, gdim))
    counts = (17, 13, 11)[:gdim]
    points = origin + np.indices(counts).reshape(gdim, -1).T @ steps
    kind = vtk_layout.CELL_TYPES[result.cell_type]
    grid = pyvista.UnstructuredGrid({kind: vtk_layout.cells(result)}, vtk_layout.padded(result.points))
    expected = grid.find_containing_cell(vtk_layout.padded(points))
    assert 0.2 < np.mean(expected >= 0) < 0.9
    assert np.mean(on_lattice(result, origin, steps, counts).ravel() == expected) > 0.99  # VTK's cells are 0.1% larger


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("size", "offset"), [(1, 0), (1e-6, 0), (1, 1e6)])
def test_points_on_the_boundary_and_on_edges_have_a_cell(shape, size, offset):
    result = specimen(*shape)
    result.points = result.points * size + offset
    counts = np.array(shape[1])
    steps = np.diag(size * np.array(shape[2]) / counts)
    assert (on_lattice(result, result.points.min(0), steps, (counts + 1).tolist()) >= 0).all()


def test_a_line_samples_every_field_and_has_gaps_in_holes():
    result = specimen("quadrilateral", (60, 40), hole=True)
    points, fields = along_line(result, (0, 0), (30, 20), samples=101)
    modulus = fields["youngs_modulus"]
    assert np.isnan(modulus[20:30]).all()
    np.testing.assert_allclose(modulus[40:], 1 + points[40:, 0] / 30, atol=0.01)
    assert fields["stress"].shape == (101, 2, 2)
    with pytest.raises(InputError, match="two different ends"):
        along_line(result, (1, 1), (1, 1))


def test_the_focus_of_a_ring_lies_in_the_ring():
    result = specimen("quadrilateral", (30, 20))
    radius = np.linalg.norm(result.points[result.cells].mean(1) - [15, 10], axis=1)
    result.cell_data["region"] = ((radius > 5) & (radius < 8)).astype(int)
    assert 5 < np.linalg.norm(focus(result) - [15, 10]) < 8
