"""An Abaqus input file as a list of keywords, each with its options and its lines of data."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...validation import Array
from ..files import decode, load
from .common import numbers, with_included

_KEYWORD = re.compile(
    r"^[ \t]*\*((?:[^\n]*,[ \t]*\n(?=[^\n*]*=|[ \t]*(?i:generate|internal|unsorted)\b))*[^\n]*)\n?", re.MULTILINE
)
"""A line that ends in a comma goes on in the next, if that has options too."""

_ENTRY = re.compile(r'(?:"[^"]*"|[^,])+')
_INCLUDE = re.compile(r"(?im)^[ \t]*\*include\b.*$")


def _entries(line: str) -> list[str]:
    return [entry for own in _ENTRY.findall(line) if (entry := own.replace('"', "").strip())]


class Card(NamedTuple):
    """The ``keyword`` and the names of the ``options`` are in upper case, without spaces."""

    keyword: str
    options: dict[str, str]
    body: str

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise InputError(f"a line *{self.keyword} has no {name}=. Add it.")
        return self.options[name]

    def rows(self) -> list[list[str]]:
        return [own for line in self.body.split("\n") if (own := _entries(line))]

    def numbers(self) -> Array:
        return numbers(self.body.replace(",", " ").encode(), f"a block *{self.keyword}")

    def table(self, width: int) -> Array:
        """Rows of so many numbers. One that is empty or left out is 0."""
        lines = [line for line in self.body.split("\n") if line.strip()]
        count = len(_entries(lines[0])) if lines else 0
        if count and not re.search(r",[ \t]*,", self.body) and len(values := self.numbers()) == count * len(lines):
            return np.pad(values.reshape(-1, count), [(0, 0), (0, max(0, width - count))])[:, :width]
        rows = ([own.strip() or "0" for own in [*line.split(","), *[""] * width][:width]] for line in lines)
        return self._replace(body="\n".join(map(" ".join, rows))).numbers().reshape(-1, width)


def _split(text: str) -> Iterator[Card]:
    _, *parts = _KEYWORD.split(re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text))
    for line, body in zip(parts[::2], parts[1::2], strict=True):
        keyword, *options = (entry.partition("=") for entry in _entries(line) or [""])
        named = {"".join(name.upper().split()): value.strip() for name, _, value in options}
        yield Card("".join(keyword[0].upper().split()), named, body)


def cards(data: bytes, folder: Path) -> Iterator[Card]:
    """With the files that it includes in their places."""
    text = with_included(decode(data)[0], folder, _INCLUDE, lambda line: next(_split(line[0])).option("INPUT"))
    for card in _split(text):
        if card.keyword in ("NODE", "ELEMENT") and "INPUT" in card.options:
            card = card._replace(body=decode(load(folder / card.option("INPUT").replace("\\", "/")))[0])
        yield card
