"""The cloud of nodes that everything else works on."""

from collections.abc import Mapping, Sequence
from os import PathLike
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..spatial.duplicates import require_distinct
from ..spatial.lattice import Lattice
from ..validation import Array, as_floats, as_points, place
from .sides import Sides, unit


class Cells(NamedTuple):
    """A block of cells of one kind, named and ordered as in meshio."""

    kind: str
    nodes: Array


def _indices(value: Any, count: int, name: str) -> Array:
    """Sorted, distinct node numbers, from indices or from a mask."""
    try:
        array = np.asarray(sorted(value) if isinstance(value, set | frozenset) else value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype == bool and array.shape == (count,):
        return np.flatnonzero(array)
    if array.ndim > 1 or (array.size and array.dtype.kind not in "iu"):
        raise InputError(f"{name} must be a list of whole node numbers, or a mask with {count} entries.")
    outside = array[(array < 0) | (array >= count)]
    if outside.size:
        raise InputError(f"{name} has node {outside[0]}, but the nodes are numbered 0 to {count - 1}.")
    return np.unique(array).astype(np.intp)


def _locked(array: Array) -> Array:
    array.flags.writeable = False
    return array


class NodeCloud:
    """Nodes, with their boundary, named groups and normals. Immutable.

    Parameters
    ----------
    points
        (N, d) distinct, finite coordinates.
    boundary
        The boundary nodes, as indices or a mask.
    groups
        Names of sets of nodes, on the boundary or inside.
    normals
        (N, d) outward normals; only the rows of boundary nodes matter, and are scaled to length 1.
        ``None`` if unknown, which rules out flux conditions.

    Attributes
    ----------
    interior
        The nodes that are not on the boundary, less any that no cell of a mesh uses.
    """

    points: Array
    boundary: Array
    interior: Array
    groups: Mapping[str, Array]
    normals: Array | None
    _sides: Sides | None
    _cells: tuple[Cells, ...]
    _lattice: Lattice | None
    _unused: Array
    _faces: Mapping[str, Array]
    _cache: dict[Any, Any]
    _is_part = False

    def __init__(
        self,
        points: ArrayLike,
        boundary: ArrayLike = (),
        groups: Mapping[str, ArrayLike] | None = None,
        normals: ArrayLike | None = None,
    ) -> None:
        points = as_points(points, empty=self._is_part).copy()
        require_distinct(points)
        boundary = _indices(boundary, len(points), "boundary")
        groups = {} if groups is None else groups
        if not isinstance(groups, Mapping) or not all(isinstance(name, str) for name in groups):
            raise InputError("groups must be a dict from names, which are strings, to node numbers.")
        members = {name: _indices(nodes, len(points), f"Group {name!r}") for name, nodes in groups.items()}
        sides = None
        if normals is not None:
            normals = as_floats(normals, "normals")
            if normals.shape != points.shape:
                raise InputError(f"normals must have the points' shape {points.shape}, not {normals.shape}.")
            normals = unit(np.where(np.isfinite(normals).all(axis=1, keepdims=True), normals, 0.0))
            missing = boundary[~normals[boundary].any(axis=1)]
            if missing.size:
                raise InputError(
                    f"The normal of boundary node {missing[0]}, at {place(points[missing[0]])}, is zero or "
                    "not finite. Give each boundary node an outward normal."
                )
            sides = Sides(boundary, normals[boundary])
        self._fill(points, boundary, members, sides, normals=normals)

    def _fill(
        self,
        points: Array,
        boundary: Array,
        groups: Mapping[str, Array],
        sides: Sides | None,
        cells: Sequence[Cells] = (),
        lattice: Lattice | None = None,
        unused: Array | None = None,
        normals: Array | None = None,
        faces: Mapping[str, Array] | None = None,
    ) -> None:
        """``faces`` has, for a group whose nodes do not tell its faces, the nodes of each face, padded with -1."""
        unused = np.empty(0, np.intp) if unused is None else unused
        inside = np.ones(len(points), bool)
        inside[boundary] = inside[unused] = False
        if normals is None and sides is not None:
            normals = sides.mean_normals(len(points))
        vars(self).update(
            points=_locked(np.ascontiguousarray(points)),
            boundary=_locked(boundary),
            interior=_locked(np.flatnonzero(inside)),
            groups=MappingProxyType({name: _locked(nodes) for name, nodes in groups.items()}),
            normals=None if normals is None else _locked(normals),
            _sides=sides,
            _cells=tuple(cells),
            _lattice=lattice,
            _unused=unused,
            _faces=dict(faces or {}),
            _cache={},
        )

    @classmethod
    def _of(cls, *parts: Any, **more: Any) -> Self:
        """A cloud from trusted arrays, which it takes over; the arguments are those of ``_fill``."""
        cloud = cls.__new__(cls)
        cloud._fill(*parts, **more)
        return cloud

    def _subset(self, nodes: Array) -> "NodeCloud":
        """The given used nodes, in rising order, with the cells if those use no others."""
        numbers = np.full(len(self), -1)
        numbers[nodes] = np.arange(len(nodes))
        boundary, *members = (numbers[n][numbers[n] >= 0] for n in (self.boundary, *self.groups.values()))
        sides = None if self._sides is None else self._sides.renumbered(numbers)
        groups = dict(zip(self.groups, members, strict=True))
        cells = [Cells(block.kind, numbers[block.nodes]) for block in self._cells]
        if any(block.nodes.min(initial=0) < 0 for block in cells):
            return NodeCloud._of(self.points[nodes], boundary, groups, sides, lattice=self._lattice)
        faces = {name: np.append(numbers, -1)[own] for name, own in self._faces.items()}
        return NodeCloud._of(self.points[nodes], boundary, groups, sides, cells, self._lattice, faces=faces)

    def _used(self) -> Array:
        return np.delete(np.arange(len(self)), self._unused)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A NodeCloud is immutable: make a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        parts = self.points, self.boundary, dict(self.groups), self._sides, self._cells, self._lattice
        return self._of, (*parts, self._unused, self.normals, self._faces)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def dim(self) -> int:
        return int(self.points.shape[1])

    def __repr__(self) -> str:
        return (
            f"<NodeCloud: {len(self)} nodes in {self.dim}D, {len(self.boundary)} on the boundary, "
            f"groups {list(self.groups)}>"
        )

    # The methods below are conveniences for modules further down, so they import on use.

    def detect_boundary(self) -> "NodeCloud":
        """A cloud with the boundary and normals that the points suggest, in 1D to 3D.

        A boundary that this cloud knows already is kept, and only its normals are estimated.
        """
        from .detection import detect_boundary

        return detect_boundary(self)

    def write(self, path: str | PathLike[str], values: ArrayLike | None = None) -> None:
        """Save as ``.vtu``, ``.msh`` or ``.csv``, which ``read`` turns into the same cloud; ``values`` become ``u``."""
        from ..io.writing import write_cloud

        write_cloud(path, self, None if values is None else self._per_node(values))

    def plot(self, path: str | PathLike[str] | None = None, *, values: ArrayLike | None = None, ax: Any = None) -> Any:
        """Draw the groups and normals, or one of ``values`` a node; save to ``path`` if given. Returns the axes."""
        from ..plotting.clouds import plot_cloud
        from ..plotting.values import plot_values

        return plot_cloud(self, path, ax) if values is None else plot_values(self, self._per_node(values), path, ax)

    def _per_node(self, values: ArrayLike) -> Array:
        array = as_floats(values, "values")
        if array.shape != (len(self),):
            raise InputError(f"values has shape {array.shape}: give one for each of the {len(self)} nodes.")
        return array


def as_cloud(nodes: Any) -> NodeCloud:
    """A cloud as it is, or a bare one that borrows an (N, d) array."""
    if isinstance(nodes, NodeCloud):
        if nodes._is_part:
            raise InputError("These nodes are one rank's part of a cloud. Use solver='petsc', or rbffd.distributed.")
        return nodes
    points = as_points(nodes, "nodes")
    require_distinct(points)
    return NodeCloud._of(points.view(), np.empty(0, np.intp), {}, None)
