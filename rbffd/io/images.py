"""Picture files and NumPy's files as arrays whose axis 0 is x."""

import warnings
from pathlib import Path
from tokenize import TokenError

import numpy as np
from PIL import Image, ImageSequence

from ..errors import InputError
from ..validation import MAX_NODES, Array
from .files import load

_FORMATS = ["PNG", "TIFF", "BMP", "GIF", "JPEG", "PPM"]
_DAMAGE = ValueError, OSError, EOFError, AttributeError, OverflowError, SyntaxError, TokenError, TypeError, LookupError


def _page(picture: Image.Image, as_grey: bool) -> Array:
    """Return one page, upright: its bottom left pixel comes first. A picture with a palette has its numbers there."""
    has_colours = len(picture.getbands()) > 1
    if has_colours and not as_grey and np.ptp(np.asarray(picture.convert("RGB")), axis=2).any():
        raise InputError("it has colours, which are no labels. Save it in grey or with a palette, or give a threshold.")
    values = np.asarray(picture.convert("L") if has_colours or (as_grey and picture.mode in ("P", "1")) else picture)
    return (values.view(np.uint8) > 0 if values.dtype == bool else values)[::-1].T


def _read_picture(path: Path, as_grey: bool) -> Array:
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=_FORMATS) as picture:
            if (count := picture.width * picture.height * getattr(picture, "n_frames", 1)) > MAX_NODES:
                raise InputError(f"it has {count:,} pixels, and the limit is {MAX_NODES:,}. Crop or coarsen it.")
            pages = [_page(page, as_grey) for page in ImageSequence.Iterator(picture)]
    except Image.DecompressionBombError as error:
        raise InputError(f"it is too large. {error}") from None
    return pages[0] if len(pages) == 1 else np.stack(pages, axis=2)


def read_image(path: Path, as_grey: bool = False) -> Array:
    """Read a ``.npy`` file as it is, or a picture, whose pages lie along z. Colours are refused unless ``as_grey``."""
    if not path.is_file():
        load(path)  # which says what is wrong
    try:
        if path.suffix.lower() == ".npy":
            return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))
        return _read_picture(path, as_grey)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except _DAMAGE as error:
        raise InputError(
            f"{path} is no whole .npy file, nor a picture in {', '.join(_FORMATS)} ({str(error)[:80]})."
        ) from None
