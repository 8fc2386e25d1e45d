"""What a result's fields are called in words, and their units."""

import re
from collections.abc import Mapping
from typing import Any

from mevi_fenics.result.records import BASELINE, PAST_PROPORTION, QUICK, Result, Summary

WAVE_QUANTITIES = {
    "shear_modulus": "Storage modulus G′",
    "loss_modulus": "Loss modulus G″",
    "shear_magnitude": "Magnitude |G*|",
    "shear_stiffness": "Shear stiffness",
    "damping_ratio": "Damping ratio",
    "wave_speed": "Wave speed",
}
CURVES = {
    "flow_stress": ("Flow curve", "equivalent plastic strain", "true stress"),
    "uniaxial": ("Uniaxial tension", "stretch", "nominal stress"),
    "planar": ("Planar tension", "stretch", "nominal stress"),
    "equibiaxial": ("Equibiaxial tension", "stretch", "nominal stress"),
}
"""For each of `Summary.curves`: its title, its abscissa and its ordinate."""
_INTERNAL = ("hardening_", "term_")
_SOFT_POISSON = 0.45  # from which a solid is taken for tissue or gel
_LATERAL_NOISE = 3.0  # over the axial noise. A camera measures both axes alike, unlike ultrasound
PASCALS = {"Pa": 1.0, "kPa": 1e3, "MPa": 1e6, "GPa": 1e9, "N/m^2": 1.0, "N/mm^2": 1e6}
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "nm": 1e-9}
# Each is a stress times a power of length: that power, the everyday unit, and what follows any
# other unit of stress.
_COMPOUND = {
    "density": (-2, "kg/m³", "·s²/{}²"),
    "force": (2, "N", "·{}²"),
    "shear": (2, "N", "·{}²"),
    "moment": (3, "N·m", "·{}³"),
}


def label(name: str, summary: Summary | None = None) -> str:
    """A field's name as words: ``youngs_modulus`` is "Young's modulus". Waves have their own."""
    if summary and has_waves(summary) and name in WAVE_QUANTITIES:
        return WAVE_QUANTITIES[name]
    if summary and summary.baseline and name == BASELINE:
        return label(summary.baseline["method"])
    if re.fullmatch(r"r\d+", name):
        return f"Lankford ratio {name}"
    words = name.replace("_", " ").replace("youngs", "Young's").replace("poisson", "Poisson ratio")
    return words[:1].upper() + words[1:]


def in_sentence(name: str) -> str:
    """A field's name as it stands inside a sentence: "Young's modulus", or "the loss factor"."""
    words = label(name)
    if words.startswith("Young's"):
        return words
    return f"the {words if words.startswith(('Poisson', 'Lankford')) else name.replace('_', ' ')}"


def unit(name: str, summary: Summary) -> str:
    """The unit of a field, or of an end of its interval.

    It is ``"relative"`` if the field has no scale, and empty if the field has no unit.
    """
    name = name.removesuffix("_lower").removesuffix("_upper")
    if name == BASELINE and summary.baseline:
        return summary.baseline["unit"]
    words = name.split("_")
    is_modulus = name in (summary.parameters[0], "shear_magnitude") or "modulus" in words
    is_stress = name.startswith(summary.flux_name) or name.endswith("_stress")
    if is_modulus or is_stress or "stiffness" in words:
        return summary.modulus_unit
    if name == "viscosity":
        return f"{summary.modulus_unit}·s"
    return "m/s" if name == "wave_speed" else ""


def title(name: str, summary: Summary) -> str:
    """A field's name as words, with its unit."""
    words, its_unit = label(name, summary), unit(name, summary)
    return f"{words} ({its_unit})" if its_unit else words


def of_curve(name: str) -> tuple[str, str, str]:
    """A curve's title, abscissa and ordinate. Any curve's ordinate has the modulus's unit."""
    return CURVES.get(name, (label(name), "strain", "stress"))


def has_waves(summary: Summary) -> bool:
    """Whether any experiment has a frequency."""
    return any(summary.settings.get("frequencies") or ())


def is_tissue(summary: Summary) -> bool:
    """Whether the data are a scanner's, or waves in an incompressible solid."""
    return bool(summary.settings.get("scanned")) or (
        has_waves(summary) and summary.settings.get("law") in ("incompressible", "antiplane_shear")
    )


def estimates(result: Result) -> list[str]:
    """The cell fields that have an interval, in the order that readers want them.

    Tissue leads with its waves. A curve's internal coordinates are left out.
    """
    fields = result.cell_data
    first = list(WAVE_QUANTITIES) if is_tissue(result.summary) else []
    found = []
    for name in dict.fromkeys([*first, *result.summary.parameters, *fields]):
        if name in fields and f"{name}_lower" in fields and not is_internal(name):
            found.append(name)
    return found


