"""Assembly and solution across MPI ranks, with PETSc. All ranks must make the same calls."""

from .parts import Part, grid
from .system import discretize

__all__ = ["Part", "discretize", "grid"]
