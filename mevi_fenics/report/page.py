"""``report.html``: one file that needs no network and runs no script."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mevi_fenics.report import charts, scales, words
from mevi_fenics.report.drawing import Drawing
from mevi_fenics.report.maps import Map, further_maps
from mevi_fenics.report.panels import Panels
from mevi_fenics.report.templates import render
from mevi_fenics.result.records import Misfit, Result


def page(result: Result, panels: Panels, main: list[Drawing]) -> bytes:
    """The page, given the main maps as the overview drew them."""
    summary = result.summary
    titles = [f"Through region {n + 1}" for n in range(len(summary.regions))] or ["Through the middle"]
    experiments = zip(result.misfits, summary.experiments, strict=False)
    run = {"engine": summary.engine, "seed": summary.seed}
    return render(
        "report.html.j2",
        result=result,
        summary=summary,
        words=words,
        colours=scales.VERDICT,
        maps=main + [panels.cells(shown) for shown in further_maps(result)],
        profiles=[charts.profile(result, *pair) for pair in zip(panels.foci, titles, strict=False)],
        experiments=[_experiment(result, panels, *pair) for pair in experiments],
        traces=charts.convergence(summary.history),
        settings=list(_rows(run | summary.settings)),
        timings=list(_rows({stage: f"{seconds:.2f} s" for stage, seconds in summary.timings.items()})),
    )


def _experiment(result: Result, panels: Panels, misfit: Misfit, facts: Mapping[str, Any]) -> dict[str, Any]:
    """One experiment's rows of figures, and its pictures."""
    residuals = misfit.measured - misfit.fitted
    usable = np.isfinite(residuals).all(1)
    inliers = usable & ~misfit.outlier.reshape(len(usable), -1).any(1)
    rows, pictures = dict(facts), []
    if inliers.any():
        parts = np.vstack([residuals.real, residuals.imag]) if np.iscomplexobj(residuals) else residuals
        repeats = len(parts) // len(residuals)
        rms = np.sqrt(np.mean(parts[np.tile(inliers, repeats)] ** 2, axis=0))
        rows["RMS residual, without outliers"] = rms.tolist()
        unit = result.summary.length_unit if result.summary.field_name == "displacement" else None
        title = f"{words.label(result.summary.field_name)} misfit" + (f" ({unit})" if unit else "")
        distance = np.linalg.norm(residuals[usable], axis=1)
        scale = scales.Scale(0, 3 * float(np.linalg.norm(rms)) or 1)
        shown = Map(title, "Distance from data to fit", distance, scale, scales.DOUBT)
        standardised = parts[np.tile(usable, repeats)] / np.where(rms > 0, rms, 1)
        pictures = [panels.points(shown, misfit.points[usable]), charts.histogram(standardised, "Residuals")]
    return {"rows": [(words.label(name), value) for name, value in _rows(rows, digits=3)], "pictures": pictures}


def _rows(values: Mapping[str, Any], prefix: str = "", digits: int = 8) -> Iterator[tuple[str, str]]:
    """Nested values as the flat rows of a table."""
    for key, value in values.items():
        if isinstance(value, list | tuple) and any(isinstance(item, Mapping) for item in value):
            value = dict(enumerate(value, 1))
        if isinstance(value, Mapping) and value:
            yield from _rows(value, f"{prefix}{key} › ", digits)
        else:
            yield f"{prefix}{key}", _text(value, digits)


def _text(value: Any, digits: int) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | Mapping):
        items = [f"({_text(v, digits)})" if isinstance(v, list | tuple) else _text(v, digits) for v in value]
        return ", ".join(items) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else f"{value:.{digits}g}" if isinstance(value, float) else str(value)
