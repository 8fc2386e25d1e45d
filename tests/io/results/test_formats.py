import json
import shutil
import subprocess
import sys
from dataclasses import asdict
from io import BytesIO
from pathlib import Path

import meshio
import nibabel
import numpy as np
import pytest
import pyvista

from mevi_fenics.api import load
from mevi_fenics.comparison import Comparison
from mevi_fenics.errors import InputError
from mevi_fenics.io.readers.formats.nifti import voxel_grid
from mevi_fenics.io.results import read, write
from mevi_fenics.io.results.layout import checksum
from mevi_fenics.model.observations import VoxelGrid
from tests.report.specimens import AWKWARD, SHAPES, series, specimen, tissue

VERSION_1 = Path(__file__).parent / "version_1"


@pytest.mark.parametrize("shape", SHAPES)
def test_a_result_loads_back_whole_and_opens_in_vtk(tmp_path, shape):
    result, gdim = specimen(*shape), len(shape[1])
    result.misfits.append(specimen(*shape, seed=1).misfits[0])
    result.misfits[1].measured = result.misfits[1].measured * (1 + 2j)
    result.summary.experiments *= 2
    result.cell_data[AWKWARD] = result.cell_data["verdict"] > 0
    write(result, tmp_path)
    loaded = read(tmp_path)
    np.testing.assert_equal(asdict(loaded), asdict(result))
    assert loaded.summary == result.summary and loaded.arrays["draws"].dtype == np.float32

    grid = pyvista.read(tmp_path / "result.vtu")
    assert isinstance(grid, pyvista.UnstructuredGrid) and grid.field_data["format_version"] == 2
    assert set(grid.cell_data) == set(result.cell_data) and set(grid.point_data) == set(result.point_data)
    sizes = grid.compute_cell_sizes()["Area" if gdim == 2 else "Volume"]
    np.testing.assert_allclose(sizes, np.prod(shape[2]) / len(result.cells))
    if gdim == 2:
        assert (grid.extract_surface(algorithm=None).face_normals[:, 2] > 0).all()
    tensors = np.zeros((grid.n_cells, 3, 3))
    tensors[:, :gdim, :gdim] = result.cell_data["stress"]
    np.testing.assert_array_equal(grid["stress"].reshape(-1, 3, 3), tensors)
    np.testing.assert_array_equal(grid["displacement"].T[:gdim], result.point_data["displacement"].T)
    assert grid["displacement"].shape == (len(result.points), 3)
    assert len(meshio.read(tmp_path / "result.vtu").cells) == 1


def test_a_scalar_field_has_a_vector_flux(tmp_path):
    write(specimen(heat=True), tmp_path)
    grid = pyvista.read(tmp_path / "result.vtu")
    assert grid["temperature"].shape == (grid.n_points,) and grid["heat_flux"].shape == (grid.n_cells, 3)


def test_the_summary_is_strict_json_and_keeps_what_json_cannot(tmp_path):
    result = specimen()
    result.summary.history["change"][0] = np.nan
    result.summary.regions[0].log_bayes_factor = np.inf
    result.summary.converged = np.True_
    result.summary.settings = {"file": Path("a.csv"), "size": np.array([1, 2]), "lower": -np.inf}
    write(result, tmp_path)
    document = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (document["format_version"], document["converged"], document["modulus_unit"]) == (2, True, "kPa")
    assert document["regions"][0]["log_bayes_factor"] is None
    summary = read(tmp_path).summary
    assert summary.regions == result.summary.regions and np.isnan(summary.history["change"][0])
    assert summary.settings == {"file": "a.csv", "size": [1, 2], "lower": -np.inf}


