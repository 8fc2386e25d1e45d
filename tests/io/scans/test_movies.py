"""Movies, against pulses and vibrations in closed form."""

import numpy as np
import pytest
from scipy.io import savemat
from scipy.special import hankel2

from mevi_fenics import Experiment, InputError, Problem, infer, laws, read_waves
from mevi_fenics.io.scans import is_scan
from mevi_fenics.result.records import UNDETERMINED, VIOLATED

X, Z, T = np.arange(44) * 0.5, 10 + np.arange(12) * 0.5, np.arange(1, 121) * 0.2  # mm and ms
UNITS = {"length_unit": "mm", "time_unit": "ms"}


def wavenumber(frequency):
    """In 1/mm, of a Kelvin–Voigt solid with G = 4 kPa and η = 0.4 Pa s."""
    omega = 2 * np.pi * frequency
    return omega * np.sqrt(1000 / (4000 + 0.4j * omega)) / 1000


def pulse(push, spreads=True, noise=0.003):
    """The (z, x, t) velocity from a line that pushes at 2 ms, summed over frequencies."""
    frequencies = np.arange(2.5, 1500, 5)
    phases = np.outer(np.maximum(np.abs(X - push), 0.3), wavenumber(frequencies))
    field = frequencies * hankel2(0, phases) if spreads else np.exp(-1j * phases)
    source = np.exp(-((frequencies / 550) ** 2))[:, None] * np.exp(2j * np.pi * np.outer(frequencies, T - 2) / 1000)
    movie = np.tile((field @ source).real, (len(Z), 1, 1))
    return movie / movie.max() + noise * np.random.default_rng(0).standard_normal(movie.shape)


def vibration(frequencies):
    amplitudes = [np.exp(-1j * wavenumber(each) * (0.8 * X + 0.6 * Z[:, None])) for each in frequencies]
    movie = sum(
        (a[..., None] * np.exp(2j * np.pi * f * T / 1000)).real for a, f in zip(amplitudes, frequencies, strict=True)
    )
    return amplitudes, movie + 5 + 0.3 * T


@pytest.fixture
def saved(tmp_path):
    def save(**arrays):
        given = {"x": X, "z": Z, "t": T} | arrays
        savemat(tmp_path / "movie.mat", {name: array for name, array in given.items() if array is not None})
        return tmp_path / "movie.mat"

    return save


def modulus(wave, near, far):
    """G* in Pa from the wave's advance and decay between two values of x."""
    x = np.unique(wave.points[:, 0])
    x = x[(near <= x) & (x <= far)]
    profile = np.array([wave.values[wave.points[:, 0] == each].mean() for each in x])
    slope = np.polyfit(x, np.log(np.abs(profile)) + 1j * np.unwrap(np.angle(profile)), 1)[0]
    return -1000 * (2 * np.pi * wave.frequency / (1000 * slope)) ** 2


def assert_is_the_solid(waves, near, far):
    for wave in waves:
        found = modulus(wave, near, far)
        assert found.real == pytest.approx(4000, rel=0.03)
        assert found.imag == pytest.approx(0.4 * 2 * np.pi * wave.frequency, rel=0.2)


@pytest.mark.parametrize(("push", "spreads"), [(-3, True), (25, True), (-3, False)])
def test_a_push_outside_the_field_gives_plane_waves(saved, push, spreads):
    path = saved(vz=pulse(push, spreads))
    assert is_scan(path, {})
    waves = read_waves(path, **UNITS)
    assert 3 <= len(waves) <= 4 and 80 < waves[0].frequency < waves[-1].frequency < 700
    assert (waves[0].scanned, waves[0].components, waves[0].source_zone, waves[0].warnings) == ("movie", (1,), None, ())
    assert any("cylinder" in note for note in waves[0].instrument) == spreads
    assert_is_the_solid(waves, 2, 19)


def test_spreading_would_be_taken_for_viscosity(saved):
    path = saved(vz=pulse(-3))
    (wave,) = read_waves(path, frequency=250, push="plane", **UNITS)
    assert modulus(wave, 2, 19).imag > 1.5 * 0.4 * 2 * np.pi * 250
    assert_is_the_solid(read_waves(path, band=["200 Hz", "400 Hz"], push="-0.3 cm", **UNITS), 2, 19)


def test_a_push_inside_the_field_is_marked(saved):
    waves = read_waves(saved(vz=pulse(7)), **UNITS)
    zone = waves[0].points[waves[0].source_zone, 0]
    assert 3 < zone.min() < 6.5 and 7.5 < zone.max() < 11
    assert_is_the_solid(waves, 10, 15)


def test_a_displacement_gives_the_same_solid(saved):
    displacement = np.cumsum(pulse(-3, noise=0), axis=2) + 0.003 * np.random.default_rng(0).standard_normal(
        (12, 44, 120)
    )
    assert_is_the_solid(read_waves(saved(uz=displacement), **UNITS), 2, 19)


