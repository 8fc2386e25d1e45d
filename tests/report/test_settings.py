import pytest

import mevi_fenics as mevi
from mevi_fenics.report import tables
from mevi_fenics.report.charts import load_axis
from mevi_fenics.report.measurement import experiments
from mevi_fenics.report.settings import settings
from tests.report.specimens import series, specimen


def rows(unit, length, **given):
    summary = specimen().summary
    summary.modulus_unit, summary.length_unit, summary.settings = unit, length, given
    return dict(settings(summary))


def test_settings_come_back_in_the_units_that_people_use():
    cell = {"force": 1000.0, "axis": 1, "moment": 2e6, "shear": None, "edge_margin": 0.5}
    given = {"density": 1e-6, "thickness": 2.0, "frequencies": [50.0, 62.5], "load_cells": [cell], "reference": None}
    assert rows("kPa", "mm", **given) == {
        "Density": "1000 kg/m³",
        "Thickness": "2 mm",
        "Frequencies": "50, 62.5 Hz",
        "Load cell": "force 1 N, moment 2 N·m and edge margin 0.5 mm, through sections across y",
        "Engine": "newton",
        "Seed": "0",
    }
    assert rows("psi", "in", **given)["Load cell"].startswith("force 1000 psi·in²")
    assert rows("consistent units", None, **given)["Density"] == "1e-06"


def test_boundaries_are_listed_whether_known_or_not():
    known = [{"where": "top", "traction": [None, -0.1]}, {"where": ["left", 3], "traction": "free"}]
    found = rows("kPa", "mm", boundaries=known)
    assert found["Boundary: top"] == "traction (unknown, -0.1) kPa" and found["Boundary: left, 3"] == "free"
    assert found["Other boundaries"] == rows("kPa", "mm", boundaries=[])["Boundaries"] == "unknown traction"


def test_a_series_is_plotted_against_its_load_or_else_its_strain():
    summary = series().summary
    loads, name = load_axis(summary)
    assert name == "force (N)" and loads == pytest.approx([1000, 2000, 3000, 4000, 5000])
    for frame in summary.frames:
        frame["load"] = None
    strains, name = load_axis(summary)
    assert name == "strain (%)" and strains == pytest.approx([0.2, 0.4, 0.6, 0.8, 1])


def test_a_run_tells_the_report_what_each_experiment_measured_and_knew(slab, pulled):
    points, values, _ = pulled
    both = mevi.Experiment(mevi.Observations(points, values), boundaries=[mevi.Boundary("left")])
    along_y = mevi.Experiment(
        mevi.Observations(points, values[:, 1], components=(1,)),
        boundaries=[mevi.Boundary("left"), mevi.Boundary("right")],
        load_cell=mevi.LoadCell(1.44, 1),
    )
    problem = mevi.Problem(slab.law, [both, along_y], mesh=mevi.Meshing(vertices=(7, 8)), degree=1, thickness=2)
    result = mevi.infer(problem).result
    found = dict(settings(result.summary))
    assert found["Boundary: left"] == "free" and found["Boundary: right"] == "free, in experiment 2"
    assert found["Load cell, experiment 2"].startswith("force 1.44")
    assert [step.maps[0][0].title for step in experiments(result)] == ["Displacement along x", "Displacement along y"]


def test_a_series_that_ends_at_rest_shows_its_last_deformed_frame():
    result = series()
    summary = result.summary
    summary.frames[-1]["strain"] = 0.0
    summary.settings["load_cells"] = [{"force": 4.0, "axis": 0, "experiment": 1}]
    summary.settings["boundaries"] = [{"where": "top", "traction": "free", "experiment": 1}]
    found = dict(settings(summary))
    assert found["Load cell, frame 4"].startswith("force 4000 N") and found["Boundary: top"] == "free"
    assert experiments(result)[0].label.startswith("Frame 4 of 5")


def test_a_series_with_no_load_says_why_it_has_no_secant():
    summary = series().summary
    summary.frames = [frame | {"load": None, "secant_modulus": None, "time": 0.5} for frame in summary.frames]
    table = tables.frames(summary)
    assert table.head == ["No.", "File", "Time", "Strain", "Verdict", "Used for the material"]
    assert table.rows[0][2] == "0.5 s" and table.rows[2][-1] == "no: past the proportional limit"
    assert "needs each frame's load" in table.note
