import pytest

pytest.importorskip("torch")

SLAB = """
[specimen]
length_unit = "mm"
box = [[0, 0], [20, 24]]
density = "1000 kg/m^3"
frequency = "50 Hz"

[mesh]
vertices = [14, 14]
degree = 1

[[region]]
law = "plane_strain"
poisson = 0.4
modulus = "1.2 kPa"

[[region]]
modulus = "1 kPa"
voigt = [[2, 0, -0.5], [0, 1.75, -0.5], [-0.5, -0.5, 0.9375]]
centre = [11, 13]
radius = 3.5

[[support]]
where = "bottom"
displacement = "fixed"

[[boundary]]
where = "top"
traction = ["0 kPa", "0.1 kPa"]

[noise]
percent = 0.1
known = true

[case.mesh]
vertices = [14, 14]
degree = 1

[[case.boundary]]
where = "top"
traction = ["0 kPa", "0.1 kPa"]

[[case.boundary]]
where = ["left", "right"]
traction = "free"
"""


@pytest.fixture(scope="session")
def slab(tmp_path_factory):
    """A simulated slab with an anisotropic inclusion."""
    from mevi_fenics.synthetic import simulate

    path = tmp_path_factory.mktemp("slab") / "slab.toml"
    path.write_text(SLAB)
    return simulate(path)


@pytest.fixture(scope="module")
def few_draws():
    """A fifth of the draws that summarise q, which take as long as a short run does."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mevi_fenics.engines.svi.statistics.DRAWS", 200)
        yield