def test_a_movie_that_ends_early_says_so(saved):
    (wave, *_) = read_waves(saved(vz=pulse(-3, spreads=False)[..., :60], t=T[:60]), **UNITS)
    assert "ends while the wave is crossing" in wave.warnings[0]
    assert wave.points[wave.source_zone, 0].min() > 10


@pytest.mark.parametrize(
    ("frequencies", "is_given"), [([313.0], False), ([313.0], True), ([110.0], False), ([200.0, 470.0], False)]
)
def test_a_vibrator_is_found_beside_a_drift(saved, frequencies, is_given):
    amplitudes, movie = vibration(frequencies)
    waves = read_waves(saved(uz=movie), frequency=frequencies if is_given else None, **UNITS)
    assert [wave.frequency for wave in waves] == pytest.approx(frequencies, rel=2e-3)
    for wave, exact in zip(waves, amplitudes, strict=True):
        assert np.abs(wave.values[:, 0] - exact.T.ravel()).max() < 0.05


def test_the_usual_ways_to_save_a_movie_agree(saved, mr):
    exact, movie = vibration([300.0])
    x, z = np.meshgrid(X, Z)
    frames = np.delete(np.arange(len(T)), [30, 31, 77])
    ways = [
        ({"uz": movie.T, "x": None, "z": None, "t": None, "lat_mm": X, "depth_mm": Z, "t_us": 1e3 * T}, {}),
        ({"uz": movie, "x": x, "z": z}, UNITS),
        ({"uz": movie[..., frames], "t": T[frames]}, UNITS),
        ({"uz": movie.reshape(-1, len(T)), "x": x.ravel(), "z": z.ravel()}, UNITS),
        ({"data": movie, "clock": T, "t": None}, UNITS | {"variables": {"displacement": "data", "time": "clock"}}),
        ({"uz": movie, "t": None}, {"length_unit": "mm", "frame_rate": "5 kHz"}),
    ]
    for arrays, options in ways:
        (wave,) = read_waves(saved(**arrays), **options)
        values = wave.values[np.lexsort(wave.points.T), 0]
        assert wave.frequency == pytest.approx(300, rel=1e-3) and wave.length_unit == "mm"
        assert np.abs(values / values[0] - exact[0].ravel() / exact[0][0, 0]).max() < 0.02
    assert read_waves(mr.nifti(movie), axis_order="xyt", frame_rate="5 kHz")[0].frequency == pytest.approx(300)


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        ({}, {"time_unit": None}, "no stated unit. Set time_unit"),
        ({}, {"time_unit": "h"}, "time_unit must be"),
        ({"t": T[::-1]}, {}, "must increase"),
        ({"t": None}, {"axis_order": "zxt"}, "no vector of times"),
        ({"t": T[1:]}, {"axis_order": "zxt"}, "119 times for 120 frames"),
        ({}, {"band": ["100 Hz", "3 kHz"]}, "under 2500 Hz"),
        ({"vz": np.random.default_rng(0).standard_normal((12, 44, 120))}, {}, "No wave"),
        ({"vz": np.ones((12, 44, 120))}, {}, "No wave"),
        ({"vz": vibration([300.0])[1]}, {"frequency": 500}, "vibrates at 300 Hz"),
        ({"vz": np.ones((44, 44, 120)), "z": X}, {}, "does not tell which axis is which"),
    ],
)
def test_a_bad_movie_names_its_cause(saved, arrays, options, message):
    with pytest.raises(InputError, match=message):
        read_waves(saved(**{"vz": pulse(-3)} | arrays), **UNITS | options)


def test_blank_and_noisy_frames_are_left_out(saved):
    movie = pulse(-3)
    movie[..., 0], movie[..., 1] = np.nan, 20 * np.random.default_rng(1).standard_normal(movie.shape[:2])
    waves = read_waves(saved(vz=movie), **UNITS)
    assert waves[0].instrument[0].startswith("2 frame(s)")
    assert_is_the_solid(waves, 2, 19)


def test_a_wave_along_the_depth_is_not_taken_for_a_push(saved):
    (wave, *_) = read_waves(saved(vz=pulse(-3).swapaxes(0, 1), x=Z, z=X), **UNITS)
    assert "not that of one push" in wave.warnings[0] and wave.deviations is None


def test_a_push_inside_the_field_is_left_out_of_the_verdict(saved):
    (wave,) = read_waves(saved(vz=pulse(10.2)), frequency=250, **UNITS)
    law = laws.viscoelastic(laws.antiplane_shear())
    result = infer(Problem(law, Experiment(wave, frequency=250), density=1e-6)).result
    x, verdict = result.points[result.cells].mean(axis=1)[:, 0], result.cell_data["verdict"]
    pushed = wave.points[wave.source_zone, 0]
    assert (verdict[(pushed.min() < x) & (x < pushed.max())] == UNDETERMINED).all()
    assert not (verdict == VIOLATED).any()
    assert np.median(result.cell_data["shear_modulus"]) == pytest.approx(4, rel=0.03)
    assert not any("wavelength" in text for text in result.summary.warnings)
