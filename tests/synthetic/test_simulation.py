"""Specs, the synthetic instrument, and the files that they give."""

import re
from pathlib import Path

import numpy as np
import pytest

from mevi_fenics import InputError
from mevi_fenics.io.case import load
from mevi_fenics.synthetic import Noise, Sampling, simulate

BAR = """
[specimen]
length_unit = "mm"
box = [[0, 0], [8, 4]]
[mesh]
vertices = [9, 5]
degree = 1
[[region]]
law = "plane_strain"
poisson = 0.0
modulus = "2 kPa"
[[region]]
modulus = "4000 Pa"
polygon = [[6, -1], [9, -1], [9, 5], [6, 5]]
[[support]]
where = "left"
[[boundary]]
where = "right"
traction = ["0.1 kPa", 0]
"""


@pytest.fixture(scope="module")
def brain():
    return simulate("brain")


def errors(simulation, **noise):
    exact = simulation.measured(noise=Noise()).observations.values
    return simulation.measured(noise=Noise(**noise)).observations.values - exact


def test_the_brain_has_the_papers_figures(brain):
    truth = brain.truth()
    shares = [np.mean(truth["modulus"] == modulus) for modulus in (1, 1.4, 1.9)] + [truth["invalid"].mean()]
    assert np.round(100 * np.array(shares), 1).tolist() == [43.8, 30.5, 24.6, 1.1]
    assert truth["x"][truth["invalid"] == 1].mean() == pytest.approx(44, abs=0.2)
    experiment, values = brain.problem().experiments[0], brain.observations.values
    assert (experiment.frequency, values.shape) == (50, (4096, 2))
    assert experiment.noise == pytest.approx(0.00032 * np.sqrt(np.mean(values**2)), rel=1e-3)


def test_the_inclusion_follows_its_matrix(brain):
    cells = brain.solution.material == 5
    x, step = brain.solution.centres[cells], 1e-3 * np.eye(2)
    gradient = np.stack([(brain.solution.at(x + h) - brain.solution.at(x - h)) / 2e-3 for h in step], axis=-1)
    product = np.array([[2, -1], [-1, 1.75]]) @ (gradient + gradient.mT) / 2
    assert brain.solution.stress[cells] == pytest.approx((product + product.mT) / 2, abs=1e-8)


def test_the_phantoms_truth_is_relative_to_its_reference():
    phantom = simulate("phantom")
    assert "synthetic twin" in phantom.spec.description
    assert np.unique(phantom.truth()["modulus"]) == pytest.approx([1, 1.77], abs=0.005)
    assert phantom.problem().experiments[0].noise == pytest.approx([0.1, 0.001])


def test_the_block_carries_its_load():
    assert simulate("block").stresses()["stress_zz"].mean() == pytest.approx(-0.2)


def test_noise_has_its_level_correlation_and_outliers(brain):
    assert errors(brain, deviation=["1 mm", "2 µm"]).std(0) == pytest.approx([1, 0.002], rel=0.04)
    image = errors(brain, deviation="1 mm", correlation=0.6).reshape(64, 64, 2)
    moments = [np.mean(image**2), np.mean(image[1:] * image[:-1]), np.mean(image[:, 1:] * image[:, :-1])]
    assert moments == pytest.approx([1, 0.6, 0.6], abs=0.08)
    assert np.mean(abs(errors(brain, deviation="1 mm", outliers=0.05)).max(1) > 5) == pytest.approx(0.05, abs=0.01)
    assert (errors(brain, percent=1, seed=1) == errors(brain, percent=1, seed=1)).all()
    assert (errors(brain, percent=1, seed=1) != errors(brain, percent=1, seed=2)).all()


def test_sampling_varies_without_another_solve(brain):
    sparse = brain.measured(sampling=Sampling(grid=[32, 16], components="y"))
    assert sparse.solution is brain.solution
    assert (sparse.observations.values.shape, sparse.observations.components) == ((512, 1), (1,))
    assert sparse.observations.points.max(0) == pytest.approx([76, 108])


def test_the_files_hold_the_exact_solution(solved, tmp_path):
    solved(BAR).write(tmp_path / "out")
    data = load(tmp_path / "out/case.toml").problem().experiments[0].data
    x = data.points[:, 0]
    assert data.values[:, 0] == pytest.approx(0.1 * (np.minimum(x, 6) / 2 + np.maximum(x - 6, 0) / 4))
    truth = np.genfromtxt(tmp_path / "out/truth.csv", delimiter=",", names=True)
    assert truth.dtype.names == ("x", "y", "modulus", "invalid")
    assert (truth["modulus"] == np.where(truth["x"] > 6, 2, 1)).all()


