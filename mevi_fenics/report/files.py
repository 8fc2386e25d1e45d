"""The files of a result that are made to be looked at."""

from pathlib import Path

from mevi_fenics.report import paraview
from mevi_fenics.report.overview import overview
from mevi_fenics.report.page import page
from mevi_fenics.result.records import Result
from mevi_fenics.result.sampling import focus


def draw(result: Result, folder: Path, checksum: str) -> tuple[bytes, bytes, bytes]:
    """The overview, the page and the script for ParaView, which finds ``result.vtu`` by its folder and checksum."""
    picture = overview(result)
    return picture, page(result, picture), paraview.script(result, focus(result), folder, checksum)
