"""Domains, which combine with ``|``, ``&`` and ``-``. A part's ``name`` becomes a boundary group."""

from .curve import Curve
from .domain import Domain
from .faceted import Polygon, read
from .shapes import Ball, Box, Ellipsoid, Implicit

__all__ = ["Ball", "Box", "Curve", "Domain", "Ellipsoid", "Implicit", "Polygon", "read"]
