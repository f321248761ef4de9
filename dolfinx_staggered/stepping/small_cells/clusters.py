"""Gathers a stiffness among a few nodes, with each connected cluster on one rank."""

import numpy as np
import scipy.sparse
from dolfinx.common import IndexMap
from scipy.sparse.csgraph import connected_components

from dolfinx_staggered.spaces.routing import Inquiry
from dolfinx_staggered.spaces.space import Space
from dolfinx_staggered.spaces.vectors import NodalVector
from dolfinx_staggered.stepping.small_cells.factors import Supernode, solve_cost, supernodes

# A cluster with no more nodes is one supernode.
_MOST_DENSE = 12
_MESSAGE_TAG = 1912


class Clusters:
    """Each goes to the rank that owns the middle one of its nodes. All is collective.

    Args:
        space: The nodes.
        shares: This rank's matrices, in global entries. The stiffness is the sum of all.

    Attributes:
        nodes: The owned nodes in any cluster.
        matrix: The stiffness of the clusters that this rank solves, on all rows of a `vector`.
        is_solved: Which of those nodes it solves.
        supernodes: Those of that matrix, which are free of the partition.
    """

    def __init__(self, space: Space, shares: list[scipy.sparse.coo_array]) -> None:
        comm, width, self._width = space.comm, space.components, space.components
        rows, columns = (np.concatenate([each.coords[i] for each in shares]) for i in (0, 1))
        mine = np.unique(np.concatenate([rows, columns]) // width)
        every = np.unique(np.concatenate(comm.allgather(mine)))
        rows, columns = (
            width * np.searchsorted(every, each // width) + each % width for each in (rows, columns)
        )
        values, size = np.concatenate([each.data for each in shares]), width * len(every)
        share = scipy.sparse.csr_array((values, (rows, columns)), (size, size)).tocoo()

        ends = np.searchsorted(every, comm.allgather(space.index_map.local_range[1]))
        first = ends[comm.rank - 1] if comm.rank else 0
        self.nodes = every[first : ends[comm.rank]] - space.index_map.local_range[0]
        labels = _components(len(every), share.row // width, share.col // width)
        links = np.concatenate(comm.allgather(_links(labels)), axis=1)
        labels = _components(len(every), *links)
        counts = np.bincount(labels)
        middles = np.argsort(labels, kind="stable")[np.cumsum(counts) - counts // 2 - 1]
        homes = np.searchsorted(ends, middles, "right")[labels]

        solved = np.flatnonzero(homes == comm.rank)
        ghosts = solved[(solved < first) | (solved >= ends[comm.rank])]
        owners = np.searchsorted(ends, ghosts, "right").astype(np.int32)
        self._map = IndexMap(comm, len(self.nodes), ghosts, owners, _MESSAGE_TAG)
        local = np.concatenate([first + np.arange(len(self.nodes)), ghosts])
        places = np.zeros(len(every), int)
        places[local] = np.arange(len(local))
        triples = np.column_stack([share.row, share.col, share.data])
        *where, values = Inquiry(comm, triples, homes[share.row // width]).received.T
        nodes, components = np.divmod(np.array(where, int), width)
        self.matrix = scipy.sparse.csr_array(
            (values, width * places[nodes] + components), (width * len(local),) * 2
        )
        self.is_solved = homes[local] == comm.rank

        keys = np.concatenate(comm.allgather(space.node_keys[self.nodes]))
        solved = solved[np.lexsort((keys[solved], labels[solved]))]
        clusters = np.split(places[solved], np.flatnonzero(np.diff(labels[solved])) + 1)
        graph = scipy.sparse.csr_array((np.ones(len(values)), places[nodes]), (len(local),) * 2)
        self.supernodes = _eliminated(graph + graph.T, clusters, width)

    def vector(self, width: int) -> NodalVector:
        """One on the `nodes`. Its ghosts are those of other ranks that this one solves."""
        return NodalVector(self._map, width)

    def solve_cost(self) -> float:
        """That with the `supernodes`, in entries of a factor. It does not communicate."""
        return sum(solve_cost(len(p.nodes), len(p.below), self._width) for p in self.supernodes)


def _eliminated(
    graph: scipy.sparse.csr_array, clusters: list[np.ndarray], width: int
) -> list[Supernode]:
    order, end, parts = np.concatenate(clusters), 0, []
    graph = graph[order][:, order]
    for nodes in clusters:
        own = slice(end, end := end + len(nodes))
        if len(nodes) > _MOST_DENSE:
            found = supernodes(graph[own, own], width)
            parts += [Supernode(nodes[each.nodes], nodes[each.below]) for each in found]
        elif len(nodes):
            parts.append(Supernode(nodes, nodes[:0]))
    return parts


def _components(count: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    graph = scipy.sparse.coo_array((np.ones(len(rows)), (rows, columns)), (count, count))
    return connected_components(graph, directed=False)[1]


def _links(labels: np.ndarray) -> np.ndarray:
    """The fewest pairs of nodes that give the same components."""
    pairs = np.array([np.arange(len(labels)), np.unique(labels, return_index=True)[1][labels]])
    return pairs[:, pairs[0] != pairs[1]]
