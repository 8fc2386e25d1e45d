"""What the name of a column or an array says about it.

A name is cut into known words, with or without marks between them, so that ``x-displacement [mm]``, ``DISP_X`` and
``uX`` need no list of their own. A name with any other word in it has no role.
"""

import re
import unicodedata
from typing import NamedTuple

from mevi_fenics.io.readers.naming import lengths

_MEANINGS = {
    "x": "x horizontal lateral",
    "y": "y vertical",
    "z": "z outofplane",
    "axial": "axial",
    "elevational": "elevational",
    "depth": "depth",
    "place": "coordinates coordinate coordonnee coordenada coordinata koordinate coords coord coor positions position "
    "pos location loc points point nodes node grid",
    "motion": "displacements displacement displ disp dis deformation verschiebung deplacement desplazamiento "
    "spostamento deslocamento",
    "step": "d delta δ shift",
    "before": "undeformed undef undf reference ref initial init original orig",
    "after": "deformed def current",
    "world": "model world",
    "real": "real re",
    "imag": "imaginary imag im",
    "amplitude": "amplitude amp ampl magnitude mag abs",
    "phase": "phase arg angle",
    "std": "std stdev stddev sd deviation uncertainty",
    "error": "error err",
    "sigma": "sigma σ",
    "mask": "mask roi valid isvalid",
    "filler": "image field component comp direction directional dir axis part solid nodal subset standard measured",
    **{word: word for word in "uvw0123"},
}
_WORDS = {word: meaning for meaning, words in _MEANINGS.items() for word in words.split()}
_WORD = re.compile("|".join(sorted(_WORDS, key=len, reverse=True)))
_BRACKET = re.compile(r"[\[({<]([^\[\](){}<>]*)[\])}>]")
_OF_COORDINATES = {*"xyz0", "depth", "place", "before", "after", "world"}
PARTS = ("real", "imag", "amplitude", "phase", "std")


class Label(NamedTuple):
    """The reading of one name.

    Attributes:
        role: ``"x"``, ``"uy"``, ``"ux_imag"``, ``"displacement"``, ``"mask"`` and so on, or None.
        unit: The unit as it is written, if there is one.
        rank: Of several names with one role, the highest rank is taken.
        deformed: Whether a coordinate is that after deformation, if the name says.
    """

    role: str | None = None
    unit: str | None = None
    rank: int = 0
    deformed: bool | None = None


def labels(names: list[str]) -> list[Label]:
    """Read names that stand together: only its neighbours tell whether ``u1`` lies along x or along y."""
    parsed = [_words(name) for name in names]
    numbers = {word for words, _ in parsed if len(words) > 1 for word in words if word.isdigit()}
    has_y = any(words[:1] == ["y"] for words, _ in parsed)
    has_v = any(words[:1] == ["v"] for words, _ in parsed)
    beam = _beam_axes({word for words, _ in parsed if set(words) <= _OF_COORDINATES for word in words})
    # Beside u and v, it is their derivatives that are called ux, uy, vx and vy.
    has_gradients = all(name in (words for words, _ in parsed) for name in (["u"], ["v"], ["u", "x"], ["v", "x"]))
    found = []
    for written, unit in parsed:
        words = [beam.get(word, word) for word in written]
        if "unknown" in words or (has_gradients and len(words) == 2 and words[0] in "uvw" and words[1] in "xyz"):
            words = []
        if words[:1] in (["x"], ["y"], ["z"]) and words[1:] == ["0"] and has_y:
            words = [words[0], "before"]
        elif len(words) > 1 and numbers.intersection(words):
            words = [] if (has_y and words[0] == "x") or (has_v and words[0] == "u") else _numbered(words, parsed)
        found.append(_label(words, unit))
    return found


def _beam_axes(coordinates: set[str]) -> dict[str, str]:
    """The axes that ultrasound's words stand for. In an image with x and z or depth, the beam is along z."""
    is_image = "y" not in coordinates and bool(coordinates & {"z", "depth"})
    depth = "z" if not coordinates & {"y", "z"} else "unknown"
    return {"axial": "z" if is_image else "y", "elevational": "y" if is_image else "z", "depth": depth}


def without_unit(name: str) -> str:
    """A name with its bracketed unit taken off."""
    return _BRACKET.sub("", name).strip()


def _words(name: str) -> tuple[list[str], str | None]:
    """The meanings of a name's words, none if one is unknown, and its unit."""
    text, unit = name.partition("@")[0], None  # COMSOL adds "@ t=1"
    for bracket in _BRACKET.finditer(text):
        if bracket[1].strip() == "1" or not _meanings(bracket[1]):
            text, unit = text.replace(bracket[0], " "), bracket[1].strip()
    tokens = re.findall(r"[^\W_]+", text)
    for index in range(len(tokens) - 1, 0, -1):
        if unit is None and (lengths.known(tokens[index]) or tokens[index] in ("deg", "rad")):
            unit = tokens.pop(index)
            if index > 1 and tokens[index - 1] == "in":
                del tokens[index - 1]
            break
    return _meanings("".join(tokens)), unit


def _meanings(text: str) -> list[str]:
    letters = "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).lower()))
    words = _WORD.findall(letters)
    if "".join(words) != letters or sum(word in ("x", "y", "z") for word in words) > 1:
        return []
    return [_WORDS[word] for word in words if _WORDS[word] != "filler"]


def _numbered(words: list[str], parsed: list[tuple[list[str], str | None]]) -> list[str]:
    """With the number of a component turned into its axis. Numbers start at 0 where a sibling has it."""
    digits = [word for word in words if word.isdigit()]
    stem = [word for word in words if not word.isdigit()]
    siblings = {w for other, _ in parsed if [w for w in other if not w.isdigit()] == stem for w in other if w.isdigit()}
    axis = int(digits[0]) - ("0" not in siblings)
    if len(digits) > 1 or len(siblings) < 2 or axis > 2:
        return []
    return [*("place" if word == "x" else word for word in stem), "xyz"[axis]]


def _label(words: list[str], unit: str | None) -> Label:
    said = set(words)
    axes = said & set("xyz")
    letters = said & set("uvw")
    parts = [part for part in PARTS if part in said or (part == "std" and said & {"sigma", "error"})]
    if said == {"mask"}:
        return Label("mask")
    # A bare error may be a residual of grey levels, so it is a deviation only if its unit is a length.
    if words == ["std"] or (words == ["error"] and lengths.known(unit or "")):
        return Label("displacement_std", unit)
    if said & {"mask", *"0123"} or len(parts) > 1 or len(letters) > 1 or len(axes) > 1:
        return Label(None, unit)
    rank = 4 * (unit is None or lengths.known(unit) != "px") + 4 * ("world" in said)
    if not (letters or said & {"motion", "step"}):
        deformed = True if "after" in said else False if "before" in said else None
        role = axes.pop() if axes and not parts else None
        return Label(role, unit, rank + {False: 1, None: 0, True: -1}[deformed], deformed)
    if said & {"before", "after"} or (letters and "step" in said):
        return Label(None, unit)
    if letters and not (axes and letters == {"u"}):
        own = "xyz"["uvw".index(letters.pop())]
        if axes and own == "y" and "motion" not in said:  # Vx and Vy are displacements only if their unit says so
            return Label("u" + axes.pop() if unit and lengths.known(unit) and not parts else None, unit, rank - 2)
        axes.add(own)
    if len(axes) > 1 or not (axes or "motion" in said):
        return Label(None, unit)
    role = "u" + axes.pop() if axes else "displacement"
    return Label("_".join([role, *parts]), unit, rank - ("step" in said))
