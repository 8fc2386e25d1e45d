"""The frames of one test, from many files or from one."""

import h5py
import nibabel
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.spatial.transform import Rotation

from mevi_fenics import InputError, read, read_series
from mevi_fenics.io.readers import sources
from mevi_fenics.io.readers.inspection import as_text, describe

HEADER = "x [mm],y [mm],u [mm],v [mm]"
IDS = np.arange(35)


def stage(number, force, ids, *columns, names="id;x;y;z"):
    """The text of a stage, as GOM exports it."""
    lines = [
        "# Units: length:mm angle:deg time:s force:kN",
        f"# Stage: Stage {number}",
        "stage;index;relative_time;date",
        f'"Stage {number}";{number};{number / 2};"2000-01-01T00:00:00.000"',
        "# Name : Analog input 0",
        "force;untransformed;transformed",
        f"{force};0.5;{force}",
        "# Name : Surface 1",
        names,
        *(";".join(map(str, [n, *row])) for n, row in zip(ids, np.column_stack(columns).tolist(), strict=True)),
    ]
    return "\n".join(lines) + "\n"


def check_scaled(field, frames, scales):
    assert len(frames) == len(scales)
    for frame, scale in zip(frames, scales, strict=True):
        field.check(frame, scale * field.values)


@pytest.fixture
def folder(save, field, tmp_path):
    """Three frames whose names sort wrongly as text, among files that are none."""
    for number in (1, 2, 10):
        save(HEADER, field.points, number * field.values, name=f"frame_{number}.csv")
    (tmp_path / "notes.txt").write_text("Specimen 4")
    (tmp_path / "._frame_1.csv").write_bytes(b"\0\5\26\7")
    return tmp_path


def test_a_pattern_a_folder_and_a_list_are_in_natural_order(folder, field):
    for source in (folder, folder / "frame_*.csv", sorted(folder.glob("frame_*.csv"))):
        frames = read_series(source)
        check_scaled(field, frames, [1, 2, 10])
        assert [frame.name for frame in frames] == ["frame_1.csv", "frame_2.csv", "frame_10.csv"]


@pytest.mark.parametrize(
    "names", [["t0.25s", "t0.5s", "t10s"], ["run1.1", "run1.2", "run1.10"], ["a_2_9", "a_2_10", "a_10_1"]]
)
def test_natural_order(tmp_path, names):
    assert [path.name for path in sources.files([tmp_path / name for name in names[::-1]])] == names


def test_a_list_of_unlike_names_keeps_its_order(save, field):
    paths = [save(HEADER, field.points, k * field.values, name=name) for k, name in enumerate(["rest", "load"])]
    check_scaled(field, read_series(paths), [0, 1])


def test_a_gap_in_the_numbers_warns(save, field, tmp_path):
    for number in (1, 2, 4, 5):
        save(HEADER, field.table, name=f"{number}.csv")
    assert "missing: 3" in read_series(tmp_path)[0].warnings[0]


@pytest.mark.parametrize(
    "table",
    [
        "file,force [kN],time [ms]\nframe_10.csv,1.5,500\nframe_1.csv,0.15,1000\n",
        "Test 4\n\nTime (s);Load (N);File name\n0,5;1500,0;frame_10.csv\n1;150;.\\frame_1.csv\n",
        "file\tforce\ttime [s]\n\tN\ts\nframe_10.csv\t1500\t0.5\nframe_1.csv\t150\t1\nMax\t1500\n",
        "file,force,time\nframe_10.csv,1.5 kN,0.5 s\nframe_1.csv,150 N,1 s\n",
    ],
    ids=["header", "European", "row of units", "cells"],
)
def test_a_table_gives_the_order_the_forces_and_the_times(folder, field, table):
    (folder / "loads.csv").write_text(table)
    frames = read_series(folder / "loads.csv")
    check_scaled(field, frames, [10, 1])
    assert [(frame.force, frame.time) for frame in frames] == [(1500, 0.5), (150, 1)]
    assert "Frame 2            frame_1.csv; 35 points; 150 N, 1 s" in as_text(describe(folder / "loads.csv"))
    beside = read_series(folder)
    assert len(beside) == 3 and "loads.csv is a table of loads" in beside[0].warnings[0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("file,force [N]\nframe_1.csv,1\nframe_3.csv,2", r"loads.csv lists the frame 'frame_3.csv'"),
        ("file,force [N]\nframe_1.csv,1\nframe_2.csv", r"loads.csv: Line 3 \(frame_2.csv\) has no force"),
        ("file,force [N]\nframe_1.csv,1\n,2", "loads.csv: Line 3 names no file"),
        ("file,force [N]\nframe_1.csv,1\nframe_1.csv,2", r"2 row\(s\) for frame_1.csv, but there are 1"),
        ("file,force\nframe_1.csv,1", "needs a unit"),
        ("file,force [mm]\nframe_1.csv,1", "not a unit of force"),
        ("file,force [N]\nnotes.txt,1", "notes.txt: Found no rows"),
        ("file,force [N]\n", "lists no frames"),
    ],
    ids=range(8),
)
def test_a_bad_table_names_its_fault(folder, table, message):
    (folder / "loads.csv").write_text(table)
    with pytest.raises(InputError, match=message):
        read_series(folder / "loads.csv")


