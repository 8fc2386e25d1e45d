"""Workbooks, one array a file, and MATLAB's cells and structures."""

import struct

import h5py
import numpy as np
import openpyxl
import pytest
from PIL import Image
from scipy.io import savemat
from scipy.sparse import eye_array

from mevi_fenics import InputError, read, read_series

HEADER = ["x [mm]", "y [mm]", "u [mm]", "v [mm]"]


def write_workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_notes_and_a_table_away_from_the_corner(tmp_path, field):
    rows = [["Test 4"], [], [None, *HEADER], *([None, *row] for row in field.table.tolist()), [None, 9, 9, "#N/A", 1]]
    data = read(write_workbook(tmp_path / "a.xlsx", {"Notes": [["Specimen", 4]], "Data": rows}))
    field.check(data)
    assert (data.length_unit, data.dropped) == ("mm", {"not a number": 1})


def test_sheets_as_frames_or_as_maps(tmp_path, field):
    sheets = {f"Step {k}": [HEADER, *(field.table * [1, 1, k, k]).tolist()] for k in (1, 2)}
    path = write_workbook(tmp_path / "a.xlsx", sheets)
    with pytest.raises(InputError, match="'Step 1', 'Step 2'"):
        read(path)
    field.check(read(path, sheet="Step 2"), 2 * field.values)
    loads = write_workbook(tmp_path / "loads.xlsx", {"a": [["file", "force [N]"], ["a.xlsx", 1.125], ["a.xlsx", 2]]})
    assert [(f.name, f.force) for f in read_series(loads)] == [("a.xlsx, Step 1", 1.125), ("a.xlsx, Step 2", 2)]
    maps = {name: getattr(field, name.lower()).tolist() for name in "XYUV"}
    field.check(read(write_workbook(tmp_path / "maps.xlsx", maps)))


def write_matrix(path, array):
    path.parent.mkdir(exist_ok=True)
    path.write_text("".join(";".join(map(str, row)).replace(".", ",") + ";\n" for row in array.tolist()))


def test_one_matrix_a_file(tmp_path, field):
    for name in "XYUV":
        array = np.where((field.points[:, 0] == 1).reshape(5, 7), np.nan, getattr(field, name.lower()))
        write_matrix(tmp_path / f"test_{name}[mm].csv", array)
    write_matrix(tmp_path / "test_Exx.csv", field.u)
    kept = field.points[:, 0] > 1
    for source in (tmp_path / "test_U[mm].csv", tmp_path / "test_X[mm].csv", tmp_path / "test_*.csv"):
        data = read(source)
        field.check(data, field.values[kept], field.points[kept])
        assert data.length_unit == "mm"
    (tmp_path / "test_V[mm].csv").write_text("1;2\n3;4;5\n")
    with pytest.raises(InputError, match=r"test_V\[mm\].csv: Line 2"):
        read(tmp_path / "test_U[mm].csv")


@pytest.mark.parametrize(("above", "is_numbered"), [("2024 test\n,,\n", False), ("sep=,\n", False), ("", True)])
def test_a_matrix_below_a_title_or_with_numbered_rows_and_columns(tmp_path, field, above, is_numbered):
    for name in "xyuv":
        rows = getattr(field, name).tolist()
        if is_numbered:
            rows = [["", *range(7)], *([number, *row] for number, row in enumerate(rows))]
        (tmp_path / f"{name}.csv").write_text(above + "".join(",".join(map(str, row)) + "\n" for row in rows))
    field.check(read(tmp_path / "u.csv"))


@pytest.mark.parametrize("words", [("X[Pixels]", "Y[Pixels]", "U[Pixels]", "V[Pixels]"), ("x_pic", "y_pic", "u", "v")])
def test_matchid_has_a_folder_for_each_quantity(tmp_path, field, words):
    for k in (1, 2):
        for word, array in zip(words, (field.x, field.y, k * field.u, k * field.v), strict=True):
            if k == 1 or word in words[2:]:
                write_matrix(tmp_path / word / f"Job_{k:04}_0.tiff_{word}.csv", array)
    for k, frame in enumerate(read_series(tmp_path / words[2]), 1):
        field.check(frame, k * field.values)
    assert (k, frame.length_unit) == (2, "px")


def test_one_binary_array_a_file(tmp_path, field):
    for name in "xyuv":
        np.save(tmp_path / f"{name}.npy", getattr(field, name))
    field.check(read(tmp_path / "u.npy"))
    for name, array in (("ux", field.u), ("uy", field.v)):
        Image.fromarray(array.astype("f4")).save(tmp_path / f"map-{name}.tif")
    data = read(tmp_path / "map-ux.tif", pixel_size=["0.5 mm", "0.25 mm"], length_unit="mm")
    field.check(data, points=field.points - [1, -2])


def test_whole_numbers_and_pictures(tmp_path):
    counts = np.arange(1, 71, dtype=np.int16).reshape(2, 5, 7)
    np.save(tmp_path / "counts.npy", counts)
    assert np.array_equal(read(tmp_path / "counts.npy", axis_order="cyx").values, counts.reshape(2, -1).T)
    Image.fromarray(counts[0].astype("u1")).save(tmp_path / "speckles.png")
    with pytest.raises(InputError, match="picture"):
        read(tmp_path / "speckles.png")


