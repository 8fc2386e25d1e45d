"""``result.vtu``: the mesh and its fields as one VTK XML piece.

Importing VTK would take longer than writing the whole result, and meshio neither escapes names nor writes field data.
"""

from base64 import b64encode
from html import escape

import numpy as np

from mevi_fenics.io.results.layout import FORMAT_VERSION
from mevi_fenics.result import vtk_layout
from mevi_fenics.result.records import Result


def encode(result: Result, shown: str | None = None) -> bytes:
    """The file's content, with arrays in base64. A viewer opens on the cell field `shown`, or else the modulus."""
    count, corners = result.cells.shape
    topology = {
        "connectivity": vtk_layout.cells(result).ravel().astype(np.int64),
        "offsets": corners * np.arange(1, count + 1),
        "types": np.full(count, vtk_layout.CELL_TYPES[result.cell_type], dtype=np.uint8),
    }
    parts = [
        b'<?xml version="1.0" encoding="UTF-8"?>\n',
        b'<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n',
        b"<UnstructuredGrid>\n",
        *_section("FieldData", {"format_version": np.array([FORMAT_VERSION])}),
        f'<Piece NumberOfPoints="{len(result.points)}" NumberOfCells="{count}">\n'.encode(),
        *_section("Points", {"Points": result.points}),
        *_section("Cells", topology),
        *_section("PointData", result.point_data),
        *_section("CellData", result.cell_data, f' Scalars="{escape(shown or result.summary.parameters[0])}"'),
        b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n",
    ]
    return b"".join(parts)


def _section(tag: str, fields: dict[str, np.ndarray], attributes: str = "") -> list[bytes]:
    parts = [f"<{tag}{attributes}>\n".encode()]
    for name, field in fields.items():
        array = vtk_layout.padded(field)
        kind = {"f": "Float", "i": "Int", "u": "UInt", "b": "UInt"}[array.dtype.kind] + str(8 * array.itemsize)
        components = f' NumberOfComponents="{array.shape[1]}"' if array.ndim == 2 else ""
        head = f'<DataArray type="{kind}" Name="{escape(name)}" NumberOfTuples="{len(array)}"{components}'
        raw = array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()
        parts += [f'{head} format="binary">'.encode(), b64encode(len(raw).to_bytes(8, "little") + raw)]
        parts.append(b"</DataArray>\n")
    return [*parts, f"</{tag}>\n".encode()]
