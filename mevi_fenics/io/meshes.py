"""Reads users' meshes, with their facet and cell tags, from gmsh and XDMF files."""

import re
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple
from xml.etree import ElementTree

from mpi4py import MPI

import numpy as np
from dolfinx import io, mesh

from mevi_fenics.errors import InputError
from mevi_fenics.fem.meshing import from_arrays

# By meshio's name: DOLFINx's name, the corners in DOLFINx's order, and meshio's name for a facet with its corners.
_CELLS = {
    "triangle": ("triangle", [0, 1, 2], "line", 2),
    "quad": ("quadrilateral", [0, 1, 3, 2], "line", 2),
    "tetra": ("tetrahedron", [0, 1, 2, 3], "triangle", 3),
    "hexahedron": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6], "quad", 4),
}
_XDMF_SHAPES = {1: ("polyline",), 2: ("triangle", "quadrilateral"), 3: ("tetrahedron", "hexahedron")}


class _WithFacets(NamedTuple):
    mesh: Any
    facet_tags: Any
    tag_names: dict[str, int]


class TaggedMesh(_WithFacets):
    """A DOLFINx mesh with its tags. It unpacks as ``mesh, facet_tags, tag_names``.

    Attributes:
        cell_tags: `dolfinx.mesh.MeshTags` on the cells, if the file has any.
        cell_tag_names: The names of those tags.
    """

    cell_tags: Any = None
    cell_tag_names: Mapping[str, int] = MappingProxyType({})

    def keywords(self) -> dict[str, Any]:
        """All of it, as keyword arguments for `Problem`."""
        return self._asdict() | {"cell_tags": self.cell_tags, "cell_tag_names": dict(self.cell_tag_names)}


def read_mesh(path: str | Path, comm: Any = MPI.COMM_WORLD) -> TaggedMesh:
    """Read a ``.msh`` or ``.xdmf`` file on every rank of `comm`. Curved gmsh cells are straightened.

    Example:
        >>> import meshio
        >>> square, halves = [[0.0, 0], [1, 0], [1, 1], [0, 1]], [("triangle", [[0, 1, 2], [0, 2, 3]])]
        >>> meshio.write_points_cells("square.xdmf", square, halves, cell_data={"part": [[1, 2]]})
        >>> sorted(read_mesh("square.xdmf").cell_tags.values.tolist())
        [1, 2]
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if not path.is_file():
        raise InputError(f"The mesh file {path} does not exist.")
    if suffix not in (".msh", ".xdmf", ".xmf"):
        raise InputError(f"The mesh {path} must be a gmsh .msh file or an XDMF file. Mesh a .geo file with gmsh first.")
    import meshio

    try:
        if suffix != ".msh" and len(grids := ElementTree.parse(path).findall("Domain/Grid")) > 1:
            return _from_dolfinx(path, grids, comm)
        source = (meshio.gmsh if suffix == ".msh" else meshio.xdmf).read(path)
    except Exception as error:  # a damaged file fails in many ways
        cure = " Save it again from gmsh, without Mesh.SaveAll." if suffix == ".msh" else ""
        raise InputError(f"Cannot read the mesh {path} ({str(error) or 'unknown format'}).{cure}") from error
    return _from_meshio(path, source, comm)


def _from_dolfinx(path: Path, grids: list[ElementTree.Element], comm: Any) -> TaggedMesh:
    """DOLFINx writes the mesh and each set of tags as a grid of its own."""
    with io.XDMFFile(comm, path, "r") as file:
        msh = file.read_mesh(name=grids[0].get("Name"))
        tdim = msh.topology.dim
        msh.topology.create_connectivity(tdim - 1, tdim)

        def tags_on(*shapes: str) -> Any:
            for grid in grids[1:]:
                if any(t.get("TopologyType", "").lower() in shapes for t in grid.findall("Topology")):
                    return file.read_meshtags(msh, grid.get("Name"))
            return None

        tagged = TaggedMesh(msh, tags_on(*_XDMF_SHAPES[tdim - 1]), {})
        tagged.cell_tags = tags_on(*_XDMF_SHAPES[tdim])
    return tagged


def _from_meshio(path: Path, source: Any, comm: Any) -> TaggedMesh:
    shapes = [block.type.rstrip("0123456789") for block in source.cells]
    tdim = max((block.dim for block in source.cells), default=0)
    if tdim < 2:
        raise InputError(f"The mesh {path} has no 2D or 3D cells. In gmsh, add a Physical Surface or Volume.")
    found = sorted({shape for shape, block in zip(shapes, source.cells, strict=True) if block.dim == tdim})
    if len(found) > 1 or found[0] not in _CELLS:
        raise InputError(f"The mesh {path} has cells of type {', '.join(found)}. Use one of {', '.join(_CELLS)} alone.")
    cell_type, order, facet_shape, corners = _CELLS[found[0]]
    blocks = [i for i, shape in enumerate(shapes) if shape == found[0]]
    cells = np.vstack([source.cells[i].data[:, order] for i in blocks])
    # Version 2 of gmsh's format repeats a cell for each group that holds it.
    first = np.sort(np.unique(cells, axis=0, return_index=True)[1])
    cells = cells[first]
    used, renumbered = np.unique(cells, return_inverse=True)
    points = source.points[used]
    if points.shape[1] > tdim and np.ptp(points[:, 2]) > 1e-9 * np.ptp(points, axis=0).max():
        raise InputError(f"The mesh {path} has 2D cells outside the x-y plane. For 3D, add a Physical Volume in gmsh.")
    names = {name: int(entry[0]) for name, entry in source.field_data.items() if entry[-1] == tdim - 1}
    tags = _facet_tags(path, source, [i for i, shape in enumerate(shapes) if shape == facet_shape], corners, names)
    if path.suffix.lower() == ".msh":
        _refuse_shared_entities(path, tdim - 1, names)
    msh = from_arrays(comm, points[:, :tdim], renumbered.reshape(cells.shape), cell_type)
    tagged = TaggedMesh(msh, _mesh_tags(msh, used, tags) if tags else None, names)
    if field := _tag_field(source):
        labels = np.concatenate([source.cell_data[field][i].ravel() for i in blocks])[first]
        tagged.cell_tags = _cell_tags(msh, labels) if labels.any() else None
        held = set(labels.tolist())
        groups = source.field_data.items()
        tagged.cell_tag_names = {
            name: int(entry[0]) for name, entry in groups if entry[-1] == tdim and entry[0] in held
        }
    return tagged


def _tag_field(source: Any) -> str | None:
    """The name of the cell data that hold the tags."""
    fields = [k for k, v in source.cell_data.items() if k != "gmsh:geometrical" and v[0].dtype.kind in "iu"]
    return "gmsh:physical" if "gmsh:physical" in fields else next(iter(fields), None)


def _cell_tags(msh: Any, labels: np.ndarray) -> Any:
    """Tags from one label for each cell, in the file's order. A label of 0 is no tag."""
    values = labels[msh.topology.original_cell_index].astype(np.int32)
    tagged = np.flatnonzero(values).astype(np.int32)
    return mesh.meshtags(msh, msh.topology.dim, tagged, values[tagged])


