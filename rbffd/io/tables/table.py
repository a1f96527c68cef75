"""What is read from a table."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from ...columns.names import AXES
from ...validation import Array

Columns: TypeAlias = Sequence[str | int] | None
"""The columns that a user names as the coordinates: by name, or by their places from 0."""

HOW_TO_NAME = "Name the coordinates with columns=, such as columns=['a', 'b'] (--columns a,b on the command line)."


@dataclass
class Table:
    """The contents of a table, as its reader hands them over."""

    columns: dict[str, Array]  # the numeric columns that rbffd knows, by name
    groups: list[str] | None  # each row's group text
    lines: Array  # each row's line in the file
    unit: str = "line"
    guessed_encoding: bool = False
    others: dict[str, Array] = field(default_factory=dict)  # the other numeric columns, by their names as spelt


def is_wanted(name: str) -> bool:
    return name.removeprefix("n") in AXES or name.startswith("rbffd_")
