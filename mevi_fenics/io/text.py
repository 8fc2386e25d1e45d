"""Text that people wrote: its encoding, and names in it that are nearly right."""

import codecs
from collections.abc import Iterable
from difflib import get_close_matches

from mevi_fenics.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_PLAIN = {"\ufeff": "", "\u200b": "", "\u200e": "", "\u200f": "", "−": "-", "–": "-", "“": '"', "”": '"'}
_PLAIN |= dict.fromkeys("\xa0\u2009\u202f\u3000", " ")
_CONTROL = bytes([*range(9), *range(14, 26), *range(28, 31)])


def is_text(head: bytes) -> bool:
    """Whether a file that starts with these bytes can be text."""
    encoding = _marked(head)
    head = head.decode(encoding, "ignore").encode() if encoding else head
    return len(head.translate(None, _CONTROL)) >= 0.99 * len(head)


def decode(raw: bytes, encoding: str | None = None, *, is_whole: bool = True) -> str:
    """The text of a file, with plain line ends.

    Numbers and the usual column names are the same in every 8-bit code page, so what is not UTF-8 is read as
    Western European unless `encoding` says otherwise. Bytes that are not the whole file may end within a character.
    """
    encoding = encoding or _marked(raw[:4096])
    try:
        text = codecs.getincrementaldecoder(encoding or "utf-8")().decode(raw, final=is_whole)
    except LookupError:
        raise InputError(f'encoding: {encoding!r} is not known. Use one such as "utf-8" or "cp1251".') from None
    except UnicodeError:
        if encoding:
            raise InputError(f"The file is not whole {encoding} text. Export it again, or set encoding.") from None
        text = raw.decode("cp1252", "replace")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.removeprefix("\ufeff").rstrip("\x1a\0")


def with_plain_signs(text: str) -> str:
    """Without invisible characters, and with the spaces, minus signs and quotes of a keyboard."""
    if not text.isascii():
        for character, replacement in _PLAIN.items():
            text = text.replace(character, replacement)
    return text


def suggestion(word: str, known: Iterable[str], *, or_list: bool = True) -> str:
    """A sentence, after a space, that offers the nearest `known` word. If none is near it lists them, or is empty."""
    by_lower_case = {name.lower(): name for name in known}
    if nearest := get_close_matches(word.lower(), by_lower_case, n=1):
        return f" Did you mean {by_lower_case[nearest[0]]!r}?"
    return f" There are: {listing(list(by_lower_case.values()))}." if or_list else ""


def listing(names: list[str]) -> str:
    """Names for a message, cut short if there are many."""
    return ", ".join(repr(name[:60]) for name in names[:40]) + (", ..." if len(names) > 40 else "")


def _marked(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zeros of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
