"""A map of one quantity, saved as rows of numbers with no header."""

import re
from math import nan

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.io.readers.tables import cells
from mevi_fenics.io.readers.tables.layout import count_roles, is_comment

_MOST_LINES_ABOVE = 20
_LONGEST = 2000  # characters of a line that are looked at


def is_matrix(head: str) -> bool:
    """Whether a text has numbers at its start or below a title, and no header."""
    lines = [line for line in head.split("\n")[:_MOST_LINES_ABOVE] if line.strip()]
    return not any(count_roles(_words(line)) >= 2 for line in lines) and any(map(_is_row, lines))


def read(text: str, mark: str | None) -> np.ndarray:
    """The numbers, with NaN in the cells that have none. An empty last column is the separator that ends each line."""
    lines = _below_title(text)
    separator = _separator("\n".join(line for _, line in lines[:200]), mark)
    rows = [[cell.strip(' "') for cell in line.split(separator)] for _, line in lines]
    while rows and not any(rows[-1]):
        rows.pop()
    for (number, _), row in zip(lines, rows, strict=False):
        if len(row) != len(rows[0]):
            raise InputError(f"Line {number} has {len(row)} cells, but the first has {len(rows[0])}.")
    if not any(row[-1] for row in rows):
        rows = [row[:-1] for row in rows]
    mark = mark or cells.decimal_mark(cell for row in rows[:: len(rows) // 50 + 1] for cell in row)
    numbers = [[_number(cell, mark, line) for cell in row] for (line, _), row in zip(lines, rows, strict=False)]
    return _without_index(np.array(numbers))


def _words(line: str) -> list[str]:
    return re.split(r"[\s;,|\"]+", line[:_LONGEST].lstrip("#% "))


def _is_row(line: str) -> bool:
    """Whether a line is mostly numbers, or marks for missing ones."""
    words = [word for word in _words(line) if word]
    entries = sum(cells.is_numeric(word) or cells.is_missing(word) for word in words)
    return not is_comment(line) and 2 * entries > len(words)


def _below_title(text: str) -> list[tuple[int, str]]:
    """The rows, with the numbers of their lines. Rows of empty cells at the top count, unless they follow a title."""
    numbered = enumerate(text.split("\n"), 1)
    lines = [(number, line) for number, line in numbered if line.strip(" `") and not is_comment(line)]
    first = next((index for index, (_, line) in enumerate(lines) if _is_row(line)), 0)
    has_title = any(any(_words(line)) for _, line in lines[:first])
    return lines[first:] if has_title else lines


def _without_index(matrix: np.ndarray) -> np.ndarray:
    """Without the numbers of the rows and columns, which pandas and spreadsheets write beside an empty corner."""
    is_framed = np.isnan(matrix[0, 0]) and all(
        len(edge) > 1 and edge[0] in (0, 1) and (np.diff(edge) == 1).all() for edge in (matrix[0, 1:], matrix[1:, 0])
    )
    return matrix[1:, 1:] if is_framed else matrix


def _separator(body: str, mark: str | None) -> str | None:
    if separator := next((separator for separator in "\t;|" if separator in body), None):
        return separator
    has_spaces = 2 * len(re.findall(r"(?<=[^\s,]) +[^\s,]", body)) >= body.count(",")
    return "," if "," in body and mark != "," and not has_spaces else None


def _number(cell: str, mark: str, line: int) -> float | complex:
    if not any(map(str.isdigit, cell)) and cell.lower() not in ("true", "false"):
        return nan
    try:
        return cells.number(cell, mark)
    except ValueError:
        raise InputError(f"Line {line}: {cell[:40]!r} is not a number. Correct it, or set decimal_mark.") from None
