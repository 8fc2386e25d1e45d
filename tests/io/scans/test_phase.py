"""MR phase in NIfTI images, against the waves that it was made from."""

import os
from pathlib import Path
from types import SimpleNamespace

import nibabel
import numpy as np
import pytest

from mevi_fenics import InputError, read_waves
from mevi_fenics.io.scans import describe, is_scan
from mevi_fenics.judge.examination import OTHER_AXES
from mevi_fenics.posterior.warnings import of_the_judge

PHASE = {"frequency": "50 Hz", "quantity": "phase", "axis_order": "xyztc"}


@pytest.mark.parametrize("count", [3, 4, 5, 8])
def test_wrapped_phase_gives_the_wave(mr, count):
    exact = 1.5 * mr.waves()
    (found,) = read_waves(mr.nifti(mr.wrapped(mr.offsets(exact, count))), **PHASE)
    assert mr.error(found, exact) < 0.01
    assert (found.frequency, found.scanned, found.dropped, found.warnings) == (50, "mr", {}, ())
    assert len(found.instrument) == 1


@pytest.mark.parametrize(
    ("turn", "lowest"), [(8192, -4096), (4096, 0), (4096, -2048), (2000 * np.pi, -3142), (360, -180), (5000, 0)]
)
def test_a_scanners_integers_become_radians(mr, turn, lowest):
    exact = mr.waves()
    stored = np.floor((mr.wrapped(mr.offsets(exact)) / (2 * np.pi) + 0.5) * turn + lowest).astype(np.int16)
    assert mr.error(read_waves(mr.nifti(stored), **PHASE)[0], exact) < 0.01


def test_phase_that_is_unwrapped_already_is_left_so(mr):
    exact = 9 * mr.waves()  # steps of more than π between voxels, which no unwrapping could follow
    assert mr.error(read_waves(mr.nifti(mr.offsets(exact)), **PHASE)[0], exact) < 1e-6


def test_a_background_with_no_smoothness_drops_out(mr):
    exact = mr.waves()
    background = np.random.default_rng(1).uniform(-3, 3, (*exact.shape[:3], 1, 3))
    assert mr.error(read_waves(mr.nifti(mr.wrapped(mr.offsets(exact) + background)), **PHASE)[0], exact) < 0.01


@pytest.mark.parametrize("count", [4, 8])
@pytest.mark.parametrize("delays", [1.2 * np.arange(8), 2.5 * (np.arange(8) % 2) + 0.3 * np.arange(8)])
def test_each_slices_own_phase_is_removed(mr, delays, count):
    exact = mr.waves() + np.array([3, 2j, 0])
    path = mr.nifti(mr.wrapped(mr.offsets(exact * np.exp(1j * delays)[:, None], count)))
    (found,) = read_waves(path, **PHASE)
    assert mr.error(found, exact) < 0.03
    assert "own wave phase" in found.instrument[1]
    assert mr.error(read_waves(path, **PHASE, slice_phases=False)[0], exact) > 0.3


def test_a_wave_that_crosses_the_slices_is_no_delay(mr):
    exact = np.exp(-0.7j * np.arange(8))[:, None] * [1, 1j, 0] + 0.2 * mr.waves()
    (found,) = read_waves(mr.nifti(mr.wrapped(mr.offsets(exact))), **PHASE)
    assert mr.error(found, exact) < 0.02


def test_one_direction_cannot_tell_a_delay_and_says_so(mr):
    steady = mr.waves()[..., :1] * np.exp(1.2j * np.arange(8))[:, None]
    path = mr.nifti(mr.wrapped(mr.offsets(steady)))
    assert "set slice_phases = true" in read_waves(path, **PHASE)[0].warnings[0]
    assert "may read high" in read_waves(path, **PHASE, slice_phases=True)[0].warnings[0]


