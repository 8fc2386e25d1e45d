"""What the lines above a table state: units, the size of a pixel, the force and the time."""

import re
from contextlib import suppress
from itertools import pairwise

from mevi_fenics.errors import InputError
from mevi_fenics.io.readers.naming import lengths, loads
from mevi_fenics.io.readers.tables import cells

_LONGEST_LINE = 500  # characters
_FLAGS = re.IGNORECASE | re.MULTILINE
_KIND = r"(?P<kind>length|coord\w*|positions?|displ?\w*)"
_UNIT = r"(?P<unit>[^\W\d_]++)"
_GAP = r"[^\w\n]++"
_ALL = re.compile(rf"^[^\w\n]*(?:all )?(?:units?|einheit(?:en)?){_GAP}(?:(?:are|in) )*{_UNIT}[^\w\n]*$", _FLAGS)
_OF_A_KIND = [
    re.compile(rf"\b{_KIND}[ _]units?{_GAP}(?:(?:is|are|in) )*+{_UNIT}", _FLAGS),
    re.compile(rf"\bunits? (?:of|for) (?:the )?{_KIND}{_GAP}{_UNIT}", _FLAGS),
    re.compile(rf"(?:^[^\w\n]*|[,;] *){_KIND} (?:are |is )?(?:given )?in {_UNIT}(?![^\w\n]*\d)", _FLAGS),
]
_IN_A_LIST = [  # on a line that starts with "Units"
    re.compile(rf"\b{_KIND} *[:=\[(] *{_UNIT}", _FLAGS),
    re.compile(rf"\b{_UNIT} *(?:\(|for ){_KIND}", _FLAGS),
]
_NUMBER = r"(?P<number>[-+]?(?:\d[\d.,]*\d|\d|[.,]\d+)(?:e[-+]?\d+)?)"
_STATEMENT = re.compile(
    rf"(?:^|[;|\t]|, )[^\w\n]*(?P<name>[^\W\d][\w ]*?(?: *[\[(][^\])\n]*[\])])?)[ \t\"]*[:=;,\t][ \t:=;,\"]*{_NUMBER}"
    r"[ \t;,\"]*[\[(]?(?P<unit>[^\W\d_]+(?: */ *[^\W\d_]+)?(?= *(?:$|[;,|\t\"\])])))?",
    _FLAGS,
)
_PIXEL_SIZE = re.compile(r"(?:pixel|voxel)[ _]?(?:size|pitch)|scale|conversion(?: factor)?|calibration", re.IGNORECASE)


def units(preamble: str) -> tuple[str | None, str | None]:
    """The unit of all lengths, and that of the displacements if they have their own."""
    preamble = _shortened(preamble)
    matches = [match for pattern in (_ALL, *_OF_A_KIND) for match in pattern.finditer(preamble)]
    for line in re.findall(r"^\W*units?\b.*", preamble, _FLAGS):
        matches += [match for pattern in _IN_A_LIST for match in pattern.finditer(line)]
    stated: dict[bool, set[str]] = {False: set(), True: set()}
    for match in matches:
        if unit := lengths.known(match["unit"]):
            stated[match.groupdict().get("kind", "").lower().startswith("disp")].add(unit)
    for found in stated.values():
        if len(found) > 1:
            raise InputError(f"The lines above the table state several units: {', '.join(sorted(found))}. Leave one.")
    return next(iter(stated[False]), None), next(iter(stated[True]), None)


def pixel_size(preamble: str) -> str | None:
    """From a line such as ``Pixel size: 0.02 mm`` or ``Scale [mm/px]: 0.02``."""
    for match in _STATEMENT.finditer(_shortened(preamble)):
        name, unit = loads.split(match["name"])
        unit = match["unit"] or unit or ""
        if _PIXEL_SIZE.fullmatch(name) and ("/" in unit or name.lower().startswith(("pixel", "voxel"))):
            with suppress(InputError):
                return "{:.12g} {}".format(*lengths.pixel_size(f"{match['number']} {unit}"))
    return None


def load(preamble: str, kind: loads.Kind, usual: str) -> float | None:
    """The one force in N or time in s that is stated with a unit. `usual` is the text that may give that unit."""
    preamble, usual = _shortened(preamble), _shortened(usual)
    listed = re.search(rf"^\W*units?\b.*\b{kind} *[:=] *([^\W\d_]+)", usual, _FLAGS)
    stated = [(match["name"], match["number"], match["unit"]) for match in _STATEMENT.finditer(preamble)]
    found = set()
    for name, number, unit in (*stated, *_small_tables(preamble)):
        if loads.kind_of(name) == kind and (unit := unit or loads.split(name)[1] or (listed and listed[1])):
            with suppress(InputError, ValueError):
                found.add(cells.number(number, cells.decimal_mark([number])).real * loads.size(unit, kind))
    return found.pop() if len(found) == 1 else None


def _shortened(text: str) -> str:
    return "\n".join(line[:_LONGEST_LINE] for line in text.split("\n"))


def _small_tables(preamble: str) -> list[tuple[str, str, None]]:
    """The names and numbers of each row of names that has a row of values below it."""
    found = []
    for above, below in pairwise(preamble.splitlines()):
        separator = max(";\t,", key=above.count)
        names, values = (cells.split(line.lstrip("#% "), separator) for line in (above, below))
        if len(names) == len(values) and not any(map(cells.is_numeric, names)):
            found += [(name, value, None) for name, value in zip(names, values, strict=True) if cells.is_numeric(value)]
    return found
