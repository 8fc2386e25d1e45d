"""Exports of DIC systems and solvers: imitations, and real ones if ``$MEVI_TEST_DATA`` names their folder."""

import numpy as np
import pytest

from mevi_fenics import InputError, read
from mevi_fenics.io.readers.inspection import describe

FAILED_FIRST = np.r_[-1, np.full(34, 0.01)]


def test_vic_3d_is_read_in_lengths_not_pixels(save, field):
    zero = np.zeros(35)
    header = '"x", "y", "u", "v", "X", "Y", "Z", "U", "V", "W", "sigma"'
    data = read(save(header, 40 * field.table, field.points, zero, field.values, zero, FAILED_FIRST))
    field.check(data, field.values[1:], field.points[1:])
    assert data.length_unit is None


def test_vic_2d_uses_its_calibration_once_the_unit_is_known(save, field):
    header, flip = "x,y,u,v,x_c,y_c,u_c,v_c,sigma", [1, -1, 1, -1]
    path = save(header, 40 * field.table * flip, field.table, np.ones(35))
    assert read(path).length_unit == "px"
    field.check(read(path, length_unit="mm"))
    with pytest.raises(InputError, match="pixel_size"):
        read(save(header, field.table * flip, field.table, np.ones(35)), length_unit="mm")


def test_dice_is_in_pixels_with_y_down_for_points_and_displacements(save, field):
    header = "*** DICe\nSUBSET_ID,COORDINATE_X,COORDINATE_Y,DISPLACEMENT_X,DISPLACEMENT_Y,SIGMA,MATCH"
    data = read(save(header, np.arange(35), field.table, FAILED_FIRST, FAILED_FIRST[::-1]))
    field.check(data, field.values[1:-1], field.points[1:-1])
    assert (data.length_unit, data.dropped) == ("px", {"flagged as failed": 2})


def test_davis_disabled_vectors_and_velocities(save, field):
    header = '#DaVis 8.4.0 2D-vector 16 6 6 "position" "mm" "position" "mm" "displacement" "{}"'
    data = read(save(header.format("mm"), field.table, separator="\t", footer="9\t9\t0\t0\n"))
    field.check(data)
    assert (data.length_unit, data.dropped) == ("mm", {"disabled vector": 1})
    with pytest.raises(InputError, match="'m/s' is not a unit of length"):
        read(save(header.format("m/s"), field.table, separator="\t"))


def test_davis_writes_zeros_outside_its_mask_in_a_csv_too(save, field):
    header = "x [mm];y [mm];x-displacement [mm];y-displacement [mm];Displacement [mm]"
    data = read(save(header, field.table, np.hypot(*field.values.T), separator=";", footer="9;9;0;0;0\n"))
    field.check(data)
    assert data.dropped == {"disabled vector": 1}


def test_pyvale_stereo_is_read_in_lengths_and_has_deformed_coordinates(save, field):
    header = "subset_x,subset_y,disp_u,disp_v,converged,stereo_converged,"
    header += "stereo_x_mm,stereo_y_mm,stereo_disp_u_mm,stereo_disp_v_mm,stereo_z_mm,stereo_disp_w_mm"
    flags, depth = [FAILED_FIRST > 0, FAILED_FIRST[::-1] > 0], np.tile([600, 0], (35, 1))
    data = read(save(header, 40 * field.table, *flags, field.points + field.values, field.values, depth))
    field.check(data, field.values[1:-1], field.points[1:-1])
    assert (data.length_unit, data.warnings) == ("mm", ())


def test_opencorr_stereo_has_its_points_in_pixels_and_in_lengths(save, field):
    zero, columns = np.zeros(35), [40 * field.points, field.values, np.zeros(35), 99 * FAILED_FIRST]
    data = read(save("x,y,u,v,w,r1r2 ZNCC,ref_x,ref_y,ref_z", *columns, field.points, zero + 400))
    field.check(data, field.values[1:], field.points[1:])
    assert "x and y in pixels" in read(save("x,y,u,v,w,r1r2 ZNCC", *columns)).warnings[0]


