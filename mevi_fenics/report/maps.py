"""What each map shows, and on which scale."""

from dataclasses import dataclass

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.report import scales
from mevi_fenics.report.scales import Scale
from mevi_fenics.report.words import label
from mevi_fenics.result.records import VIOLATED, Result

_TRIM = 0.1  # percent of the cells that may lie beyond each end of a colour scale


@dataclass(frozen=True, eq=False)
class Map:
    """A scalar field, ready to be coloured.

    Attributes:
        title: Its name and unit.
        note: One line on how to read it.
        values: One for each cell, or for each point.
        scale: From values to places on the ramp.
        ramp: Its colours.
        hatched: Whether it means nothing in violated regions.
    """

    title: str
    note: str
    values: np.ndarray
    scale: Scale
    ramp: tuple[str, ...]
    hatched: bool = False

    @property
    def is_verdict(self) -> bool:
        """Whether it has a colour for each verdict in place of a continuous scale."""
        return self.ramp == scales.VERDICT


def field_map(result: Result, name: str | None = None) -> Map:
    """The map of a cell field, by default the modulus. Vectors and tensors are shown by their norm."""
    summary = result.summary
    name = summary.parameters[0] if name is None else name
    if name not in result.cell_data:
        raise InputError(f"This result has no cell field {name!r}. It has {', '.join(result.cell_data)}.")
    values = magnitude(result.cell_data[name])
    if name == "verdict":
        return Map("Verdict", "Does the law hold here?", values, Scale(0, VIOLATED), scales.VERDICT)
    if name == "constitutive_precision":
        scale = Scale.covering(values)  # untrimmed: the few lowest cells are what this map is for
        if scale.high > 0 and scale.low > scale.high / 1e4:  # a law that holds equally everywhere should look so
            scale = Scale(scale.high / 1e4, scale.high, log=True)
        return Map(label(name), "Low where the law needs help", values, scale, scales.TRUST)
    if name == "detectable_error":
        return _doubt_map("Smallest detectable error (%)", "Smaller errors would go unseen", 100 * values)
    if name == "relative_stress_error":
        return _doubt_map(f"{label(summary.flux_name)} error (%)", "The share that the law misses", 100 * values)
    parameter = name.removesuffix("_lower").removesuffix("_upper")
    has_unit = parameter == summary.parameters[0] or name.startswith(summary.flux_name)
    title = label(name) + (f" ({summary.modulus_unit})" if has_unit else "")
    hatched = parameter in summary.parameters
    note = "Posterior mean" + ("; hatched if violated" if (result.cell_data["verdict"] == VIOLATED).any() else "")
    return Map(title, note, values, Scale.covering(values, trim=_TRIM, least_span=0.2), scales.MATERIAL, hatched)


@np.errstate(divide="ignore", invalid="ignore")
def width_map(result: Result, name: str) -> Map:
    """The width of a parameter's 95% interval: relative for the modulus, absolute for the others."""
    width = result.cell_data[f"{name}_upper"] - result.cell_data[f"{name}_lower"]
    if name != result.summary.parameters[0]:
        return _doubt_map(f"{label(name)}: interval", "Width of the 95% interval", width)
    return _doubt_map("Interval width (%)", "95% interval over the mean", 100 * width / result.cell_data[name])


def main_maps(result: Result) -> list[Map]:
    """The modulus, its interval width, the precision and the verdict."""
    width = width_map(result, result.summary.parameters[0])
    return [field_map(result), width, field_map(result, "constitutive_precision"), field_map(result, "verdict")]


def further_maps(result: Result) -> list[Map]:
    """The law's error, the smallest that could be seen, and each further parameter with its interval width."""
    maps = [field_map(result, name) for name in ("relative_stress_error", "detectable_error")]
    for name in result.summary.parameters[1:]:
        maps += [field_map(result, name), width_map(result, name)]
    return maps


def _doubt_map(title: str, note: str, values: np.ndarray) -> Map:
    """A map of errors or widths, darker where they are larger."""
    return Map(title, note, values, Scale.covering(values, trim=_TRIM, least_span=0.2), scales.DOUBT)


def magnitude(field: np.ndarray) -> np.ndarray:
    """A scalar field as it is, and the norm of any other."""
    return field if field.ndim == 1 else np.linalg.norm(field.reshape(len(field), -1), axis=1)
