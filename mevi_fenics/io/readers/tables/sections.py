"""The parts of a text in which one header is repeated: the frames of a test, or the pages of a long table."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from mevi_fenics.io.readers.tables.cells import split as split_cells
from mevi_fenics.io.readers.tables.layout import Layout, is_comment, numeric_share


class Section(NamedTuple):
    """Rows below a header.

    Attributes:
        preamble: The text between the rows before and the header.
        rows: The text of the rows.
        line: The number of the line that they start on.
    """

    preamble: str
    rows: str
    line: int

    def whole(self, later: Sequence["Section"]) -> "Section":
        """With the rows of later sections, which keep the numbers of their lines."""
        pieces, line = [self.rows], self.line + self.rows.count("\n")
        for section in later:
            pieces += ["\n" * (section.line - line), section.rows]
            line = section.line + section.rows.count("\n")
        return self._replace(rows="".join(pieces))


def split(text: str, layout: Layout) -> list[Section]:
    """The sections of a table. Most have one."""
    header = text[len(layout.preamble) : layout.start]
    repeats = re.compile(f"\n{re.escape(header)}(?=\n)").finditer(text, layout.start) if header.strip() else ()
    sections = []
    preamble, start, line = layout.preamble, layout.start, text.count("\n", 0, layout.start) + 1
    for repeat in repeats:
        end = _end_of_rows(text, start, repeat.start(), layout)
        sections.append(Section(preamble, text[start:end] + "\n", line))
        preamble, start, line = text[end : repeat.start()], repeat.end(), line + text.count("\n", start, repeat.end())
    return [*sections, Section(preamble, text[start:], line)]


def _end_of_rows(text: str, start: int, end: int, layout: Layout) -> int:
    """Where the last two rows in a range end. A single line of numbers among text belongs to the next preamble."""
    last, below = end, None
    while end > start:
        begin = text.rfind("\n", start, end)
        line = text[begin + 1 : end]
        row = split_cells(line, layout.separator)
        if not is_comment(line) and len(row) <= len(layout.names or ()) and numeric_share(row):
            if below is not None:
                return below
            below = end
        elif line.strip():
            below = None
        end = begin
    return last
