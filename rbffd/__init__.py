"""Sparse RBF-FD discretization of PDEs, on stencils that need not determine polynomials.

The names here, and those of ``geometry``, ``surface``, ``estimator`` and ``distributed``, are the
public interface. All other modules are private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from .errors import InconsistentStencilError, InputError, RbffdError, RbffdWarning, SolverError

if TYPE_CHECKING:
    from . import distributed, estimator, geometry, surface  # noqa: F401
    from .api.cloud import NodeCloud
    from .api.images import pixels
    from .api.matrices import assemble
    from .api.modes import eigenmodes
    from .api.nodes import grid, read, scatter
    from .api.pictures import plot_stencil
    from .api.problem import discretize, solve
    from .api.series import evolve
    from .api.solution import Solution
    from .basis.depends import Depends
    from .basis.kernels import Gaussian, InverseMultiquadric, Kernel, Matern, Multiquadric, Polyharmonic, Wendland
    from .basis.operators import Diffusion, Identity, Laplacian, Partial
    from .comparison import compare
    from .interpolation import interpolate
    from .io.writing import write_matrix
    from .neighbors.sets import Compact, Nearest, Sparse, Within
    from .pde.conditions import Contact, Dirichlet, Exchange, Floating, Flux, Neumann, Periodic, Radiation, Robin
    from .pde.mechanics.conditions import Pressure, Slip, Traction
    from .pde.mechanics.materials import Elasticity, Stokes
    from .pde.point_sources import PointSource
    from .spatial.lattice import lattice_ball
    from .stencils.single import stencil

__version__ = "0.1.0"

# Names load on first use, so that a script or a command pays only for what it calls.
_HOMES = {
    "api.cloud": "NodeCloud",
    "api.matrices": "assemble",
    "api.images": "pixels",
    "api.modes": "eigenmodes",
    "api.nodes": "grid read scatter",
    "api.pictures": "plot_stencil",
    "api.problem": "discretize solve",
    "api.series": "evolve",
    "api.solution": "Solution",
    "basis.depends": "Depends",
    "basis.kernels": "Gaussian InverseMultiquadric Kernel Matern Multiquadric Polyharmonic Wendland",
    "basis.operators": "Diffusion Identity Laplacian Partial",
    "comparison": "compare",
    "interpolation": "interpolate",
    "io.writing": "write_matrix",
    "neighbors.sets": "Compact Nearest Sparse Within",
    "pde.conditions": "Contact Dirichlet Exchange Floating Flux Neumann Periodic Radiation Robin",
    "pde.mechanics.conditions": "Pressure Slip Traction",
    "pde.mechanics.materials": "Elasticity Stokes",
    "pde.point_sources": "PointSource",
    "spatial.lattice": "lattice_ball",
    "stencils.single": "stencil",
}
_MODULES = ["distributed", "estimator", "geometry", "surface"]

__all__ = [
    "Compact", "Contact", "Depends", "Diffusion", "Dirichlet", "Elasticity", "Exchange", "Floating", "Flux", "Gaussian",
    "Identity", "InconsistentStencilError", "InputError", "InverseMultiquadric", "Kernel", "Laplacian", "Matern",
    "Multiquadric", "Nearest", "Neumann", "NodeCloud", "Partial", "Periodic", "PointSource", "Polyharmonic", "Pressure",
    "Radiation", "RbffdError", "RbffdWarning", "Robin", "Slip", "Solution", "SolverError", "Sparse", "Stokes",
    "Traction", "Wendland", "Within", "assemble", "compare", "discretize", "eigenmodes", "evolve", "geometry", "grid",
    "interpolate", "lattice_ball", "pixels", "plot_stencil", "read", "scatter", "solve", "stencil", "surface",
    "write_matrix",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return _import_module(f".{name}", __name__)
    for home, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(_import_module(f".{home}", __name__), name)
            return globals()[name]
    raise AttributeError(f"module 'rbffd' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_MODULES})
