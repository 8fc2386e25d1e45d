"""The one picture of a result: its verdict above the four main maps."""

from PIL import Image

from mevi_fenics.report import scales, words
from mevi_fenics.report.drawing import INK, MUTED, Box, Drawing, Text, font, png
from mevi_fenics.report.panels import PAGE
from mevi_fenics.result.records import VERDICTS, Result

_MARGIN = 20


def overview(result: Result, panels: list[Drawing]) -> bytes:
    """A PNG file of the verdict, and of panels of equal size."""
    header = _header(result)
    width, height = panels[0].width, panels[0].height
    columns = PAGE // width
    rows = -(-len(panels) // columns)
    canvas = Image.new("RGB", (PAGE + 2 * _MARGIN, header.height + rows * height + _MARGIN), "white")
    header.paint(canvas, _MARGIN, _MARGIN)
    for n, panel in enumerate(panels):
        panel.paint(canvas, _MARGIN + n % columns * width, _MARGIN + header.height + n // columns * height)
    return png(canvas)


def _header(result: Result) -> Drawing:
    summary = result.summary
    headlines, notes = words.verdict_text(result)[: 1 if summary.converged else 2], [words.shares(summary)]
    if summary.modulus_unit == "relative":
        notes.append(words.relative(summary))
    header, y = Drawing("Verdict", PAGE), 0
    for text, size, bold in [*((line, 27, True) for line in headlines), (" ".join(notes), 20, False)]:
        for line in _wrap(text, size, bold):
            y += size + 11
            header.texts.append(Text(54, y, line, size=size, colour=INK if bold else MUTED, bold=bold))
    header.boxes.append(Box(30, 10, 8, y, scales.VERDICT[VERDICTS.index(words.outcome(summary))]))
    header.height = y + 36
    return header


def _wrap(text: str, size: int, bold: bool) -> list[str]:
    lines = [""]
    for word in text.split():
        if lines[-1] and font(size, bold).getlength(lines[-1] + word) > PAGE - 80:
            lines.append("")
        lines[-1] += word + " "
    return lines