@pytest.mark.parametrize(
    ("shape", "voxels", "to_points"),
    [
        (SHAPES[1], (14, 8, 1), [[2.5, 0, 0, 1.25], [0, -2.5, 0, 18.75], [0, 0, 0, 1]]),
        (SHAPES[1], (8, 1, 14), [[0, 0, 2.5, 1.25], [2.5, 0, 0, 1.25], [0, 0, 0, 1]]),
        (SHAPES[3], (5, 7, 4), [[0, 5, 0, 2.5], [-4, 0, 0, 18], [0, 0, 4, 2], [0, 0, 0, 1]]),
    ],
)
def test_maps_go_back_onto_the_voxel_grid(tmp_path, shape, voxels, to_points):
    result = specimen(*shape)
    affine = np.array([[0, 2.0, 0, -7], [3, 0, 0, 5], [0, 0, 4, 1], [0, 0, 0, 1]])
    result.grid = VoxelGrid(voxels, affine, np.array(to_points, dtype=float))
    write(result, tmp_path)
    image = nibabel.load(tmp_path / "youngs_modulus.nii.gz")
    x = np.tensordot(to_points[0][:3], np.indices(voxels), 1) + to_points[0][3]
    np.testing.assert_allclose(image.get_fdata(), np.where(x < 30, 1 + x / 30, np.nan), rtol=1e-6)
    np.testing.assert_array_equal(image.affine, affine)
    assert image.header["descrip"].item() == b"format_version=2 youngs_modulus (kPa)"
    np.testing.assert_equal(asdict(read(tmp_path).grid), asdict(result.grid))


def test_a_result_of_version_1_still_opens(tmp_path):
    result = read(VERSION_1)
    np.testing.assert_allclose(result.cell_data["youngs_modulus"], 1 + result.points[result.cells, 0].mean(1) / 30)
    assert result.summary.regions[0].cause == "anisotropy" and result.misfits[0].outlier.sum() == 1
    write(result, tmp_path)
    np.testing.assert_equal(asdict(read(tmp_path)), asdict(result))


def test_a_run_of_the_first_release_on_an_image_loads_whole_and_is_written_anew(tmp_path):
    stored = VERSION_1.with_name("version_1_image")
    posterior = load(stored)
    posterior.write(tmp_path)
    old, new = (json.loads((folder / "summary.json").read_text()) for folder in (stored, tmp_path))
    assert {key for key in old if old[key] != new[key]} == {"format_version", "files"}
    with np.load(stored / "result.npz") as before, np.load(tmp_path / "result.npz") as after:
        assert {key for key in before if not np.array_equal(before[key], after[key])} == {"format_version"}
    image = nibabel.load(tmp_path / "youngs_modulus.nii.gz")
    assert np.nanmedian(image.get_fdata()) == pytest.approx(9, rel=0.01) and image.header.get_zooms() == (2, 2, 2)
    assert "No violation of the law was found" in repr(posterior)


def test_a_comparison_of_the_first_release_loads_whole_and_is_written_anew(tmp_path):
    stored = VERSION_1.with_name("version_1_comparison")
    comparison = Comparison.load(stored)
    assert "the data favour fibres at 45°" in repr(comparison)
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    comparison.write(tmp_path)
    old, new = (json.loads((folder / "comparison.json").read_text()) for folder in (stored, tmp_path))
    assert old == new and len(old["regions"]) == 1 and (tmp_path / "comparison.html").exists()
    for content, words in ((old | {"format_version": 99}, "Upgrade"), ([], "Cannot read a comparison")):
        (tmp_path / "comparison.json").write_text(json.dumps(content))
        with pytest.raises(InputError, match=words):
            Comparison.load(tmp_path)