def test_a_constant_in_each_slice_is_mostly_removed(mr):
    exact = mr.waves((20, 18, 16))
    jitter = 0.5 * np.random.default_rng(2).standard_normal((16, 3))
    (found,) = read_waves(mr.nifti(mr.wrapped(mr.offsets(exact + jitter))), **PHASE)
    curvature = np.diff(found.values.reshape(exact.shape) - exact, 2, axis=2)
    assert np.abs(curvature).mean() < 0.2 * np.abs(np.diff(jitter, 2, axis=0)).mean()


def test_each_slices_own_tilt_is_mostly_removed_from_a_slab(mr):
    exact = mr.waves((40, 36, 5), wavelength=60)
    tilts = np.linspace(-1, 1, 40)[:, None, None, None] * 0.2 * np.random.default_rng(2).standard_normal((5, 3))
    (found,) = read_waves(mr.nifti(mr.wrapped(mr.offsets(exact + tilts))), **PHASE)
    roughness = np.diff(found.values.reshape(exact.shape) - exact, 3, axis=2)
    assert np.abs(roughness).mean() < 0.2 * np.abs(np.diff(tilts, 3, axis=2)).mean()
    assert "motion of its own" in found.instrument[-1]


def test_a_sheet_that_slides_along_the_slices_is_no_motion_of_theirs(mr):
    exact = 0.3 * mr.waves((20, 18, 16), wavelength=60) + (np.arange(16) > 7)[:, None] * [1, 0.5j, 0]
    (found,) = read_waves(mr.nifti(mr.wrapped(mr.offsets(exact), noise=0.05)), **PHASE)
    assert mr.error(found, exact) < 0.06 and "motion of its own" not in " ".join(found.instrument)


def test_the_divergence_finds_the_directions(mr):
    exact = mr.waves()
    path = mr.nifti(mr.wrapped(mr.offsets(exact[..., [2, 0, 1]] * [1, -1, 1])))
    (found,) = read_waves(path, **PHASE)
    assert mr.error(found, exact) < 0.01
    assert "k, -i, j" in found.warnings[0]
    assert mr.error(read_waves(path, **PHASE, components="kij")[0], exact) < 0.01
    for order in ("xyz", "jki", "jik"):  # no signs are fitted to a wrong order, so there is one warning
        (warning,) = read_waves(path, **PHASE, components=order)[0].warnings
        assert "k, -i, j" in warning and "Leave components out" in warning


def test_the_judge_names_no_other_directions_than_the_reader_has(mr):
    findings = SimpleNamespace(warnings=[OTHER_AXES.format("(uy, ux, uz) in place of (ux, uy, uz)"), "Another."])
    for order, expected in (([0, 1, 2], findings.warnings), ([2, 0, 1], ["Another."])):
        (data,) = read_waves(mr.nifti(mr.wrapped(mr.offsets(mr.waves()[..., order]))), **PHASE, components="xyz")
        assert of_the_judge(findings, data) == expected


@pytest.mark.parametrize(("rows", "is_said"), [(1, False), (5, True)])
def test_a_scan_that_loses_a_tenth_of_its_voxels_to_unwrapping_says_so(mr, rows, is_said):
    phase = mr.wrapped(mr.offsets(mr.waves((20, 18, 1))))
    phase[:rows] = np.random.default_rng(0).uniform(-np.pi, np.pi, phase[:rows].shape)
    mask = mr.nifti(np.ones(phase.shape[:3], dtype=np.uint8), "mask.nii")
    (found,) = read_waves(mr.nifti(phase), **PHASE, mask=str(mask))
    lost = found.dropped["could not be unwrapped"]
    assert any(f"{lost / 360:.0%} of the voxels ({lost} of 360)" in text for text in found.warnings) == is_said


