"""Tangential derivatives on curves in the plane and on surfaces in space, as sparse matrices."""

from .matrices import gradient, laplacian

__all__ = ["gradient", "laplacian"]
