"""Units of length as files spell them."""

import re

from mevi_fenics.errors import InputError
from mevi_fenics.io.units import PIXELS, Units, size

_SPELLINGS = {
    "m": "meter metre meters metres",
    "cm": "centimeter centimetre centimeters centimetres см",
    "mm": "millimeter millimetre millimeters millimetres мм",
    # After the micro sign and the Greek letter come their looks in a wrongly guessed code page.
    "um": "micron microns micrometer micrometre micrometers micrometres мкм µm μm âµm î¼m æm",
    "nm": "nanometer nanometre nanometers nanometres",
    "in": "inch inches",
    PIXELS: "pix pixel pixels voxel voxels px/frame pixel/frame",
}
_PLAIN = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in (unit, *spellings.split())}
_NO_UNIT = ("", "-", "1", "a.u.", "au", "none", "unknown")


def known(text: str) -> str | None:
    """The plain spelling of an everyday unit of length, or None if `text` is anything else."""
    return _PLAIN.get(text.strip().lower())


def split(name: str) -> tuple[str, str | None]:
    """The stem and the unit of ``dx_mm`` or ``dx [mm]``."""
    match = re.fullmatch(r"(.+?)[ _\[(]+([^\W\d_]+)[\])]?", name)
    return (match[1], unit) if match and (unit := known(match[2])) else (name, None)


def plain(text: str | None, where: str) -> str | None:
    """The plain spelling of any unit of length, or None for no unit. `where` says where it stands, for messages."""
    if text is None or text.strip().lower() in _NO_UNIT:
        return None
    if unit := known(text):
        return unit
    try:
        size(text, "length", where)
    except InputError as error:
        cure = "" if text.isascii() else " If it looks garbled, set encoding."
        raise InputError(f"{error}{cure}") from None
    return text.strip()


def factor(unit: str, to: str) -> float:
    """What turns numbers in `unit` into numbers in `to`."""
    if unit == to:
        return 1.0
    if PIXELS in (unit, to):
        raise InputError(f"Some of the data are in {unit} and some in {to}. Choose data of one kind with columns.")
    return float(f"{size(unit, 'length', 'unit') / size(to, 'length', 'unit'):.15g}")


def pixel_size(given: str) -> tuple[float, str]:
    """The number and the unit in ``"0.025 mm"`` or ``"0.025 mm/px"``."""
    match = re.fullmatch(r"(.*\d\.?)\s*([^\d/]+?)(?:\s*/\s*(?:px|pixel|voxel))?", given.strip())
    unit = plain(match[2], "pixel_size") if match else None
    if match is None or unit is None or unit == PIXELS:
        raise InputError(f'pixel_size must be a length with its unit, such as "0.025 mm", not {given!r}.')
    number = Units(None, "Pa").number(match[1], "length", "pixel_size")
    if number <= 0:
        raise InputError(f"pixel_size must be positive, not {given!r}.")
    return number, unit
