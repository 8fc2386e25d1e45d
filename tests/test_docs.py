"""The manual's examples, run in order in an empty folder, and its links."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import mevi_fenics as mevi
from mevi_fenics.cli import flags, main
from mevi_fenics.io.readers.dialects import programs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
GENERATED = ("keys.md", "reference.md", "demos.md")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a page's Python and its `mevi` commands, which must print what it shows. Its TOML is saved as `toml`.

    Blocks marked `sh` or `py` are too slow for the tests, or need the reader's own files.
    """
    monkeypatch.chdir(tmp_path)

    def page(name, toml="case.toml", **names):
        for kind, text in re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / "docs" / name).read_text(), re.M | re.S):
            if kind == "toml":
                Path(toml).write_text(text)
            elif kind == "python":
                exec(text, names)
            elif kind == "console":
                command, *shown = text.replace("\\\n", "").splitlines()
                _, program, *words = shlex.split(command)
                if program == "python":
                    runpy.run_path(str(Path(*words).absolute()))
                else:
                    assert main(words) == 0
                printed = capsys.readouterr().out
                assert [line for line in shown if line not in printed] == []
        return names

    return page


def save(name, points, values, unit="mm"):
    header = ",".join(f"{column} [{unit}]" for column in "xyuv")
    np.savetxt(name, np.hstack([points, values]), delimiter=",", header=header, comments="")


@pytest.fixture
def checkout(tmp_path):
    """The empty folder gets the checkout's demos and meshes."""
    for name in ("demos", "meshes"):
        shutil.copytree(ROOT / name, tmp_path / name)


def test_the_laboratory(run, checkout):
    run("laboratory.md", toml="steel.toml")
    composite = mevi.load("results/laws/orthotropic")
    for name, truth in {"youngs_modulus": 40, "transverse_modulus": 10, "shear_modulus": 4, "poisson": 0.3}.items():
        found = composite.constants[name]
        assert found["mean"] == pytest.approx(truth, rel=0.04) and found["lower"] < truth < found["upper"]
    assert composite.summary.shares["supported"] > 0.9
    assert mevi.load("results/laws/plane_stress").summary.shares["supported"] == 0

    assert [frame.force for frame in mevi.read_series("results/steel/loads.csv")] == [2000, 3500, 6500, 8000]
    posterior = mevi.load("results/steel/result")
    for name, truth in {"youngs_modulus": 200, "poisson": 0.3}.items():
        found = posterior.constant(name)
        assert found["mean"] == pytest.approx(truth, rel=0.04) and found["lower"] < truth < found["upper"]
    onset = posterior.result.cell_data["onset_frame"]
    assert set(onset) <= {0, 3, 4} and onset.any()
    assert [posterior.summary.frames[n]["left_out"] for n in (0, -1)] == [None, "past the proportional limit"]
    assert [region.centre[0] for region in posterior.summary.regions[:2]] == pytest.approx([20, 20], abs=2)


def test_mr(run):
    run("mr.md")
    contrast = mevi.load("results/liver").contrast("shear_modulus", "nodule", "liver")
    assert contrast["lower"] < 2 < contrast["upper"]


def test_ultrasound(run):
    run("ultrasound.md")
    assert mevi.load("results/push").summary.baseline["median"] == pytest.approx(4, rel=0.15)


def test_the_script(run):
    names = run("script.md")
    assert names["contrast"]["mean"] == pytest.approx(2.5, rel=0.03) and 0 < names["least"] < names["most"]
    isotropic, corner = names["isotropic"], mevi.Roi("corner", box=[[31, 53], [37, 59]])
    assert isotropic.summary.regions[0].verdict == "violated"
    assert isotropic.region_mean("youngs_modulus", corner)["mean"] == pytest.approx(1.9, rel=0.03)
    assert names["comparison"].log_evidence["anisotropic"] == 0
    assert names["forces"] == pytest.approx([10 / 3, 5, 2.5])
    assert names["path"][-1].state["worst"] == pytest.approx(0.1)


def test_the_readme_takes_the_file_that_the_demo_writes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mevi.synthetic.simulate("liver").write("results/liver")
    command = re.search(r"^\.venv/bin/mevi (infer .*)", PAGES[0].read_text().replace("\\\n", ""), re.M)[1]
    assert main([*shlex.split(command), "--quick"]) == 0


def test_the_case_file(run, slab):
    law, pull = mevi.laws.plane_strain(0.4), mevi.Boundary("top", [0, 0.1])
    specimen = type("Specimen", (slab,), {"law": law, "load": pull})
    save("displacements.csv", *slab.measure(specimen.solve(frequency=50), counts=(17, 21))[:2])
    fields = run("case-file.md")["posterior"].result.cell_data
    assert np.median(fields["youngs_modulus"]) == pytest.approx(2, rel=0.01)


def test_data_files(run, waves):
    save("export.csv", *waves[:2], unit="px")
    np.save("wave.npy", waves[1].reshape(25, 31, 2).T)
    Path("stages").mkdir()
    for step in (1, 2):
        save(f"stages/{step}.csv", waves[0], step * waves[1])
    names = run("data-files.md", **vars(programs))
    assert names["data"].points.max() == pytest.approx(30 * 0.025) and len(names["frames"]) == 2


def test_planting(run):
    points = np.indices((25, 15)).reshape(2, -1).T
    save("strip.csv", points, np.random.default_rng(0).normal(points * [2e-3, -6e-4], 1e-5))
    run("planting.md")
    assert mevi.load("results/fibres/planted").summary.shares["violated"] > 0


def test_simulation(run):
    names = run("simulation.md", toml="spec.toml")
    assert len(names["problem"].experiments[0].data.points) == 32 * 32 and -0.01 < names["values"][0, 1] < 0
    assert mevi.synthetic.simulate("spec.toml").truth()["invalid"].mean() == pytest.approx(np.pi * 25 / 800, rel=0.1)


def test_the_torch_loop(run):
    torch = pytest.importorskip("torch")
    names = run("svi.md")
    first = names["ops"].data_residual(torch.zeros_like(names["field"])).square().sum()
    assert names["loss"] < first
    assert run("python-api.md")["learned"].name == "network"


def test_the_manual_names_every_flag_and_public_name():
    pytest.importorskip("mkdocs")
    listed = runpy.run_path(str(ROOT / "scripts/docs_pages.py"))["keys"]()
    assert [key for group in flags.GROUPS.values() for key in group if f"`{flags._flag(key)}`" not in listed] == []
    manual = "\n".join(page.read_text() for page in PAGES)
    assert [name for name in mevi.__all__ if not re.search(rf"[`.]{name}\b", manual)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists() or target in GENERATED, target
        if anchor and path.exists():
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
