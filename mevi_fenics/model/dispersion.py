"""How a complex modulus changes with the frequency.

Both models keep the parameters of `laws.viscoelastic`, the storage modulus G′ and the loss factor η
= G″/G′, and give them at a reference frequency f₀. So dispersion adds no unknown::

    power_law:     G*(f) = G′ (1 + iη) (f/f₀)^α,  with α = (2/π) arctan η, which is G* ∝ (iω)^α
    kelvin_voigt:  G*(f) = G′ (1 + iη f/f₀),      which is G* = G′ + iω · viscosity
"""

from dataclasses import replace
from math import pi
from typing import Any

import ufl

from mevi_fenics.errors import InputError
from mevi_fenics.model.law import Law, parameter_names
from mevi_fenics.model.problem import Dispersion


def dispersive(damped: Law, dispersion: Dispersion, reference_frequency: float) -> Law:
    """A law with a ``loss_factor``, under one of the two models of dispersion.

    The new law's stress also takes `frequency_keywords`.
    """
    if not damped.complex or "loss_factor" not in parameter_names(damped):
        raise InputError(f"Dispersion needs a law with a loss_factor, and {damped.name} has none.")

    def power_law(strains: Any, loss_factor: Any, frequency_ratio: Any = 1.0, **values: Any) -> Any:
        growth = ufl.exp(2 / pi * ufl.atan(loss_factor) * ufl.ln(frequency_ratio))
        return tuple(growth * part for part in damped(strains, loss_factor=loss_factor, **values))

    def kelvin_voigt(
        strains: Any,
        loss_factor: Any,
        frequency_ratio: Any = 1.0,
        **values: Any,
    ) -> Any:
        return damped(strains, loss_factor=loss_factor * frequency_ratio, **values)

    model = {"dispersion": dispersion, "reference_frequency": reference_frequency}
    stress = {"power_law": power_law, "kelvin_voigt": kelvin_voigt}[dispersion]
    return replace(damped, stress=stress, constants={**damped.constants, **model})


def frequency_ratio(law: Law, frequency: float) -> float:
    """The ratio f/f₀, or 1 for a law with no dispersion. A frequency of 0 stands for f₀."""
    if frequency and "dispersion" in law.constants:
        return frequency / law.constants["reference_frequency"]
    return 1.0


def frequency_keywords(law: Law, ratio: Any) -> dict[str, Any]:
    """The keywords that a law takes besides its parameters, given f/f₀ as a number or in UFL."""
    return {"frequency_ratio": ratio} if "dispersion" in law.constants else {}
