"""Names for cells and nodes that are the same under any partition."""

from petsc4py import PETSc

import numpy as np
from dolfinx.common import IndexMap
from dolfinx.mesh import Mesh

from dolfinx_staggered.spaces.vectors import NodalVector


def cell_keys(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    """The places of cells in the input of the mesh."""
    return np.asarray(mesh.topology.original_cell_index, np.int64)[cells]


def node_keys(mesh: Mesh, index_map: IndexMap, cell_nodes: np.ndarray) -> np.ndarray:
    """For each owned node, the last place that it has in the cells of the input. Collective."""
    per_cell, keys = cell_nodes.shape[1], NodalVector(index_map, 1)
    first = cell_keys(mesh, np.arange(len(cell_nodes))) * float(per_cell)
    for local, nodes in enumerate(cell_nodes.T):
        np.maximum.at(keys.array[:, 0], nodes, first + local)
    keys.petsc.ghostUpdate(PETSc.InsertMode.MAX, PETSc.ScatterMode.REVERSE)
    return keys.owned[:, 0].astype(np.int64)


def uniform_numbers(keys: np.ndarray) -> np.ndarray:
    """A pseudo-random number between 0 and 1 for each key, by the mixing of SplitMix64."""
    bits = (keys.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return ((bits >> np.uint64(12)) + 0.5) / 2.0**52
