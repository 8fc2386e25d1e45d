"""Meshes and their tags, from gmsh and XDMF files."""

from pathlib import Path

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from dolfinx import io, mesh

from mevi_fenics import InputError
from mevi_fenics.fem.boundary import facets
from mevi_fenics.io.meshes import read_mesh

MESHES = Path(__file__).parents[2] / "meshes"
SQUARE = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
CUBE = [*SQUARE, *([x, y, 1] for x, y, _ in SQUARE)]


def centres(tagged, where):
    found = facets(tagged.mesh, where, tagged.facet_tags, tagged.tag_names)
    return mesh.compute_midpoints(tagged.mesh, tagged.mesh.topology.dim - 1, found)


def written(path, points, blocks):
    """A file of (cell type, cells, tag) blocks."""
    tags = [np.full(len(cells), tag) for _, cells, tag in blocks]
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    source = meshio.Mesh(np.array(points, dtype=float), [(kind, np.array(c)) for kind, c, _ in blocks], cell_data=data)
    source.write(path, file_format="gmsh22" if path.suffix == ".msh" else "xdmf")
    return path


def test_the_plate_has_its_named_boundaries():
    plate = read_mesh(MESHES / "plate_with_hole.msh")
    assert plate.mesh.geometry.dim == 2
    assert np.linalg.norm(centres(plate, "hole") - [20, 10, 0], axis=1) == pytest.approx(4, rel=0.01)
    assert centres(plate, "pulled_end")[:, 0] == pytest.approx(40)
    with pytest.raises(InputError, match=r"Unknown boundary 'rim'.*hole \(4\)"):
        centres(plate, "rim")


def test_the_block_has_its_named_boundaries():
    block = read_mesh(MESHES / "block.msh")
    assert centres(block, "base")[:, 2] == pytest.approx(0)
    assert centres(block, "lid")[:, 2] == pytest.approx(10)


@pytest.mark.parametrize("suffix", [".msh", ".xdmf"])
@pytest.mark.parametrize(
    ("points", "blocks", "centre"),
    [
        ([[9, 9, 9], *SQUARE], [("quad", [[1, 2, 3, 4]], 1), ("line", [[2, 3]], 7)], [1, 0.5, 0]),
        (CUBE, [("hexahedron", [range(8)], 1), ("quad", [[1, 2, 6, 5]], 7)], [1, 0.5, 0.5]),
    ],
)
def test_tensor_product_cells_are_not_twisted(tmp_path, suffix, points, blocks, centre):
    tagged = read_mesh(written(tmp_path / f"mesh{suffix}", points, blocks))
    assert centres(tagged, 7).tolist() == [centre]


def test_xdmf_as_dolfinx_writes_it(tmp_path):
    plate = read_mesh(MESHES / "plate_with_hole.msh")
    with io.XDMFFile(MPI.COMM_WORLD, tmp_path / "tagged.xdmf", "w") as file:
        file.write_mesh(plate.mesh)
        file.write_meshtags(plate.facet_tags, plate.mesh.geometry)
    assert centres(read_mesh(tmp_path / "tagged.xdmf"), 2)[:, 0] == pytest.approx([40] * 10)
    with io.XDMFFile(MPI.COMM_WORLD, tmp_path / "plain.xdmf", "w") as file:
        file.write_mesh(plate.mesh)
    with pytest.raises(InputError, match="it has no tags"):
        centres(read_mesh(tmp_path / "plain.xdmf"), 2)


@pytest.mark.parametrize(
    ("points", "blocks", "message"),
    [
        (SQUARE, [("quad", [range(4)], 1), ("line", [[0, 1]], 2), ("line", [[1, 0]], 3)], "two tags, 2 and 3"),
        (SQUARE, [("line", [[0, 1]], 2)], "Physical Surface"),
        (SQUARE, [("quad", [range(4)], 1), ("triangle", [range(3)], 1)], "quad, triangle"),
        (CUBE, [("triangle", [[0, 1, 6]], 1)], "outside the x-y plane"),
    ],
)
def test_unusable_meshes(tmp_path, points, blocks, message):
    with pytest.raises(InputError, match=message):
        read_mesh(written(tmp_path / "mesh.msh", points, blocks))


def test_a_second_tag_without_a_name(tmp_path):
    text = (MESHES / "plate_with_hole.msh").read_text()
    (tmp_path / "double.msh").write_text(text.replace(" 1 3 2 1 -2", " 2 3 9 2 1 -2"))
    with pytest.raises(InputError, match=r"two tags, sides \(3\) and 9.*hole \(4\)"):
        read_mesh(tmp_path / "double.msh")


@pytest.mark.parametrize(("name", "message"), [("a.msh", "Cannot read"), ("a.xdmf", "Cannot read"), ("a.geo", "gmsh")])
def test_files_that_are_no_meshes(tmp_path, name, message):
    with pytest.raises(InputError, match="does not exist"):
        read_mesh(tmp_path / name)
    (tmp_path / name).write_text("Point(1) = {0, 0, 0};")
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / name)


@pytest.mark.parametrize("suffix", [".msh", ".xdmf"])
def test_cell_tags_stay_on_their_cells(tmp_path, suffix):
    grid = np.indices((5, 4)).reshape(2, -1).T.astype(float)
    corners = np.array([[4 * i + j, 4 * i + j + 4, 4 * i + j + 5, 4 * i + j + 1] for i in range(4) for j in range(3)])
    labels = np.where(grid[corners].mean(1)[:, 0] > 3, 7, 2)
    source = meshio.Mesh(
        np.pad(grid, ((0, 0), (0, 1))),
        [("quad", corners)],
        cell_data={"gmsh:physical": [labels], "gmsh:geometrical": [labels]},
        field_data={"weld": np.array([7, 2]), "plate": np.array([2, 2])},
    )
    source.write(tmp_path / "mesh.msh", file_format="gmsh22", binary=False)
    tagged = read_mesh(tmp_path / "mesh.msh")
    assert tagged.cell_tag_names == {"weld": 7, "plate": 2}
    if suffix == ".xdmf":
        with io.XDMFFile(tagged.mesh.comm, tmp_path / "mesh.xdmf", "w") as file:
            file.write_mesh(tagged.mesh)
            file.write_meshtags(tagged.cell_tags, tagged.mesh.geometry)
        tagged = read_mesh(tmp_path / "mesh.xdmf")
    msh, facet_tags, _ = tagged
    assert facet_tags is None and len(tagged.cell_tags.find(2)) == 9
    assert mesh.compute_midpoints(msh, 2, tagged.cell_tags.find(7))[:, 0] == pytest.approx([3.5] * 3)
