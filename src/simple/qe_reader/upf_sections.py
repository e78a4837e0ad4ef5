"""The sections of a UPF file. Real files are often not well-formed XML, so they are found by their tags alone."""

import re
from dataclasses import dataclass

from simple.arrays import Array
from simple.qe_reader.numbers import floats
from simple.qe_reader.records import finite

_TAG = re.compile(
    r"""<([a-z_]+)((?:\.[\d*]{1,9}){0,3})(?![\w.])((?:"[^"]{0,999}"|'[^']{0,999}'|[^<>"']){0,9999})>""", re.I
)
_ATTRIBUTE = re.compile(r"""\b(\w{1,99})\s*=\s*(?:"([^"]*)"|'([^']*)')""")


def words_by_line(text: str) -> list[list[str]]:
    return [line.replace(",", " ").split() for line in text.splitlines() if line.strip()]


@dataclass(frozen=True)
class Section:
    name: str
    numbers: list[str]  # those after the name, as in PP_QIJL.1.2.0
    attributes: dict[str, str]
    text: str  # up to the next tag

    @property
    def lines(self) -> list[list[str]]:
        return words_by_line(self.text)

    def values(self, count: int) -> Array:
        """Return the first numbers of a section, as many as are asked for."""
        values = floats(self.text)[:count]
        if len(values) < count:
            raise ValueError(f"{self.name} has {len(values)} values, and not {count}")
        return finite(values, self.name)


class Sections:
    def __init__(self, text: str) -> None:
        # PP_INFO is free text, and may hold anything that looks like a tag.
        start = re.search("<pp_info", text, re.I)
        end = re.search("</pp_info", text, re.I)
        self._text = text[: start.start()] + text[end.start() :] if start and end else text
        self._found: dict[str, list[Section]] = {}
        for tag in _TAG.finditer(self._text):
            attributes = {name.lower(): double or single for name, double, single in _ATTRIBUTE.findall(tag[3])}
            stop = self._text.find("<", tag.end())
            if stop < 0:
                raise ValueError(f"it ends inside {tag[1]}")
            section = Section(tag[1].upper(), tag[2].split(".")[1:], attributes, self._text[tag.end() : stop])
            self._found.setdefault(tag[1].lower(), []).append(section)

    def all(self, name: str) -> list[Section]:
        return self._found.get(name, [])

    def first(self, name: str) -> Section:
        if not self.all(name):
            raise ValueError(f"{name.upper()} is missing")
        return self.all(name)[0]

    def properties(self, name: str) -> dict[str, str]:
        """Return the attributes of a section.

        In the schema style they are elements, whose names occur only once in a file.
        """
        elements = {key: sections[0].text for key, sections in self._found.items() if not key.startswith("pp_")}
        return {**elements, **self.first(name).attributes}

    def lines_within(self, name: str) -> list[list[str]]:
        """Return the lines of a section of version 1 that holds other sections, without their tags."""
        start = re.search(f"<{name}>", self._text, re.I)
        end = re.search(f"</{name}>", self._text, re.I)
        if not (start and end):
            raise ValueError(f"{name.upper()} is missing or not closed")
        return words_by_line(re.sub(r"</?\w+>", "", self._text[start.end() : end.start()]))


class LineReader:
    """A reader that works as Fortran's does: each item starts on a new line, and the rest of its last line is a
    comment.
    """

    def __init__(self, lines: list[list[str]], name: str) -> None:
        self._lines = iter(lines)
        self._name = name

    def line(self) -> list[str]:
        line = next(self._lines, None)
        if line is None:
            raise ValueError(f"{self._name} is too short")
        return line

    def values(self, count: int) -> Array:
        words: list[str] = []
        while len(words) < count:
            words += self.line()
        return Section(self._name, [], {}, " ".join(words[:count])).values(count)
