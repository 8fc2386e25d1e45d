"""A picture as a list of marks, which Pillow paints or the page's template writes as SVG.

Importing matplotlib and laying out its axes would take longer than writing all the rest of a result.
"""

from base64 import b64encode
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import Literal, NamedTuple

from PIL import Image, ImageDraw, ImageFont

INK, MUTED, RULE = "#1d2430", "#59636f", "#c4c9d0"
SMALL, LARGE = 18, 23  # type sizes


class Text(NamedTuple):
    """One line of plain text. `y` is its baseline."""

    x: float
    y: float
    text: str
    anchor: Literal["start", "middle", "end"] = "start"
    size: int = SMALL
    colour: str = MUTED
    bold: bool = False


class Box(NamedTuple):
    """A filled rectangle. Thin ones serve as rules and ticks."""

    x: float
    y: float
    width: float
    height: float
    colour: str = RULE


class Raster(NamedTuple):
    """An image, by its top left corner."""

    x: int
    y: int
    image: Image.Image

    @property
    def uri(self) -> str:
        """The image as a data URI."""
        return "data:image/png;base64," + b64encode(png(self.image)).decode()


@dataclass
class Drawing:
    """Marks in pixels from the top left: rasters at the back, then boxes, then text."""

    title: str
    width: int
    height: int = 0
    rasters: list[Raster] = field(default_factory=list)
    boxes: list[Box] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)

    def heading(self, note: str, left: int) -> None:
        """Write the title with a note under it, both shrunk to fit."""
        for y, text, size, colour, bold in ((28, self.title, LARGE, INK, True), (54, note, SMALL, MUTED, False)):
            while size > 10 and font(size, bold).getlength(text) > self.width - left - 4:
                size -= 1
            self.texts.append(Text(left, y, text, size=size, colour=colour, bold=bold))

    def ticks_below(self, ticks: list[tuple[float, str]], left: float, y: float, width: float) -> None:
        """Mark and label positions from 0 to 1 along a horizontal edge, leaving out labels that would collide."""
        free = -float("inf")
        for position, text in ticks:
            x, half = left + position * (width - 1), font(SMALL).getlength(text) / 2
            self.boxes.append(Box(x, y, 1, 6, MUTED))
            if x - half > free:
                self.texts.append(Text(min(x, self.width - half), y + 25, text, "middle"))
                free = x + half + 12

    def ticks_beside(self, ticks: list[tuple[float, str]], x: float, top: float, height: float) -> None:
        """Mark and label positions from 0 to 1 up a vertical edge."""
        for position, text in ticks:
            y = top + (1 - position) * (height - 1)
            size = min(SMALL, max(8, int(SMALL * (x - 10) / font(SMALL).getlength(text))))
            self.boxes.append(Box(x - 6, y, 6, 1, MUTED))
            self.texts.append(Text(x - 10, y + 6, text, "end", size))

    def paint(self, canvas: Image.Image, left: int, top: int) -> None:
        """Paint on an RGB image, with this drawing's corner at the given pixel."""
        pen = ImageDraw.Draw(canvas)
        for raster in self.rasters:
            canvas.paste(raster.image, (left + raster.x, top + raster.y))
        for box in self.boxes:
            x, y = left + round(box.x), top + round(box.y)
            pen.rectangle((x, y, x + box.width - 1, y + box.height - 1), box.colour)
        for text in self.texts:
            anchor = {"start": "ls", "middle": "ms", "end": "rs"}[text.anchor]
            at = (left + round(text.x), top + round(text.y))
            pen.text(at, " ".join(text.text.split()), text.colour, font(text.size, text.bold), anchor)


@cache
def font(size: int, bold: bool = False) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """DejaVu Sans, from the files that come with matplotlib or else from the system."""
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    spec = find_spec("matplotlib")
    path = Path(spec.origin).parent / "mpl-data/fonts/ttf" / name if spec and spec.origin else name
    try:
        return ImageFont.truetype(path, size, layout_engine=ImageFont.Layout.BASIC)
    except OSError:
        return ImageFont.load_default(size)


def png(image: Image.Image) -> bytes:
    """The image as a PNG file, compressed for speed."""
    buffer = BytesIO()
    image.save(buffer, "png", compress_level=1)
    return buffer.getvalue()