@pytest.mark.parametrize(("unit", "qform_code", "sform_code"), [("meter", 1, 4), ("micron", 2, 0), ("unknown", 0, 0)])
def test_maps_keep_the_inputs_geometry_and_none_of_its_text(tmp_path, unit, qform_code, sform_code):
    source = nibabel.Nifti1Image(np.random.default_rng(0).normal(size=(6, 5, 4, 1, 3)), None)
    source.set_qform(np.array([[0, -2.0, 0, 7], [3, 0, 0, 5], [0, 0, 4, 1], [0, 0, 0, 1]]), qform_code)
    source.set_sform(np.array([[3, 0, 0, 1], [0, 2.0, 0, 2], [0, 0, 4, 3], [0, 0, 0, 1]]), sform_code)
    source.header.set_xyzt_units(unit)
    for field in ("descrip", "aux_file", "intent_name", "db_name"):
        source.header[field] = b"Doe^Jane"
    source.to_filename(tmp_path / "scan.nii")
    source, result = nibabel.load(tmp_path / "scan.nii"), tissue(*SHAPES[3])
    result.grid = voxel_grid(source.shape[:3], source.affine, source.header)
    write(result, tmp_path / "first")
    write(read(tmp_path / "first"), tmp_path / "again")
    image = nibabel.load(tmp_path / "again" / "wave_speed_upper.nii.gz")
    assert image.header.get_xyzt_units()[0] == unit and b"(m/s)" in image.header["descrip"].item()
    assert (image.header["qform_code"], image.header["sform_code"]) == (qform_code, sform_code)
    for form in ("get_qform", "get_sform", "get_best_affine"):
        np.testing.assert_allclose(getattr(image.header, form)(), getattr(source.header, form)(), atol=1e-6)
    assert b"Doe" not in image.to_bytes() + (tmp_path / "first" / "result.npz").read_bytes()


def test_a_series_plays_in_order_even_if_a_users_file_has_a_frames_name(tmp_path):
    result = series()
    (tmp_path / "frame_4.vtu").write_text("mine")
    write(result, tmp_path)
    reader = pyvista.get_reader(tmp_path / "frames.pvd")
    assert reader.time_values == [1, 2, 3, 4, 5] and (tmp_path / "frame_4.vtu").read_text() == "mine"
    for frame in (4, 1, 5):
        reader.set_active_time_value(frame)
        grid = reader.read()[0]
        np.testing.assert_array_equal(grid["verdict"], result.arrays["frame_verdict"][frame - 1])
        np.testing.assert_allclose(grid["displacement"][:, :2], result.arrays["frame_field"][frame - 1], atol=1e-7)
        np.testing.assert_allclose(grid["strain"][:, 0], 0.002 * frame, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("summary.json", lambda b: b.replace(b'"format_version": 1', b'"format_version": 3'), "version 3.*Upgrade"),
        ("summary.json", lambda b: b.replace(b'"converged": true', b'"converged": 7'), "damaged.*converged"),
        ("summary.json", lambda b: b[:100], "summary.json is damaged"),
        ("summary.json", lambda b: b"[]", "summary.json is damaged"),
        ("summary.json", lambda b: b"{}", "no format_version"),
        ("summary.json", None, "no result in"),
        ("result.npz", lambda b: b[:-1], "result.npz is damaged"),
        ("result.npz", None, "result.npz: No such file"),
        ("result.vtu", lambda b: b[:500], "result.vtu is damaged"),
    ],
)
def test_a_damaged_or_newer_result_gives_one_message(tmp_path, name, change, message):
    shutil.copytree(VERSION_1, tmp_path, dirs_exist_ok=True)
    if change:
        (tmp_path / name).write_bytes(change((tmp_path / name).read_bytes()))
    else:
        (tmp_path / name).unlink()
    with pytest.raises(InputError, match=message):
        read(tmp_path)


def test_python_objects_are_neither_stored_nor_loaded(tmp_path):
    result = specimen()
    result.arrays["odd"] = np.array([{}])
    with pytest.raises(InputError, match="Python objects"):
        write(result, tmp_path)
    buffer = BytesIO()
    np.savez(buffer, **np.load(VERSION_1 / "result.npz"), **{"arrays/odd": result.arrays["odd"]})
    (tmp_path / "result.npz").write_bytes(buffer.getvalue())
    document = json.loads((VERSION_1 / "summary.json").read_text())
    document["files"]["result.npz"] = checksum(buffer.getvalue())
    (tmp_path / "summary.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=r"damaged.*pickle"):
        read(tmp_path)


def test_writing_imports_nothing_heavy(tmp_path):
    code = "import sys; from mevi_fenics.io import results as r\n"
    code += "r.write(r.read(sys.argv[1]), sys.argv[2]); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code, VERSION_1, tmp_path], check=True, capture_output=True, text=True)
    assert not {"matplotlib", "pyvista", "vtkmodules", "scipy", "nibabel", "dolfinx"} & set(run.stdout.split())
