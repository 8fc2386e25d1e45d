"""What a user can say about a scan, beyond what any reader takes."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, ClassVar

from mevi_fenics.errors import InputError
from mevi_fenics.io.readers.naming.loads import SECONDS
from mevi_fenics.io.readers.options import ReadOptions
from mevi_fenics.io.units import Units


def _are_tags(value: Any) -> bool:
    return isinstance(value, dict) and value.keys() <= set("tcf") and all(isinstance(v, str) for v in value.values())


_RULES = {
    "offsets": (lambda value: isinstance(value, Integral) and int(value) >= 3, "a whole number, and at least 3"),
    "tags": (_are_tags, 'a table of t, c or f and DICOM tags, such as {t = "TriggerTime", c = "0020,0011"}'),
    "slice": (
        lambda value: value == "all" or (isinstance(value, Integral) and int(value) >= 1),
        'a number, counted from 1, or "all"',
    ),
    "slice_phases": (lambda value: isinstance(value, bool), "true or false"),
    "frame_rate": (lambda value: isinstance(value, str | Real), 'a frequency such as "10 kHz"'),
    "band": (
        lambda value: isinstance(value, list | tuple) and len(value) == 2,
        'two frequencies: ["100 Hz", "400 Hz"]',
    ),
    "time_unit": (lambda value: str(value).strip().lower() in SECONDS, '"s", "ms", "us" or "ns"'),
    "push": (lambda value: isinstance(value, str), 'a position along x, such as "-12 mm", or "plane"'),
}


@dataclass(frozen=True, kw_only=True)
class ScanOptions(ReadOptions):
    """How to read an MR scan or a movie.

    Attributes:
        offsets: How many time offsets an MR scan has, where they share an axis with directions or frequencies.
        tags: The DICOM tag that tells apart the offsets (t), directions (c) or frequencies (f): {t = "TriggerTime"}.
        slice: Which slice of a stack to fit alone, counted from 1; or "all" to fit them as a volume.
        slice_phases: Whether each slice of an MR scan has its own wave phase and motion. By default, the data tell.
        frame_rate: That of a movie with no time vector, such as "10 kHz".
        band: The lowest and highest frequency to take from a pulse. The default is to choose from the data.
        push: Where along x the push is, such as "-12 mm", or "plane" for a wave that does not spread.
    """

    offsets: int | None = None
    tags: dict[str, str] | None = None
    slice: int | str | None = None
    slice_phases: bool | None = None
    frame_rate: str | None = None
    band: list[str] | None = None
    push: str | None = None

    rules: ClassVar = ReadOptions.rules | _RULES


def hertz(given: Any, key: str = "frequency") -> list[float]:
    """Frequencies in Hz, from nothing, a number of Hz, a text such as "60 Hz", or a list of them."""
    listed = [] if given is None else [given] if isinstance(given, str | Real) else list(given)
    units = Units(None, "Pa")
    found = [float(each) if isinstance(each, Real) else units.number(each, "frequency", key) for each in listed]
    if not all(0 < each < float("inf") for each in found):
        raise InputError(f"{key} must be positive for waves, not {given!r}.")
    return found
