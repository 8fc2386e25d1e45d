"""However a table is saved, it gives the clean file's result or a message."""

import contextlib

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from mevi_fenics import InputError, read

NAMES = [
    ("x", "y", "ux", "uy"),
    ("X", "Y", "U", "V"),
    ("x-coordinate", "y-coordinate", "x-displacement", "y-displacement"),
    ("Position X", "Position Y", "Disp X", "Disp Y"),
    ("posX", "posY", "dX", "dY"),
    ("x1", "x2", "u1", "u2"),
    ("Points:0", "Points:1", "displacement:0", "displacement:1"),
    ("x0", "y0", "u_x", "u_y"),
]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac_roman"]
TITLES = ["Zugversuch Prüfkörper 3, März", "# stage 12; load 4,5 kN", "", "Date: 2024-05-31", "64,64,1", "sep=;"]


@st.composite
def tables(draw, field):
    separator = draw(st.sampled_from([",", ";", "\t", "|", "  ", ", "]))
    mark = "." if "," in separator else draw(st.sampled_from(".,"))
    style = draw(st.sampled_from(["{} [{}]", "{} ({})", "{}_{}", "{}/{}", "{} in {}", "row"]))
    unit, scale = draw(st.sampled_from([("mm", 1), ("µm", 1e3), ("m", 1e-3)]))
    number = draw(st.sampled_from(["{:.12g}", "{:.10E}", "{:+.12f}"]))
    units = ["mm", "mm", unit, unit]
    names = [
        n if style == "row" else style.format(n, u) for n, u in zip(draw(st.sampled_from(NAMES)), units, strict=True)
    ]
    rows = [[number.format(v).replace(".", mark) for v in row] for row in field.table * [1, 1, scale, scale]]
    rows = [names, *[units] * (style == "row"), *draw(st.permutations(rows))]
    if draw(st.booleans()):
        extra = ["label", *["-"] * (style == "row"), *(f"P{i}" for i in range(len(field.table)))]
        rows = [[*row, cell] for row, cell in zip(rows, extra, strict=True)]
    order = draw(st.permutations(range(len(rows[0]))))
    quote = draw(st.sampled_from(["{}", '"{}"']))
    ending = draw(st.sampled_from(["", separator]))
    lines = [separator.join(quote.format(row[i]) for i in order) + ending for row in rows]
    for position in draw(st.lists(st.integers(2, len(lines)), max_size=2)):
        lines.insert(position, draw(st.sampled_from(["", "  ", "# a remark", separator * 3])))
    newline = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    text = newline.join([*draw(st.lists(st.sampled_from(TITLES), max_size=3)), *lines])
    return (text + draw(st.sampled_from(["", newline]))).encode(draw(st.sampled_from(ENCODINGS)))


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(data=st.data())
def test_every_spelling_gives_the_same_field(tmp_path_factory, field, data):
    path = tmp_path_factory.getbasetemp() / "spelling"
    path.write_bytes(data.draw(tables(field)))
    found = read(path)
    field.check(found)
    assert (found.length_unit, found.dropped, found.warnings) == ("mm", {}, ())


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(data=st.data())
def test_a_cut_table_gives_its_first_rows_or_a_message(tmp_path_factory, field, data):
    text = "x,y,ux,uy\n" + "".join(",".join(f"{value:.6e}" for value in row) + "\n" for row in field.table)
    path = tmp_path_factory.getbasetemp() / "cut"
    path.write_text(text[: data.draw(st.integers(0, len(text)))])
    with contextlib.suppress(InputError):
        found = read(path)
        is_right = np.allclose(found.values, field.values[: len(found.values)])
        assert is_right or "cut off" in " ".join(found.warnings) or len(found.values) == 1
