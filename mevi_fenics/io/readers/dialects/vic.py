"""Exports of Correlated Solutions' Vic-2D and Vic-3D."""

from collections.abc import Mapping

from mevi_fenics.io.readers.dialects.dialect import Dialect, Header
from mevi_fenics.io.readers.naming import lengths
from mevi_fenics.io.readers.options import ReadOptions
from mevi_fenics.io.units import PIXELS

_PIXELS = {"x": "x", "y": "y", "ux": "u", "uy": "v"}
_2D = {"x": "x_c", "y": "y_c", "ux": "u_c", "uy": "v_c"}
_3D = {"x": "X", "y": "Y", "z": "Z", "ux": "U", "uy": "V", "uz": "W"}
_DEVIATIONS = {"ux_std": "sigma_x", "uy_std": "sigma_y", "uz_std": "sigma_z"}


def recognise(header: Header, options: ReadOptions) -> Dialect | None:
    """Vic writes pixels as x, y, u, v, and real lengths as X, Y, Z, U, V, W (3D) or x_c, y_c, u_c, v_c (2D)."""
    stems = header.stems
    if "sigma" not in header.lower and "u_c" not in stems:
        return None
    pixels = _columns(_PIXELS, stems)
    units = dict.fromkeys(pixels.values(), PIXELS)
    if stereo := _columns(_3D, stems):
        return Dialect(name="Vic-3D", roles=stereo | _columns(_DEVIATIONS, header.lower), units=units)
    capitals = _columns({role: name.upper() for role, name in _PIXELS.items()}, stems) if pixels else {}
    calibrated = _columns(_2D, stems) or capitals
    has_unit = lengths.plain(options.length_unit, "length_unit") not in (None, PIXELS)
    if calibrated and (not pixels or ((has_unit or "[" in header.names[calibrated["x"]]) and not options.pixel_size)):
        return Dialect(name="Vic-2D", roles=calibrated, units=units, pixel_x=pixels.get("x"))
    # x, y, u, v and sigma alone could be anyone's table.
    if pixels and (calibrated or {"gamma", "q", "X"} & set(stems)) and not {"z", "w"} & set(stems):
        return Dialect(name="Vic-2D", roles=pixels, units=units)
    return None


def _columns(wanted: Mapping[str, str], among: list[str]) -> dict[str, int]:
    is_there = all(among.count(name) == 1 for name in wanted.values())
    return {role: among.index(name) for role, name in wanted.items() if is_there}
