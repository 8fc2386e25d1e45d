"""Strips in uniaxial stress, whose strains and forces have closed forms, and a notched one."""

from mpi4py import MPI

import numpy as np
import pytest

import mevi_fenics as mevi
from mevi_fenics.fem import forward, meshing

POINTS = np.argwhere(np.ones((17, 9))).astype(float)
COARSE = mevi.Meshing(vertices=[7, 4], cell="quadrilateral")
MODULUS, YIELD, SLOPE = 70_000.0, 210.0, 2100.0


def run(law, stretches, stresses, noise, *, width=8, **options):
    """From each frame's two stretches, and its nominal stress or None."""
    frames = []
    for n, (pair, stress) in enumerate(zip(stretches, stresses, strict=True)):
        data = mevi.Observations(POINTS, np.random.default_rng(n).normal(POINTS * (np.array(pair) - 1), noise))
        frames.append(mevi.Experiment(data, load_cell=stress and mevi.LoadCell(width * stress, 0, edge_margin=0)))
    return mevi.infer(mevi.Problem(law, frames, series=True, thickness=1, mesh=COARSE, degree=2, **options)).result


def metal(plastic, true):
    """The stretches and nominal stresses at these plastic strains and true stresses."""
    plastic, true = np.array(plastic), np.array(true)
    stretches = np.exp([plastic + true / MODULUS, -plastic / 2 - 0.3 * true / MODULUS]).T
    return stretches, true / stretches[:, 0]


PLASTIC = [0, 0.005, 0.02, 0.02, 0.05]
TRUE = [150, YIELD + SLOPE * 0.005, YIELD + SLOPE * 0.02, 100, YIELD + SLOPE * 0.05]


@pytest.fixture(scope="module")
def half_of_a_sheet():
    law = mevi.laws.von_mises(0.3, "linear")
    return run(law, *metal(PLASTIC, TRUE), 2e-5, width=17, symmetry={1: -0.5})


def test_a_metal_gives_its_constants_through_an_unloading(half_of_a_sheet):
    for name, truth in {"youngs_modulus": MODULUS, "yield_stress": YIELD, "relative_slope": SLOPE / YIELD}.items():
        found = half_of_a_sheet.summary.constants[name]
        assert 0.92 * truth < found["lower"] < truth < found["upper"] < 1.08 * truth
    assert half_of_a_sheet.summary.converged and not half_of_a_sheet.summary.shares["violated"]


def test_the_flow_curve_covers_the_test_and_holds_the_truth(half_of_a_sheet):
    curve = {name: np.array(values) for name, values in half_of_a_sheet.summary.curves["flow_stress"].items()}
    truth = YIELD + SLOPE * curve["at"]
    assert curve["at"][[0, -1]] == pytest.approx([0, 0.05], abs=1e-3)
    assert (curve["lower"] < truth).all() and (truth < curve["upper"]).all() and (curve["upper"] < 1.04 * truth).all()


def test_each_frame_has_its_stress_its_plastic_strain_and_its_force(half_of_a_sheet):
    arrays, frames = half_of_a_sheet.arrays, half_of_a_sheet.summary.frames
    assert np.median(arrays["frame_plastic_strain"], axis=1) == pytest.approx(PLASTIC, abs=1e-4)
    assert np.median(arrays["frame_stress"][:, :, 0, 0], axis=1) == pytest.approx(metal(PLASTIC, TRUE)[1], rel=0.01)
    assert [row["predicted_load"] for row in frames] == pytest.approx([row["load"] for row in frames], rel=0.01)


def test_with_no_force_a_uniform_strip_gives_no_yield_strain_and_no_alarm():
    summary = run(mevi.laws.von_mises(0.3, "linear"), metal(PLASTIC, TRUE)[0][:3], [None] * 3, 2e-5).summary
    found = summary.constants["yield_strain"]
    assert found["lower"] < YIELD / MODULUS < found["upper"] and "yield_strain" in summary.unidentified
    assert not summary.regions


def test_a_strip_that_stays_elastic_does_not_yield_at_its_largest_stress():
    summary = run(mevi.laws.von_mises(0.3), *metal([0, 0, 0], [100, 250, 400]), 2e-5).summary
    assert "yield_stress" in summary.unidentified and summary.constants["yield_stress"]["upper"] > 1000
    assert summary.constants["youngs_modulus"]["mean"] == pytest.approx(MODULUS, rel=0.01)


def test_with_no_elastic_step_the_modulus_is_open_and_the_flow_stress_is_not():
    plastic = np.array([0.03, 0.06, 0.09])
    summary = run(mevi.laws.von_mises(0.3, "linear"), *metal(plastic, YIELD + SLOPE * plastic), 2e-5).summary
    assert "youngs_modulus" in summary.unidentified and "yield_stress" not in summary.unidentified
    assert summary.curves["flow_stress"]["mean"][-1] == pytest.approx(YIELD + SLOPE * 0.09, rel=0.02)


def test_frames_that_have_all_yielded_are_not_taken_for_a_preload():
    plastic = np.array([0.005, 0.02, 0.035])
    true = YIELD * (1 + 50 * plastic)
    summary = run(mevi.laws.von_mises(0.3, "linear"), *metal(plastic, true), 2e-5).summary
    assert not any("preload" in text for text in summary.warnings)
    assert summary.curves["flow_stress"]["mean"][-1] == pytest.approx(true[-1], rel=0.02)