def modulus(result: Result) -> str:
    """The field drawn when none is named: the first of the `estimates`, or the first parameter."""
    return (estimates(result) or result.summary.parameters)[0]


def leading(result: Result) -> str:
    """The quantity that answers "how stiff is it?": for damped waves in tissue, shear stiffness."""
    if is_tissue(result.summary) and "shear_stiffness" in result.cell_data:
        return "shear_stiffness"
    return modulus(result)


def is_internal(name: str) -> bool:
    """Whether a parameter is one coordinate of a curve, which means little by itself."""
    return name.startswith(_INTERNAL)


def is_quick(summary: Summary) -> bool:
    """Whether a result holds the plain method alone."""
    return summary.engine == QUICK


def frequencies(summary: Summary) -> list[float]:
    """The frequencies that the maps hold at: a dispersive law's reference, or all measured ones."""
    reference = summary.settings.get("reference_frequency")
    if reference:
        return [reference]
    return sorted(set(filter(None, summary.settings.get("frequencies") or ())))


def is_static_ultrasound(summary: Summary) -> bool:
    """Whether the data look like a compression under a probe, whose last axis is the depth.

    No file says so. The signs are a static test of a nearly incompressible solid whose motion along
    that axis was measured alone, or was found to be far less noisy than its motion across.
    """
    first = summary.experiments[0] if summary.experiments else {}
    poisson = summary.settings.get("poisson") or 0
    is_soft = summary.settings.get("law") == "incompressible" or poisson >= _SOFT_POISSON
    if has_waves(summary) or not is_soft:
        return False
    if first.get("components") == [0, 1] and first.get("noise_learned"):
        return first["noise"][0] > _LATERAL_NOISE * first["noise"][1]
    return first.get("components") == [1]


def is_unknown_constant(name: str, summary: Summary) -> bool:
    """Whether a constant is unidentified. Unlike a map's, its mean over a region then is too."""
    return name in summary.constants and name in summary.unidentified


def means_in(roi: Mapping[str, Any]) -> dict[str, Mapping[str, float]]:
    """The means in an entry of `Summary.rois`, without its size and shares."""
    means = {}
    for name, values in roi.items():
        if isinstance(values, Mapping) and "mean" in values:
            means[name] = values
    return means


def everyday_unit(kind: str, summary: Summary) -> tuple[float, str]:
    """The factor from the problem's consistent units to those that people use, and their name.

    `kind` is ``"density"``, ``"force"``, ``"shear"`` or ``"moment"``. A unit of stress or length
    that is not metric stays as it is, as in ``psi·in²``.
    """
    power, everyday, suffix = _COMPOUND[kind]
    stress, length = summary.modulus_unit, summary.length_unit
    if stress in PASCALS and length in _METRES:
        return PASCALS[stress] * _METRES[length] ** power, everyday
    known = length and stress not in ("relative", "consistent units")
    return 1.0, stress + suffix.format(length) if known else ""


def load_unit(summary: Summary) -> tuple[float, str]:
    """The `everyday_unit` of the frames' loads."""
    return everyday_unit(load_kind(summary), summary)


def load_kind(summary: Summary) -> str:
    """What a series' load is: ``"force"``, or else ``"shear"`` or ``"moment"``."""
    cells = summary.settings.get("load_cells") or ()
    for kind in ("force", "shear", "moment"):
        if any(cell and cell.get(kind) is not None for cell in cells):
            return kind
    return "force"


def fitted_frame(summary: Summary) -> int:
    """The last deformed frame, counted from 1. A series' fields, misfit and settings are of it."""
    for number in range(len(summary.frames), 0, -1):
        if summary.frames[number - 1].get("strain"):
            return number
    return len(summary.frames)


def onset(summary: Summary) -> int | None:
    """The first frame of a series, counted from 1, in which the law is violated anywhere."""
    for number, frame in enumerate(summary.frames, 1):
        if frame["shares"].get("violated"):
            return number
    return None


def first_out_of_proportion(summary: Summary) -> int | None:
    """The first frame of a series, counted from 1, that lies past the proportional limit."""
    for number, frame in enumerate(summary.frames, 1):
        if frame.get("left_out") == PAST_PROPORTION:
            return number
    return None


def median_bound(summary: Summary) -> float | None:
    """The median of `error_bound`, or None for a result of a release that had none."""
    for rung in summary.ladder:
        if rung["size"] == summary.resolution:
            return rung["median_bound"]
    return None
