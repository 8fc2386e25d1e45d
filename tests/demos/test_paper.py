"""The paper's demos at reduced size."""

from importlib import import_module
from pathlib import Path

import pytest
from PIL import Image

VERTICES = 48


@pytest.fixture
def demo(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "demos")
    return lambda name: import_module(f"paper_{name}")


def pictures(folder):
    return {path.stem for path in folder.iterdir() if len(Image.open(path).getcolors(10**6)) > 100}


def test_the_precision_exposes_the_inclusion(demo, tmp_path):
    pytest.importorskip("torch")
    figures = demo("proof").main(tmp_path, VERTICES, svi_steps=200)
    proof = figures["proof"]
    assert proof["error"] < 0.01 and proof["coverage"] > 0.85
    assert proof["contrast"] > 4 and proof["found"] > 0.8 and proof["false"] < 0.02
    assert figures["svi"]["elbo_gain"] > 1000 and figures["svi"]["found"] == 0
    assert pictures(tmp_path) == {"modulus", "slice", "stresses", "validity"}
    table = demo("table").tables(figures, {})
    assert f"| {proof['contrast']:.1f} |" in table.splitlines()[2] and "| Newton |" in table.splitlines()[2]
    assert "| SVI from Newton, 200 steps, not converged |" in table.splitlines()[3]


def test_noise_widens_the_intervals_and_the_inclusion_stays(demo, tmp_path):
    figures = demo("noise").main(tmp_path, VERTICES)
    assert figures["35 dB"]["width"] < figures["25 dB"]["width"]
    assert all(row["error"] < 0.02 and row["contrast"] > 3 and row["found"] > 0.7 for row in figures.values())
    assert pictures(tmp_path) == {"noise"}


def test_fewer_data_widen_the_intervals(demo, tmp_path):
    figures = demo("sampling").main(tmp_path, 36)
    assert figures["100%"]["width"] < figures["12.5%"]["width"]
    assert all(figures[name]["error"] < 0.02 and figures[name]["found"] > 0.7 for name in ("100%", "25%"))
    assert pictures(tmp_path) == {"sampling"}


def test_the_phantom_raises_no_alarm(demo, tmp_path):
    figures = demo("phantom").main(tmp_path, 20)
    assert all(row["violated"] == 0 for row in figures.values())
    assert figures["adaptive"]["ratio"] == pytest.approx(1.77, rel=0.05)
    assert figures["vague"]["covered"] > 0.7
    assert pictures(tmp_path) == {"phantom"}
