"""Several schemes on one cloud, side by side."""

from .schemes import compare

__all__ = ["compare"]
