"""What the volume back end concludes, against the truth and against the direct solver."""

import shutil
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest
from scipy.spatial import KDTree

import mevi_fenics as mevi
from mevi_fenics.backends.voxel.solver import MatrixFree, conjugate_gradients
from mevi_fenics.cli import main
from mevi_fenics.result.records import SUPPORTED, VIOLATED


def at(result, points):
    cells = KDTree(result.points[result.cells].mean(1)).query(points)[1]
    return {name: values[cells] for name, values in result.cell_data.items()}


def covered(fields, truth, name="youngs_modulus"):
    return np.mean((fields[f"{name}_lower"] <= truth) & (truth <= fields[f"{name}_upper"]))


def violated(result):
    return [region for region in result.summary.regions if region.verdict == "violated"]


def test_plane_waves_give_their_modulus_and_loss(plain):
    result = plain[0]
    assert result.summary.settings["backend"] == "volume" and result.summary.converged
    assert result.cell_data["shear_modulus"] == pytest.approx(3.0, rel=0.02)
    assert result.cell_data["loss_factor"] == pytest.approx(0.2, abs=0.02)
    assert covered(result.cell_data, 9.0) > 0.9
    assert result.summary.experiments[0]["noise"] == pytest.approx([1e-4] * 3, rel=0.25)
    assert not result.summary.regions and result.summary.shares["supported"] > 0.6


def test_a_masked_thin_slab_of_long_voxels_in_the_other_sign_convention(gel):
    points = gel.lattice((14, 14, 5), np.diag([1.8, 2.2, 3.5]))
    experiment = gel.experiment(points[np.hypot(*points.T[:2]) < 13])
    experiment = replace(experiment, data=replace(experiment.data, values=experiment.data.values.conj()))
    result = mevi.infer(gel.problem(experiment, mevi.laws.incompressible(prior="uniform"))).result
    modulus = result.summary.constants["youngs_modulus"]
    assert modulus["lower"] < 9.0 < modulus["upper"] < 1.15 * modulus["lower"]
    assert result.summary.constants["loss_factor"]["mean"] == pytest.approx(0.2, abs=0.02)
    assert len(result.cells) == len(experiment.data.points)
    assert result.misfits[0].fitted == pytest.approx(experiment.data.values, abs=6e-4)
    assert SUPPORTED not in at(result, points[abs(points[:, 2]) > 6])["verdict"]
    assert "voxels thick" in " ".join(result.summary.warnings)


def test_fluid_in_a_slab_whose_slices_move_is_found_and_spares_the_tissue(make_slab):
    specimen = make_slab(6, "fluid")
    result = mevi.infer(specimen.problem()).result
    fields, clear = at(result, specimen.points), specimen.distance > specimen.margin
    assert "motion of its own" in " ".join(result.summary.instrument)
    assert [region.cause for region in violated(result)] == ["fluid"]
    assert violated(result)[0].error_lower > 0.2  # though the balance sees a tenth of its square
    assert np.mean(fields["verdict"][specimen.distance == 0] == VIOLATED) > 0.5
    assert np.mean(fields["verdict"][clear] == VIOLATED) < 0.02
    assert covered(at(result, specimen.points[clear]), specimen.modulus[clear]) > 0.9


def test_a_slabs_bound_is_no_less_than_that_of_solves_that_are_run_to_their_end(make_slab, monkeypatch):
    """The draws of short solves alone would give less. With their inflation off, it is a quarter more."""
    problem = make_slab(7303).problem()
    shipped = mevi.infer(problem).result.summary.ladder[0]["median_bound"]
    column = MatrixFree.column

    def to_the_end(self, side, iterations=None, start=None):
        if iterations is None:
            return conjugate_gradients(self._posterior.product, self._posterior.precondition, side, 150)
        return column(self, side, iterations, start)

    monkeypatch.setattr(MatrixFree, "column", to_the_end)
    monkeypatch.setattr("mevi_fenics.backends.voxel.view.VoxelView._inflation", 1.0)
    assert 0.95 < shipped / mevi.infer(problem).result.summary.ladder[0]["median_bound"] < 1.4


