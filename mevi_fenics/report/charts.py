"""The page's line charts: profiles, convergence and residuals."""

from dataclasses import dataclass, field

import numpy as np

from mevi_fenics.report import words
from mevi_fenics.report.drawing import Box, Drawing, Text
from mevi_fenics.report.maps import field_map
from mevi_fenics.report.sampling import along_line
from mevi_fenics.report.scales import Scale
from mevi_fenics.result.records import VIOLATED, Result

_LEFT, _TOP, _RIGHT = 96, 72, 24
_MOST_STEPS = 500  # drawn of a convergence trace


@dataclass
class Chart(Drawing):
    """A drawing with SVG paths behind its marks, each with the class that the page styles it by."""

    paths: list[tuple[str, str]] = field(default_factory=list)


class _Plot:
    """A chart's frame, and the way from data to its pixels."""

    def __init__(self, title: str, note: str, abscissa: str, x: Scale, y: Scale, size: tuple[int, int]) -> None:
        self.chart, self.x, self.y = Chart(title, *size), x, y
        self.width, self.height = size[0] - _LEFT - _RIGHT, size[1] - _TOP - 76
        bottom = _TOP + self.height
        self.chart.heading(note, _LEFT)
        self.chart.boxes += [Box(_LEFT, _TOP, 1, self.height), Box(_LEFT, bottom, self.width, 1)]
        self.chart.ticks_below(x.ticks(self.width // 75), _LEFT, bottom, self.width)
        self.chart.ticks_beside(y.ticks(self.height // 36), _LEFT, _TOP, self.height)
        self.chart.texts.append(Text(_LEFT + self.width / 2, bottom + 52, abscissa, "middle"))

    def line(self, style: str, x: np.ndarray, y: np.ndarray) -> None:
        """Draw a curve, with gaps at NaN."""
        self.chart.paths += [(style, self._path(x[run], y[run])) for run in _runs(np.isfinite(x + y))]

    def band(self, style: str, x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        """Fill between two curves, with gaps at NaN."""
        for run in _runs(~np.isnan(lower) & ~np.isnan(upper)):
            outline = self._path(np.r_[x[run], x[run][::-1]], np.r_[lower[run], upper[run][::-1]])
            self.chart.paths.append((style, outline + "Z"))

    def _path(self, x: np.ndarray, y: np.ndarray) -> str:
        pixels = np.column_stack([_LEFT + self.x(x) * self.width, _TOP + (1 - self.y(y)) * self.height])
        return "M" + " ".join(f"{a:.1f},{b:.1f}" for a, b in pixels.tolist())


def profile(result: Result, through: np.ndarray, title: str) -> Chart:
    """The modulus and its band, on the line through a point along the specimen's longest axis."""
    summary, name = result.summary, result.summary.parameters[0]
    extent = np.ptp(result.points, axis=0)
    axis = int(np.argmax(extent > 0.9 * extent.max()))
    start, end = through.copy(), through.copy()
    start[axis], end[axis] = result.points[:, axis].min(), result.points[:, axis].max()
    points, fields = along_line(result, start, end)
    x, (mean, lower, upper) = points[:, axis], (fields[name + suffix] for suffix in ("", "_lower", "_upper"))

    # The band may leave the frame where it is far wider than the mean.
    scale = _padded(Scale.covering(np.r_[np.maximum(lower, mean / 3), np.minimum(upper, 3 * mean)], least_span=0.1))
    where = ", ".join(f"{'xyz'[a]} = {words.coordinate(result, c)}" for a, c in enumerate(through) if a != axis)
    abscissa = "xyz"[axis] + (f" ({summary.length_unit})" if summary.length_unit else "")
    plot = _Plot(title, f"{field_map(result).title} at {where}", abscissa, Scale(x[0], x[-1]), scale, (780, 420))
    violated = np.where(fields["verdict"] == VIOLATED, 1, np.nan)
    plot.band("violated", x, violated * scale.low, violated * scale.high)
    plot.band("band", x, lower, upper)
    plot.line("curve", x, mean)
    return plot.chart


def convergence(history: dict[str, list[float]]) -> list[Chart]:
    """A chart of each trace against the step."""
    charts = []
    for name, trace in history.items():
        values = np.array(trace, dtype=float)
        if name == "step" or len(values) < 2:
            continue
        steps = np.array(history["step"] if len(history.get("step", ())) == len(values) else range(len(values)), float)
        drawn = np.linspace(0, len(values) - 1, min(len(values), _MOST_STEPS)).round().astype(int)
        scales = Scale(steps[0], max(steps[-1], steps[0] + 1)), _padded(Scale.covering(values[drawn]))
        plot = _Plot(words.label(name), f"Last value {words.number(values[-1])}", "step", *scales, (520, 340))
        plot.line("curve", steps[drawn], values[drawn])
        charts.append(plot.chart)
    return charts


def histogram(residuals: np.ndarray, title: str) -> Chart:
    """The density of standardised residuals beside the normal curve. The end bins hold all beyond them."""
    density, edges = np.histogram(np.clip(residuals, -5, 5), bins=40, range=(-5, 5), density=True)
    scale = Scale(0, 1.05 * max(density.max(), 0.4))
    plot = _Plot(title, "Density, beside the normal curve", "residual over its RMS", Scale(-5, 5), scale, (780, 420))
    plot.band("band", np.repeat(edges, 2)[1:-1], np.zeros(2 * len(density)), np.repeat(density, 2))
    x = np.linspace(-5, 5, 101)
    plot.line("curve", x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi))
    return plot.chart


def _padded(scale: Scale) -> Scale:
    if scale.log:
        return Scale(scale.low / 1.2, scale.high * 1.2, log=True)
    margin = (scale.high - scale.low) / 20
    return Scale(scale.low - margin, scale.high + margin)


def _runs(mask: np.ndarray) -> list[slice]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2)]