@pytest.mark.parametrize(
    ("faster", "options"),
    [
        ("t", {"offsets": 8}),
        ("t", {}),
        ("t", {"axis_order": "xyztc"}),
        ("c", {}),
        ("c", {"offsets": 8, "axis_order": "xyzct"}),
    ],
)
def test_offsets_and_directions_on_one_axis_are_split(mr, faster, options):
    exact = mr.waves()
    images = mr.wrapped(mr.offsets(exact))
    stacked = (images.swapaxes(3, 4) if faster == "t" else images).reshape(*exact.shape[:3], 24)
    (found,) = read_waves(mr.nifti(mr.integers(stacked)), frequency=50, quantity="phase", **options)
    assert mr.error(found, exact) < 0.01
    assert any("3 directions × 8 offsets" in text for text in found.warnings) == ("offsets" not in options)


def test_many_files_are_joined_in_natural_order(mr, tmp_path):
    exact = mr.waves()
    images = mr.wrapped(mr.offsets(exact, 4))
    paths = [mr.nifti(images[..., n % 4, n // 4], f"phase_{n + 1}.nii.gz") for n in range(12)]
    (tmp_path / "notes.json").write_text("{}")
    for source in (tmp_path, tmp_path / "phase_*", paths):
        assert is_scan(source, {})
        assert mr.error(read_waves(source, frequency=50, quantity="phase", offsets=4)[0], exact) < 0.01
    mr.nifti(images[1:, ..., 0, 0], "phase_13.nii.gz")
    with pytest.raises(InputError, match=r"mixed series: phase_13\.nii\.gz"):
        read_waves(tmp_path, frequency=50)
    with pytest.raises(InputError, match="number 3 is missing"):
        read_waves(paths[:2] + paths[3:], frequency=50)


@pytest.fixture
def in_air(mr):
    """A cylinder of tissue whose halves have magnitudes of 1 and 0.5, in complex noise."""
    exact = mr.waves((40, 40, 4))
    i, j, _ = np.indices(exact.shape[:3])
    radius = np.hypot(i - 19.5, j - 19.5)
    noise = np.random.default_rng(0).standard_normal((2, 40, 40, 4, 8, 3)) * 0.02
    echoes = ((radius < 15) * np.where(j < 20, 1, 0.5))[..., None, None] * np.exp(1j * mr.wrapped(mr.offsets(exact), 0))
    return exact, echoes + noise[0] + 1j * noise[1]


def test_the_magnitude_gives_a_mask_and_the_noise(mr, in_air):
    exact, echoes = in_air
    magnitude = mr.nifti(np.abs(echoes), "magnitude.nii")
    (found,) = read_waves(mr.nifti(np.angle(echoes)), **PHASE, magnitude=magnitude)
    radii = np.hypot(*(found.points[:, :2] / 2 - 19.5).T)
    assert radii.max() < 15 and len(radii) > 4 * np.pi * 13**2
    expected = 0.02 * np.sqrt(2 / 8) / np.where(found.points[:, 1] < 40, 1, 0.5)
    assert np.allclose(found.deviations[:, 0], expected, rtol=0.1)
    assert mr.error(found, exact) < 0.03


def test_air_is_found_with_no_magnitude(mr, in_air):
    exact, echoes = in_air
    (found,) = read_waves(mr.nifti(np.angle(echoes)), **PHASE)
    assert found.dropped["pure noise"] > 3000 and len(found.points) > 4 * np.pi * 11**2
    assert mr.error(found, exact) < 0.03


def test_wrapped_data_are_noticed_undeclared(mr):
    exact = mr.waves()
    path = mr.nifti(mr.wrapped(mr.offsets(exact)))
    (found,) = read_waves(path, frequency=50, axis_order="xyztc")
    assert "wrapped" in found.warnings[0] and mr.error(found, exact) < 0.01
    lone = mr.nifti(mr.wrapped(mr.offsets(exact))[..., 0, 0], "lone.nii")
    assert "wrapped" in read_waves(lone, frequency=50)[0].warnings[0]


def test_a_slice_in_display_units_with_clipping(mr):
    exact = 1200 * mr.waves((40, 40, 1))[..., :1]
    shown = np.clip(2048 + mr.offsets(exact)[:, :, 0, :, 0], 0, 4095).astype(np.uint16)
    shown[:5] = 0
    (found,) = read_waves(mr.nifti(shown), frequency=60, axis_order="xyt")
    assert found.dropped["zero background"] == 200 and "end of the images' range" in found.instrument[0]
    assert mr.error(found, exact) < 1e-3
    assert "looks like time offsets" in read_waves(mr.nifti(shown), frequency=60)[0].warnings[0]


def test_twenty_periods_are_not_read_as_one(mr):
    exact = mr.waves((20, 18, 1))[..., :1]
    movie = (exact * np.exp(2j * np.pi * 20.3 * np.arange(160) / 160)).real
    (found,) = read_waves(mr.nifti(movie), frequency=100, axis_order="xyzt")
    assert "20.3 periods" in found.warnings[0] and mr.error(found, exact) < 1e-3


def test_a_weak_first_harmonic_is_reported(mr):
    exact = mr.waves()
    images = mr.offsets(exact) + 1.2 * mr.offsets(exact)[..., np.arange(8) * 2 % 8, :]
    assert "holds only 41%" in read_waves(mr.nifti(images), frequency=50, axis_order="xyztc")[0].warnings[0]


def test_a_zero_component_is_dropped_with_a_note(mr):
    (found,) = read_waves(mr.nifti(mr.waves() * [1, 0, 1]), frequency=50)
    assert found.components == (0, 2) and "along y is zero" in found.warnings[0]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda images: images, {"offsets": 7}, "24 images of each slice, which 7 offsets do not divide"),
        (lambda images: images, {"offsets": 4}, "make 6 directions"),
        (lambda images: images, {"offsets": 2}, "at least 3"),
        (lambda images: images[..., :2, :], {}, "at least 3 time offsets, and there are 2"),
        (lambda images: images[..., [0] * 8, :], {}, "No wave"),
        (lambda images: np.random.default_rng(0).uniform(-3.14, 3.14, images.shape), {}, "No wave"),
        (lambda images: np.random.default_rng(0).normal(0, 0.1, images[..., :3, :].shape), {}, "No wave"),
        (lambda images: images, {"frequency": None}, "frequency of the vibration is needed"),
        (lambda images: images, {"frequency": [50, 60]}, "frequency lists 2, but the images have 1"),
        (lambda images: images, {"axis_order": "xyt"}, "does not fit the shape"),
        (lambda images: images, {"ofsets": 8}, "Did you mean 'offsets'"),
    ],
)
def test_bad_input_names_its_cause(mr, change, options, message):
    with pytest.raises(InputError, match=message):
        read_waves(mr.nifti(change(mr.wrapped(mr.offsets(mr.waves())))), **PHASE | options)


