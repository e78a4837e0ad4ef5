"""Cutting Fortran namelists into their assignments, as people type them. It serves our inputs and those of pw.x.

The work is done on a mask of the text, in which comments are blank and strings are NULs. Neither can then be taken for
syntax, and every character keeps its place, so that a message can name the line.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from simple.errors import SimpleError
from simple.files.encoding import with_plain_signs

_STRING = r"""'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\""""
_CURLY_STRING = r"[‘’][^‘’\n]*[‘’]|[“”„][^“”\n]*[“”]"  # the same after a word processor
_ANY_NAME = r"(?!end\b)[a-z]\w*"
_CLOSING = re.compile(r"/(?:\s*[&$]end\b)?|[&$]end\b|\$(?=\s|$)", re.I)
_TARGET = re.compile(r"(?<![\w.%])(?:([a-z]\w{0,99})\s*%\s*)?([a-z]\w{0,99})\s*(?:\(([^()=\n]{0,99})\))?\s*=", re.I)
_WORD = re.compile(r"\0+|[^\s,\0]+|,")


def quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def is_string(word: str) -> bool:
    return bool(re.fullmatch(_STRING, word))


def unquoted(word: str) -> str:
    return word[1:-1].replace(2 * word[0], word[0]) if is_string(word) else word


@dataclass(frozen=True)
class Assignment:
    line: int
    span: slice  # in the text, from the key to its last word
    owner: str  # what stands before a %, in lower case as the name is
    name: str
    index: str | None
    words: list[str]  # the values, and the commas between them
    has_tight_comma: bool  # one stands between two digits

    @property
    def value(self) -> str:
        """The right-hand side, on one line."""
        spaced = "".join(word if word == "," else f" {word}" for word in self.words)
        return spaced.strip(", ")


@dataclass(frozen=True)
class Namelist:
    name: str  # in lower case
    span: slice  # in the text, from the & to the closing /
    body: slice  # between those two
    stray: str  # what stands before the first assignment
    assignments: list[Assignment]


def plain(text: str) -> str:
    """Return the text with blanks for its comments, and without the changes of a word processor. Its length stays."""

    def replaced(match: re.Match[str]) -> str:
        if match["string"]:
            return match[0]
        if match["curly"]:
            quote = '"' if "'" in match[0] else "'"
            return quote + match[0][1:-1] + quote
        return " " * len(match[0]) if match["comment"] else with_plain_signs(match[0])

    return re.sub(rf"(?P<string>{_STRING})|(?P<curly>{_CURLY_STRING})|(?P<comment>[!#].*)|[^\x00-\x7f]", replaced, text)


def _line_at(mask: str, place: int) -> int:
    return mask.count("\n", 0, place) + 1


def _assignments(text: str, mask: str, targets: list[re.Match[str]], end: int) -> Iterator[Assignment]:
    stops = [target.start() for target in targets[1:]] + [end]
    for target, stop in zip(targets, stops, strict=False):
        words = list(_WORD.finditer(mask, target.end(), stop))
        yield Assignment(
            line=_line_at(mask, target.start()),
            span=slice(target.start(), (words[-1] if words else target).end()),
            owner=(target[1] or "").lower(),
            name=target[2].lower(),
            index=target[3],
            words=[text[word.start() : word.end()] for word in words],
            has_tight_comma=bool(re.search(r"\d,\d", mask[target.end() : stop])),
        )


def _closing(mask: str, opening: re.Match[str], source: str) -> re.Match[str]:
    closing = _CLOSING.search(mask, opening.end())
    if closing is None or re.search(r"^\s*&", mask[opening.end() : closing.start()], re.M):
        raise SimpleError(
            f"The namelist &{opening[1].lower()} in {source} has no closing /.",
            "End it with a /, and close every quote.",
        )
    is_within_word = re.match(r"/[\w.]", mask[closing.start() :])
    begins_value = re.search(r"=[ \t]*\.*\Z", mask[opening.end() : closing.start()][-99:])
    if is_within_word or begins_value:
        raise SimpleError(
            f"Line {_line_at(mask, closing.start())}: a / inside a value ends &{opening[1].lower()} in {source}.",
            "Quote paths, and write fractions as decimals.",
        )
    return closing


def namelists_in(text: str, source: str, name: str = _ANY_NAME) -> Iterator[Namelist]:
    """Yield all namelists of a text, or those of one name. `source` says in a message where the text is from."""
    text = plain(text)
    mask = re.sub(_STRING, lambda match: "\0" * len(match[0]), text)
    opening_pattern = re.compile(rf"(?:^|(?<=/))[ \t]*[&$][ \t]*({name})\b", re.I | re.M)
    position = 0
    while opening := opening_pattern.search(mask, position):
        closing = _closing(mask, opening, source)
        targets = list(_TARGET.finditer(mask, opening.end(), closing.start()))
        first_target = targets[0].start() if targets else closing.start()
        yield Namelist(
            name=opening[1].lower(),
            span=slice(opening.start(), closing.end()),
            body=slice(opening.end(), closing.start()),
            stray=mask[opening.end() : first_target].strip(", \t\n"),
            assignments=list(_assignments(text, mask, targets, closing.start())),
        )
        position = closing.end()