def write_mat_7(path, variables):
    """Lists of dictionaries are arrays of structures, and other lists are cell arrays."""

    def converted(value):
        if isinstance(value, dict):
            return {key: converted(inner) for key, inner in value.items()}
        if not isinstance(value, list):
            return value
        is_structure = isinstance(value[0], dict)
        array = np.empty((1, len(value)), [(key, object) for key in value[0]] if is_structure else object)
        for n, entry in enumerate(map(converted, value)):
            array[0, n] = tuple(entry.values()) if is_structure else entry
        return array

    savemat(path, converted(variables))


def write_mat_73(path, variables):
    def references(group, name, values):
        store = group.file.require_group("#refs#")
        entries = [[write(store, str(len(store)), value).ref] for value in values]
        return group.create_dataset(name, data=entries, dtype=h5py.ref_dtype)

    def write(group, name, value):
        if isinstance(value, dict):
            member, kind = group.create_group(name), "struct"
            for key, inner in value.items():
                write(member, key, inner)
        elif isinstance(value, list) and isinstance(value[0], dict):
            member, kind = group.create_group(name), "struct"
            for key in value[0]:
                references(member, key, [entry[key] for entry in value])
        elif isinstance(value, list):
            member, kind = references(group, name, value), "cell"
        elif isinstance(value, str):
            member, kind = group.create_dataset(name, data=[[ord(letter)] for letter in value], dtype="u2"), "char"
        elif np.size(value) == 0:
            member, kind = group.create_dataset(name, data=np.shape(value), dtype="u8"), "double"
            member.attrs["MATLAB_empty"] = 1
        else:
            member, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        member.attrs["MATLAB_class"] = np.bytes_(kind)
        return member

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.fixture(params=[write_mat_7, write_mat_73], ids=["v7", "v7.3"])
def save_mat(request, tmp_path):
    def write(**variables):
        request.param(tmp_path / "data.mat", variables)
        return tmp_path / "data.mat"

    return write


def test_cells_structures_and_empty_arrays(save_mat, field):
    place = {"x": field.x, "y": field.y, "w": np.zeros((0, 3))}
    cells = save_mat(**place, U=[field.u, 2 * field.u], V=[field.v, 2 * field.v])
    field.check(read(cells, variables={"ux": "U{2}", "uy": "V{2}"}), 2 * field.values)
    field.check(read_series(cells)[1], 2 * field.values)
    with pytest.raises(InputError, match=r"'U\{1\}', 'U\{2\}'"):
        read(cells)
    runs = save_mat(**place, run=[{"u": k * field.u, "v": k * field.v, "force_N": 5.0 * k} for k in (1, 2)])
    field.check(read(runs, variables={"ux": "run(2).u", "uy": "run(2).v"}), 2 * field.values)
    assert [frame.force for frame in read_series(runs)] == [5, 10]


def test_ncorr_has_a_point_for_every_spacing_plus_one_pixels(save_mat, field):
    inside = np.arange(35).reshape(5, 7) > 0
    images = [
        {
            "plot_u_dic": 10 * k * field.u,
            "plot_v_dic": 10 * k * field.v,
            "plot_u_ref_formatted": k * field.u,
            "plot_v_ref_formatted": k * field.v,
            "roi_ref_formatted": {"mask": inside.astype("u1")},
        }
        for k in (1, 2)
    ]
    path = save_mat(
        data_dic_save={"dispinfo": {"spacing": 4.0, "pixtounits": 0.1, "units": "mm"}, "displacements": images}
    )
    points = (field.points - [1, -2]) * [1, 2]
    for k, frame in enumerate(read_series(path), 1):
        field.check(frame, k * field.values[1:], points[1:])
    assert (k, frame.length_unit) == (2, "mm")
    named = {f"u{axis}": f"data_dic_save.displacements(1).plot_{w}_dic" for axis, w in ("xu", "yv")}
    field.check(read(path, variables=named, pixel_size="0.1 mm"), points=points)


def test_objects_and_sparse_matrices_are_passed_over(tmp_path, field):
    """MATLAB saves a string, a table or a datetime as an opaque element, which has no shape."""

    def element(kind, content):
        return struct.pack("<2I", kind, len(content)) + content + bytes(-len(content) % 8)

    def flags(kind):
        return element(6, struct.pack("<2I", kind, 0))

    handle = flags(13) + element(5, struct.pack("<2i", 6, 1)) + element(1, b"") + element(6, bytes(24))
    opaque = flags(17) + b"".join(element(1, text) for text in (b"note", b"MCOS", b"string")) + element(14, handle)
    path = tmp_path / "a.mat"
    savemat(path, {name: getattr(field, name) for name in "xyuv"} | {"K": eye_array(20_000, format="csc")})
    path.write_bytes(path.read_bytes() + 2 * element(14, opaque))
    field.check(read(path))
