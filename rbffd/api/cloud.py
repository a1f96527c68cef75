"""Clouds of nodes, as users hold them."""

from collections.abc import Callable, Mapping
from os import PathLike
from types import MappingProxyType
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..basis.data import RegionData
from ..columns.frames import frame_normals, has_names, is_frame
from ..errors import InputError
from ..nodes.cloud import Cloud
from ..nodes.sides import Sides, unit
from ..spatial.duplicates import require_distinct
from ..validation import Array, as_floats, as_points, place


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


def _as_mask(value: Any, count: int) -> Array | None:
    """Return a value as a mask if it is one truth value, or else a 0 or a 1, for each of ``count`` nodes."""
    try:
        array = np.asarray(np.ma.filled(value, 0) if np.ma.isMaskedArray(value) else value)
    except ValueError:
        return None
    is_marks = array.dtype.kind in "iuf" and count > 2 and np.isin(array, (0, 1)).all()
    return array.astype(bool) if array.shape == (count,) and (array.dtype == bool or is_marks) else None


def _group_nodes(cloud: Cloud, name: str, where: Any) -> Array:
    """Return the nodes that the argument ``where`` of ``with_group`` names."""
    from ..nodes.selection import selected_nodes

    given = where(cloud.points.copy()) if callable(where) else where
    if (passed := _as_mask(given, len(cloud))) is not None:
        return selected_nodes(cloud, passed)
    if callable(where):
        found = f"{given.dtype} of shape {given.shape}" if isinstance(given, np.ndarray) else type(given).__name__
        raise InputError(
            f"The test for group {name!r} must map an (M, d) array of points to M truth values, but gave {found} for "
            f"{len(cloud)} points. Write a comparison, such as lambda x: x[:, 0] < 1e-9."
        )
    return np.setdiff1d(_indices(given, len(cloud), f"Group {name!r}"), cloud.unused)


