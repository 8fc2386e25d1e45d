"""Columns, rows and units of text tables."""

import gzip

import numpy as np
import pytest

from mevi_fenics import InputError, read


@pytest.mark.parametrize(("name", "axis"), [("ux", 0), ("uy", 1), ("v", 1), ("w", 2), ("uz", 2), ("axial disp", 1)])
def test_one_component(save, field, name, axis):
    data = read(save(f"x,y,{name}", field.points, field.values[:, 1]))
    assert data.components == (axis,)
    field.check(data, field.values[:, 1:])


def test_a_component_without_a_direction_needs_one(save, field):
    path = save("x,y,displacement", field.points, field.values[:, 0])
    with pytest.raises(InputError, match="components"):
        read(path)
    assert read(path, components="y").components == (1,)


def test_an_unrecognised_second_component_is_pointed_out(save, field):
    assert "'uyy'" in read(save("x,y,ux,uyy", field.table)).warnings[0]


def test_ultrasound_axes_x_and_z(save, field):
    data = read(save("x,z,ux,uz", field.table))
    assert data.components == (0, 1)
    field.check(data)


def test_strains_magnitudes_and_pixels_are_not_taken_for_the_field(save, field):
    header = "x [px],y [px],dudx,uxx,displacement,x [mm],y [mm],ux [mm],uy [mm]"
    field.check(read(save(header, 40 * field.points, np.ones((35, 3)), field.table)))


@pytest.mark.parametrize("header", ["x,y,u1,v1,u2,v2", "x,y,a,b,c,d", "x,y,vx,vy,c,d", "x,y,u,v,ux,uy", "x,y,u,v,u,v"])
def test_unclear_names_ask_for_columns(save, field, header):
    path = save(header, field.points, 2 * field.values, field.values)
    with pytest.raises(InputError, match="columns"):
        read(path)
    field.check(read(path, columns={"ux": 5, "uy": "6"}))


def test_no_header_needs_numbered_columns(save, field):
    path = save("", field.table, separator=" ")
    with pytest.raises(InputError, match=r"no header.*columns"):
        read(path)
    field.check(read(path, columns={"x": 1, "y": 2, "ux": 3, "uy": 4}))


def test_names_in_another_script(tmp_path, field):
    path = tmp_path / "data.csv"
    np.savetxt(path, field.table, delimiter=";", header="икс [мм];игрек [мм];а;б", comments="", encoding="cp1251")
    data = read(path, encoding="cp1251", columns={"x": "икс", "y": "игрек", "ux": "а", "uy": "б"})
    field.check(data)
    assert data.length_unit == "mm"


@pytest.mark.parametrize("header", ["x y ux uy", "x, y, ux, uy", "Test 4\nx [mm] y [mm] disp x [mm] disp y [mm]"])
def test_numpy_savetxt_with_gzip(tmp_path, field, header):
    np.savetxt(tmp_path / "plain", field.table, header=header)
    (tmp_path / "packed").write_bytes(gzip.compress((tmp_path / "plain").read_bytes()))
    field.check(read(tmp_path / "packed"))


def test_complex_spellings(save, field):
    z = field.values * np.exp([0.4j, -2j])
    written = [[f"{a.real:.12g}{a.imag:+.12g}i" for a in row] for row in z]
    for header, columns in {
        "ux_real,uy_real,ux_imag,uy_imag": (z.real, z.imag),
        "Re(u) [mm],Re(v) [mm],Im(u) [um],Im(v) [um]": (z.real, 1e3 * z.imag),
        "ux_amp,uy_amp,ux_phase [deg],uy_phase [deg]": (abs(z), np.angle(z, deg=True)),
        "abs(u),abs(v),arg(u) (rad),arg(v) (rad)": (abs(z), np.angle(z)),
        "u,v": (written,),
        "ux,uy": (z.astype(str),),
    }.items():
        field.check(read(save(f"x_mm,y_mm,{header}", field.points, *columns)), z)


@pytest.mark.parametrize(
    ("header", "message"),
    [("ux_real,ux_imag,uy_real", "imaginary"), ("ux_amp,a,b", "phase"), ("ux_amp,ux_phase,b", "deg")],
)
def test_half_of_a_complex_field_is_refused(save, field, header, message):
    with pytest.raises(InputError, match=message):
        read(save(f"x,y,{header}", field.points, np.full((35, 3), 90.0)))


def test_deviations_follow_their_unit_and_sigma_is_a_flag(save, field):
    sigma = np.r_[-1, np.full(34, 0.02)]
    data = read(save("x,y,u [mm],v [mm],u_std [um],sigma_v [um],sigma", field.table, np.tile([2, 3], (35, 1)), sigma))
    np.testing.assert_allclose(data.deviations, np.tile([2e-3, 3e-3], (34, 1)))
    assert data.dropped == {"flagged as failed": 1}
    assert read(save("x,y,u,v,sigma", field.table, sigma)).deviations is None