@pytest.mark.parametrize("option", ["mask", "magnitude"])
def test_an_image_of_another_shape_is_refused(mr, option):
    other = mr.nifti(np.ones((20, 18, 7), np.uint8), "other.nii")
    with pytest.raises(InputError, match=rf"The {option} .*other\.nii.*\(20, 18, 7\)"):
        read_waves(mr.nifti(mr.offsets(mr.waves())), **PHASE, **{option: other})


def test_describing_needs_no_frequency(mr):
    facts = describe(mr.nifti(mr.wrapped(mr.offsets(mr.waves()))), quantity="phase")
    assert (facts["points"], facts["components"], facts["frequencies"]) == (2880, ["x", "y", "z"], [])


def test_a_measured_brain():
    folder = Path(os.environ.get("MEVI_TEST_DATA", ""), "scanner-phase")
    if not folder.is_dir():
        pytest.skip("$MEVI_TEST_DATA has no scanner-phase")
    (found,) = read_waves(
        folder / "phase.nii.gz", frequency=20, quantity="phase", magnitude=folder / "magnitude.nii.gz"
    )
    assert "3 directions × 8 offsets" in found.warnings[0] and "taken as k," in found.warnings[1]
    assert "own wave phase" in found.instrument[1]
    assert found.dropped["could not be unwrapped"] < 0.05 * len(found.points)


