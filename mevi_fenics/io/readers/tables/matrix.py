"""A map of one quantity, saved as rows of numbers with no header."""

import re
from math import nan

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.io.readers.tables import cells
from mevi_fenics.io.readers.tables.layout import count_roles, is_comment


def is_matrix(head: str) -> bool:
    """Whether a text starts with numbers, and has no header."""
    lines = [line for line in head.split("\n")[:20] if line.strip()]
    words = [re.split(r"[\s;,\"]+", line[:2000].lstrip("#% ")) for line in lines]
    if not lines or any(count_roles(line) >= 2 for line in words):
        return False
    first = next((line for line, text in zip(words, lines, strict=True) if not is_comment(text)), ["text"])
    return all(map(_is_entry, first[:-1] or first))


def read(text: str, mark: str | None) -> np.ndarray:
    """The numbers, with NaN in the cells that have none. An empty last column is the separator that ends each line."""
    lines = [
        (number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(" ") and not is_comment(line)
    ]
    separator = _separator(text, mark)
    rows = [[cell.strip(' "') for cell in line.split(separator)] for _, line in lines]
    while rows and not any(rows[-1]):
        rows.pop()
    for (number, _), row in zip(lines, rows, strict=False):
        if len(row) != len(rows[0]):
            raise InputError(f"Line {number} has {len(row)} cells, but the first has {len(rows[0])}.")
    if not any(row[-1] for row in rows):
        rows = [row[:-1] for row in rows]
    mark = mark or cells.decimal_mark(cell for row in rows[:: len(rows) // 50 + 1] for cell in row)
    return np.array([[_number(cell, mark, line) for cell in row] for (line, _), row in zip(lines, rows, strict=False)])


def _is_entry(word: str) -> bool:
    return cells.is_numeric(word) or cells.is_missing(word)


def _separator(text: str, mark: str | None) -> str | None:
    body = "\n".join(line for line in text[:100_000].split("\n") if not is_comment(line))
    if separator := next((separator for separator in "\t;|" if separator in body), None):
        return separator
    has_spaces = re.search(r"[^\s,] +[^\s,]", body)
    return "," if "," in body and mark != "," and not has_spaces else None


def _number(cell: str, mark: str, line: int) -> float | complex:
    if not any(map(str.isdigit, cell)) and cell.lower() not in ("true", "false"):
        return nan
    try:
        return cells.number(cell, mark)
    except ValueError:
        raise InputError(f"Line {line}: {cell[:40]!r} is not a number. Correct it, or set decimal_mark.") from None
