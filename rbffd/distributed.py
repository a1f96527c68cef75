"""Assembly and solution across MPI ranks, with PETSc. All ranks must make the same calls."""

from .api.distributed import Part, discretize, grid

__all__ = ["Part", "discretize", "grid"]