def test_forces_beside_a_pattern(folder):
    pattern = folder / "frame_*.csv"
    assert [frame.force for frame in read_series(pattern, forces=[1, "2 N", "0.01 kN"])] == [1, 2, 10]
    (folder / "forces.dat").write_text("force [N]\n1\n2\n")
    with pytest.raises(InputError, match=r"forces.dat has 2 force\(s\), but there are 3 frame"):
        read_series(pattern, forces=folder / "forces.dat")
    with pytest.raises(InputError, match="natural order"):
        read_series(sorted(folder.glob("frame_*.csv")), forces=[1, 2, 10])


def test_missing_and_unreadable_frames_are_named(folder, save, field):
    with pytest.raises(InputError, match=r"frame_3\.csv: There is no such file"):
        read_series([folder / "frame_1.csv", folder / "frame_3.csv"])
    with pytest.raises(InputError, match="No file matches"):
        read_series(folder / "step_*.csv")
    for text, message in [("", "empty"), (f"{HEADER}\n1,2,nan,nan\n", "No point"), ("x,y,u,v\n1,2,3,4\n", "unit")]:
        (folder / "frame_2.csv").write_text(text)
        with pytest.raises(InputError, match=rf"frame_2\.csv: .*{message}"):
            read_series(folder)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1))
def test_positions_on_a_moving_plane_give_the_strain_alone(tmp_path_factory, field, seed):
    random, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("stages")
    flat, stretch = np.pad(field.points, ((0, 0), (0, 1))), np.array([0.01, -0.003, 0])
    tilt = Rotation.from_rotvec([*random.uniform(-0.3, 0.3, 2), 0])
    for k in range(3):
        ids = random.permutation(35)[: 35 - 3 * k]
        rigid = Rotation.from_rotvec(k * random.uniform(-0.05, 0.05, 3))
        positions = rigid.apply(tilt.apply(flat * (1 + k * stretch))) + k * random.normal(size=3)
        (folder / f"stage_{k}.csv").write_text(stage(k, 0.1 + k, ids, positions[ids]))
    frames = read_series(folder)
    assert [len(frame.points) for frame in frames[1:]] == [32, 29] and not frames[0].values.any()
    np.testing.assert_allclose([[f.force, f.time] for f in frames], [[0, 0], [1000, 0.5], [2000, 1]])
    assert "carries 100 N" in frames[0].warnings[-1]
    for k, frame in enumerate(frames):
        assert set(map(tuple, frame.points)) <= set(map(tuple, frames[0].points))
        gradient = np.linalg.lstsq(frame.points - frame.points.mean(0), frame.values - frame.values.mean(0))[0]
        np.testing.assert_allclose((gradient + gradient.T) / 2, np.diag(k * stretch[:2]), atol=2e-5)


def test_crop_and_thin_choose_the_same_points_in_every_frame(save, field, tmp_path):
    save(HEADER, field.table, name="1.csv")
    save(HEADER, field.table[7:], name="2.csv")  # without its first row of points
    whole, less = read_series(tmp_path, thin=2, crop=[[1.5, -2], [4, 0]])
    assert len(whole.points) == 9 and less.points.tolist() == whole.points[3:].tolist()


def test_frames_show_that_their_coordinates_are_deformed(save, tmp_path):
    points = np.random.default_rng(0).random((40, 2))
    for k in (1, 2):
        save("x,y,u,v", (points * (1 + k / 50)).round(5), (points * k / 50).round(5), name=f"{k}.csv")
    first, second = read_series(tmp_path)
    np.testing.assert_allclose(first.points, points, atol=2e-5)
    assert np.array_equal(first.points, second.points)
    assert "move with the specimen" in read_series(tmp_path, deformed=False)[0].warnings[0]


def test_positions_that_cannot_be_joined_are_refused(save, field, tmp_path):
    flat = np.pad(field.points, ((0, 0), (0, 1)))
    save("x,y,z", flat, name="1.csv")
    for points, message in [
        (flat[1:], "34 points without ids"),
        (np.random.default_rng(0).permutation(flat), "not numbered"),
        (flat, "same place in every frame"),
    ]:
        save("x,y,z", points, name="2.csv")
        with pytest.raises(InputError, match=message):
            read_series(tmp_path)


