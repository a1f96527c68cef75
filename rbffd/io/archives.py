"""A file that is packed reads as the file inside it."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..errors import InputError

MAX_UNPACKED = 2_000_000_000
_PIECE = 1 << 24

_OPENERS: dict[str, Callable[[Any], Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}


def _too_large() -> InputError:
    return InputError(f"it unpacks to more than {MAX_UNPACKED:,} bytes, the limit for a packed file. Unpack it first.")


def _from_zip(path: Path, data: bytes) -> tuple[Path, bytes]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        files = [own for own in archive.infolist() if not own.is_dir() and not Path(own.filename).name.startswith(".")]
        if len(files) != 1:
            raise InputError(f"it holds {len(files)} files, and rbffd reads an archive of one. Unpack it first.")
        if files[0].file_size > MAX_UNPACKED:
            raise _too_large()
        name = Path(files[0].filename)
        return path.with_name(name.name if name.suffix else path.stem), archive.read(files[0])


def unpack(path: Path, data: bytes) -> tuple[Path, bytes]:
    """The name and the bytes of the file inside; or those given, if it is not packed."""
    try:
        if path.suffix.lower() == ".zip":
            return _from_zip(path, data)
        if (opener := _OPENERS.get(path.suffix.lower())) is None:
            return path, data
        with opener(io.BytesIO(data)) as stream:  # measured first, since a small file can unpack to a huge one
            while stream.read(_PIECE):
                if stream.tell() > MAX_UNPACKED:
                    raise _too_large()
            stream.seek(0)
            return path.with_suffix(""), stream.read()
    except EOFError:
        raise InputError("it is cut off before the end of its packed data. Save or copy it again.") from None
    except (OSError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"it cannot be unpacked: {error}. Check the file and its ending.") from None
