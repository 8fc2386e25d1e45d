"""Vector files of LaVision's DaVis, whose first line stands in for a header."""

import re

from mevi_fenics.io.readers.dialects.dialect import Dialect, Header
from mevi_fenics.io.readers.options import ReadOptions


def names(text: str, width: int) -> list[str] | None:
    """The column names. Version 10 quotes them; earlier ones quote a quantity and a unit for x, y and the vectors."""
    line = re.search(r"#DaVis.*", text[:4096])
    quoted = re.findall(r'"([^"]*)"', line[0]) if line else []
    if len(quoted) == width and all(quoted):
        return quoted
    stems = {4: "xyuv", 5: "xyuvw", 6: "xyzuvw"}.get(width)
    if len(quoted) < 6 or stems is None:
        return None
    units = {"x": quoted[1], "y": quoted[3], "z": quoted[-3]}
    return [f"{stem} [{units.get(stem, quoted[-1])}]" for stem in stems]


def recognise(header: Header, options: ReadOptions) -> Dialect | None:
    """A vector of exactly zero is disabled. ``Vx`` is read whatever its unit, so that a velocity is refused as one."""
    if "#DaVis" not in header.preamble:
        return None
    size = re.search(r"(?:2D-vector|vector field)\W+\d+\W+(\d+)\W+(\d+)", header.preamble)
    roles = {f"u{axis}": header.lower.index(f"v{axis}") for axis in "xyz" if f"v{axis}" in header.lower}
    return Dialect(name="DaVis", roles=roles, zero_is_failed=True, rows=int(size[1]) * int(size[2]) if size else None)
