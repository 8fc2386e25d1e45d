"""Text that stays a comment in every program's input, whatever a user's names and units hold."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable

WIDTH = 76
"""With a comment's mark, a line fits the 80 columns of LS-DYNA."""
_ASCII = str.maketrans({"ν": "nu", "µ": "u", "μ": "u", "−": "-", "–": "-", "×": "x", "°": " deg"})


def wrapped(paragraphs: Iterable[str], mark: str = "") -> list[str]:
    """Short lines of printable ASCII, with none of XML's markup and no two hyphens in a row.

    Each begins with the program's `mark` for a comment.
    """
    lines = []
    for paragraph in paragraphs:
        spelled = unicodedata.normalize("NFKC", paragraph).translate(_ASCII)
        one_line = " ".join(spelled.split())
        printable = re.sub("[^ -~]|[<>&]", "?", one_line)
        text = re.sub("-+", "-", printable)
        for line in textwrap.wrap(text, WIDTH, break_on_hyphens=False):
            lines.append(mark + line)
    return lines
