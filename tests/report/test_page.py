import os
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image, ImageColor

from mevi_fenics.io.results import write
from mevi_fenics.report import scales
from mevi_fenics.report.words import verdict_text
from tests.report.specimens import AWKWARD, specimen


class Page(HTMLParser):
    def __init__(self, result, folder):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        write(result, folder)
        self.feed((folder / "report.html").read_text("utf-8").partition("<body>")[2])

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes += attrs

    def handle_data(self, data):
        self.texts += [data.strip()] if data.strip() else []


def test_the_verdict_comes_first_and_nothing_is_fetched(tmp_path):
    result = specimen()
    page = Page(result, tmp_path)
    assert page.texts[0] == verdict_text(result)[0]
    order = ["Maps", "Smallest detectable error (%)", "Loss factor", "Through region 1", "Regions and their causes"]
    order += ["Data misfit", "Convergence", "Warnings", "The data are coarse.", "Settings", "plane_strain"]
    assert sorted(order, key=page.texts.index) == order
    assert any("not a medical device" in text for text in page.texts)
    assert all(value.startswith(("data:", "#")) for name, value in page.attributes if name in ("href", "src"))


def test_users_text_stays_text(tmp_path):
    result = specimen()
    plain = Page(result, tmp_path)
    summary = result.summary
    summary.modulus_unit = summary.length_unit = summary.regions[0].cause = summary.settings["law"] = AWKWARD
    summary.warnings, summary.versions = [AWKWARD], {AWKWARD: AWKWARD}
    page = Page(result, tmp_path)
    assert page.tags == plain.tags
    assert [name for name, _ in page.attributes] == [name for name, _ in plain.attributes]
    assert f"Young's modulus ({AWKWARD})" in page.texts and AWKWARD in page.texts


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [np.nan, np.inf, 0.0])
def test_a_run_that_broke_down_still_gets_its_page(tmp_path, value):
    result = specimen()
    for name, field in result.cell_data.items():
        if name not in ("verdict", "region"):
            field[:] = value
    result.misfits[0].measured[:] = value
    summary = result.summary
    summary.converged, summary.floor, summary.history = False, value, {"change": [value] * 3, "none": []}
    summary.regions[0].log_bayes_factor = summary.regions[0].relative_stress_error = value
    assert "did not converge" in Page(result, tmp_path).texts[0]


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_chromium_shows_the_maps(tmp_path):
    write(specimen(), tmp_path)
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync window-size=1100,1600" + (" no-sandbox" if os.geteuid() == 0 else "")
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    command += [f"--screenshot={tmp_path / 'shot.png'}", (tmp_path / "report.html").as_uri()]
    subprocess.run(command, check=True, capture_output=True, timeout=120)
    pixels = np.array(Image.open(tmp_path / "shot.png").convert("RGB"))
    assert (pixels == ImageColor.getrgb(scales.VERDICT[0])).all(-1).mean() > 0.02