def test_a_scalar_field_keeps_its_numbers(save, field):
    path = save("x [px],y [px],T [K]", field.points, 300 + field.values[:, 0])
    data = read(path, columns={"value": "T"}, pixel_size="2 mm")
    field.check(data, 300 + field.values[:, :1], 2 * field.points)


@pytest.mark.parametrize("cell", ["", "NaN", "-nan(ind)", "#N/A", "#DIV/0!", "n/a", "inf", "1.#QNAN", "-9999", "1e30"])
def test_failed_points_are_dropped_and_counted(save, field, cell):
    data = read(save("x,y,ux,uy", field.table, footer=f"9,9,{cell},{cell}\n{cell},8,0.1,0.1\n"))
    field.check(data)
    assert sum(data.dropped.values()) == 2


def test_a_summary_row_is_not_a_point(save, field):
    data = read(save("id,x,y,ux,uy", np.arange(35), field.table, footer="Mean,2.4,-1.4,0.1,0.1\nEnd of export\n"))
    field.check(data)
    assert "2 line(s) of text" in data.warnings[0]


@pytest.mark.parametrize(
    ("footer", "message"),
    [
        ("9,9,0.1.2,0", "Line 37: '0.1.2' in column 'ux'"),
        ("9,9,0,5,0,25", "Line 37 has 6 cells"),
        ("y,x,uy,ux\n9,8,0,0", "another table"),
    ],
)
def test_a_bad_row_is_named(save, field, footer, message):
    with pytest.raises(InputError, match=message):
        read(save("x,y,ux,uy", field.table, footer=footer))


def test_a_short_last_row_is_counted(save, field):
    data = read(save("x,y,ux,uy,q", field.table, np.ones(35), footer="9,9,0.1,0.0"))
    field.check(data)
    assert data.dropped == {"incomplete row": 1}


def test_a_comma_that_may_group_thousands(save):
    path = save("x;y;ux;uy\n1,250;2,500;1;2\n3,750;1,000;1;2")
    with pytest.raises(InputError, match="decimal_mark"):
        read(path)
    assert read(path, decimal_mark=",").points[0].tolist() == [1.25, 2.5]
    assert read(path, decimal_mark=".").points[0].tolist() == [1250, 2500]
    assert read(save("x;y;ux;uy\n1.250;2.500,5;0,1;0,2")).points.tolist() == [[1250, 2500.5]]
    assert read(save("x;y;ux;uy\n1,25;2,5;1.5e-3;0,2")).values.tolist() == [[1.5e-3, 0.2]]


def test_repeated_points(save, field):
    twice = read(save("x,y,ux,uy", np.vstack([field.table, field.table])))
    field.check(twice)
    assert twice.dropped == {"duplicate point": 35}
    field.check(read(save("x,y,ux,uy", np.vstack([field.table, np.zeros((4, 4))]))))
    assert "other values" in read(save("x,y,ux,uy", field.table, footer="1,-2,0,0\n")).warnings[0]
    with pytest.raises(InputError, match="load steps"):
        read(save("x,y,ux,uy", np.vstack([field.table, field.table * [1, 1, 2, 2]])))


def test_a_long_table_with_one_odd_row(save):
    table = np.random.default_rng(0).random((6000, 4))
    path = save("x,y,ux,uy", table, footer="1,1,oops,1")
    with pytest.raises(InputError, match="Line 6002"):
        read(path)
    data = read(save("x,y,ux,uy", table, footer="1,1,,"))
    np.testing.assert_array_equal(np.column_stack([data.points, data.values]), table)


@pytest.mark.parametrize(
    "text",
    [
        "x y u v\n100,5 200,5 300,5 400,5\n",
        "Displacement u v w at x y z\nx y u v\n100.5 200.5 300.5 400.5\n",
        "x\ty\tu\tv\n100.5\t\t200.5\t\t300.5\t\t400.5\n",
        "x,y,u,v\n" + "7,7,,\n" * 300 + "100.5,200.5,300.5,400.5\n" + "7,7,,\n" * 1000,
    ],
    ids=["commas and spaces", "title", "padding", "mostly failed"],
)
def test_layouts_that_mislead(save, text):
    data = read(save(text))
    assert (data.points.tolist(), data.values.tolist()) == ([[100.5, 200.5]], [[300.5, 400.5]])


def test_capitals_win_only_if_they_are_a_whole_set(save, field):
    field.check(read(save("x,y,X,Y,u,v", field.points + field.values, field.table)))
    with pytest.raises(InputError, match="columns"):
        read(save("x,y,z,X,Y,u,v", np.ones((35, 3)), field.table))
