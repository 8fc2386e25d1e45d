"""What the exports of DIC systems and solvers mean but do not write in their column names."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.io.readers.naming import lengths
from mevi_fenics.io.readers.options import ReadOptions
from mevi_fenics.io.readers.samples import Samples
from mevi_fenics.io.units import PIXELS

_STATED_UNIT = re.compile(r"^\W*(?:(?:length|coordinate)[ _])?units?\W+([^\W\d_]+)\W*$", re.IGNORECASE | re.MULTILINE)
_VIC_PIXELS = {"x": "x", "y": "y", "ux": "u", "uy": "v"}
_VIC_2D = {"x": "x_c", "y": "y_c", "ux": "u_c", "uy": "v_c"}
_VIC_3D = {"x": "X", "y": "Y", "z": "Z", "ux": "U", "uy": "V", "uz": "W"}
_VIC_DEVIATIONS = {"ux_std": "sigma_x", "uy_std": "sigma_y", "uz_std": "sigma_z"}
_DICE_PIXELS = ("COORDINATE_X", "COORDINATE_Y", "DISPLACEMENT_X", "DISPLACEMENT_Y")


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """The habits of one program. Columns are given by index.

    Attributes:
        name: The program, if one is recognised.
        roles: The columns to read, where their names would mislead.
        units: The unit of columns that state none.
        flags: Columns that hold -1 where the correlation failed.
        pixel_x: The column of x in pixels, which shows whether a calibration was made.
        zero_is_failed: Whether a displacement of exactly zero marks a point that was not measured.
        rows: How many rows the file says it has.
        warnings: What the user should know.
    """

    name: str | None = None
    roles: Mapping[str, int] = field(default_factory=dict)
    units: Mapping[int, str] = field(default_factory=dict)
    flags: tuple[int, ...] = ()
    pixel_x: int | None = None
    zero_is_failed: bool = False
    rows: int | None = None
    warnings: tuple[str, ...] = ()

    def with_choice(self, chosen: Mapping[str, int]) -> Mapping[str, int]:
        """The user's choice of columns, or else the program's."""
        return chosen if chosen.keys() - {"mask"} else {**self.roles, **chosen}

    def consulted(self, assigned: Mapping[str, int]) -> list[int]:
        """The columns with no role that `mark` needs."""
        return [index for index in (*self.flags, self.pixel_x) if index is not None and index not in assigned.values()]

    def mark(self, samples: Samples, consulted: Mapping[int, np.ndarray]) -> None:
        """Mark the points that failed, given the numbers in the `consulted` columns."""
        samples.warnings += self.warnings
        if self.pixel_x is not None and self.pixel_x in consulted:
            offsets = (samples.points[:, 0] - consulted[self.pixel_x])[samples.values[:, 0] != 0]
            if offsets.size and np.nanstd(offsets) < 0.01:  # the calibrated columns are only shifted pixels
                samples.point_unit = samples.value_unit = PIXELS
        if flags := [consulted[index] for index in self.flags if index in consulted]:
            samples.failed["flagged as failed"] = np.any(np.equal(flags, -1), axis=0)
        if self.zero_is_failed and samples.values.any():
            samples.failed["disabled vector"] = ~samples.values.any(axis=1)
        if self.rows is not None and len(samples.points) < self.rows:
            samples.warnings.append(f"The header announces {self.rows} points, but there are {len(samples.points)}.")


def davis_names(preamble: str, width: int) -> list[str] | None:
    """Column names for a DaVis vector file, whose first line has a quantity and a unit for x, y and the vectors."""
    line = re.search(r"#DaVis.*", preamble)
    quoted = re.findall(r'"([^"]*)"', line[0]) if line else []
    stems = {4: "xyuv", 5: "xyuvw", 6: "xyzuvw"}.get(width)
    if len(quoted) < 6 or stems is None:
        return None
    units = {"x": quoted[1], "y": quoted[3], "z": quoted[-3]}
    return [f"{stem} [{units.get(stem, quoted[-1])}]" for stem in stems]


def recognise(names: list[str], preamble: str, options: ReadOptions) -> Dialect:
    """The dialect of a file with these column names below this text."""
    stems = [name.partition("[")[0].strip() for name in names]
    lower = [stem.lower() for stem in stems]
    flags = tuple(index for index, stem in enumerate(lower) if stem == "sigma")
    if "#DaVis" in preamble:
        size = re.search(r"2D-vector\W+\d+\W+(\d+)\W+(\d+)", preamble)
        return Dialect(name="DaVis", zero_is_failed=True, rows=int(size[1]) * int(size[2]) if size else None)
    if {"COORDINATE_X", "MODEL_COORDINATES_X"} & set(stems) and (flags or "subset_id" in lower or "DICe" in preamble):
        units = {index: PIXELS for index, stem in enumerate(stems) if stem in _DICE_PIXELS}
        return Dialect(name="DICe", units=units, flags=flags + ((lower.index("match"),) if "match" in lower else ()))
    if (flags or "u_c" in stems) and (vic := _vic(names, stems, flags, options)):
        return vic
    stated = {unit for word in _STATED_UNIT.findall(preamble) if (unit := lengths.known(word))}
    if len(stated) > 1:
        raise InputError(f"The lines above the table state several units: {', '.join(sorted(stated))}. Leave one.")
    units = dict.fromkeys(range(len(names)), stated.pop()) if stated else {}
    if "COMSOL" in preamble:
        nodes = re.search(r"% Nodes\W+(\d+)", preamble)
        return Dialect(name="COMSOL", units=units, rows=int(nodes[1]) if nodes else None)
    if re.search(r"\b(gom|aramis)\b", preamble, re.IGNORECASE) or lower[:5] == ["id", "x", "y", "z", "displacement_x"]:
        doubt = (
            "ARAMIS exports often hold the deformed coordinates, and this one does not say. They are taken as "
            "undeformed: set deformed = true if they are not, or false to confirm it."
        )
        is_open = options.deformed is None and "x" in lower
        return Dialect(name="ARAMIS", units=units, flags=flags, warnings=(doubt,) * is_open)
    is_matchid = any(stem.startswith(("coor.", "coordinates.", "disp.", "displacements.")) for stem in lower)
    return Dialect(name="MatchID" if is_matchid else None, units=units, flags=flags)


def _vic(names: list[str], stems: list[str], flags: tuple[int, ...], options: ReadOptions) -> Dialect | None:
    """Vic writes pixels as x, y, u, v, and real lengths as X, Y, Z, U, V, W (3D) or x_c, y_c, u_c, v_c (2D)."""

    def columns(wanted: Mapping[str, str], among: list[str] = stems) -> dict[str, int]:
        is_there = all(among.count(name) == 1 for name in wanted.values())
        return {role: among.index(name) for role, name in wanted.items() if is_there}

    pixels = columns(_VIC_PIXELS)
    units = dict.fromkeys(pixels.values(), PIXELS)
    if stereo := columns(_VIC_3D):
        stereo |= columns(_VIC_DEVIATIONS, [stem.lower() for stem in stems])
        return Dialect(name="Vic-3D", roles=stereo, units=units, flags=flags)
    calibrated = columns(_VIC_2D) or (
        columns({role: name.upper() for role, name in _VIC_PIXELS.items()}) if pixels else {}
    )
    has_unit = lengths.plain(options.length_unit, "length_unit") not in (None, PIXELS)
    if calibrated and (not pixels or ((has_unit or "[" in names[calibrated["x"]]) and not options.pixel_size)):
        return Dialect(name="Vic-2D", roles=calibrated, units=units, flags=flags, pixel_x=pixels.get("x"))
    # x, y, u, v and sigma alone could be anyone's table.
    if pixels and (calibrated or {"gamma", "q", "X"} & set(stems)) and not {"z", "w"} & set(stems):
        return Dialect(name="Vic-2D", roles=pixels, units=units, flags=flags)
    return None