def _facet_tags(
    path: Path, source: Any, blocks: list[int], corners: int, names: dict[str, int]
) -> dict[tuple[int, ...], int]:
    """The tag of each tagged facet, by its sorted points."""
    field = _tag_field(source)
    tags: dict[tuple[int, ...], int] = {}
    for i in blocks if field else []:
        rows = np.sort(source.cells[i].data[:, :corners], axis=1)
        pairs = list(zip(rows.tolist(), source.cell_data[field][i].ravel().tolist(), strict=True))
        for name in names.keys() & source.cell_sets.keys():
            pairs += [(row, names[name]) for row in rows[source.cell_sets[name][i]].tolist()]
        for row, tag in pairs:
            if tag and tags.setdefault(tuple(row), tag) != tag:
                raise _doubled(path, [tags[tuple(row)], tag], names)
    return tags


def _refuse_shared_entities(path: Path, fdim: int, names: dict[str, int]) -> None:
    """Find double tags that have no names. Of those, meshio keeps the first and says nothing."""
    section = re.search(rb"^4\.1 0 .*?\$Entities\s+(.*?)\$EndEntities", path.read_bytes(), re.DOTALL | re.MULTILINE)
    if section:
        counts, *entities = (line.split() for line in section[1].splitlines())
        start = sum(int(count) for count in counts[:fdim])
        for entity in entities[start : start + int(counts[fdim])]:
            if int(entity[7]) > 1:
                raise _doubled(path, [abs(int(tag)) for tag in entity[8:10]], names)


def _doubled(path: Path, tags: list[int], names: dict[str, int]) -> InputError:
    labels = {number: f"{name} ({number})" for name, number in names.items()}
    both = " and ".join(labels.get(tag, str(tag)) for tag in tags)
    known = f" Its named tags are {', '.join(labels.values())}." if labels else ""
    return InputError(f"A facet of {path} has two tags, {both}. Put each facet in one physical group.{known}")


def _mesh_tags(msh: Any, point_numbers: np.ndarray, tags: dict[tuple[int, ...], int]) -> Any:
    tdim = msh.topology.dim
    msh.topology.create_connectivity(tdim - 1, tdim)
    msh.topology.create_connectivity(tdim, tdim - 1)
    outside = mesh.exterior_facet_indices(msh.topology)
    nodes = np.asarray(msh.geometry.input_global_indices)[mesh.entities_to_geometry(msh, tdim - 1, outside)]
    values = np.array([tags.get(tuple(row), 0) for row in np.sort(point_numbers[nodes], axis=1).tolist()], np.int32)
    return mesh.meshtags(msh, tdim - 1, outside[values != 0], values[values != 0])
