"""The degrees of freedom of a problem, and the order of the rows that determine them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from ...nodes.graphs import incidence, mask
from ...validation import Array
from ..data.equation import BodyEquation
from ..geometry import Geometry
from ..geometry.boundary import Boundary
from ..patches import Patches
from ..rows.block import BodySamples, Kind
from ..rows.ghosts import Ghosts
from .body import BodyPlan
from .joints import Joints, find_joints


class Unknowns(NamedTuple):
    """The degrees of freedom. The first N are the values at the nodes, and the others are hidden from the user.

    A degree of freedom is not a node: it only belongs to one, and a node may have several, such as a ghost or further
    components. Each has a Dirichlet value, or is tied to others, or is determined by a row.

    Attributes
    ----------
    nodes
        The node that each belongs to.
    of_bodies
        For each body, the number that each of its own degrees of freedom has among these.
    dirichlet, has_row
        The degrees of freedom with a Dirichlet value, and a mask of the nodes with a row.
    joints
        The ties and the sums along the seams, if there are any.
    """

    nodes: Array
    of_bodies: list[Array]
    dirichlet: Array
    has_row: Array
    joints: Joints | None

    @property
    def ties(self) -> csr_array | None:
        return None if self.joints is None else self.joints.ties

    def with_patches(self, patches: Patches) -> "Unknowns":
        """Add the hidden points of some patches."""
        first, nodes = len(self.nodes), np.append(self.nodes, patches.owners)
        of_bodies = [np.append(own, first + hidden) for own, hidden in zip(self.of_bodies, patches.hidden, strict=True)]
        dirichlet = np.append(self.dirichlet, first + np.flatnonzero(patches.is_dirichlet))
        return self._replace(nodes=nodes, of_bodies=of_bodies, dirichlet=dirichlet)

    def given_values(self, samples: Sequence[BodySamples]) -> Array:
        """Return the values of the degrees of freedom in ``dirichlet``."""
        values = self.dirichlet_values([own.equation.boundary for own in samples])
        values = np.pad(values, (0, len(self.nodes) - len(values)), constant_values=np.nan)
        for numbers, own in zip(self.of_bodies, samples, strict=True):
            given = np.flatnonzero(~np.isnan(own.hidden))
            values[numbers[len(numbers) - len(own.hidden) + given]] = own.hidden[given]
        return np.asarray(values[self.dirichlet])

    def dirichlet_values(self, boundaries: Sequence[Boundary]) -> Array:
        """Return the Dirichlet value of each node, or NaN. A node on a periodic side takes that of its twin."""
        values = np.full(len(self.has_row), np.nan, np.result_type(*(own.values for own in boundaries)))
        for numbers, boundary in zip(self.of_bodies, boundaries, strict=True):
            fixed = np.flatnonzero(boundary.is_dirichlet)
            values[numbers[fixed]] = boundary.values[fixed]
        if self.joints is None:
            return values
        of_classes, given = np.full_like(values, np.nan), ~np.isnan(values)
        of_classes[self.joints.classes[given]] = values[given]
        return np.where(given, values, of_classes[self.joints.classes])

    def completed(self, values: Array) -> Array:
        """Return the values of all degrees of freedom, or of the nodes, with those at the tied nodes worked out."""
        count = len(self.has_row)
        return values if self.ties is None else np.concatenate([self.ties @ values[:count], values[count:]])

    def in_bodies(self, values: Array) -> list[Array]:
        """Return each body's own share of the values of all degrees of freedom."""
        return [values[numbers] for numbers in self.of_bodies]

    def rows_needed(self, geometry: Geometry, wanted: Array) -> list[Array]:
        """Mask in each body the nodes whose rows go into those of the nodes in the mask ``wanted``."""
        if self.joints is None:
            return [wanted]
        copies = np.concatenate([(wanted & ~self.joints.on_seam)[own.body.nodes] for own in geometry.bodies])
        copies[self.joints.sums[np.flatnonzero(wanted)].indices] = True
        return np.split(copies, np.cumsum([len(own.cloud) for own in geometry.bodies])[:-1])


