from io import BytesIO

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image, ImageColor

from mevi_fenics.errors import InputError
from mevi_fenics.report import scales
from mevi_fenics.report.axes import draw_field
from mevi_fenics.report.drawing import INK
from mevi_fenics.report.maps import field_map, main_maps
from mevi_fenics.report.overview import overview
from mevi_fenics.report.panels import Panels
from tests.report.specimens import SHAPES, specimen


def share(pixels, colour):
    return (pixels == ImageColor.getrgb(colour)).all(-1).mean()


def rasters(result, name=None):
    return [np.array(r.image.convert("RGB")) for r in Panels(result).cells(field_map(result, name)).rasters]


def test_the_modulus_is_hatched_where_violated_and_blank_in_holes():
    pixels = rasters(specimen(counts=(30, 20), hole=True))[0][::-1]

    def around(x, y):
        row, column = int(y * pixels.shape[0]), int(x * pixels.shape[1])
        return pixels[row - 20 : row + 20, column - 20 : column + 20]

    assert 0.1 < share(around(0.65, 0.65), INK) < 0.2
    assert share(around(0.8, 0.2), INK) == 0
    assert share(around(0.25, 0.25), "white") == 1
    assert pixels.shape[1] / pixels.shape[0] == pytest.approx(1.5, abs=0.01)


@pytest.mark.parametrize("shape", SHAPES[2:])
def test_every_slice_passes_through_the_strongest_region(shape):
    slices = rasters(specimen(*shape), "verdict")
    assert len(slices) == 3
    assert all(share(pixels, scales.VERDICT[2]) > 0.02 for pixels in slices)


@pytest.mark.parametrize(("extent", "columns"), [((30, 20), 2), ((5000, 1), 1), ((1e-6, 1e-3), 4)])
def test_the_overview_suits_the_shape_of_the_specimen(extent, columns):
    result = specimen(extent=extent)
    panels = Panels(result)
    image = Image.open(BytesIO(overview(result, [panels.cells(shown) for shown in main_maps(result)])))
    assert panels.columns == columns
    assert 0.5 < image.width / image.height < 2
    assert all(share(np.array(image), colour) > 0.001 for colour in scales.VERDICT)


@pytest.mark.parametrize("values", [[0, 0], [3, 3], [np.nan], [-2e-9, 1e-9], [1e-30, 1e30], [1e6, 1e6 + 2], [2.1, 22]])
def test_any_values_get_a_scale_with_distinct_ticks(values):
    positions, labels = zip(*scales.Scale.covering(np.array(values, dtype=float)).ticks(5), strict=True)
    assert 2 <= len(set(labels)) == len(labels) <= 7
    assert (np.diff(positions) > 0).all()


def test_a_field_is_drawn_on_axes_in_the_coordinates_of_the_data():
    result, ax = specimen("quadrilateral", hole=True), Figure().subplots()
    image = draw_field(ax, result, vmin=0, vmax=3)
    assert list(image.get_extent()) == [0, 30, 0, 20] and image.get_clim() == (0, 3)
    np.testing.assert_allclose(image.get_array()[0, [0, -1]], [1 + 1 / 24, 2 - 1 / 24])
    assert image.get_array().mask.any()
    (hatching,) = ax.collections
    assert hatching.get_paths()[0].contains_point((19.5, 13))
    assert not hatching.get_paths()[0].contains_point((19.5, 7))
    with pytest.raises(InputError, match="one value for each"):
        draw_field(ax, result, np.zeros(3))
    with pytest.raises(InputError, match=r"no cell field 'modulus'.*youngs_modulus"):
        draw_field(ax, result, "modulus")