def test_damped_data_are_written_as_complex(solved, tmp_path):
    text = BAR.replace("[mesh]", 'frequency = "20 Hz"\ndensity = "1 g/cm^3"\n[mesh]')
    simulation = solved(text.replace('"2 kPa"', '"2 kPa"\nloss_factor = 0.1') + "[noise]\npercent = 1")
    simulation.write(tmp_path)
    data = load(tmp_path / "case.toml").problem().experiments[0].data
    assert data.values == pytest.approx(simulation.observations.values)
    assert set(simulation.truth()["loss_factor"]) == {0, 0.1}


def test_another_poisson_ratio_is_invalid_unless_it_is_inferred(solved):
    text = BAR.replace('"4000 Pa"', '"4000 Pa"\npoisson = 0.4')
    assert solved(text).truth()["invalid"].mean() == 0.25
    assert not solved(text + '[case.material]\npoisson = "unknown"').truth()["invalid"].any()


def test_a_users_law_for_heat(solved, tmp_path):
    (tmp_path / "heat.py").write_text(
        "from mevi_fenics import Balance, Law, Parameter\n"
        "heat = Balance('gradient', field='temperature', flux='heat_flux', sign=-1)\n"
        "fourier = Law(stress=lambda gradient, k: -k * gradient, parameters=[Parameter('k')], balance=heat)"
    )
    text = BAR.replace("plane_strain", "heat.py:fourier").replace('["0.1 kPa", 0]', "-1")
    solved(text.replace('"2 kPa"', "2").replace('"4000 Pa"', "2")).write(tmp_path / "out")
    data = load(tmp_path / "out/case.toml").problem().experiments[0].data
    assert data.values[:, 0] == pytest.approx(data.points[:, 0] / 2)


def test_a_hole_is_not_sampled(solved):
    file = Path(__file__).parents[2] / "meshes/plate_with_hole.msh"
    text = BAR.replace("box = [[0, 0], [8, 4]]", "").replace("vertices = [9, 5]", f'file = "{file}"')
    points = solved(text.replace('"left"', '"fixed_end"') + "[sampling]\ngrid = [41, 21]").observations.points
    assert 3.9 < np.linalg.norm(points - [20, 10], axis=1).min() < 4.1


def test_a_users_files_are_never_overwritten(solved, tmp_path):
    first, folder = solved(BAR), tmp_path / "out"
    second = first.measured(noise=Noise(percent=1, known=True))
    assert first.write(folder) == second.write(folder) == []
    assert "noise" in (folder / "case.toml").read_text()
    (folder / "case.toml").write_text("mine")
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    assert second.write(folder) == ["case.toml"]
    with pytest.raises(InputError, match=r"case\.toml is your own"):
        first.write(folder)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("polygon", "polygone", "Did you mean 'polygon'"),
        ('law = "plane_strain"', "", "needs a law"),
        ('"2 kPa"', '"-2 kPa"', "outside"),
        ('"2 kPa"', '"2 kPa"\nloss_factor = 0.1', "needs a frequency"),
        ('"2 kPa"', '"2 kPa"\nradius = 1', "centre and a radius"),
        ('"2 kPa"', '"2 kPa"\ncentre = [0, 0]\nradius = 1', "no material"),
        ('"4000 Pa"', '"4 kPa"\nvoigt = [[1, 0], [0, 1]]', "3 rows"),
        ('"4000 Pa"', '"4 kPa"\nparameters = { fibre = 1 }', "no parameter 'fibre'"),
        ("[9, 5]\n", "[9, 5, 3]\n", "dimension of the mesh"),
        ('"mm"', '"kg"', "not a unit of length"),
        (", 0]\n", ', "unknown"]\n', "cannot be"),
        ("[mesh]", "[noise]\ncorrelation = 1\n[mesh]", "below 1"),
        ("[mesh]", '[sampling]\ncomponents = "z"\n[mesh]', "some of 'xy'"),
        ("[mesh]", "[case.mesh]\ndegre = 1\n[mesh]", "Did you mean 'degree'"),
    ],
)
def test_mistakes_are_named(solved, old, new, message):
    with pytest.raises(InputError, match=message):
        solved(BAR.replace(old, new)).truth()


def test_the_manuals_examples(solved):
    manual = (Path(__file__).parents[2] / "docs/simulation.md").read_text(encoding="utf-8")
    spec, _, script = re.findall(r"```\w+\n(.*?)```", manual, re.DOTALL)
    assert solved(spec).truth()["invalid"].mean() == pytest.approx(np.pi * 5**2 / (40 * 20), rel=0.05)
    exec(script, names := {})
    assert -0.01 < names["values"][0, 1] < 0
