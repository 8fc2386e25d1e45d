"""Simulated scans and movies: the solvers against closed forms, and the files against what the readers make of them."""

import numpy as np
import pytest
from scipy.special import hankel2

from mevi_fenics import InputError, read_case
from mevi_fenics.synthetic import Noise, simulate

MEDIUM = """
[specimen]
length_unit = "mm"
box = {box}
density = "1000 kg/m^3"
frequency = "{frequency} Hz"
[mesh]
vertices = {vertices}
[[region]]
law = "{law}"
modulus = "12 kPa"
loss_factor = 0.2
"""
SLAB = MEDIUM.format(box=[[0, 0, 0], [96, 8, 8]], frequency=60, vertices=[96, 8, 8], law="incompressible")
DRIVEN = "[[driver]]\nbox = [[46, 0, 0], [50, 8, 8]]\ndirection = [1, 1, 0]\n[scan]\n"
SHEET = MEDIUM.format(box=[[-40, 0], [40, 4]], frequency=250, vertices=[500, 8], law="antiplane_shear")
MOVIE = '[movie]\nframe_rate = "5 kHz"\nframes = 150\n'


def assert_proportional(found, exact, within):
    factor = np.vdot(exact, found) / np.vdot(exact, exact)
    assert np.linalg.norm(found - factor * exact) < within * np.linalg.norm(found)


@pytest.mark.parametrize("shear", [4, 6])
def test_a_driven_slab_makes_the_standing_wave_of_a_repeating_solid(solved, shear):
    matrix = f'[[region]]\nmodulus = "1 kPa"\nloss_factor = 0.2\nvoigt = {np.diag([9, 9, 9, 1, 1, shear]).tolist()}\n'
    x = np.linspace(54, 90, 30)
    found = solved(SLAB + matrix * (shear != 4) + DRIVEN).solution.at(np.column_stack([x, 0 * x + 4, 0 * x + 4]))
    k = 2 * np.pi * 60 / np.sqrt(shear * (1 + 0.2j)) / 1000
    assert_proportional(found[:, 1], np.cos(k * (96 - x)), 0.005)
    assert np.ptp(np.abs(found[:, 0])) < 1e-3 * np.abs(found[:, 1]).max()  # the pressure takes the force along x


@pytest.mark.parametrize("spreading", [True, False])
def test_a_push_makes_the_wave_of_a_kelvin_voigt_solid(solved, spreading):
    simulation = solved(SHEET + MOVIE + f"[push]\nx = 0\nwidth = 1.5\nspreading = {str(spreading).lower()}\n")
    x = np.linspace(4, 20, 30)
    frames = simulation.solution.at(np.column_stack([x, 0 * x + 2]))
    for frequency in (200, 300):
        k = 2 * np.pi * frequency / np.sqrt(4 * (1 + 0.2j * frequency / 250)) / 1000
        found = frames @ np.exp(-2j * np.pi * frequency * np.arange(1, 151) / 5000)
        assert_proportional(found, hankel2(0, k * x) if spreading else np.exp(-1j * k * x), 0.02)


def test_the_heads_files_give_back_its_wave_to_the_stated_noise(tmp_path):
    head = simulate("head")
    head.write(tmp_path)
    data = read_case(tmp_path / "case.toml").experiments[0].data
    exact = head.solution.at(data.points)
    left = data.values - np.vdot(exact, data.values) / np.vdot(exact, exact) * exact
    assert np.std((left - left.mean(axis=0)).real / data.deviations) == pytest.approx(1, abs=0.1)
    assert np.array_equal(data.values, head.observations.values)
    truth = head.truth()
    assert set(truth["modulus"][truth["invalid"] == 0]) == {6.6, 9.3} and 0.01 < truth["invalid"].mean() < 0.03


@pytest.mark.parametrize(("name", "scanned"), [("liver", "mr"), ("push", "movie")])
def test_a_shipped_scan_is_written_the_same_twice(tmp_path, name, scanned):
    simulation = simulate(name)
    simulation.write(tmp_path)
    (tmp_path / "case.toml").write_text((tmp_path / "case.toml").read_text() + "# mine\n")
    assert simulation.measured().write(tmp_path) == ["case.toml"]
    problem = read_case(tmp_path / "case.toml")
    assert [e.frequency for e in problem.experiments] == [e.frequency for e in simulation.problem().experiments]
    assert (problem.experiments[0].data.scanned, problem.experiments[0].data.warnings) == (scanned, ())


def test_a_vibrators_movie_of_a_finite_element_wave(solved):
    strip = MEDIUM.format(box=[[0, 0], [20, 4]], frequency=250, vertices=[41, 5], law="antiplane_shear")
    simulation = solved(strip + MOVIE + '[[support]]\nwhere = "left"\ndisplacement = "0.01 mm"\n')
    data = simulation.measured(noise=Noise(percent=1)).observations
    k = 2 * np.pi * 250 / np.sqrt(4 * (1 + 0.2j)) / 1000
    assert np.allclose(data.values[:, 0], 0.01 * np.cos(k * (20 - data.points[:, 0])) / np.cos(20 * k), atol=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SHEET + "[push]\nx = 0\nwidth = 1\n", r"needs a \[movie\]"),
        (SHEET + MOVIE + "[push]\nx = 50\nwidth = 1\n", "an x inside its box"),
        (SLAB.replace("0.2", "0") + DRIVEN, "needs a loss_factor"),
        (SLAB.replace("60 Hz", "600 Hz") + DRIVEN, "Use more vertices"),
        (SLAB + "[[driver]]\n[scan]\n", "needs a shape"),
        (SLAB + DRIVEN + '[[support]]\nwhere = "left"\n', "in one way"),
    ],
)
def test_a_bad_spec_names_its_cause(solved, text, message):
    with pytest.raises(InputError, match=message):
        solved(text)


def test_the_pixels_that_zero_filling_adds_hold_the_wave_too():
    liver = simulate("liver")
    found = liver.observations
    assert_proportional(found.values.ravel(), liver.solution.at(found.points).ravel(), 0.04)
