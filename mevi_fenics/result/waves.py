"""The moduli that follow from a law's parameters, and the quantities that elastography reports.

With Poisson's ratio ν, the loss factor η and the density ρ::

    shear_modulus    G′   = E / 2(1 + ν)        shear_stiffness  2|G*|² / (G′ + |G*|)
    loss_modulus     G″   = η G′                damping_ratio    G″ / 2G′
    shear_magnitude  |G*| = √(G′² + G″²)        wave_speed       √(stiffness / ρ), in m/s

A power law adds its ``power_law_exponent`` (2/π) arctan η, and Kelvin–Voigt its ``viscosity`` G″/ω.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mevi_fenics.result.passivity import with_passive_loss
from mevi_fenics.result.records import Result, Summary
from mevi_fenics.result.statistics import MAX_DEVIATION_IN_MEAN, Z95

Fields = dict[str, np.ndarray]
WITH_POISSON = (
    *("plane_strain", "plane_stress", "isotropic", "antiplane_shear", "transversely_isotropic"),
    *("neo_hookean", "mooney_rivlin", "yeoh", "ogden", "gent", "fibre_reinforced", "hyperelastic"),
)
"""The laws whose shear modulus, or whose matrix's, is E / 2(1 + ν)."""
LOGARITHMIC = ("youngs_modulus", "transverse_ratio", "shear_ratio", "yield_strain")
"""The parameters that are Gaussian in their logarithm."""
SIGNED = ("loss_modulus", "damping_ratio", "power_law_exponent", "viscosity")
"""The quantities whose interval may reach zero."""
_SCALED_BY_SHEAR = (
    "shear_modulus",
    "loss_modulus",
    "shear_magnitude",
    "shear_stiffness",
    "viscosity",
    "wave_speed",
)
SCALED_BY = {
    "youngs_modulus": ("transverse_modulus", *_SCALED_BY_SHEAR, "yield_stress"),
    "yield_strain": ("yield_stress",),
    "transverse_ratio": ("transverse_modulus",),
    "shear_ratio": _SCALED_BY_SHEAR,
    "loss_factor": ("loss_modulus", "damping_ratio", "power_law_exponent", "viscosity"),
}
"""The quantities that have a parameter as a factor."""
LEAST_INHERITED_WIDTH = 0.25
"""The share of an unidentified factor's relative interval that leaves a quantity unidentified too.

A product has all of it and a square root half, unless the test measures the product itself, as a
shear test does G₁₂.
"""
METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6}


def add_wave_quantities(result: Result) -> Result:
    """The result with each quantity that its law defines.

    Each has the fields ``NAME``, ``NAME_lower`` and ``NAME_upper``, and draws. The law, its
    constants, the density and the frequencies are read from ``summary.settings``. A quantity that
    takes its interval from an unidentified parameter joins it in ``summary.unidentified``.
    """
    result = with_passive_loss(result)
    summary, fields = result.summary, result.cell_data
    draws = {name: result.arrays[f"{name}_draws"] for name in summary.parameters}
    means = _derived({name: fields[name] for name in draws}, summary)
    if not means:
        return result
    medians, spread = {}, {}
    for name in draws:
        lower, upper = fields[f"{name}_lower"], fields[f"{name}_upper"]
        medians[name], spread[name] = _spread_to(draws[name], lower, upper, name)
    derived_medians = _derived(medians, summary)
    derived_spread = _derived(spread, summary)
    derived_draws = _derived(draws, summary)
    del spread  # in a volume each of these is large

    cell_data, arrays = dict(fields), dict(result.arrays)
    for name, mean in means.items():
        scaled, unscaled = (np.positive, np.positive) if name in SIGNED else (np.log, np.exp)
        middle = scaled(derived_medians[name])
        reach = Z95 * np.sqrt(np.mean((scaled(derived_spread.pop(name)) - middle) ** 2, axis=0))
        if name not in SIGNED and {"shear_ratio", "yield_strain"} & fields.keys():
            # The means of two factors that offset each other multiply to more than their product's
            # mean. So take the product's own log-normal mean.
            mean = np.exp(middle + np.minimum(reach / Z95, MAX_DEVIATION_IN_MEAN) ** 2 / 2)
        lower, upper = unscaled(middle - reach), unscaled(middle + reach)
        cell_data |= {name: mean, f"{name}_lower": lower.clip(0), f"{name}_upper": upper}
        arrays[f"{name}_draws"] = derived_draws.pop(name).astype(np.float32)

    unidentified = list(summary.unidentified)
    for name in means:
        if any(_inherits(name, factor, cell_data) for factor in summary.unidentified):
            unidentified.append(name)
    summary = replace(summary, unidentified=unidentified)
    return replace(result, cell_data=cell_data, arrays=arrays, summary=summary)


