"""Units, selection, limits and bad input, whatever the format."""

import json
import subprocess
import sys
from dataclasses import fields

import numpy as np
import pytest

from mevi_fenics import InputError, read
from mevi_fenics.io.readers import limits
from mevi_fenics.io.readers.inspection import as_text, describe
from mevi_fenics.io.readers.options import ReadOptions


def test_units_from_options(save, field):
    path = save("x,y,u,v", field.points, 1e3 * field.values)
    assert read(path).length_unit is None
    assert "mean strain" in read(path).warnings[0]
    data = read(path, length_unit="millimetres", displacement_unit="µm")
    field.check(data)
    assert (data.length_unit, data.warnings) == ("mm", ())


def test_pixels_stay_pixels_until_a_scale_is_given(save, field):
    path = save("x [px],y [px],u [px],v [px]", field.table)
    assert read(path).length_unit == "px"
    with pytest.raises(InputError, match="pixel_size"):
        read(path, length_unit="mm")
    data = read(path, pixel_size=["0.025 mm", "50 um/px"])
    field.check(data, field.values * [0.025, 0.05], field.points * [0.025, 0.05])
    assert data.length_unit == "mm"
    field.check(read(path, pixel_size="0.025 mm", length_unit="um"), 25 * field.values, 25 * field.points)


def test_displacements_in_pixels_at_points_in_millimetres(save, field):
    path = save("x [mm],y [mm],u [px],v [px]", field.points, 10 * field.values)
    with pytest.raises(InputError, match="pixel_size"):
        read(path)
    field.check(read(path, pixel_size="0.1 mm"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"length_unit": "m"}, "the file's is 'mm'"),
        ({"displacement_unit": "um"}, "the file's is 'mm'"),
        ({"pixel_size": "1 mm"}, "in mm already"),
        ({"pixel_size": "0.025"}, "with its unit"),
        ({"pixel_size": 0.025}, "with its unit"),
        ({"pixel_size": "-1 mm"}, "positive"),
        ({"lenght_unit": "mm"}, "Did you mean 'length_unit'"),
        ({"columns": {"ux": "uu"}}, "nothing is called 'uu'"),
        ({"columns": {"dx": "u"}}, "not a role"),
        ({"columns": {"ux": 9}}, "no column 9"),
        ({"columns": {"ux": 3, "uy": 3}}, "two roles"),
        ({"variables": {"ux": "u"}}, "does not apply"),
        ({"components": "z"}, "has 'xy'"),
        ({"crop": [[90, 90], [99, 99]]}, "keeps no point"),
        ({"crop": [0, 1]}, "two opposite corners"),
        ({"thin": 0}, "whole number"),
        ({"encoding": "klingon"}, "not known"),
        ({"mask": "absent.npy"}, "mask absent.npy: There is no such file"),
    ],
)
def test_bad_options(save, field, options, message):
    with pytest.raises(InputError, match=message):
        read(save("x [mm],y [mm],u [mm],v [mm]", field.table), **options)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b" \n\n", "empty"),
        (b"x,y,ux,uy\n", "no rows"),
        (b"Dear colleague,\nthe data follow.\n", "no rows"),
        (b"x,y,ux,uy\n1,2,nan,nan\n", "No point is left"),
        (np.random.default_rng(0).bytes(4000), "no known format"),
        (bytes(4000), "no known format"),
        (b"PK\x05\x06" + bytes(18), "ZIP archive"),
        (b"\x1f\x8b\x08junk", "damaged"),
    ],
    ids=range(9),
)
def test_files_that_hold_no_data(tmp_path, content, message):
    (tmp_path / "data.csv").write_bytes(content)
    with pytest.raises(InputError, match=rf"data\.csv: .*{message}"):
        read(tmp_path / "data.csv")


def test_a_folder(tmp_path):
    with pytest.raises(InputError, match="folder"):
        read(tmp_path)


def test_crop_mask_and_thin(save, field):
    path = save("x,y,u,v,keep", field.table, field.points[:, 0] > 2)
    data = read(path, crop=[[3, -1.5], [1, -2]], columns={"mask": "keep"})
    assert data.dropped == {"outside the mask": 15, "outside the crop": 14}
    assert (data.points.min(axis=0).tolist(), data.points.max(axis=0).tolist()) == ([2.5, -2], [3, -1.5])
    kept = np.arange(35).reshape(5, 7)[::2, ::2].ravel()
    field.check(read(path, thin=2), field.values[kept], field.points[kept])


def test_thinning_scattered_points_keeps_their_spread(save):
    points = np.random.default_rng(0).random((3600, 2))
    data = read(save("x,y,u,v", points, 0.01 * points), thin=3)
    assert 330 < len(data.points) < 480
    assert np.histogram2d(*data.points.T, bins=4)[0].min() >= 15


def test_imaginary_part_from_a_second_file(save, field):
    real = save("x,y,u,v", field.table)
    imaginary = save("x,y,u,v", field.points, 2 * field.values, name="imaginary.txt")
    field.check(read(real, imaginary_file=imaginary), field.values * (1 + 2j))
    with pytest.raises(InputError, match="same points"):
        read(real, imaginary_file=save("x,y,u,v", field.table[::-1], name="other.txt"))


def test_limits_say_how_to_coarsen(save, field, monkeypatch):
    path = save("x,y,u,v", field.table)
    monkeypatch.setattr(limits, "MAX_POINTS", 12)
    with pytest.raises(InputError, match=r"35 points.*thin = 2"):
        read(path)
    assert len(read(path, thin=2).points) == 12
    monkeypatch.setattr(limits, "MAX_BYTES", 100)
    with pytest.raises(InputError, match=r"limit.*coarser grid"):
        read(path)


def test_description(save, field):
    description = describe(save("x [mm],y [mm],u [mm],v [mm]", field.table, footer="9,9,,\n"))
    assert json.loads(json.dumps(description)) == description
    assert (description["points"], description["dropped"], description["length_unit"]) == (35, 1, "mm")
    assert (description["lower"], description["upper"]) == ([1, -2], [4, -1])
    assert description["mean_displacement"] == pytest.approx(field.values.mean(axis=0))
    assert "1 (1 not a number)" in as_text(description)


def test_every_option_is_described():
    assert all(f"{option.name}: " in ReadOptions.__doc__ for option in fields(ReadOptions))


def test_a_table_loads_no_heavy_library(save, field):
    path = save("x [mm],y [mm],u [um],v [um]", field.table)
    script = f"import sys, mevi_fenics; mevi_fenics.read({str(path)!r}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"pint", "scipy", "h5py", "nibabel", "pyvista", "dolfinx"} & set(loaded)
