"""Simplices for a cloud by itself, with no equation: for integrals, and for refining its nodes."""

import numpy as np

from ...assembly.method import Method
from ...errors import InputError
from ...nodes.bodies import Body, cut, cut_through_cells
from ...nodes.cells import is_hollow
from ...nodes.cloud import Cloud
from ...nodes.connectivity import Connectivity
from ...nodes.interfaces import NodeInterface
from ...nodes.triangulation import Triangulation
from ...validation import Array, place


def require_cells(cloud: Cloud, what: str) -> None:
    """Refuse a cloud that can have no simplices. ``what`` names the result that needs them."""
    if cloud.dim > 3 or is_hollow(cloud):
        raise InputError(f"{what} needs a cloud that fills a domain, in up to three dimensions.")
    if cloud.sides is None or not cloud.boundary.size:
        raise InputError(
            f"{what} needs the boundary and its normals, and this cloud has none. Give them, or estimate them with "
            "cloud.detect_boundary() (--detect-boundary on the command line)."
        )


def require_meshed(cloud: Cloud, bare: Array) -> None:
    """Refuse to go on if there are ``bare`` nodes, which simplices should surround and do not."""
    if bare.size:
        raise InputError(
            f"The cells round {place(cloud.points[bare[0]])} overlap or leave a gap. The "
            "domain may be too thin or too sharply pointed there for the spacing. Refine the nodes."
        )


def connectivity_of(body: Body) -> Connectivity:
    connectivity = Method().pool(body.cloud).connectivity
    assert connectivity is not None
    return connectivity


def triangulated_bodies(cloud: Cloud, labels: Array, wanted: Array) -> list[tuple[Body, Triangulation]]:
    """Cut a cloud into bodies by the labels of its zones, each with simplices round its nodes in the mask ``wanted``.

    A body that has none of those nodes is left out.
    """

    def triangulated(bodies: list[Body]) -> tuple[list[tuple[Body, Triangulation]], Array]:
        found, bare = [], [np.empty(0, int)]
        for body in bodies:
            if (nodes := np.flatnonzero(wanted[body.nodes])).size:
                found.append((body, mesh := connectivity_of(body).triangulate(wanted[body.nodes])))
                bare.append(body.nodes[nodes[~mesh.is_complete_at(nodes)]])
        return found, np.concatenate(bare)

    found, bare = triangulated(bodies := cut(cloud, labels))
    if bare.size and isinstance(bodies[0].interface, NodeInterface):
        found, bare = triangulated(cut_through_cells(cloud))
    require_meshed(cloud, bare)
    return found
