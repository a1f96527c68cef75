"""The tables of a TOML file, with each value checked and each fault named by its key."""

import tomllib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.files import decode, load
from ..validation import choices

MAX_BYTES = 200_000

DATA = int, float, str
"""The kinds of a number or an expression."""

_KINDS = {
    str: "text in quotes",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    list: "a list",
    dict: "a table",
}
_REQUIRED: Any = object()


def _depth(value: Any) -> int:
    level, depth = [value], 0
    while level := [x for v in level if isinstance(v, list | dict) for x in (v.values() if isinstance(v, dict) else v)]:
        depth += 1
    return depth


class Table:
    def __init__(self, content: dict[str, Any], where: str) -> None:
        self.content, self._where = content, where

    @classmethod
    def read(cls, path: Path) -> "Table":
        text = decode(load(path, MAX_BYTES))[0]
        try:
            content = tomllib.loads(text)
            if _depth(content) > 10:
                raise ValueError("it is nested too deeply")
        except (ValueError, RecursionError) as error:
            advice = "Put expressions and paths in straight quotes, and write paths with / or in single quotes."
            raise InputError(f"{path} is not valid TOML: {error}. {advice}") from None
        return cls(content, f"{path}: ")

    def fault(self, key: str, cause: str) -> InputError:
        return InputError(f"{self._where}{key}: {cause}")

    def allow(self, keys: Sequence[str]) -> "Table":
        for key in self.content:
            if key not in keys:
                raise self.fault(key, f"there is no such key. {choices(key, keys)}")
        return self

    @contextmanager
    def at(self, key: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise self.fault(key, str(error)) from None

    def get(self, key: str, *kinds: type, default: Any = _REQUIRED, convert: Callable[[Any], Any] | None = None) -> Any:
        if key not in self.content and default is _REQUIRED:
            raise self.fault(key, "this key is missing. Add it.")
        value = self.content.get(key, default)
        if key in self.content and type(value) not in kinds:
            raise self.fault(key, f"it must be {' or '.join(_KINDS[kind] for kind in kinds)}, not {repr(value)[:60]}.")
        with self.at(key):
            return value if convert is None or value is None else convert(value)

    def choice(self, key: str, known: Sequence[str], default: Any = _REQUIRED) -> str:
        word: str = self.get(key, str, default=default).lower()
        if word not in known:
            raise self.fault(key, f"{word!r} is unknown. {choices(word, known)}")
        return word

    def table(self, key: str) -> "Table":
        return Table(self.get(key, dict, default={}), f"{self._where}{key}.")

    def tables(self, key: str) -> list["Table"]:
        items = self.get(key, list)
        if not items or not all(isinstance(item, dict) for item in items):
            raise self.fault(key, "it must be one or more tables, each under a heading in double brackets.")
        return [Table(item, f"{self._where}{key}[{number}].") for number, item in enumerate(items, 1)]
