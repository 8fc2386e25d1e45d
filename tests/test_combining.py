"""Several specimens of one material. Strips under a uniform stress have their strains in closed form."""

from dataclasses import replace

import numpy as np
import pytest

import mevi_fenics as mevi
from mevi_fenics.cli import main
from mevi_fenics.inference.sharing import Belief, shared

POINTS = np.argwhere(np.ones((21, 13))).astype(float)
STRESS = 0.1
TRUTH = {"youngs_modulus": 100, "transverse_modulus": 12, "shear_modulus": 5, "poisson": 0.3}


def displacements(degrees, along=100):
    turn = np.radians(degrees)
    axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    (first, shear), (_, second) = axes @ np.diag([STRESS, 0]) @ axes.T
    own = [[(first - 0.3 * second) / along, shear / 10], [shear / 10, second / 12 - 0.3 * first / along]]
    strain = axes.T @ own @ axes
    return np.random.default_rng(degrees).normal(POINTS @ strain, 0.03 * strain[0, 0]), axes[0]


def strip(degrees, along=100):
    values, direction = displacements(degrees, along)
    pulled = mevi.Experiment(mevi.Observations(POINTS, values), load_cell=mevi.LoadCell(12 * STRESS, 0, edge_margin=0))
    law = mevi.laws.orthotropic(direction.tolist(), prior="uniform")
    return mevi.Problem(law, pulled, thickness=1, mesh=mevi.Meshing(size=2.0))


def test_three_strips_give_the_constants_that_none_shows_alone():
    shares = []
    posteriors = mevi.combine([strip(0), strip(45), strip(90)], progress=lambda _, share: shares.append(share))
    assert shares == sorted(shares) and "youngs_modulus" in mevi.infer(strip(45)).summary.unidentified
    for summary in (posterior.summary for posterior in posteriors):
        assert summary.converged and not summary.unidentified and not summary.warnings
        assert summary.shares["supported"] > 0.9
        for name, truth in TRUTH.items():
            found = summary.constants[name]
            assert found == pytest.approx(posteriors[0].constant(name))
            assert 0.9 * truth < found["lower"] < truth < found["upper"] < 1.1 * truth


def test_specimens_that_differ_are_named_and_not_supported():
    summary = mevi.combine([strip(0), strip(0, along=55)])[0].summary
    assert "The specimens differ" in summary.warnings[0] and not summary.shares["supported"]
    assert summary.constants["youngs_modulus"]["lower"] < 60 and "shear_ratio" in summary.unidentified


def test_linear_readings_combine_as_in_dense_algebra_whatever_each_priors_centre():
    rng = np.random.default_rng(0)
    spreads, centre, truth = np.array([1.0, 0.5, 2.0]), np.array([0.3, 0, -1]), rng.normal(size=3)
    designs, beliefs, prior = 50 * rng.normal(size=(2, 1, 3)), [], np.diag(spreads**-2)
    for design in designs:
        own, covariance = rng.normal(size=3), np.linalg.inv(prior + design.T @ design)
        mean = covariance @ (prior @ own + design.T @ design @ truth)
        beliefs.append(Belief(mean, 3**0.5 * np.linalg.cholesky(covariance), own))
    found, information = shared(beliefs, centre, spreads), designs[:, 0].T @ designs[:, 0]
    covariance = np.linalg.inv(prior + information)
    assert found.mean == pytest.approx(covariance @ (prior @ centre + information @ truth))
    assert found.root @ found.root.T == pytest.approx(covariance) and not found.departures.any()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"law": mevi.laws.plane_stress(0.3, prior="uniform")}, "their law differs"),
        ({"law": mevi.laws.orthotropic([0, 1], 0.3, prior="uniform")}, "differs"),
        ({"law": mevi.laws.orthotropic([0, 1])}, 'specimen 2 the prior "uniform"'),
        ({"law": mevi.laws.hyperelastic(thin=True)}, "chooses its terms"),
        ({"modulus_unit": "GPa"}, "unit of stress differs"),
        ({"experiments": replace(strip(0).experiments[0], load_cell=None)}, "Specimen 2 has no force"),
    ],
)
def test_what_cannot_be_shared_is_named(change, words):
    with pytest.raises(mevi.InputError, match=words):
        mevi.combine([strip(0), replace(strip(0), **change)])


def test_the_command_writes_a_result_for_each_from_which_a_card_follows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for degrees in (0, 90):
        values, direction = displacements(degrees)
        header = "x [mm],y [mm],u [mm],v [mm]"
        np.savetxt(f"{degrees}.csv", np.hstack([POINTS, values]), delimiter=",", header=header, comments="")
        (tmp_path / f"at{degrees}.toml").write_text(
            f'data = {{ file = "{degrees}.csv", force = "1.2 N", force_axis = "x", edge_margin = "0 mm" }}\n'
            f'material = {{ law = "orthotropic", direction = {direction.round().tolist()}, prior = "uniform" }}\n'
        )
    flags = ["--thickness", "1 mm", "--modulus-unit", "MPa", "--mesh-size", "2 mm", "-o", "out"]
    assert main(["combine", "at0.toml", *flags]) == 2 and "two or more" in capsys.readouterr().err
    assert main(["combine", "at0.toml", "at90.toml", *flags]) == 0
    assert mevi.load("out/at0").constant("transverse_modulus")["mean"] == pytest.approx(12, rel=0.03)
    assert main(["export", "out/at90", "--to", "abaqus"]) == 0 and "*ELASTIC" in capsys.readouterr().out
