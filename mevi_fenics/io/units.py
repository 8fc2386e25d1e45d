"""Quantities as people write them, turned into the consistent numbers that the core takes.

Everyday units come from a table, and any other from pint.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from math import isfinite, tau
from typing import Any, Literal

from mevi_fenics.errors import InputError
from mevi_fenics.io.text import with_plain_signs

Kind = Literal["length", "stress", "frequency", "density", "force", "moment"]
PIXELS = "px"

# Loading pint and its registry takes 0.3 s of processor time, which would add a third to `mevi inspect`, and to
# each finished specimen that a batch skips. A test holds this table to pint.
_EVERYDAY: dict[Kind, dict[str, float]] = {
    "length": {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "in": 0.0254},
    "stress": {"Pa": 1.0, "kPa": 1e3, "MPa": 1e6, "GPa": 1e9, "N/m^2": 1.0, "N/mm^2": 1e6},
    "frequency": {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "rad/s": 1 / tau},
    "density": {"kg/m^3": 1.0, "g/cm^3": 1e3},
    "force": {"N": 1.0, "mN": 1e-3, "kN": 1e3},
    "moment": {"N*m": 1.0, "N*mm": 1e-3, "kN*m": 1e3},
}
_EXAMPLE = {"length": "mm", "stress": "kPa", "frequency": "Hz", "density": "kg/m^3", "force": "N", "moment": "N m"}
_POWERS = {
    "length": (0, 1),
    "stress": (1, 0),
    "frequency": (0, 0),
    "density": (1, -2),
    "force": (1, 2),
    "moment": (1, 3),
}
_MILLI_OR_MEGA = ("mpa", "mhz", "mn")
_QUANTITY = re.compile(r"([-+]?(?:\d+(?: \d{3})*[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)


@dataclass(frozen=True)
class Units:
    """A consistent system: a unit of length, a unit of stress, and seconds.

    Attributes:
        length: The data's unit; ``"px"`` or None if their size is not known.
        stress: The unit of moduli and tractions.
        bare: Whether a number without a unit is taken as it stands, as it must be for a temperature or a heat flux.
    """

    length: str | None
    stress: str
    bare: bool = False

    def number(self, given: str | float, kind: Kind, key: str) -> float:
        """A quantity such as ``"50 Hz"`` as a number in this system. `key` names it in messages.

        A frequency comes back in cycles a second. Zero needs no unit, nor does a length if the data have none.
        """
        value, unit = _split(given, key)
        if not unit:
            if self.bare or value == 0 or (kind == "length" and self.length is None):
                return value
            raise InputError(f'{key} needs a unit, as in "{value:g} {_EXAMPLE[kind]}".')
        if kind == "length" and is_pixels(unit):
            if not is_pixels(self.length):
                raise InputError(f'{key} is in pixels, but the data are not. Give a length, as in "0.01 mm".')
            return value
        value *= size(unit, kind, key)
        of_stress, of_length = _POWERS[kind]
        if of_length:
            value /= self.metres(key) ** of_length
        return value / size(self.stress, "stress", "modulus_unit") if of_stress else value

    def metres(self, needed_by: str) -> float:
        """The size of the length unit, which the key `needed_by` cannot do without."""
        if self.length is None:
            raise InputError(
                f'The data do not state their length unit, which {needed_by} needs. Set length_unit = "mm".'
            )
        if is_pixels(self.length):
            raise InputError(f"The data are in pixels, but {needed_by} needs real lengths. Set pixel_size.")
        return size(self.length, "length", "length_unit")


def is_pixels(unit: str | None) -> bool:
    """Whether `unit` is a spelling of pixels."""
    return unit is not None and unit.strip().lower() in (PIXELS, "pixel", "pixels")


def size(unit: str, kind: Kind, key: str) -> float:
    """One `unit` in SI units, or in hertz."""
    name = _spelled(unit)
    if kind == "moment":
        name = re.sub(r"^([kM]?N)[ .-]?([cm]?m)$", r"\1*\2", name)
    everyday = _EVERYDAY[kind]
    if name in everyday:
        return everyday[name]
    if name.lower() not in _MILLI_OR_MEGA:
        for known in everyday:
            if known.lower() == name.lower():
                return everyday[known]
    if kind == "frequency" and name in ("1/s", "/s", "s^-1"):
        raise InputError(f"{key}: {unit!r} could count cycles or radians. Write Hz or rad/s.")
    factor = _from_pint(name, kind)
    if factor is None:
        raise InputError(f"{key}: {unit!r} is not a unit of {kind}. Use one such as {', '.join(everyday)}.")
    return factor


def _split(given: str | float, key: str) -> tuple[float, str]:
    match = _QUANTITY.fullmatch(_typed(str(given)))
    if match is None:
        raise InputError(f"{key}: {given!r} is not a number followed by a unit.")
    digits, unit = match.groups()
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", digits):
        raise InputError(f"{key}: the comma in {given!r} could mark decimals or thousands. Use a point, or no mark.")
    value = float(digits.replace(" ", "").replace(",", "."))
    if not isfinite(value):
        raise InputError(f"{key}: {given!r} is not a finite number.")
    return value, unit


def _typed(text: str) -> str:
    """With superscripts as digits, and ordinary spaces and minus signs."""
    return with_plain_signs(unicodedata.normalize("NFKC", text)).strip()


def _spelled(unit: str) -> str:
    name = _typed(unit).replace("μ", "u").replace("**", "^").replace("·", "*")
    name = re.sub(r"\s*([/*^])\s*", r"\1", name)
    return re.sub(r"(?<=[a-zA-Z])(-?\d)$", r"^\1", name)


def _from_pint(name: str, kind: Kind) -> float | None:
    registry = _registry()
    try:
        one = registry.Quantity(1.0, registry.parse_units(name))
        factor = one.to(next(iter(_EVERYDAY[kind]))).magnitude
    except Exception:  # pint's parser raises errors of many classes
        return None
    # pint takes radians for pure numbers, so it would call 1 rad/s one hertz.
    return float(factor / tau if "radian" in str(one.to_root_units().units) else factor)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
