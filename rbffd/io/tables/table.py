"""What is read from a table."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from ...validation import Array

AXES = ("x", "y", "z")

Columns: TypeAlias = Sequence[str | int] | None
"""The columns that a user names as the coordinates: by name, or by their places from 0."""

HOW_TO_NAME = "Name the coordinates with columns=, such as columns=['a', 'b'] (--columns a,b on the command line)."


@dataclass
class Table:
    """Numeric columns by name, each row's group text, and each row's line in the file.

    ``others`` has the numeric columns that mean nothing to rbffd, by their names as they are spelt.
    """

    columns: dict[str, Array]
    groups: list[str] | None
    lines: Array
    unit: str = "line"
    guessed_encoding: bool = False
    others: dict[str, Array] = field(default_factory=dict)


def is_wanted(name: str) -> bool:
    return name.removeprefix("n") in AXES or name.startswith("rbffd_")
