"""Lays out cells for a sweep."""

from typing import NamedTuple

import numpy as np

from dolfinx_staggered.backends.batches import Batches, Lanes, node_entries, stages
from dolfinx_staggered.backends.kernel import Kernel, write_lagrange
from dolfinx_staggered.native.cache import c_file
from dolfinx_staggered.spaces.cell_points import CellPoints
from dolfinx_staggered.spaces.elements import TENSOR_CELLS, lagrange_element
from dolfinx_staggered.spaces.geometry import Geometry, adjugate, without_round_off
from dolfinx_staggered.spaces.vectors import aligned_zeros

_MOST_KINDS = 12
# Cells are sorted by kind within runs of this many, whose nodes stay in the cache.
_WINDOW = 2048
# With more runs than this, it is faster to move each lane's rows alone.
_RUNS_PER_LANE = 0.4


class CellLayout:
    """The `Layout` for cell.h. Cells with the same number in `groups` are kept together."""

    def __init__(self, points: CellPoints, lanes: Lanes, groups: np.ndarray | None = None) -> None:
        self._points = points
        at_interface = (points.nodes >= points.owned_nodes).any(axis=1)
        is_shared = points.space.mesh.comm.size > 1
        order, kinds = _chained(points.nodes), _kinds(points.geometry)
        if kinds is not None and len(kinds) > 1:
            order = order[np.lexsort((kinds[order], np.arange(len(order)) // _WINDOW))]
        if groups is not None:
            order = order[np.argsort(groups[order], kind="stable")]
        parts = [order[part] for part in stages(at_interface[order], lanes, is_shared=is_shared)]
        self.batches = batches = Batches(parts, lanes)
        mesh_geometry = Geometry(points.space.mesh)
        self._from_corners = points.geometry.shape[1] > 1 and mesh_geometry.degree == 1
        self._streams_maps = kinds is None and points.geometry.shape[1] == 1
        # Whether one visit to each point is all that needs its map.
        self._maps_once = not points.element.mean_dilatation
        which: np.ndarray
        if self._from_corners:
            geometry, which = _pack_corners(mesh_geometry.nodes(points.cells), batches), batches.all
        else:
            geometry, which = _pack_geometry(points.geometry, kinds, batches)
        radii, self._rings = _radii(points, mesh_geometry)
        self._arrays = {
            **_plans(points.nodes[batches.elements], points.kinematics.components),
            "geometry": geometry,
            "geometry_of": which.ravel().astype(np.int32),
            "factors": batches.pack(radii[:, None]),
        }

    def arrays(self) -> dict[str, np.ndarray]:
        return self._arrays

    def write(self, kernel: Kernel) -> None:
        source = kernel.source
        source.define(
            DIM=self._points.dim, FROM_CORNERS=self._from_corners, STREAMS_MAPS=self._streams_maps
        )
        source.define(MAPS_ON_DEMAND=self._from_corners and self._maps_once)
        if self._from_corners:
            places, lines = _lines_across(self._points.element.points)
            source.define(LINES_ACROSS=places.shape[1])
            source.table("line_place", places)
            source.table("line_of", lines)
            has_term = self._arrays["geometry"].any(axis=(0, 3))
            source.table("has_slope", _bits(self._points.dim) @ has_term)
            source.include(c_file("backends/corners.h"))
        if self._points.kinematics.revolves:
            source.define(RADII=self._arrays["factors"].shape[2], RINGS=len(self._rings.table))
            source.table("from_radii", self._rings.table)
            source.table("ring_of", self._rings.of_points)
        modal = self._rings.uniform if kernel.is_linear else []
        write_lagrange(source, self._points, kernel.components, modal=modal)
        source.define(PREFETCHES=len(self._points.element.order) > 8)
        source.table("scatter_order", _scatter_order(self._points.element.nodes))
        source.include(c_file("backends/nodes.h"))
        source.include(c_file("backends/runs.h"))
        source.include(c_file("backends/cell.h"))


class _Rings(NamedTuple):
    """The points of a cell in a body of revolution, grouped by their radius.

    Attributes:
        table: Takes the radii that a cell keeps to those of the rings, unless they are as many.
        of_points: The ring of each point.
        uniform: The reference directions in which the radius plays no part.
    """

    table: np.ndarray
    of_points: np.ndarray
    uniform: list[int]


def _radii(points: CellPoints, geometry: Geometry) -> tuple[np.ndarray, _Rings]:
    """The fewest radii that tell those of the points, (cells, radii), and how they do."""
    element, kinematics = points.element, points.kinematics
    table = lagrange_element(element.cell, 1).values(element.points)
    rings = _Rings(table, np.arange(len(table)), [])
    if not kinematics.revolves:
        return np.empty((len(points.cells), 0)), rings._replace(uniform=list(range(points.dim)))

    def of(x: np.ndarray) -> np.ndarray:
        return np.where(kinematics.on_axis(x), 0.0, x[..., 0])

    if geometry.degree > 1:
        return of(points.x), rings
    corners = of(geometry.nodes(points.cells))
    for axial, is_end in enumerate(_bits(2) if element.cell in TENSOR_CELLS else ()):
        if np.allclose(corners[:, is_end], corners[:, ~is_end], rtol=3e-13, atol=0):
            across = element.points[:, 1 - axial]
            _, first, ring = np.unique(across.round(12), return_index=True, return_inverse=True)
            table = without_round_off(np.column_stack([1 - across, across]))
            rings = _Rings(table[first], ring, [axial])
            return corners[:, is_end] if len(first) > 2 else of(points.x[:, first]), rings
    if element.degree > 1:
        return corners, rings
    if points.geometry.shape[1] > 1:  # Those of corners.h serve, as no point lies on the axis.
        s, t = element.points.T
        return corners[:, :0], rings._replace(table=np.column_stack([s**0, s, t, s * t]))
    return of(points.x), rings


def _chained(nodes: np.ndarray) -> np.ndarray:
    """The cells in their order, but each followed by the one whose nodes are all one higher."""
    shapes = np.zeros(len(nodes), np.int64)
    for column in nodes.T[1:]:
        shapes = shapes * 1_000_003 + (column - nodes[:, 0])
    order = np.lexsort((nodes[:, 0], shapes))
    is_first = np.ones(len(nodes), bool)
    is_first[1:] = (np.diff(shapes[order]) != 0) | (np.diff(nodes[order, 0]) != 1)
    chain = np.cumsum(is_first) - 1
    return order[np.argsort(order[is_first][chain], kind="stable")]


def _plans(nodes: np.ndarray, components: int) -> dict[str, np.ndarray]:
    """What runs.h takes, from the nodes of the batches: (batch, lane, node)."""
    lanes = nodes.shape[1]
    is_first = np.ones(nodes.shape[:2], bool)
    is_first[:, 1:] = (np.diff(nodes, axis=1) != 1).any(axis=2)
    counts = is_first.sum(axis=1)
    counts[counts > max(1, _RUNS_PER_LANE * lanes)] = 0
    batch, lane = np.nonzero(is_first & (counts > 0)[:, None])
    starts = nodes[batch, lane] - lane[:, None]
    # A run moves whole vectors, which must lie within the array.
    is_outside = ((starts < 0) | (starts + lanes - 1 > nodes.max(initial=0))).any(axis=1)
    counts[batch[is_outside]] = 0
    runs = np.column_stack([lane, components * starts])[counts[batch] > 0]
    places = np.where(counts > 0, np.cumsum(counts) - counts, np.cumsum(counts == 0) - 1)
    return {
        "plans": np.column_stack([np.append(places, 0), np.append(counts, 0)]).astype(np.int32),
        "runs": runs.astype(np.int32),
        "entries": node_entries(nodes[counts == 0].swapaxes(1, 2), components),
    }


def _scatter_order(places: np.ndarray) -> np.ndarray:
    """The nodes with those of opposite faces far apart.

    Their runs overlap in memory, and a load has to wait for a store that it overlaps in part.
    """
    return np.argsort(np.isclose(places[:, 0], 1), kind="stable")


def _pack_corners(corners: np.ndarray, batches: Batches) -> np.ndarray:
    """The coefficients of multilinear cells, which are the differences along each direction."""
    count, _, dim = corners.shape
    terms = corners.reshape(count, *[2] * dim, dim)
    for axis in range(1, dim + 1):
        terms = np.diff(terms, axis=axis, prepend=0)
    terms = terms.reshape(corners.shape)
    shares = 0.5 ** np.bitwise_count(np.arange(2**dim))
    centre = [2 * shares[is_along] @ terms[:, is_along] for is_along in _bits(dim)]
    terms[:, 0, 1] = terms[:, 0, 0]
    terms[:, 0, 0] = np.sign(adjugate(np.stack(centre, axis=2))[1])
    packed = batches.pack(terms)
    packed[:, 0, 0] *= batches.is_real
    return packed


def _bits(dim: int) -> np.ndarray:
    return (np.arange(2**dim) >> np.arange(dim)[:, None]) % 2 == 1


def _lines_across(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The tables of corners.h, for the points of a product rule."""
    places, lines = [], []
    for axis in range(points.shape[1]):
        others = np.roll(points, -axis, axis=1)[:, 1:]
        _, first, line = np.unique(others.round(12), axis=0, return_index=True, return_inverse=True)
        places.append(others[first])
        lines.append(line.ravel())
    return np.array(places), np.array(lines).T


def _pack_geometry(
    maps: np.ndarray, kinds: np.ndarray | None, batches: Batches
) -> tuple[np.ndarray, np.ndarray]:
    """The maps of the batches, and which is whose. A spare lane has no volume."""
    which: np.ndarray
    if kinds is None:
        geometry, is_real, which = batches.pack(maps), batches.is_real, batches.all
    else:
        cells = np.broadcast_to(kinds, int(batches.is_real.sum()))[batches.elements]
        rows = np.ascontiguousarray(np.where(batches.is_real, cells, ~cells))
        keys = rows.view(f"V{rows.itemsize * batches.lanes}")[:, 0]
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        geometry = aligned_zeros((len(first), *maps.shape[1:], batches.lanes), batches.dtype)
        geometry[:], is_real = np.moveaxis(maps[cells[first]], 1, -1), batches.is_real[first]
    geometry[:, :, -1] *= is_real[:, None]
    return geometry, which


def _kinds(maps: np.ndarray) -> np.ndarray | None:
    """For each cell the first with the same map, if a few serve all, as in a box of simplices."""
    if maps.shape[1] > 1:
        return None
    kinds, left = np.zeros(len(maps), np.int32), np.arange(len(maps))
    columns = maps[:, 0].T.copy()
    for _ in range(_MOST_KINDS):
        if not left.size:
            break
        first, same = columns[:, left[0]], left
        sizes = np.append(np.full(len(first) - 1, np.abs(first[:-1]).max()), first[-1])
        for column, value, size in zip(columns, first, sizes, strict=True):
            same = same[np.abs(column[same] - value) <= 3e-13 * size]
        if len(same) * 2 * _MOST_KINDS < len(maps):
            return None
        kinds[same], left = left[0], np.setdiff1d(left, same, assume_unique=True)
    return None if left.size else kinds