def _inherits(name: str, factor: str, fields: Fields) -> bool:
    """Whether a quantity takes the width of its interval from this parameter."""

    def width(of: str) -> float:
        lower, upper = fields[f"{of}_lower"], fields[f"{of}_upper"]
        return float(np.median((upper - lower) / (abs(upper) + abs(lower) + 1e-300)))

    if name not in SCALED_BY.get(factor, ()):
        return False
    return not width(name) < LEAST_INHERITED_WIDTH * width(factor)


def _spread_to(
    draws: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    name: str,
) -> tuple[np.ndarray, np.ndarray]:
    """A parameter's median, and its draws spread to its interval.

    An engine may have too few draws for them to give that interval alone.
    """
    scaled, unscaled = (np.log, np.exp) if name in LOGARITHMIC else (np.positive, np.positive)
    middle = (scaled(upper) + scaled(lower)) / 2
    deviation = (scaled(upper) - scaled(lower)) / (2 * Z95)
    offsets = scaled(draws) - middle
    offsets *= deviation / (np.sqrt(np.mean(offsets**2, axis=0)) + 1e-300)
    return unscaled(middle), unscaled(middle + offsets).astype(draws.dtype)


def _derived(values: Fields, summary: Summary) -> Fields:
    """The quantities that follow from these values of the parameters."""
    settings = summary.settings
    found = _moduli(values, settings)
    if not found or not any(settings.get("frequencies") or ()):
        return found
    storage = stiffness = found["shear_modulus"]
    loss = values.get("loss_factor")
    if loss is not None:
        magnitude = storage * np.hypot(1, loss)
        stiffness = 2 * magnitude**2 / (storage + magnitude)
        found["loss_modulus"] = storage * loss
        found["shear_magnitude"] = magnitude
        found["shear_stiffness"] = stiffness
        found["damping_ratio"] = loss / 2
        if settings.get("dispersion") == "power_law":
            found["power_law_exponent"] = 2 / np.pi * np.arctan(loss)
        elif settings.get("dispersion") == "kelvin_voigt":
            found["viscosity"] = storage * loss / (2 * np.pi * settings["reference_frequency"])
    metres = _metres(summary.length_unit)
    if metres:
        found["wave_speed"] = metres * np.sqrt(stiffness / settings["density"])
    return found


def _moduli(values: Fields, settings: Mapping[str, Any]) -> Fields:
    """The moduli, or the yield stress, that a built-in law's parameters imply."""
    law, modulus = settings.get("law"), values.get("youngs_modulus")
    poisson = 0.5 if law == "incompressible" else values.get("poisson", settings.get("poisson"))
    if modulus is None:
        return {}
    if law in ("von_mises", "hill48"):
        return {"yield_stress": modulus * values["yield_strain"]}
    if law == "orthotropic" and {"transverse_ratio", "shear_ratio"} <= values.keys():
        return {
            "transverse_modulus": modulus * values["transverse_ratio"],
            "shear_modulus": modulus * values["shear_ratio"],
        }
    if law not in ("incompressible", *WITH_POISSON) or poisson is None:
        return {}
    return {"shear_modulus": modulus / (2 * np.maximum(1 + poisson, 1e-3))}


def _metres(unit: str | None) -> float | None:
    """A length unit in metres, or None if it is unknown or a pixel. pint takes a second to load."""
    if unit is None or unit == "px" or unit in METRES:
        return METRES.get(unit or "")
    import pint

    try:
        return float(pint.Quantity(1.0, unit).to("m").magnitude)
    except pint.PintError:
        return None