class NodeCloud:
    """Nodes, with their boundary, named groups and normals. Immutable.

    Parameters
    ----------
    points
        (N, d) distinct, finite coordinates. Those of a data frame are found by the names of its columns.
    boundary
        The boundary nodes, as indices or a mask.
    groups
        Names of sets of nodes, on the boundary or inside.
    normals
        (N, d) outward normals; only the rows of boundary nodes matter, and are scaled to length 1.
        ``None`` if unknown, which rules out flux conditions.
    """

    _is_part = False
    _record: Cloud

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
            if is_frame(normals) and has_names(normals):
                normals = np.column_stack(frame_normals(normals, points.shape[1]))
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
        vars(self).update(_record=Cloud(points, boundary, members, sides, normals=normals, is_part=self._is_part))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A NodeCloud is immutable: make a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __getstate__(self) -> dict[str, Any]:
        return {"_record": self._record}

    def __len__(self) -> int:
        return len(self._record)

    def __repr__(self) -> str:
        return repr(self._record)

    @property
    def points(self) -> Array:
        """The (N, d) coordinates."""
        return self._record.points

    @property
    def dim(self) -> int:
        """The number of coordinates, d."""
        return self._record.dim

    @property
    def boundary(self) -> Array:
        """The numbers of the boundary nodes, in rising order."""
        return self._record.boundary

    @property
    def interior(self) -> Array:
        """The nodes that are not on the boundary, less any that no cell of a mesh uses."""
        return self._record.interior

    @property
    def groups(self) -> Mapping[str, Array]:
        """The numbers of the nodes of each group, by its name."""
        return MappingProxyType(self._record.groups)

    @property
    def normals(self) -> Array | None:
        """(N, d): outward and of length 1 at the boundary nodes; ``None`` if they are unknown."""
        return self._record.normals

    @property
    def regions(self) -> tuple[str, ...]:
        """The names of the regions, which coefficients and the source can go by."""
        return self._record.regions.names

    @property
    def fields(self) -> Mapping[str, Array]:
        """The point data of its file, by name: (N,) values, or (N, k) for a vector."""
        return MappingProxyType(self._record.point_data)

    @property
    def cells(self) -> Mapping[str, Array]:
        """The (C, k) node numbers of the cells of each kind, named and ordered as in meshio.

        A mesh has its cells of the highest dimension. Other nodes get positively oriented simplices that fill their
        domain, on first use. The mapping is empty without a boundary and normals, and beyond three dimensions.
        """
        from ..nodes.filling import cells_by_kind

        return MappingProxyType(self._record.remembered("cells by kind", lambda: cells_by_kind(self._record)))

    def with_group(self, name: str, where: Callable[[Array], ArrayLike] | ArrayLike) -> "NodeCloud":
        """A new cloud that has a further group, and all else that this one has. It replaces a group of that name.

        ``where`` is a test: a function from (M, d) points to a mask, or that mask. If the test covers a face of the
        boundary, the group consists of the boundary nodes that pass it. Otherwise it has all nodes that pass, as for
        an electrode inside the domain. ``where`` may also list node numbers, which are all taken.

        >>> import rbffd
        >>> square = rbffd.grid(rbffd.geometry.Box([0, 0], [1, 1]), 0.25)
        >>> len(square.with_group("left", lambda x: x[:, 0] < 1e-9).groups["left"])
        5
        """
        from ..nodes.selection import with_group

        cloud = self._record
        if cloud.is_part:
            raise InputError("These nodes are one rank's part of a cloud. Give its groups when you make the Part.")
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"A group's name must be a string that is not blank, not {name!r}.")
        if name == "boundary" or name in cloud.regions.names:
            owner = "stands for the rest of the boundary in conditions" if name == "boundary" else "is that of a region"
            raise InputError(f"The name {name!r} {owner}. Give the group another one.")
        if not (nodes := _group_nodes(cloud, name, where)).size:
            low, high = (place(end(cloud.points[cloud.used], axis=0)) for end in (np.min, np.max))
            raise InputError(
                f"Group {name!r} would have no node. The nodes in use lie between {low} and {high}. Check the test, "
                "and allow for rounding: ask for x below 1e-9, not for x equal to 0."
            )
        return face_of(with_group(cloud, name, nodes))

    def integrate(self, data: RegionData, over: str | None = None, *, coordinates: str = "cartesian") -> float:
        """The integral over the true, curved domain; or ``over`` a region, a group of faces, or the ``"boundary"``.

        ``data`` is a number, one value a node, a solution, a function of (M, d) points, or a dict of those by region.
        On faces a function may take the normals too. With ``coordinates`` as in ``solve``, it is the integral over the
        body in space: with the weight 2πr, or 4πr² for ``"spherical"``.

        >>> import rbffd
        >>> disk = rbffd.scatter(rbffd.geometry.Ball([0, 0], 1), 0.1)
        >>> round(disk.integrate(1), 6), round(disk.integrate(1, "boundary"), 6)
        (3.141593, 6.283185)
        """
        from ..pde.results.integrals import integrate

        is_own_solution = getattr(data, "cloud", None) is self
        if is_own_solution and (both := getattr(data, "_both_sides", None)) is not None:  # it jumps at a contact
            return both.cloud.integrate(both, over, coordinates=coordinates)  # type: ignore[no-any-return]
        data = data if self._record.pixels is None else self._record.pixels.functions(data)
        return integrate(as_cloud(self), data.values if is_own_solution else data, over, coordinates)  # type: ignore[union-attr]

    def detect_boundary(self) -> "NodeCloud":
        """A cloud with the boundary and normals that the points suggest, in 1D to 3D.

        A boundary that this cloud knows already is kept, and only its normals are estimated.
        """
        from ..nodes.detection import detect_boundary

        found = detect_boundary(self._record)
        return self if found is self._record else face_of(found)

    def write(self, path: str | PathLike[str], values: ArrayLike | None = None) -> None:
        """Save as ``.vtu``, ``.msh`` or ``.csv``, which ``read`` turns into the same cloud; ``values`` become ``u``."""
        from ..io.writing import write_cloud

        write_cloud(path, self._record, {} if values is None else {"u": self._per_node(values)})

    def plot(self, path: str | PathLike[str] | None = None, *, values: ArrayLike | None = None, ax: Any = None) -> Any:
        """Draw the groups and normals, or one of ``values`` a node; save to ``path`` if given. Returns the axes."""
        from ..plotting.clouds import plot_cloud
        from ..plotting.values import plot_values

        if values is None:
            return plot_cloud(self._record, path, ax)
        return plot_values(self._record, self._per_node(values), path, ax, "value")

    def to_pyvista(self) -> Any:
        """An ``UnstructuredGrid`` with the groups, regions and fields, which ``read`` turns into the same cloud.

        It needs ``rbffd[pyvista]``.
        """
        from ..plotting.viewer import to_pyvista

        return to_pyvista(self._record, {})

    def _per_node(self, values: ArrayLike) -> Array:
        array = as_floats(values, "values")
        if array.shape != (len(self),):
            raise InputError(f"values has shape {array.shape}: give one for each of the {len(self)} nodes.")
        return array


Face = TypeVar("Face", bound=NodeCloud)


def face_of(record: Cloud, kind: type[Face] = NodeCloud) -> Face:  # type: ignore[assignment]
    cloud = kind.__new__(kind)
    vars(cloud).update(_record=record)
    return cloud


def record_of(cloud: NodeCloud) -> Cloud:
    """The record of a cloud, or of one rank's part of one."""
    if not isinstance(cloud, NodeCloud):
        raise InputError(
            f"This needs a NodeCloud, not {type(cloud).__name__}. Use rbffd.read(path) for a file, "
            "rbffd.scatter(shape, h) for a shape, and NodeCloud(points).detect_boundary() for bare points."
        )
    return cloud._record


def as_cloud(nodes: NodeCloud | ArrayLike) -> Cloud:
    """The record of a whole cloud, or a bare one that borrows an (N, d) array."""
    if isinstance(nodes, NodeCloud):
        if (record := record_of(nodes)).is_part:
            raise InputError("These nodes are one rank's part of a cloud. Use solver='petsc', or rbffd.distributed.")
        return record
    points = as_points(nodes, "nodes")
    require_distinct(points)
    return Cloud(points.view(), np.empty(0, np.intp), {}, None)
