"""Units, steps, frames and loads that a file states."""

import h5py
import nibabel
import numpy as np
import pytest

from mevi_fenics import InputError, read


@pytest.mark.parametrize(
    "above",
    [
        "Length unit: mm\nDisplacement unit: um",
        "# Units: mm\n# displacement_units = µm",
        "% Coordinates in mm, displacements in microns",
        "# Units: length:mm displacement:um angle:deg",
        "Units: mm (coordinates), um (displacements)",
        "Coordinate unit,mm\nUnit of displacement,um\nGauge length [m]: 0.05\nDisplacement in x is positive",
    ],
)
def test_displacements_in_a_unit_of_their_own(save, field, above):
    data = read(save(f"{above}\nx,y,u,v", field.points, 1e3 * field.values))
    field.check(data)
    assert data.length_unit == "mm"


@pytest.mark.parametrize(
    ("above", "force", "time"),
    [
        ("# Force: 1.5 kN\n# Time = 250 ms", 1500, 0.25),
        ("Load [kN];1,5\nTime (s);2", 1500, 2),
        ("# step 3, load = -20 N, time = 2 min", -20, 120),
        ("time [s],force [N]\n2,1500", 1500, 2),
        ("Force: 1500\nMax force: 20 kN\nExposure time: 5 ms\nLoad: 3 N/s", None, None),
        ("Force: 1 N\nForce: 2 N", None, None),
    ],
)
def test_a_force_and_a_time_need_their_units(save, field, above, force, time):
    data = read(save(f"{above}\nx,y,u,v", field.table))
    assert (data.force, data.time) == (force, time)


@pytest.mark.parametrize("above", ["# Pixel size: 0.1 mm", "Scale [mm/px]: 0.1"])
def test_a_stated_pixel_size(save, field, above):
    path = save(f"{above}\nx [px],y [px],u [px],v [px]", 10 * field.table)
    field.check(read(path))
    field.check(read(path, pixel_size="0.2 mm"), 2 * field.values, 2 * field.points)


def test_a_stated_grid_step(tmp_path, field):
    np.savez(tmp_path / "a.npz", ux=field.u, uy=field.v, dx=0.5, dy=0.25, units="mm")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["ux"], file["uy"] = 1e3 * field.u, 1e3 * field.v
        file.attrs.update({"dx_mm": 0.5, "dy_mm": 0.25, "displacement_unit": "um"})
    for name in ("a.npz", "a.h5"):
        data = read(tmp_path / name, axis_order="yx")
        field.check(data, points=field.points - [1, -2])
        assert data.length_unit == "mm"


def test_coordinates_that_left_a_grid_are_deformed(save, field):
    path = save("x,y,u,v", (field.points + field.values).round(7), field.values)
    data = read(path)
    np.testing.assert_allclose(data.points, field.points, atol=1e-6)
    assert "taken as deformed" in data.warnings[0]
    assert read(path, deformed=False).points.max() > 4


def test_mudic_writes_deformed_coordinates(save, field):
    header = "id,x,y,ux,uy,true_strain_xx,eng_strain_xx"
    path = save(header, np.arange(35), 1.01 * field.points, 0.01 * field.points, np.zeros((35, 2)))
    field.check(read(path), 0.01 * field.points)


def test_davis_10(save, field):
    header = '#DaVis 10.x 2C vector field 4 5 7 "x [mm]";"y [mm]";"Vx [{0}]";"Vy [{0}]"'
    field.check(read(save(header.format("µm"), field.points, 1e3 * field.values, separator=";")))
    with pytest.raises(InputError, match="'m/s' is not a unit of length"):
        read(save(header.format("m/s"), field.table, separator=";"))


@pytest.mark.parametrize("depth", ["z", "depth", "y", "axial"])
def test_the_axial_displacement_is_along_the_depth(save, field, depth):
    data = read(save(f"x [mm],{depth} [mm],axial displacement [mm]", field.points, field.values[:, 1]))
    field.check(data, field.values[:, 1:])
    assert data.components == (1,)


@pytest.mark.parametrize(
    ("intent", "options", "signs"),
    [
        ("vector", {}, [-1, -1, 1]),
        ("vector", {"vector_frame": "RAS"}, [1, 1, 1]),
        ("vector", {"components": "xyz"}, [1, 1, 1]),
        ("displacement vector", {}, [1, 1, 1]),
        ("none", {"vector_frame": "lps"}, [-1, -1, 1]),
    ],
)
def test_itk_writes_its_vectors_as_lps(tmp_path, intent, options, signs):
    places = np.moveaxis(np.indices((3, 4, 5)), 0, -1) * 2.0
    image = nibabel.Nifti1Image(0.01 * places[:, :, :, None] * signs, np.diag([2, 2, 2, 1]))
    image.header.set_intent(intent)
    image.to_filename(tmp_path / "warp.nii")
    data = read(tmp_path / "warp.nii", **options)
    np.testing.assert_allclose(data.values, 0.01 * data.points)
    assert any("LPS" in warning for warning in data.warnings) == (intent == "vector" and not options)
