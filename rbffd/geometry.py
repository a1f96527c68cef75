"""Domains, which combine with ``|``, ``&`` and ``-``. A part's ``name`` becomes a boundary group."""

from .api.domains import Ball, Box, Curve, Domain, Ellipsoid, Implicit, Polygon, read

__all__ = ["Ball", "Box", "Curve", "Domain", "Ellipsoid", "Implicit", "Polygon", "read"]
