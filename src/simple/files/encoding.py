"""Text as editors, spreadsheets and web pages save it."""

import json
import re
import unicodedata

from simple.errors import SimpleError


def decoded(raw: bytes) -> str:
    """Return the text of a file, with plain line ends.

    Bytes that are not UTF-8 are kept, so that a path in any code page still names its file.
    """
    try:
        text = raw.decode(json.detect_encoding(raw), "surrogateescape")
    except UnicodeDecodeError as error:
        raise SimpleError(f"The file holds no text ({error}).", "Save it as plain text, in UTF-8.") from error
    return re.sub(r"\r+\n?", "\n", text.replace("\ufeff", ""))


def _plain(match: re.Match[str]) -> str:
    character = match[0]
    if unicodedata.category(character) in ("Zs", "Cf") or character == "\udca0":
        return " "
    return "-" if character in "−–" else character


def with_plain_signs(text: str) -> str:
    """Return the text without what word processors and web pages make of blanks and minus signs."""
    return re.sub(r"[^\x00-\x7f]", _plain, text)