def number_unknowns(geometry: Geometry, equations: Sequence[BodyEquation], ghosts: Sequence[Ghosts]) -> Unknowns:
    """Number the degrees of freedom of all bodies, and tie those along the seams."""
    count, bodies = len(geometry.cloud), [own.body for own in geometry.bodies]
    hidden = [body.nodes[own.nodes] for body, own in zip(bodies, ghosts, strict=True)]
    firsts = count + np.cumsum([0, *map(len, hidden)])
    of_bodies = [np.append(body.nodes, np.arange(*firsts[i : i + 2])) for i, body in enumerate(bodies)]
    boundaries, nodes = [own.boundary for own in geometry.bodies], np.concatenate([np.arange(count), *hidden])
    unknowns = Unknowns(nodes, of_bodies, nodes[:0], np.ones(count, bool), None)
    joints = find_joints(geometry, equations, ~np.isnan(unknowns.dirichlet_values(boundaries)))
    free = np.isnan(unknowns._replace(joints=joints).dirichlet_values(boundaries))
    return Unknowns(nodes, of_bodies, np.flatnonzero(~free), free if joints is None else free & ~joints.tied, joints)


class RowOrder(NamedTuple):
    """The rows of the whole problem, sorted by their kind, and how they come from the rows of all bodies in turn.

    Attributes
    ----------
    unknowns, kinds
        The degree of freedom that each row determines, and its ``Kind``.
    sums
        Which rows of the bodies add up to each, before those on seams are scaled; ``None`` if there is no seam.
    seams, classes
        The rows on seams; and for each row of the bodies, the first degree of freedom that its own is one with.
    columns
        For each body, the matrix from all degrees of freedom to its own.
    """

    unknowns: Array
    kinds: Array
    sums: csr_array | None = None
    seams: Array = np.empty(0, int)
    classes: Array = np.empty(0, int)
    columns: Sequence[csr_array] = ()


def order_rows(unknowns: Unknowns, bodies: Sequence[BodyPlan], wanted: Array) -> RowOrder:
    """Order the rows of the nodes in the mask ``wanted``."""
    pairs = zip(bodies, unknowns.of_bodies, strict=True)
    of_rows = np.concatenate([numbers[own.joined([b.unknowns for b in own.blocks], int)] for own, numbers in pairs])
    kinds, joints = np.concatenate([own.kinds for own in bodies]), unknowns.joints
    if joints is None:
        return RowOrder(of_rows, kinds)
    count, width = len(wanted), len(unknowns.nodes)
    ties = eye_array(width, format="csr")
    ties = ties if joints.ties is None else vstack([joints.ties @ ties[:count], ties[count:]], format="csr")
    firsts = np.cumsum([0, *(len(own.geometry.cloud) for own in bodies)])
    copies = np.concatenate([first + own.nodes for first, own in zip(firsts, bodies, strict=False)])
    # The copies of a hidden point on an interface simply add up, since the elements of both sides match.
    on_seam = np.flatnonzero(wanted & joints.on_seam)
    shared = count + np.flatnonzero(np.bincount(of_rows, minlength=width)[count:] > 1)
    of_nodes = joints.sums[on_seam][:, copies] @ diags_array(1.0 * (of_rows < count))
    of_nodes.eliminate_zeros()
    on_seam, of_hidden = np.append(on_seam, shared), incidence(of_rows[:, None], width).T.tocsr()[shared]
    plain = np.flatnonzero(~(np.pad(joints.on_seam, (0, width - count)) | mask(shared, width))[of_rows])
    kinds = np.append(kinds[plain], np.full(len(on_seam), Kind.CONSERVATIVE, np.int8))
    order = np.argsort(kinds, kind="stable")
    sums = vstack([eye_array(len(of_rows), format="csr")[plain], of_nodes, of_hidden], format="csr")[order]
    classes = np.append(joints.classes, np.arange(count, width))[of_rows]
    columns = [ties[numbers] for numbers in unknowns.of_bodies]
    determined, seams = np.append(of_rows[plain], on_seam)[order], np.flatnonzero(order >= len(plain))
    return RowOrder(determined, kinds[order], sums, seams, classes, columns)
