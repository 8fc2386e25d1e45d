"""MAT, NumPy, HDF5, VTK and XDMF files. None has the suffix of its format, since content alone tells them apart."""

import h5py
import meshio
import numpy as np
import pytest
import pyvista
from scipy.io import savemat

from mevi_fenics import InputError, read


def write_npz(path, arrays):
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)


def write_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file[f"run/{name}"] = array


def write_mat_73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = np.atleast_2d(array).T
            is_complex = np.iscomplexobj(stored)
            file[name] = np.rec.fromarrays([stored.real, stored.imag], names="real,imag") if is_complex else stored
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = {
    "npz": write_npz,
    "hdf5": write_hdf5,
    "mat4": lambda path, arrays: savemat(path, arrays, format="4", appendmat=False),
    "mat7": lambda path, arrays: savemat(path, {"result": arrays}, do_compression=True, appendmat=False),
    "mat73": write_mat_73,
}


@pytest.fixture(params=WRITERS)
def store(request, tmp_path):
    def write(**arrays):
        WRITERS[request.param](tmp_path / "data", arrays)
        return tmp_path / "data"

    return write


def test_usual_layouts(store, field):
    z = field.values * (1 - 2j)
    field.check(read(store(X=field.x, Y=field.y, U=field.u, V=field.v)))
    field.check(read(store(x=field.x[0], y=field.y[:, 0], ux=field.u, uy=field.v)))
    field.check(read(store(x=field.x[0], y=field.y[:, 0], ux=field.u.T, uy=field.v.T)))
    field.check(read(store(**dict(zip("xyuv", field.table.T, strict=True)))))
    field.check(
        read(store(points=field.points, displacements=z, w=field.u.ravel(), cells=np.ones((35, 3), np.int32))), z
    )
    field.check(read(store(X=field.points.T, U=field.values.T)))
    field.check(read(store(coords=field.points, u_real=z.real, u_imag=z.imag)), z)
    field.check(read(store(P=field.points, Um=z.ravel(), G=np.ones(35))), z)
    field.check(read(store(P=field.points, Um=z.T.ravel())), z)


def test_two_candidates_need_a_name(store, field):
    path = store(nodes=field.points, first=2 * field.values, second=field.values)
    with pytest.raises(InputError, match="variables"):
        read(path)
    field.check(read(path, variables={"displacement": "second"}))


def test_a_cut_file_is_refused(store, field):
    path = store(x=field.x, y=field.y, u=field.u, v=field.v)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="cut off"):
        read(path)


def test_a_square_grid_needs_its_axis_order(tmp_path, field):
    write_npz(tmp_path / "data", {"x": field.x[0, :5], "y": field.y[:, 0], "u": field.u[:, :5], "v": field.v[:, :5]})
    with pytest.raises(InputError, match="axis_order"):
        read(tmp_path / "data")
    kept = field.points[:, 0] <= 3
    field.check(read(tmp_path / "data", axis_order="yx"), field.values[kept], field.points[kept])


def test_a_bare_image(tmp_path, field):
    path = tmp_path / "image.npy"
    np.save(path, np.stack([field.u, field.v]))
    np.save(tmp_path / "mask.npy", field.x > 1)
    with pytest.raises(InputError, match="axis_order"):
        read(path)
    assert read(path, axis_order="cyx").length_unit == "px"
    scale = {"axis_order": "cyx", "pixel_size": ["0.5 mm", "0.25 mm"]}
    points = field.points - [1, -2]
    field.check(read(path, **scale, length_unit="mm"), points=points)
    field.check(read(path, **scale, displacement_unit="px"), field.values * [0.5, 0.25], points)
    field.check(read(path, **scale, components="yx"), field.values[:, ::-1], points)
    assert read(path, **scale, mask=tmp_path / "mask.npy").dropped == {"outside the mask": 5}


def test_time_offsets_at_listed_points(tmp_path, field):
    waves = field.values[..., None] * np.cos(2 * np.pi * np.arange(4) / 4 + 1)
    write_npz(tmp_path / "data", {"points": field.points, "u": waves})
    field.check(read(tmp_path / "data", axis_order="nct"), field.values * np.exp(1j))


def test_time_offsets_that_are_no_single_period_warn(tmp_path):
    x, _, t = np.indices((24, 20, 40))

    def warnings(images):
        np.save(tmp_path / "wave.npy", images)
        return " ".join(read(tmp_path / "wave.npy", axis_order="xyt", components="z").warnings)

    wave = np.cos(0.2 * x - 2 * np.pi * t / 40)
    assert warnings(wave) == ""
    assert "only 0% of the power" in warnings(np.cos(0.2 * x - 2 * np.pi * t / 8))
    assert "wrapped" in warnings(np.angle(np.exp(3.5j * wave)))


