"""Boundary value problems: conditions, rows, the linear system and its checks."""
