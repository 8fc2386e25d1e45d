"""Every test of the command starts in a folder with a small simulated case."""

import shutil

import pytest

from mevi_fenics.cli import main

SPEC = """
[specimen]
length_unit = "mm"
box = [[0, 0], [20, 20]]
frequency = "25 Hz"
density = "1000 kg/m^3"
[mesh]
vertices = [11, 11]
degree = 1
[[region]]
law = "plane_strain"
poisson = 0.4
modulus = "2 kPa"
[[support]]
where = "bottom"
[[boundary]]
where = "top"
traction = ["10 Pa", "10 Pa"]
[noise]
percent = 0.01
known = true
[case.mesh]
vertices = [11, 11]
degree = 1
"""


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    (folder / "spec.toml").write_text(SPEC)
    assert main(["simulate", str(folder / "spec.toml"), "-o", str(folder)]) == 0
    return folder


@pytest.fixture(autouse=True)
def workplace(simulated, tmp_path, monkeypatch):
    shutil.copytree(simulated, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