@pytest.mark.parametrize("has_displacements", [False, True])
def test_stages_in_one_file(tmp_path, field, has_displacements):
    names = "id;x;y;z" + ";displacement_x;displacement_y;displacement_z" * has_displacements
    moves = [np.pad(k * field.values, ((0, 0), (0, 1))) for k in range(3)]
    flat = np.pad(field.points, ((0, 0), (0, 1)))
    path = tmp_path / "all.csv"
    path.write_text(
        "".join(stage(k, k, IDS, flat + u, *[u] * has_displacements, names=names) for k, u in enumerate(moves))
    )
    frames = read_series(path)
    check_scaled(field, frames, [0, 1, 2])
    assert [frame.force for frame in frames] == [0, 1000, 2000]
    with pytest.raises(InputError, match=r"3 frame.*series"):
        read(path)
    field.check(read(path, frame=3), 2 * field.values)
    assert len(describe(path)["frames"]) == 3


def test_frames_in_a_long_or_a_wide_table(save, field):
    rows = [np.column_stack([np.full((35, 2), [k, 10 * k]), field.points, k * field.values]) for k in (1, 2)]
    frames = read_series(save("frame,force [N],x,y,u,v", np.vstack(rows)))
    check_scaled(field, frames, [1, 2])
    assert [frame.force for frame in frames] == [10, 20]
    frames = read_series(save("% X,Y,u @ t=0.5,v @ t=0.5,u @ t=1,v @ t=1", field.table, 2 * field.values))
    check_scaled(field, frames, [1, 2])
    assert [frame.time for frame in frames] == [0.5, 1]


def test_a_time_for_each_row_of_a_scan_makes_no_frames(save, field):
    field.check(read(save("time [s],x,y,u,v", IDS // 7, field.table)))


def test_frames_among_arrays(tmp_path, field):
    path = tmp_path / "data"
    with h5py.File(path, "w") as file:
        file["x"], file["y"] = field.x, field.y
        for k in (1, 2, 10):
            file[f"step_{k}/u"], file[f"step_{k}/v"] = k * field.u, k * field.v
            file[f"step_{k}"].attrs["force_kN"] = k
    frames = read_series(path)
    check_scaled(field, frames, [1, 2, 10])
    assert [frame.force for frame in frames] == [1e3, 2e3, 1e4]
    stack = {"u": np.dstack([field.u, 2 * field.u]), "v": np.dstack([field.v, 2 * field.v]), "time_s": [3, 4]}
    savemat(path, {"x": field.x, "y": field.y, **stack}, appendmat=False)
    frames = read_series(path, axis_order="yxt")
    check_scaled(field, frames, [1, 2])
    assert [frame.time for frame in frames] == [3, 4]


def test_frames_along_an_axis_of_a_nifti_image(tmp_path):
    voxels = np.random.default_rng(0).random((3, 4, 5, 2, 3)) / 100
    nibabel.Nifti1Image(voxels, np.eye(4)).to_filename(tmp_path / "dvc.nii")
    frames = read_series(tmp_path / "dvc.nii", axis_order="xyztc")
    assert np.array_equal([frame.values for frame in frames], np.moveaxis(voxels, 3, 0).reshape(2, 60, 3))


def test_istra_steps_are_joined_by_their_grid(tmp_path, field):
    for k in range(2):
        with h5py.File(tmp_path / f"series_step_{k}.hdf5", "w") as file:
            valid = IDS.reshape(5, 7) != k
            for axis, place in zip("xyz", (field.x + k * field.u, field.y + k * field.v, 0 * field.x), strict=True):
                file[f"coordinates/coordinate_{axis}"] = place * valid
            file["coordinates/mask"], file["camera_pos_1/mask"] = valid.astype("u1"), np.ones((5, 7), "u1")
    rest, loaded = read_series(tmp_path)
    field.check(loaded, field.values[2:], field.points[2:])
    assert np.array_equal(rest.points, loaded.points)


def test_duodic_holds_the_positions_in_a_cell_array(tmp_path, field):
    cells = np.empty((2, 3), object)
    for k in range(3):
        cells[0, k] = np.pad(field.points + k * field.values, ((0, 0), (0, 1)))
        cells[1, k] = cells[0, k] + 5
    cells[0, 2][0] = np.nan
    savemat(
        tmp_path / "a.mat", {"DIC3D": {"Points3D": cells[:1], "Points3D_ARBM": cells[1:], "Faces": np.ones((9, 3))}}
    )
    *frames, last = read_series(tmp_path / "a.mat")
    check_scaled(field, frames, [0, 1])
    field.check(last, 2 * field.values[1:], field.points[1:])


def test_duodic_points_that_correlated_poorly_warn_and_can_be_dropped(tmp_path, field):
    points, costs = np.empty((2, 1, 2), object)
    for k in range(2):
        points[0, k] = np.pad(field.points + k * field.values, ((0, 0), (0, 1)))
        costs[0, k] = np.r_[0.01 + k, np.full(34, 0.01)][:, None]
    savemat(tmp_path / "a.mat", {"DIC3D": {"Points3D": points, "corrComb": costs}})
    first, last = read_series(tmp_path / "a.mat")
    assert first.warnings == ()
    assert 'keep = "corrComb < 0.2"' in last.warnings[0]
    field.check(read_series(tmp_path / "a.mat", keep="corrComb < 0.2")[1], field.values[1:], field.points[1:])
