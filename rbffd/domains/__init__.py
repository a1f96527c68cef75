"""Domains as the generators of nodes see them. ``rbffd.geometry`` has their public faces."""
