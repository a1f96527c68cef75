"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import math
import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TypeAlias

from ..errors import InputError

AnyPath: TypeAlias = str | PathLike[str]

UNFINISHED: set[Path] = set()
"""The temporary files being written, for a command to remove when it is interrupted."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def as_path(path: AnyPath) -> Path:
    if not isinstance(path, str | PathLike) or "\0" in str(path):
        raise InputError(f"A path must be a string or a pathlib.Path, not {path!r}.")
    return Path(os.path.expanduser(path))


def load(path: Path, limit: float = math.inf) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file. Give the path of a file.")
        if path.stat().st_size > limit:
            raise InputError(f"{path} has more than {limit:,} bytes, the limit for a file of its kind.")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    if not data or data.isspace():
        raise InputError(f"{path} is empty.")
    return data


def unicode_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, show."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:80]
    for encoding, zeros, letters in ("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2]):
        if zeros.count(0) > 0.8 * len(zeros) > 0 and 0 not in letters:
            return encoding
    return None


def decode(data: bytes) -> tuple[str, bool]:
    """The text with plain line ends, and whether its encoding had to be guessed as Windows-1252."""
    encoding = unicode_encoding(data)
    try:
        text, guessed = data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError:
        text, guessed = data.decode(encoding or "cp1252", "replace"), True
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a\0"), guessed


def check_target(path: AnyPath, suffixes: Sequence[str], inputs: Sequence[Path | None] = ()) -> Path:
    """A path that can be written in one of the formats, and is none of the ``inputs``."""
    target = as_path(path)
    try:
        if any(source and target.exists() and source.exists() and target.samefile(source) for source in inputs):
            raise InputError(f"{target} is an input, which is never overwritten. Choose another name.")
        if target.suffix.lower() not in suffixes:
            reason = " for pictures" if ".png" in suffixes else ", as it would not keep all the values"
            raise InputError(f"{target}: that format is not written{reason}. Use one of {', '.join(suffixes)}.")
        if not target.parent.is_dir() or target.is_dir():
            cause = "it is a folder" if target.is_dir() else f"the folder {target.parent} does not exist"
            raise InputError(f"{target} cannot be written: {cause}.")
    except OSError as error:
        raise InputError(f"{target} cannot be written: {error.strerror}.") from None
    return target


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A temporary path that replaces ``path`` if the block succeeds, and is removed if not."""
    target = path.resolve()  # write through a link, not over it
    temporary = target.with_name(f".rbffd-{secrets.token_hex(6)}{path.suffix.lower()}")
    UNFINISHED.add(temporary)
    try:
        yield temporary
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from None
    finally:
        if temporary.exists():
            temporary.unlink()
        UNFINISHED.discard(temporary)
