"""Lays out cells for a sweep."""

import numpy as np

from dolfinx_staggered.backends.batches import Batches, stages
from dolfinx_staggered.backends.kernel import write_lagrange
from dolfinx_staggered.native.cache import c_file
from dolfinx_staggered.spaces.cell_points import CellPoints
from dolfinx_staggered.spaces.vectors import aligned_zeros
from dolfinx_staggered.symbolic.to_c import Source

_MOST_KINDS = 12
# Cells are sorted by kind within runs of this many, whose nodes stay in the cache.
_WINDOW = 2048


class CellLayout:
    """The `Layout` for cell.h."""

    def __init__(self, points: CellPoints, lanes: int) -> None:
        self._points = points
        at_interface = (points.nodes >= points.owned_nodes).any(axis=1)
        is_shared = points.space.mesh.comm.size > 1
        order, kinds = _chained(points.nodes), _kinds(points.geometry)
        if kinds is not None and len(kinds) > 1:
            order = order[np.lexsort((kinds[order], np.arange(len(order)) // _WINDOW))]
        parts = [order[part] for part in stages(at_interface[order], lanes, is_shared=is_shared)]
        self.batches = batches = Batches(parts, lanes)
        entries = points.dim * points.nodes[batches.elements].swapaxes(1, 2)
        entries[(np.diff(entries) == points.dim).all(axis=2), -1] = -1
        geometry, which = _pack_geometry(points.geometry, kinds, batches)
        self._arrays = {
            "entries": np.ascontiguousarray(entries, np.int32),
            "geometry": geometry,
            "geometry_of": which.ravel().astype(np.int32),
        }

    def arrays(self) -> dict[str, np.ndarray]:
        return self._arrays

    def write(self, source: Source) -> None:
        write_lagrange(source, self._points)
        source.include(c_file("backends/cell.h"))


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


def _pack_geometry(
    maps: np.ndarray, kinds: np.ndarray | None, batches: Batches
) -> tuple[np.ndarray, np.ndarray]:
    """The maps of the batches, and which is whose. A spare lane has no volume."""
    if kinds is None:
        geometry, is_real, which = batches.pack(maps), batches.is_real, batches.all
    else:
        cells = np.broadcast_to(kinds, np.count_nonzero(batches.is_real))[batches.elements]
        rows = np.ascontiguousarray(np.where(batches.is_real, cells, ~cells))
        keys = rows.view(f"V{rows.itemsize * batches.lanes}")[:, 0]
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        geometry = aligned_zeros((len(first), *maps.shape[1:], batches.lanes))
        geometry[:], is_real = np.moveaxis(maps[cells[first]], 1, -1), batches.is_real[first]
    geometry[:, :, -1] *= is_real[:, None]
    return geometry, which


def _kinds(maps: np.ndarray) -> np.ndarray | None:
    """For each cell the first with the same map, if a few serve all, as in a box of simplices."""
    kinds, left = np.zeros(len(maps), np.int32), np.arange(len(maps))
    if maps.shape[1] > 1:
        return None
    for _ in range(_MOST_KINDS):
        if not left.size:
            break
        first = maps[left[0], 0]
        size = np.append(np.full(len(first) - 1, np.abs(first[:-1]).max()), first[-1])
        is_same = (np.abs(maps[left, 0] - first) <= 3e-13 * size).all(axis=1)
        if np.count_nonzero(is_same) * 2 * _MOST_KINDS < len(maps):
            return None
        kinds[left[is_same]], left = left[0], left[~is_same]
    return None if left.size else kinds
