"""Where clouds come from: files, other libraries' objects, and domains."""

from collections.abc import Callable, Sequence
from os import PathLike
from typing import Any

from numpy.typing import ArrayLike

from ..domains.solid import Solid
from ..nodes.cloud import Cloud
from ..validation import Array
from .cloud import NodeCloud, face_of
from .domains import Domain, solid_of


def read(
    path: str | PathLike[str] | Any, *, merge_duplicates: bool = False, columns: Sequence[str | int] | None = None
) -> NodeCloud:
    """A cloud from a mesh file or a table, in the file's node order.

    A mesh's boundary and normals come from its cells, and its names, sets and tags become groups. A
    flat mesh stored with three coordinates is 2D. A table has the columns ``x``, ``y``, ``z`` as
    needed, and may have ``group`` (empty for an interior node) and ``nx``, ``ny``, ``nz``.

    Parameters
    ----------
    path
        The file; or a ``meshio.Mesh``, a PyVista data set or a data frame, which is read as its file would be. The
        cloud shares no memory with such an object.
    merge_duplicates
        Join nodes that coincide. Otherwise they are the faces of a crack in a mesh, with a
        warning, and an error in a table.
    columns
        A table's coordinates, by their names or their places from 0, if its header does not tell them.
    """
    from ..io.reading import read_cloud

    return face_of(read_cloud(path, merge_duplicates, columns))


def generated(record: Cloud, domain: Domain) -> NodeCloud:
    """It remembers its shape, for ``solve`` to refine it in; but not in a pickle, as a shape may hold a function."""
    cloud = face_of(record, NodeCloud)
    vars(cloud).update(_solid=solid_of(domain))
    return cloud


def solid_behind(cloud: NodeCloud) -> Solid | None:
    return vars(cloud).get("_solid")


def grid(domain: Domain, h: float) -> NodeCloud:
    """Lattice nodes of spacing ``h`` inside the domain, and nodes on its true boundary.

    A box may have any dimension, and other domains up to three. The cloud remembers its lattice.

    >>> from rbffd.geometry import Box
    >>> grid(Box([0, 0], [1, 1], name=["left", "right", "walls", "walls"]), 0.25)
    <NodeCloud: 25 nodes in 2D, 16 on the boundary, groups ['left', 'right', 'walls']>
    """
    from ..nodes.grid import grid_share

    return generated(grid_share(solid_of(domain), h, 0, 1), domain)


def scatter(domain: Domain, h: float | Callable[[Array], ArrayLike], seed: int = 0) -> NodeCloud:
    """Evenly spread nodes about ``h`` apart, and nodes on the true boundary, in up to three dimensions.

    ``h`` is a number, or a function from (M, d) points of the domain to (M,) spacings. The same
    ``seed`` gives the same cloud.
    """
    from ..nodes.scatter import scatter_nodes

    return generated(scatter_nodes(solid_of(domain), h, seed), domain)