def test_an_abaqus_report(save, field):
    header = "Field Output Report\n\n  Node Label   COORD.COOR1   COORD.COOR2   U.U1   U.U2\n" + "   @Loc 1" * 4
    footer = "\n  Minimum   1.   -2.   0.01   0.03\n   At Node   1   1   1   7\n"
    field.check(read(save(header, np.arange(35), field.table, separator="   ", footer=footer)))


def test_tecplot_points_with_a_validity_column(save, field):
    header = 'TITLE = "B1"\nVARIABLES = "x [mm]", "y [mm]", "Vx [mm]", "Vy [mm]", "isValid"\nZONE T="Frame 0", I=7, J=5'
    data = read(save(header, field.table, FAILED_FIRST > 0, separator=" "))
    field.check(data, field.values[1:], field.points[1:])


def test_aramis_may_hold_deformed_coordinates(save, field):
    zero = np.zeros(35)
    header = "# GOM Correlate\n# Unit: mm\nid;x;y;z;displacement_x;displacement_y;displacement_z"
    path = save(header, np.arange(35), field.points + field.values, zero, field.values, zero, separator=";")
    assert "deformed = true" in read(path).warnings[0]
    data = read(path, deformed=True)
    field.check(data)
    assert (data.length_unit, data.warnings) == ("mm", ())
    field.check(read(save("x_def,y_def,u,v", field.points + field.values, field.values)))


def test_comsol_text_export(save, field):
    header = "% Version: COMSOL 6.1\n% Nodes: 36\n% Length unit:   m\n% X    Y    u (mm) @ t=1    v (mm) @ t=1"
    data = read(save(header, field.points, 1e3 * field.values, separator="    "))
    field.check(data)
    assert data.length_unit == "m"
    assert "announces 36" in data.warnings[0]


@pytest.mark.parametrize(
    ("name", "points", "dropped", "mean", "unit"),
    [
        ("steel-plate/20231116_displacements_raw.csv", 5475, 0, 0.040531, "mm"),
        ("crack-tip/43-MT160_45.txt", 15171, 604, 0, "mm"),
        ("vic3d/def_final_vic3d.csv", 3317, 895, 4.004209, None),
        ("dice/DICe_solution_0.txt", 972, 0, -0.113295, "px"),
        ("davis/testDataDIC.txt", 60000, 0, 29.673517, "px"),
        ("orthotropic-strip/matchid.csv", 9310, 0, 0.009642, "mm"),
        ("orthotropic-strip/comsol.csv", 2105, 0, 0.009633, "mm"),
        ("orthotropic-strip/vic2d.mat", 8945, 783, 0.395495, "px"),
        ("neo-hookean/output_nodes.csv", 1441, 0, 0.104862, None),
        ("viscoelastic/incomp_visco_bimaterial.mat", 2601, 0, 0.011254, None),
    ],
)
def test_real_exports(public_data, name, points, dropped, mean, unit):
    found = describe(public_data / name)
    assert (found["points"], found["dropped"], found["length_unit"]) == (points, dropped, unit)
    assert found["mean_displacement"][0] == pytest.approx(mean, abs=1e-6)
    assert found["components"] == ["x", "y"]


def test_real_geometry(public_data):
    crack = describe(public_data / "crack-tip/43-MT160_45.txt")
    assert (crack["lower"][0], crack["upper"][0]) == pytest.approx((25.4083, 34.0362), abs=1e-4)
    assert "curved" in describe(public_data / "vic3d/def_final_vic3d.csv")["warnings"][0]
    disc = read(
        public_data / "harmonic-disc/fenics_200hz.npy", axis_order="cyx", pixel_size="0.15625 mm", length_unit="mm"
    )
    assert (len(disc.points), disc.points.max()) == (65 * 65, 10)
    assert not disc.values[disc.points[:, 1] == 0].any()
