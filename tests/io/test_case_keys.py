"""Series, loads, regions and waves, from a case file and from flags."""

from pathlib import Path

import nibabel
import numpy as np
import pytest

from mevi_fenics import InputError, read_case
from mevi_fenics.cli import arguments, cases
from mevi_fenics.io.case import load

PLATE = '[material]\nlaw = "plane_stress"\npoisson = 0.3\nthickness = "2 mm"\n[output]\nmodulus_unit = "MPa"\n'
TISSUE = '[material]\nlaw = "incompressible"\ndensity = "1 g/cm^3"\n'
OBLIQUE = np.array([[0, -2.0, 0, 30], [1.6, 0, -1.8, -5], [1.2, 0, 2.4, 7], [0, 0, 0, 1]])


@pytest.fixture
def problem(tmp_path, monkeypatch):
    """The problem of a case file in a folder whose name a glob would misread, beside three frames."""
    folder = tmp_path / "test [1]"
    (folder / "frames").mkdir(parents=True)
    monkeypatch.chdir(folder)
    x, y = np.indices((6, 5)).reshape(2, -1)
    for step in (1, 2, 10):
        rows = np.column_stack([x, y, 1e-3 * step * x, -3e-4 * step * y])
        np.savetxt(f"frames/{step}.csv", rows, delimiter=",", header="x [mm],y [mm],ux [mm],uy [mm]", comments="")
    Path("loads.csv").write_text("file,force [kN]\nframes/1.csv,0.1\nframes/2.csv,0.2\nframes/10.csv,1\n")
    Path("forces.csv").write_text("force [N]\n100\n200\n1000\n")

    def read(text):
        (folder / "case.toml").write_text(text)
        return read_case(folder / "case.toml")

    return read


def from_flags(*words):
    given = arguments.parse(["infer", "-o", "out", *words])
    return cases.case_of(given, given.files)


def image(name, voxels, affine=OBLIQUE):
    written = nibabel.Nifti1Image(voxels, affine)
    written.header.set_xyzt_units("mm")
    written.to_filename(name)


def wave(shape):
    return np.exp(0.7j * np.indices((*shape, 3)).sum(0)).astype(np.complex64)


@pytest.mark.parametrize(
    "keys",
    [
        'series = "loads.csv"',
        'series = "frames/*.csv"\nforce = ["100 N", "0.2 kN", "1 kN"]',
        'series = "frames"\nforce = "forces.csv"',
    ],
)
def test_each_frame_has_its_force_and_the_resolved_case_repeats(problem, keys, tmp_path):
    first = problem(f'[data]\n{keys}\nforce_axis = "x"\nedge_margin = "400 µm"\n{PLATE}')
    (tmp_path / "elsewhere.toml").write_text(load(Path.cwd() / "case.toml").as_toml(tmp_path / "out"))
    Path("here.toml").write_text(load("case.toml").as_toml("."))
    for each in (first, read_case(tmp_path / "elsewhere.toml"), read_case("here.toml")):
        assert each.series and each.thickness == 2
        assert [e.load_cell.force for e in each.experiments] == pytest.approx([100, 200, 1000])
        assert [e.data.values.max() for e in each.experiments] == pytest.approx([0.005, 0.01, 0.05])
        assert each.experiments[0].load_cell.edge_margin == pytest.approx(0.4)


def test_a_series_from_flags_replaces_the_file_of_a_case(problem):
    problem(f'[data]\nfile = "frames/1.csv"\n{PLATE}')
    assert len(from_flags("case.toml", "--series", "frames/1.csv", "frames/2.csv").problem().experiments) == 2
    unused = from_flags("--series", "loads.csv", "--law", "plane_stress").problem().experiments[0]
    assert unused.load_cell is None and "force_axis" in unused.data.warnings[-1]


def test_shear_and_moment_in_consistent_numbers(problem):
    keys = 'force_axis = "y"\nshear_force = "-0.03 kN"\nmoment = "2 N m"\nmoment_at = "1 cm"'
    cell = problem(f'[data]\nfile = "frames/1.csv"\n{keys}\n{PLATE}').experiments[0].load_cell
    assert (cell.force, cell.axis) == (None, 1)
    assert (cell.shear, cell.moment, cell.moment_at) == pytest.approx((-30, 2000, 10))


def test_the_forces_of_the_files_can_be_shear_forces(problem):
    keys = 'series = "loads.csv"\nforce_axis = "x"\nshear_force = "files"'
    cells = [each.load_cell for each in problem(f"[data]\n{keys}\n{PLATE}").experiments]
    assert [cell.shear for cell in cells] == pytest.approx([100, 200, 1000]) and cells[0].force is None


