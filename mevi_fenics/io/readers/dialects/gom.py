"""Tables of GOM's and ZEISS's ARAMIS and Correlate."""

import re

from mevi_fenics.io.readers.dialects.dialect import Dialect, Header
from mevi_fenics.io.readers.options import ReadOptions

_UNSURE = (
    "ARAMIS exports often hold the deformed coordinates, and this one does not say. They are taken as "
    "undeformed: set deformed = true if they are not, or false to confirm it."
)
_OF_A_STAGE = (
    "The export of a stage holds its deformed coordinates, so the displacement is subtracted from them. "
    "Set deformed = true to confirm it, or false if they are undeformed."
)


def recognise(header: Header, options: ReadOptions) -> Dialect | None:
    """The program's own export of a stage has the points where they are then. A script's may have either."""
    if re.search(r"^\W*stage\W+index\W+relative_time", header.preamble, re.MULTILINE):
        return Dialect(name="ARAMIS", deformed=True, doubt=_OF_A_STAGE)
    has_columns = header.lower[:5] == ["id", "x", "y", "z", "displacement_x"]
    if has_columns or re.search(r"\b(gom|aramis)\b", header.preamble, re.IGNORECASE):
        return Dialect(name="ARAMIS", doubt=_UNSURE if "x" in header.lower else "")
    return None
