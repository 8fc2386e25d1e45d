"""How a run was set up, as rows of a table, in the units that people use."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mevi_fenics.report.numbers import listed, number, quantity
from mevi_fenics.result import names
from mevi_fenics.result.records import Summary

Row = tuple[str, str]
_DIGITS = 6


def settings(summary: Summary) -> Iterator[Row]:
    """Every setting that applies, with its unit. Boundaries are always listed, since unknown ones are a choice too."""
    given: dict[str, Any] = {**summary.settings, "engine": summary.engine, "seed": summary.seed}
    for key, value in given.items():
        if key == "boundaries":
            yield from _boundaries(summary, value or [])
        elif value is None or (isinstance(value, list | Mapping) and not any(value)):
            continue
        elif key == "load_cells":
            yield from _load_cells(summary, value)
        elif key == "reference":
            corners = " to ".join(f"({text(corner)})" for corner in value["box"])
            modulus = "1, relative" if value["modulus"] is None else quantity(value["modulus"], summary.modulus_unit)
            yield "Reference", f"{modulus}, in the box from {corners} {summary.length_unit or ''}".strip()
        else:
            yield from rows({key: _with_unit(summary, key, value)})


def rows(values: Mapping[str, Any], digits: int = _DIGITS, prefix: str = "") -> Iterator[Row]:
    """Nested values as the flat rows of a table."""
    for key, value in values.items():
        name = f"{prefix} › {names.label(str(key))}" if prefix else names.label(key)
        if isinstance(value, list | tuple) and any(isinstance(item, Mapping) for item in value):
            value = dict(enumerate(value, 1))
        if isinstance(value, Mapping) and value:
            yield from rows(value, digits, name)
        else:
            yield name, text(value, digits)


def text(value: Any, digits: int = _DIGITS) -> str:
    """Any plain value, or list of them, in words."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | Mapping):
        items = [f"({text(v, digits)})" if isinstance(v, list | tuple) else text(v, digits) for v in value]
        return ", ".join(items) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else number(value, digits) if isinstance(value, float) else str(value)


def _with_unit(summary: Summary, key: str, value: Any) -> Any:
    if key in ("density", "force", "shear", "moment"):
        factor, unit = names.everyday_unit(key, summary)
        return quantity(factor * value, unit, _DIGITS)
    if key in ("thickness", "cell_size", "moment_at", "edge_margin"):
        return quantity(value, summary.length_unit, 4)
    if key == "scanned":
        return {"mr": "by magnetic resonance", "movie": "as a movie"}.get(value, value)
    return f"{text(value)} Hz" if key in ("frequencies", "reference_frequency") else value


def _load_cells(summary: Summary, cells: list[Mapping[str, Any]]) -> Iterator[Row]:
    """The readings of a series stand in its table of frames."""
    cells = [cell for cell in cells if cell]
    for n, cell in enumerate(cells[-1:] if summary.frames else cells, 1):
        given = {key: value for key, value in cell.items() if value is not None and key not in ("axis", "experiment")}
        parts = [f"{key.replace('_', ' ')} {_with_unit(summary, key, value)}" for key, value in given.items()]
        name = "Load cell"
        if summary.frames:
            name += f", frame {names.fitted_frame(summary)}"
        elif len(summary.experiments) > 1:
            name += f", experiment {cell.get('experiment', n)}"
        yield name, f"{listed(parts)}, through sections across {'xyz'[cell['axis']]}"


def _boundaries(summary: Summary, known: list[Mapping[str, Any]]) -> Iterator[Row]:
    """Each known traction once, with its experiments if it is not known in all of them."""
    experiments: dict[Row, list[str]] = {}
    for boundary in known:
        row = f"Boundary: {text(boundary['where'])}", _traction(summary, boundary["traction"])
        experiments.setdefault(row, []).append(str(boundary.get("experiment", "")))
    for (where, traction), numbers in experiments.items():
        in_all = not any(numbers) or len(numbers) >= len(summary.experiments)
        if summary.frames and traction != "free":
            yield where, f"{traction}, in frame {names.fitted_frame(summary)}"
        else:
            yield where, traction if in_all else f"{traction}, in experiment {listed(numbers)}"
    sides = "; the load cell implies free sides" if summary.settings.get("load_cells") else ""
    yield "Other boundaries" if known else "Boundaries", f"unknown traction{sides}"


def _traction(summary: Summary, traction: Any) -> str:
    if not isinstance(traction, list | tuple):
        return str(traction)
    parts = ", ".join("unknown" if part is None else text(part) for part in traction)
    has_unit = summary.flux_name == "stress" and summary.modulus_unit != "relative"
    return f"traction ({parts})" + (f" {summary.modulus_unit}" if has_unit else "")