def test_two_wrapped_voxels_are_mended(mr):
    exact = 0.3 * mr.waves()
    images = mr.offsets(exact, 4)
    images += np.pi + 1e-3 - np.sort(images.ravel())[-2]
    assert mr.error(read_waves(mr.nifti(np.angle(np.exp(1j * images))), **PHASE)[0], exact) < 1e-3


def test_phase_too_steep_for_four_offsets_gets_a_warning(mr):
    exact = 4 * mr.waves()
    assert "unwrapping may be wrong" in read_waves(mr.nifti(mr.wrapped(mr.offsets(exact, 4))), **PHASE)[0].warnings[0]
    assert mr.error(read_waves(mr.nifti(mr.wrapped(mr.offsets(exact, 8))), **PHASE)[0], exact) < 0.01


@pytest.mark.parametrize(("level", "message"), [(0.0, "no voxel is left"), (-1.0, "swapped")])
def test_a_magnitude_that_is_none_is_refused(mr, level, message):
    with pytest.raises(InputError, match=message):
        read_waves(mr.nifti(mr.offsets(mr.waves())), **PHASE, magnitude=mr.nifti(np.full((20, 18, 8), level), "m.nii"))


@pytest.mark.parametrize("is_wrapped", [False, True])
def test_an_offset_that_repeats_the_first_is_left_out(mr, is_wrapped):
    exact = mr.waves((20, 18, 1))
    images = mr.offsets(exact)[..., [*range(8), 0], :]
    path = mr.nifti(mr.wrapped(images) if is_wrapped else images)
    (found,) = read_waves(path, **PHASE)
    assert mr.error(found, exact) < 0.01 and "repeats the first" in found.warnings[0]


@pytest.mark.parametrize("count", [5, 8])
def test_a_standing_wave_that_rests_between_two_offsets_keeps_both(mr, count):
    exact = mr.waves((20, 18, 1)).real * np.exp(1j * np.pi / count)
    assert mr.error(read_waves(mr.nifti(mr.wrapped(mr.offsets(exact, count))), **PHASE)[0], exact) < 0.02


def test_amplitudes_that_are_still_wrapped_are_noticed(mr):
    amplitudes = mr.wrapped(mr.waves((30, 30, 1)).real) + 1j
    assert "look like wrapped phase" in read_waves(mr.nifti(amplitudes), frequency=50)[0].warnings[0]


def test_a_guess_at_the_offsets_gives_their_final_number(mr):
    path = mr.nifti(mr.wrapped(mr.offsets(mr.waves())).reshape(20, 18, 8, 24, order="F"))
    (guess,) = [text for text in read_waves(path, frequency=50)[0].warnings if "cover one period" in text]
    assert "The 8 time offsets" in guess


def test_slices_far_apart_are_fitted_one_at_a_time(mr, tmp_path):
    exact = mr.waves((20, 18, 13))[:, :, ::4, 2:] * np.exp(1j * np.array([0, 2, 0.5, 4]))[:, None]
    affine = np.diag([2.0, 2, 8, 1])
    image = nibabel.Nifti1Image(mr.wrapped(mr.offsets(exact, 4))[..., 0], affine)
    image.set_qform(affine, "scanner")
    nibabel.save(image, path := tmp_path / "liver.nii")
    (found,) = read_waves(path, **PHASE)
    assert "Slice 2 of 4 is fitted alone" in found.warnings[0] and mr.error(found, exact[:, :, 1]) < 0.03
    (found,) = read_waves(path, **PHASE, slice=4)
    assert not found.warnings and mr.error(found, exact[:, :, 3]) < 0.03
    assert found.grid.affine[2, 3] == found.grid.qform[2, 3] == found.grid.sform[2, 3] == 24
    assert read_waves(path, **PHASE, slice="all")[0].points.shape == (20 * 18 * 4, 3)
    with pytest.raises(InputError, match="slice is 5, but the scan has 4"):
        read_waves(path, **PHASE, slice=5)