def test_regions_from_flags_are_those_of_a_file(problem):
    rois = '[[roi]]\nname = "a"\nbox = [[-1, 0], [2, 2]]\n[[roi]]\nname = "b"\ncentre = [1, 2]\nradius = "0.2 cm"\n'
    written = problem(f'[data]\nfile = "frames/1.csv"\n{PLATE}{rois}').rois
    flags = ["--roi", "a", "box=-1,0,2,2", "--roi", "b", "centre=1,2", "radius=2"]
    assert from_flags("frames/1.csv", "--law", "plane_stress", *flags).problem().rois == written
    assert [roi.radius for roi in written] == [None, 2]


@pytest.mark.parametrize("shape", [(7, 6, 5), (7, 6, 1)])
def test_labels_follow_the_voxels_of_an_oblique_scan(problem, shape):
    image("wave.nii", wave(shape))
    labels = np.random.default_rng(0).integers(0, 3, shape).astype(np.uint8)
    image("atlas.nii", labels)
    rois = '[[roi]]\nname = "two"\nfile = "atlas.nii"\nlabel = 2\n[[roi]]\nname = "all"\nfile = "atlas.nii"\n'
    found = problem(f'[data]\nfile = "wave.nii"\nfrequency = "50 Hz"\n{TISSUE}{rois}')
    two, every = (roi.holds(found.experiments[0].data.points + 0.2) for roi in found.rois)
    assert (two == (labels.ravel() == 2)).all() and (every == (labels.ravel() > 0)).all()
    with pytest.raises(InputError, match="9"):
        problem(Path("case.toml").read_text().replace("label = 2", "label = 9"))


@pytest.mark.parametrize("affine", [np.diag([2.0, 2, 3, 1]), OBLIQUE])
def test_fibres_from_an_image(problem, affine):
    image("wave.nii", wave((7, 6, 5)), affine)
    vectors = np.random.default_rng(0).normal(size=(7, 6, 5, 3))
    image("fibres.nii", vectors, affine)
    material = TISSUE.replace("incompressible", "transversely_isotropic") + 'direction = "fibres.nii"'
    found = problem(f'[data]\nfile = "wave.nii"\nfrequency = "50 Hz"\n{material}')
    data, units = found.experiments[0].data, vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
    assert pytest.approx(units.reshape(-1, 3)) == found.law.constants["direction"](data.points.T).T
    assert any("fibres' image" in warning for warning in data.warnings) == (affine is OBLIQUE)
    assert str(Path.cwd() / "fibres.nii") in load("case.toml").as_toml()


def test_a_list_of_frequencies_and_dispersion(problem):
    x, _, t, f = np.indices((12, 10, 4, 2))
    np.save("scan.npy", np.cos(np.pi * t / 2 - 0.5 * (1 + f) * x))
    data = '[data]\nfile = "scan.npy"\naxis_order = "xytf"\npixel_size = "2 mm"\nfrequency = ["30 Hz", "0.06 kHz"]\n'
    found = problem(f'{data}{TISSUE}dispersion = "power_law"\nreference_frequency = "50 Hz"')
    assert [e.frequency for e in found.experiments] == pytest.approx([30, 60])
    assert (found.dispersion, found.reference_frequency, found.series) == ("power_law", 50, False)


def test_one_prior_for_every_constant_of_a_composite(problem):
    case = from_flags("frames/1.csv", "--law", "orthotropic", "--direction", "y", "--prior", "uniform")
    law = case.problem().law
    assert law.constants == {"direction": [0, 1]}
    assert {p.name: p.prior for p in law.parameters}["poisson"] == "uniform" == law.parameters[1].prior


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('series = "frames"\nfile = "frames/1.csv"', "not both"),
        ('file = "frames/*.csv"', "series"),
        ('file = "loads.csv"', "Give it as series"),
        ('series = "frames"\nforce_axis = "x"', "1.csv states none"),
        ('series = "frames"\nforce_axis = "x"\nforce = ["1 N", "2 N"]', "2 force.*3"),
        ('series = ["frames/1.csv", "frames/3.csv"]', "3.csv"),
        ('series = "frames"\nfrequency = "5 Hz"', "static test"),
        ('file = "frames/1.csv"\nmoment = "1 N m"', "force_axis"),
        ('file = "frames/1.csv"\nmoment = "1 N"\nforce_axis = "x"', "not a unit of moment"),
        ('file = "frames/1.csv"\n[[roi]]\nname = "a"\nlabel = 1', "needs the file"),
        ('file = "frames/1.csv"\n[[roi]]\nname = "a"', "one place"),
    ],
)
def test_mistakes_are_named(problem, keys, message):
    with pytest.raises(InputError, match=message):
        problem(f"[data]\n{keys}\n{PLATE}")
