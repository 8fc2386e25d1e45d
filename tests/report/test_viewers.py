import ast
import os
import shutil
import subprocess
from ctypes.util import find_library

import numpy as np
import pytest
from PIL import Image, ImageColor

from mevi_fenics.errors import InputError
from mevi_fenics.report import scales
from mevi_fenics.report.paraview import script
from mevi_fenics.report.viewer import plot
from tests.report.specimens import AWKWARD, SHAPES, specimen, write_all

needs_opengl = pytest.mark.skipif(not (find_library("OSMesa") or os.environ.get("DISPLAY")), reason="needs OpenGL")


def share(path, colour):
    pixels = np.array(Image.open(path).convert("RGB"), dtype=int)
    return (abs(pixels - ImageColor.getrgb(colour)) < 12).all(-1).mean()


@needs_opengl
def test_pyvista_saves_a_picture_off_screen(tmp_path):
    plot(specimen(), "verdict", screenshot=tmp_path / "shot.png")
    assert share(tmp_path / "shot.png", scales.VERDICT[0]) > 0.1
    assert share(tmp_path / "shot.png", scales.VERDICT[2]) > 0.02


@needs_opengl
@pytest.mark.parametrize("name", [None, "stress", "displacement"])
def test_pyvista_slices_a_solid_and_outlines_the_region(name):
    plotter = plot(specimen(*SHAPES[3]), name, show=False, show_edges=True)
    surfaces = [mesh for mesh in plotter.meshes if "shown" in mesh.array_names and mesh.n_faces]
    outlines = [mesh for mesh in plotter.meshes if "violated" in mesh.array_names and not mesh.n_faces]
    plotter.close()
    assert len(surfaces) == len(outlines) == 3


def test_an_unknown_field_lists_the_known_ones():
    with pytest.raises(InputError, match=r"no field 'modulus'.*youngs_modulus.*displacement"):
        plot(specimen(), "modulus")


def test_users_text_is_only_a_string_in_the_paraview_script(tmp_path):
    def syntax(result, folder):
        return [type(node) for node in ast.walk(ast.parse(script(result, np.zeros(2), folder, "0")))]

    odd = specimen()
    odd.summary.modulus_unit = AWKWARD + '"""\nprint(1)'
    assert syntax(odd, tmp_path / "it's\n") == syntax(specimen(), tmp_path / "plain")


@pytest.mark.skipif(not (shutil.which("pvpython") and shutil.which("xvfb-run")), reason="needs ParaView and Xvfb")
def test_paraview_opens_a_result_that_was_moved(tmp_path):
    result = specimen()
    result.summary.modulus_unit = AWKWARD
    write_all(result, tmp_path / "first")
    moved = (tmp_path / "first").rename(tmp_path / "moved") / "view_in_paraview.py"
    command = ["xvfb-run", "-a", "pvpython", moved, tmp_path / "shot.png"]
    run = subprocess.run(command, check=True, capture_output=True, text=True, timeout=180)
    assert "ERR" not in run.stdout + run.stderr
    assert share(tmp_path / "shot.png", scales.VERDICT[2]) > 0.005
    assert share(tmp_path / "shot.png", scales.MATERIAL[-1]) > 0.001