@pytest.mark.parametrize("truth", [7e-4, 8e-3])
def test_with_no_force_a_notch_gives_the_yield_strain(truth):
    points, cells = meshing.box_arrays([0, 0], [16, 28], [25, 43], "quadrilateral")
    across, along = abs(points[cells].mean(1) - [8, 14]).T
    used, cells = np.unique(cells[np.hypot(8 - across, along) > 3.3], return_inverse=True)
    law = mevi.laws.von_mises(0.3, "linear", finite_strain=False)
    solutions = forward.solve_path(
        meshing.from_arrays(MPI.COMM_SELF, points[used], cells, "quadrilateral"),
        forward.Material(law, 1.0, parameters={"yield_strain": truth, "relative_slope": 0.1 / truth}),
        truth * np.array([0.4, 0.7, 0.85]),
        supports=[forward.Support("bottom")],
        boundaries=[mevi.Boundary("top", [0, 1])],
    )
    seen = np.argwhere(np.ones((15, 23))) + np.array([1.0, 3.0])
    seen, rng = seen[np.isfinite(solutions[0].at(seen)[:, 0])], np.random.default_rng(0)
    frames = [mevi.Experiment(mevi.Observations(seen, rng.normal(each.at(seen), truth / 20))) for each in solutions]
    summary = mevi.infer(mevi.Problem(law, frames, series=True)).summary
    found = summary.constants["yield_strain"]
    assert [found["lower"], found["upper"]] == pytest.approx([truth, truth], rel=0.04)
    assert summary.shares["supported"] > 0.6 and not summary.shares["violated"]


def test_a_solid_bar_gives_its_constants():
    points, frames = np.argwhere(np.ones((9, 6, 6))).astype(float), []
    for n, (pair, stress) in enumerate(zip(*metal(PLASTIC[:3], TRUE[:3]), strict=True)):
        data = mevi.Observations(points, np.random.default_rng(n).normal(points * (pair[[0, 1, 1]] - 1), 2e-5))
        frames.append(mevi.Experiment(data, load_cell=mevi.LoadCell(25 * stress, 0, edge_margin=0)))
    mesh = mevi.Meshing(vertices=[5, 4, 4], cell="hexahedron")
    summary = mevi.infer(
        mevi.Problem(mevi.laws.von_mises(0.3, "linear"), frames, series=True, mesh=mesh, degree=1)
    ).summary
    for name, truth in {"youngs_modulus": MODULUS, "yield_stress": YIELD}.items():
        assert 0.92 * truth < summary.constants[name]["lower"] < truth < summary.constants[name]["upper"] < 1.08 * truth
    assert summary.converged and not summary.regions


def test_the_evidence_finds_mooneys_term_and_no_other():
    stretches = np.array([1.15, 1.4, 1.8, 2.3])
    stresses = 2 * (stretches - stretches**-2) * (0.3 + 0.2 / stretches)
    result = run(mevi.laws.hyperelastic(thin=True), np.column_stack([stretches, stretches**-0.5]), stresses, 1e-3)
    curves = result.summary.curves
    assert np.interp(stretches[:-1], curves["uniaxial"]["at"], curves["uniaxial"]["mean"]) == pytest.approx(
        stresses[:-1], rel=0.01
    )
    assert result.summary.energy.count("+") == 1 and "²" not in result.summary.energy
    # One kind of test leaves rival terms, and they differ under another kind.
    widths = {name: curve["upper"][-1] / curve["lower"][-1] - 1 for name, curve in curves.items()}
    assert widths["equibiaxial"] > 3 * widths["uniaxial"]


def test_a_thick_rubber_gives_its_modulus_and_leaves_open_what_plane_strain_hides():
    """There Ī₁ and Ī₂ are equal. These data keep their volume more closely than the fit's bulk modulus would."""
    stretches = np.array([1.15, 1.4, 1.8])
    pairs, stresses = np.column_stack([stretches, 1 / stretches]), stretches - stretches**-3
    summary = run(mevi.laws.mooney_rivlin(), pairs, stresses, 1e-4).summary
    modulus, share = summary.constants["youngs_modulus"], summary.constants["second_share"]
    assert 2.9 < modulus["lower"] < 3 < modulus["upper"] < 3.1 and share["lower"] < 0 < 0.8 < share["upper"]
    assert summary.shares["supported"] > 0.5 and not summary.regions


def test_a_mirror_plane_through_the_data_is_refused():
    with pytest.raises(mevi.InputError, match="on both sides of the mirror plane"):
        run(mevi.laws.von_mises(0.3), *metal(PLASTIC, TRUE), 2e-5, symmetry={1: 4.0})


def test_svi_and_the_voxels_refuse_a_law_with_a_state():
    pytest.importorskip("torch")
    flat = mevi.Experiment(mevi.Observations(POINTS, 1e-3 * POINTS))
    with pytest.raises(mevi.InputError, match="SVI does not take the law von_mises"):
        mevi.infer(mevi.Problem(mevi.laws.von_mises(0.3), flat), engine="svi")
    voxels = np.argwhere(np.ones((8, 8, 8)))
    solid = mevi.Experiment(mevi.Observations(voxels, 1e-3 * voxels))
    with pytest.raises(mevi.InputError, match="since the law is an update in NumPy"):
        mevi.infer(mevi.Problem(mevi.laws.von_mises(0.3), solid), backend="volume")
