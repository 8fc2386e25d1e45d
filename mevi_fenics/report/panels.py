"""Maps as panels, each with a title, axes and a colour bar."""

import numpy as np
from PIL import Image

from mevi_fenics.report import words
from mevi_fenics.report.drawing import INK, SMALL, Box, Drawing, Raster, Text, font
from mevi_fenics.report.maps import Map
from mevi_fenics.report.sampling import focus
from mevi_fenics.report.scales import colours
from mevi_fenics.report.views import View, view
from mevi_fenics.result.records import VERDICTS, VIOLATED, Result

PAGE = 1560  # the width of a row of panels, in pixels
NUMBERED = 12  # how many regions are numbered on the verdict map
_LEFT, _RIGHT, _TOP = 76, 24, 72  # a panel's margins
_THINNEST = 60  # a thinner specimen is stretched to this
_SHADES = 251  # odd, so that a ramp has a middle; the palette holds a ramp, and then these four
_DARK, _LIGHT, _BLANK, _OUTSIDE = range(_SHADES, _SHADES + 4)
_FIXED = bytes.fromhex(INK[1:] + "ffffff" + "e4e6e9" + "ffffff")


class Panels:
    """Draws any number of maps of one result. Pixels are matched to cells once, for all of them.

    Attributes:
        columns: How many panels fit across the page, given the specimen's shape.
        foci: A point in each numbered region, or one in the specimen if it has none. Slices pass through the first.
    """

    def __init__(self, result: Result) -> None:
        self._result = result
        extent = np.ptp(result.points, axis=0)
        solid = len(extent) == 3
        self.foci = [focus(result, n + 1) for n in range(min(len(result.summary.regions), NUMBERED) or 1)]
        self.columns = 4 if solid or extent[1] > 1.35 * extent[0] else 1 if extent[0] > 3 * extent[1] else 2
        room = np.array([PAGE // self.columns - _LEFT - _RIGHT, 290 if solid else 860 if self.columns == 4 else 620])
        self._views: list[View] = []
        self._captions: list[str] = []
        for axes in [(0, 1), (0, 2), (1, 2)] if solid else [(0, 1)]:
            size = extent[list(axes)] * (room / extent[list(axes)]).min()
            width, height = np.maximum(size.round().astype(int), _THINNEST).tolist()
            self._views.append(view(result, axes, (width, height), self.foci[0]))
            self._captions.append(self._caption(self._views[-1], stretched=size.min() < _THINNEST - 1))
        violated = np.append(result.cell_data["verdict"] == VIOLATED, False)
        self._marks = [_marks(violated[v.cells]) for v in self._views]

    def cells(self, shown: Map) -> Drawing:
        """The panel of a cell field."""
        shades = np.append(_shades(shown), np.uint8(_OUTSIDE))
        images = [shades[v.cells] for v in self._views]
        for image, (outline, dark, light) in zip(images, self._marks, strict=True):
            if shown.hatched:
                image[light], image[dark] = _LIGHT, _DARK
            if shown.hatched or shown.is_verdict:
                image[outline] = _DARK
        return self._panel(shown, images)

    def points(self, shown: Map, points: np.ndarray) -> Drawing:
        """The panel of values at scattered points. In 3D, those next to each slice are drawn."""
        shades, images = _shades(shown), []
        for v in self._views:
            near = np.ones(len(points), dtype=bool)
            if v.cut:
                distance = abs(points[:, v.cut[0]] - v.cut[1])
                spacing = (np.ptp(self._result.points, axis=0).prod() / len(points)) ** (1 / 3)
                near = distance <= distance.min() + spacing / 2
            images.append(_scatter(v, points[near], shades[near]))
        return self._panel(shown, images)

    def _caption(self, v: View, stretched: bool) -> str:
        unit = self._result.summary.length_unit
        caption = f"{'xyz'[v.axes[0]]} across, {'xyz'[v.axes[1]]} up" + (f" ({unit})" if unit else "")
        if v.cut:
            caption += f", {'xyz'[v.cut[0]]} = {words.coordinate(self._result, v.cut[1])}"
        return caption + (", stretched" if stretched else "")

    def _panel(self, shown: Map, images: list[np.ndarray]) -> Drawing:
        drawing = Drawing(shown.title, PAGE // self.columns)
        drawing.heading(shown.note, _LEFT if self.columns < 4 else 30)
        palette, y = colours(shown.ramp, _SHADES).tobytes() + _FIXED, _TOP
        for v, caption, shades in zip(self._views, self._captions, images, strict=True):
            height, width = shades.shape
            drawing.rasters.append(Raster(_LEFT, y, _image(shades, palette)))
            drawing.boxes += [Box(_LEFT - 1, y, 1, height), Box(_LEFT - 1, y + height, width + 1, 1)]
            drawing.ticks_below(v.across.ticks(max(width // 70, 3)), _LEFT, y + height, width)
            drawing.ticks_beside(v.up.ticks(max(height // 60, 3)), _LEFT, y, height)
            drawing.texts.append(Text(_LEFT, y + height + 49, caption, size=SMALL - 2))
            if shown.is_verdict:
                self._number_regions(drawing, v, y)
            y += height + 68
        bar = min(max(images[0].shape[1], 290), 640)
        drawing.height = (
            _legend(drawing, shown, y) if shown.is_verdict else _colour_bar(drawing, shown, palette, y, bar)
        )
        return drawing

    def _number_regions(self, drawing: Drawing, v: View, top: int) -> None:
        """Put each region's number just above it, where it hides nothing of a small one."""
        regions = np.append(self._result.cell_data["region"], 0)[v.cells[::2, ::2]]
        for n in range(1, len(self.foci) + 1):
            rows, columns = np.nonzero(regions == n)
            if rows.size:
                x = _LEFT + np.clip(2 * np.median(columns[rows == rows[0]]), 14, v.cells.shape[1] - 14)
                y = top + max(2 * rows[0] - 25, 0)
                drawing.boxes.append(Box(x - 14, y, 28, 22, INK))
                drawing.texts.append(Text(x, y + 17, str(n), "middle", SMALL - 2, "#ffffff", bold=True))


def _shades(shown: Map) -> np.ndarray:
    """Each value's place in the palette."""
    position = shown.scale(shown.values)
    return np.where(np.isnan(position), _BLANK, np.round(position * (_SHADES - 1))).astype(np.uint8)


def _marks(violated: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pixels of the outline, and of the hatching's dark and light lines: one of the two shows on any colour."""
    padded = np.pad(violated, 2)
    inner = padded[4:, 2:-2] & padded[:-4, 2:-2] & padded[2:-2, 4:] & padded[2:-2, :-4]
    stripe = np.add.outer(*(np.arange(n, dtype=np.int16) for n in violated.shape)) % 14
    return violated & ~inner, violated & (stripe < 2), violated & (stripe == 2)


def _scatter(v: View, points: np.ndarray, shades: np.ndarray) -> np.ndarray:
    """Squares that about tile the specimen if the points are evenly spread. Larger values are drawn on top."""
    height, width = v.cells.shape
    side = int(np.clip(np.ceil(np.sqrt((v.cells >= 0).sum() / len(points))) + 1, 2, 24))
    rows = np.round((1 - v.up(points[:, v.axes[1]])) * (height - 1)).astype(int)
    columns = np.round(v.across(points[:, v.axes[0]]) * (width - 1)).astype(int)
    order, offsets = np.argsort(shades), np.arange(side)
    image = np.full((height + side, width + side), _BLANK, dtype=np.uint8)
    image[rows[order, None, None] + offsets[:, None], columns[order, None, None] + offsets] = shades[order, None, None]
    return np.where(v.cells < 0, np.uint8(_OUTSIDE), image[side // 2 :, side // 2 :][:height, :width])


def _image(shades: np.ndarray, palette: bytes) -> Image.Image:
    image = Image.fromarray(shades)
    image.putpalette(palette)
    return image


def _colour_bar(drawing: Drawing, shown: Map, palette: bytes, y: int, width: int) -> int:
    bar = np.tile(np.linspace(0, _SHADES - 1, width).astype(np.uint8), (16, 1))
    drawing.rasters.append(Raster(_LEFT, y, _image(bar, palette)))
    drawing.ticks_below(shown.scale.ticks(max(width // 75, 5)), _LEFT, y + 16, width)
    return y + 66


def _legend(drawing: Drawing, shown: Map, y: int) -> int:
    x, bottom = float(_LEFT), y + 66
    for verdict, colour in zip(VERDICTS, shown.ramp, strict=True):
        width = 26 + font(SMALL).getlength(verdict)
        if x + width > drawing.width:
            x, y = _LEFT, y + 26
        drawing.boxes.append(Box(x, y, 18, 18, colour))
        drawing.texts.append(Text(x + 26, y + 16, verdict))
        x += width + 20
    return bottom
