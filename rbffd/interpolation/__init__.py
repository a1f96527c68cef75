"""Kernel interpolation on any set of points, deficient ones included."""

from .interpolants import Interpolant, interpolate

__all__ = ["Interpolant", "interpolate"]
