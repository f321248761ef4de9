"""Lays out cells for a sweep."""

import numpy as np

from dolfinx_staggered.backends.batches import Batches, stages
from dolfinx_staggered.backends.kernel import write_lagrange
from dolfinx_staggered.native.cache import c_file
from dolfinx_staggered.spaces.cell_points import CellPoints
from dolfinx_staggered.symbolic.to_c import Source


class CellLayout:
    """The `Layout` for cell.h."""

    def __init__(self, points: CellPoints, lanes: int) -> None:
        self._points = points
        at_interface = (points.nodes >= points.owned_nodes).any(axis=1)
        is_shared = points.space.mesh.comm.size > 1
        self.batches = batches = Batches(stages(at_interface, lanes, is_shared=is_shared), lanes)
        entries = points.dim * points.nodes[batches.elements].swapaxes(1, 2)
        which: np.ndarray
        if len(points.geometry) == 1:
            masks, which = np.unique(batches.is_real, axis=0, return_inverse=True)
            geometry = Batches([np.arange(masks.size)], lanes).zeros(*points.geometry.shape[1:])
            geometry[:] = points.geometry[..., None]
        else:
            masks, which = batches.is_real, batches.all
            geometry = batches.pack(points.geometry)
        geometry[:, :, -1] *= masks[:, None]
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