def test_a_table_as_a_matrix_or_as_records(tmp_path, field):
    np.save(tmp_path / "matrix.npy", field.table)
    with pytest.raises(InputError, match="columns"):
        read(tmp_path / "matrix.npy")
    field.check(read(tmp_path / "matrix.npy", columns={"x": 1, "y": 2, "ux": 3, "uy": 4}))
    np.save(tmp_path / "records.npy", np.rec.fromarrays(field.table.T, names="x,y,ux,uy"))
    field.check(read(tmp_path / "records.npy"))


def test_a_scalar_array(tmp_path, field):
    write_npz(tmp_path / "data", {"x": field.x, "y": field.y, "T": field.u, "length_unit": "mm"})
    data = read(tmp_path / "data", variables={"value": "T"})
    field.check(data, field.values[:, :1])
    assert data.length_unit == "mm"


def test_hdf5_unit_attributes(tmp_path, field):
    write_hdf5(tmp_path / "data", {"points": field.points, "u": 1e3 * field.values})
    with h5py.File(tmp_path / "data", "r+") as file:
        file["run/points"].attrs["units"], file["run/u"].attrs["units"] = "mm", "micron"
    field.check(read(tmp_path / "data"))


def test_pickles_are_not_loaded(tmp_path):
    class Marker:
        def __reduce__(self):
            return open, (str(tmp_path / "loaded"), "w")

    np.save(tmp_path / "data.npy", np.array([Marker(), Marker()]))
    with pytest.raises(InputError, match="Python objects"):
        read(tmp_path / "data.npy")
    assert not (tmp_path / "loaded").exists()


def test_a_huge_array_is_refused_before_it_is_loaded(tmp_path):
    with h5py.File(tmp_path / "data", "w") as file:
        file.create_dataset("u", shape=(10**5, 10**5), dtype=float, chunks=(10, 10))
    with pytest.raises(InputError, match="limit"):
        read(tmp_path / "data")


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("suffix", [".vti", ".vtu", ".vtk"])
def test_vtk(tmp_path, field, suffix, binary, capfd):
    image = pyvista.ImageData(dimensions=(7, 5, 1), spacing=(0.5, 0.25, 1), origin=(1, -2, 0))
    image["stress"] = np.ones((35, 3))
    image["u_magnitude"] = np.ones(35)
    image["Displacement"] = np.pad(field.values, ((0, 0), (0, 1)))
    (image if suffix == ".vti" else image.cast_to_unstructured_grid()).save(tmp_path / f"data{suffix}", binary=binary)
    path = (tmp_path / f"data{suffix}").rename(tmp_path / "data")
    field.check(read(path))
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="cut off"):
        read(path)
    assert capfd.readouterr().err == ""


def test_vtk_cell_data_lie_at_the_centres(tmp_path, field):
    image = pyvista.ImageData(dimensions=(8, 6, 1), spacing=(0.5, 0.25, 1), origin=(0.75, -2.125, 0))
    image.cell_data["displacements"] = np.pad(field.values, ((0, 0), (0, 1)))
    image.save(tmp_path / "data.vtk")
    field.check(read(tmp_path / "data.vtk"))


@pytest.mark.parametrize("storage", ["XML", "HDF", "Binary"])
def test_xdmf(tmp_path, field, storage):
    mesh = meshio.Mesh(field.points, [("triangle", [[0, 1, 7]])], point_data={"u": field.values})
    mesh.write(tmp_path / "data.xdmf", data_format=storage)
    field.check(read(tmp_path / "data.xdmf"))


def test_xdmf_time_steps_need_a_choice(tmp_path, field, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with meshio.xdmf.TimeSeriesWriter("data.xdmf") as writer:
        writer.write_points_cells(field.points, [("triangle", [[0, 1, 7]])])
        for time in (0.5, 1.0):
            writer.write_data(time, point_data={"u": time * field.values})
    with pytest.raises(InputError, match=r"'u@0.5', 'u@1.0'.*variables"):
        read("data.xdmf")
    field.check(read("data.xdmf", variables={"displacement": "u@1.0"}))
    (tmp_path / "data.h5").unlink()
    with pytest.raises(InputError, match=r"'data.h5', which is missing"):
        read("data.xdmf")
