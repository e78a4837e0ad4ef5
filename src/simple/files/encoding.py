"""Text as editors, spreadsheets and web pages save it."""

import codecs
import re
import unicodedata

QUOTED = r"""'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\""""  # a string of Fortran
CURLY_QUOTED = r"[‘’][^‘’\n]*[‘’]|[“”„][^“”\n]*[“”]"  # the same after a word processor
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decoded(raw: bytes) -> str:
    """Return the text of a file.

    Bytes that are not UTF-8 are kept, so that a path in any code page still names its file.
    """
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw.count(0) > len(raw) / 4:
        encoding = "utf-16-be" if raw[::2].count(0) > raw[1::2].count(0) else "utf-16-le"
    text = raw.decode(encoding, "replace") if encoding else raw.decode("utf-8", "surrogateescape")
    return re.sub(r"\r+\n?", "\n", text.replace("\ufeff", ""))


def _plain(match: re.Match[str]) -> str:
    character = match[0]
    if unicodedata.category(character) in ("Zs", "Cf") or character == "\udca0":
        return " "
    return "-" if character in "−–" else character


def with_plain_signs(text: str) -> str:
    """Return the text without what word processors and web pages make of blanks and minus signs."""
    return re.sub(r"[^\x00-\x7f]", _plain, text)