def test_frequencies_that_disagree_need_dispersion(gel):
    points, power = gel.lattice((11, 11, 8)), 0.45
    shears = {frequency: 3 * (1j * frequency / 70) ** power / np.cos(np.pi * power / 2) for frequency in (45, 100)}
    problem = gel.problem([gel.experiment(points, f, shear, seed=f) for f, shear in shears.items()])
    summary = mevi.infer(problem, steps=8).summary
    assert summary.shares["supported"] == 0 and summary.regions[-1].cause == "dispersion"
    result = mevi.infer(replace(problem, dispersion="power_law", reference_frequency=70)).result
    assert not result.summary.regions
    assert np.median(result.cell_data["shear_modulus"]) == pytest.approx(3.0, rel=0.04)
    assert covered(result.cell_data, 9.0) > 0.9


def test_a_lesion_of_fibres_is_found_in_a_scan_and_their_image_clears_it(make, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    specimen = make(1, "anisotropy", shape=(shape := (17, 17, 12)), harmonic=True, noise=0.015)
    lesion, affine = specimen.distance == 0, np.diag([2.0, 2, 2, 1])
    affine[:3, 3] = specimen.points[0]
    images = {
        "wave": specimen.experiment.data.values.astype(np.complex64),
        "fibres": np.tile(specimen.direction, (len(lesion), 1)),
        "atlas": lesion.astype(np.int16),
    }
    for name, values in images.items():
        image = nibabel.Nifti1Image(values.reshape(*shape, *values.shape[1:]), affine)
        image.header.set_xyzt_units("mm")
        image.to_filename(f"{name}.nii")
    command = ["infer", "wave.nii", "--frequency", f"{specimen.experiment.frequency} Hz", "--density", "1000 kg/m^3"]
    command += ["--roi", "lesion", "file=atlas.nii", "label=1"]

    assert main([*command, "--law", "incompressible", "-o", "isotropic"]) == 0
    result = mevi.load("isotropic").result
    (region,) = violated(result)
    assert region.cause == "anisotropy" and abs(np.dot(region.direction, specimen.direction)) > 0.85
    assert result.summary.rois["lesion"]["shares"]["violated"] > 0.6
    verdicts = np.asarray(nibabel.load("isotropic/verdict.nii.gz").dataobj).ravel()
    clear = specimen.distance > 5
    assert np.mean(verdicts[lesion] == VIOLATED) > 0.6 > 0.05 > np.mean(verdicts[clear] == VIOLATED)
    assert covered(at(result, specimen.points[clear]), specimen.modulus[clear]) > 0.9
    assert not list(tmp_path.glob("isotropic/*checkpoint*"))

    fibrous = ["--law", "transversely_isotropic", "--poisson", "0.5", "--direction", "fibres.nii"]
    assert main([*command, *fibrous, "-o", "fibrous"]) == 0
    result = mevi.load("fibrous").result
    assert not result.summary.regions
    gain = at(result, specimen.points)["tensile_anisotropy"]
    assert np.median(gain[lesion]) > 1 > 0.1 > np.median(abs(gain[clear]))


def test_it_agrees_with_the_direct_solver(make):
    """They are compared on average, since each solver's learned variances are uncertain on so few points."""
    ratios, shares = [], []
    for seed, noise in ((0, 0.004), (1, 0.002), (3, 0.008)):
        specimen = make(seed, shape=(9, 9, 8), harmonic=False, noise=noise)
        results = [mevi.infer(specimen.problem(), backend=name).result for name in ("volume", "direct")]
        ours, theirs = (at(result, specimen.points) for result in results)
        shares.append([covered(theirs, ours["youngs_modulus"]), covered(ours, theirs["youngs_modulus"])])
        assert violated(results[0]) == violated(results[1]) == []
        assert set(theirs) <= set(ours)
        widths = [np.median(each["youngs_modulus_upper"] - each["youngs_modulus_lower"]) for each in (ours, theirs)]
        ratios.append(widths[0] / widths[1])
    assert np.mean(shares, axis=0).min() > 0.9
    assert np.exp(np.mean(np.log(ratios))) == pytest.approx(1, abs=0.3)


def test_both_solvers_find_the_same_region(make):
    specimen = make(0, "anisotropy", shape=(12, 12, 10), harmonic=False, noise=0.002)
    results = [mevi.infer(specimen.problem(), backend=name).result for name in ("volume", "direct")]
    ours, theirs = (result.summary.regions[0] for result in results)
    assert np.linalg.norm(np.subtract(ours.centre, theirs.centre)) < 3
    assert ours.verdict == "violated" and ours.cause == "anisotropy"
    assert np.mean(at(results[0], specimen.points[specimen.distance == 0])["verdict"] == VIOLATED) > 0.7


@pytest.mark.parametrize("harmonic", [True, False])
def test_swapped_axes_are_named_and_the_law_is_not_blamed(make, harmonic):
    specimen = make(1, shape=(9, 9, 8) if harmonic else (14, 14, 12), harmonic=harmonic, noise=0.001 + 0.01 * harmonic)
    data = replace(specimen.experiment.data, values=specimen.experiment.data.values[:, ::-1])
    problem = replace(specimen.problem(), experiments=[replace(specimen.experiment, data=data)])
    summary = mevi.infer(problem, backend="volume", steps=6).summary
    assert "(uz, uy, ux) in place of" in " ".join(summary.warnings)
    assert summary.shares["undetermined"] == 1 and not summary.fails_everywhere


def test_a_strong_compression_wave_changes_nothing(gel, plain):
    experiment = gel.experiment(points := gel.lattice())
    values = experiment.data.values + 0.05 * np.exp(0.003j * points[:, :1]) * [1, 0, 0]
    result = mevi.infer(gel.problem(replace(experiment, data=replace(experiment.data, values=values)))).result
    assert result.cell_data["shear_modulus"] == pytest.approx(plain[0].cell_data["shear_modulus"], rel=0.01)
    assert result.summary.experiments[0]["noise"] == pytest.approx([1e-4] * 3, rel=0.25)


def test_a_map_that_follows_the_strain_is_not_supported(gel):
    """A rod is pulled out of a uniform solid whose stress is the root of its strain. The shear stress falls as 1/r."""
    points = gel.lattice((11, 9, 8)) + np.array([24, 0, 0])
    values = np.outer(1 / np.hypot(*points.T[:2]), [0, 0, 2])
    data = mevi.Observations(points, np.random.default_rng(0).normal(values, 2e-5))
    problem = mevi.Problem(mevi.laws.isotropic(0.3), mevi.Experiment(data))
    summary = mevi.infer(problem, backend="volume").summary
    assert summary.shares["supported"] == 0 and summary.regions[-1].cause == "nonlinear or yielding"


def test_quiet_data_that_were_dragged_aside_are_not_absorbed_by_a_speckled_map(make):
    specimen = make(74, "bad data")
    result = mevi.infer(specimen.problem(), backend="volume").result
    assert np.mean(at(result, specimen.points[specimen.distance == 0])["verdict"] == VIOLATED) > 0.5


def test_a_smooth_static_modulus_is_not_taken_for_anisotropy(make):
    specimen = make(0, shape=(14, 14, 12))
    result = mevi.infer(specimen.problem(), backend="volume").result
    fields = at(result, specimen.points)
    assert specimen.description.endswith("static, graded") and result.summary.modulus_unit == "relative"
    assert not result.summary.regions and result.summary.shares["supported"] > 0.9
    assert covered(fields, specimen.modulus / np.median(specimen.modulus)) > 0.9


def test_noise_on_a_uniform_strain_is_not_taken_for_anisotropy(gel):
    points = gel.lattice((28, 28, 22), 2 * np.eye(3))
    values = np.random.default_rng(0).normal(points * [0.003, 0.003, -0.01], 1e-4)
    problem = mevi.Problem(mevi.laws.isotropic(0.3), mevi.Experiment(mevi.Observations(points, values)))
    summary = mevi.infer(problem, backend="volume").summary
    assert not summary.widespread_error and not summary.regions


def through_a_lens(specimen):
    """At a strain of 0.3%, with a radial false strain of 0.2% in the corners."""
    data = specimen.experiment.data
    radii = (data.points**2).sum(1, keepdims=True)
    values = 0.3 * data.values + 2e-3 * data.points * radii / radii.max() / 3
    return replace(specimen, experiment=mevi.Experiment(replace(data, values=values)))


@pytest.mark.parametrize("backend", ["volume", "direct"])
def test_both_solvers_take_a_lens_off(make, backend):
    specimen = through_a_lens(make(3, shape=(12, 12, 10), harmonic=False))
    result = mevi.infer(specimen.problem(), backend=backend).result
    assert "distortion" in result.summary.instrument[0] and not result.summary.regions
    assert np.median(abs(result.cell_data["youngs_modulus"] - 1)) < 0.03


def test_a_lens_resumes_from_a_checkpoint_and_runs_through_torch(make, tmp_path, monkeypatch):
    pytest.importorskip("torch")
    problem = through_a_lens(make(3, shape=(10, 10, 9), harmonic=False)).problem()
    whole = mevi.infer(problem, backend="volume", device="cpu").result
    by_torch = mevi.infer(problem, backend="volume", device="torch:cpu").result
    assert by_torch.cell_data["youngs_modulus"] == pytest.approx(whole.cell_data["youngs_modulus"], rel=0.01)

    def interrupt(stage, share):
        if stage == "Fitting" and share:
            raise KeyboardInterrupt

    monkeypatch.setattr("mevi_fenics.backends.voxel.checkpoint.INTERVAL", 0)
    monkeypatch.setattr("mevi_fenics.backends.voxel.checkpoint.PATIENCE", 0)
    options = {"backend": "volume", "device": "cpu", "checkpoint": tmp_path / "state.npz"}
    with pytest.raises(KeyboardInterrupt):
        mevi.infer(problem, progress=interrupt, **options)
    resumed = mevi.infer(problem, **options).result
    assert resumed.summary.settings["resumed_from_step"] > 1
    assert np.array_equal(resumed.cell_data["youngs_modulus"], whole.cell_data["youngs_modulus"])


def test_a_static_checkpoint_of_version_1_resumes_with_a_new_lens(gel, tmp_path):
    """Release 0.2.0 wrote it after three steps."""
    path = shutil.copy(Path(__file__).with_name("version_1_static.npz"), tmp_path)
    points = gel.lattice((6, 6, 6))
    values = np.random.default_rng(0).normal(0.01 * points * [1, -0.3, -0.3], 1e-4)
    problem = mevi.Problem(mevi.laws.isotropic(0.3), mevi.Experiment(mevi.Observations(points, values)))
    result = mevi.infer(problem, backend="volume", checkpoint=path).result
    assert result.summary.settings["resumed_from_step"] == 3 and result.summary.converged
    assert result.cell_data["youngs_modulus"] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_a_uniform_strain_has_no_other_axes_to_prefer(gel, noise):
    points = gel.lattice((12, 12, 10))
    values = np.random.default_rng(0).normal(0.01 * points * [1, -0.3, -0.3], noise)
    problem = mevi.Problem(mevi.laws.isotropic(0.3), mevi.Experiment(mevi.Observations(points, values)))
    summary = mevi.infer(problem, backend="volume").summary
    assert not summary.warnings and summary.shares["supported"] > 0.8


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_swapped_axes_are_named_in_any_unit_of_length(make, scale):
    specimen = make(1, shape=(9, 9, 8), harmonic=True, noise=0.011)
    data = specimen.experiment.data
    data = mevi.Observations(scale * data.points, scale * data.values[:, ::-1])
    experiments = [replace(specimen.experiment, data=data)]
    problem = replace(specimen.problem(), experiments=experiments, density=1e-6 / scale**2)
    assert "(uz, uy, ux) in place of" in " ".join(mevi.infer(problem, backend="volume", steps=6).summary.warnings)
