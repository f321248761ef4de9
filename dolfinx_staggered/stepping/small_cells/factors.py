"""The Cholesky factor of a sparse matrix on one rank, laid out for a solve in every step.

Nodes that share their fill form a supernode, whose columns are one dense panel. It holds the
inverse of its triangle, so a solve is two passes of SIMD products over the panels. That is more
than twice as fast as PETSc's solves, whose best keeps two triangles and an index for each block.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from petsc4py import PETSc

import numpy as np
import scipy.linalg.lapack
import scipy.sparse

from dolfinx_staggered.errors import RunError
from dolfinx_staggered.native.compiler import find_compiler
from dolfinx_staggered.spaces.vectors import aligned_zeros
from dolfinx_staggered.stepping.small_cells.passes import doubles, integers

# A solve spends as long on a panel, and on each of its rows, as on so many entries.
_PANEL, _ROW = 50, 2


class Supernode(NamedTuple):
    """Some nodes, and the later ones that their elimination links, each in the order of that."""

    nodes: np.ndarray
    below: np.ndarray


def solve_cost(nodes: int, below: int, width: int) -> float:
    """That of a supernode with so many nodes, in entries of the factor."""
    columns, rows = width * nodes, width * (nodes + below)
    return _PANEL + rows * (_ROW + columns) - columns**2 / 2


def supernodes(graph: scipy.sparse.csr_array, width: int) -> list[Supernode]:
    """In an order of elimination. One joins its parent if that makes a solve cheaper."""
    order = _dissection(graph)
    ranks, starts = np.argsort(order), graph.indptr.tolist()
    linked = ranks[graph.indices].tolist()
    children: list[list[tuple[list[int], set[int]]]] = [[] for _ in order]
    finished = []
    for node, row in enumerate(order.tolist()):
        nodes, below = [node], {n for n in linked[starts[row] : starts[row + 1]] if n > node}
        below.update(*(each for _, each in children[node]))
        below.discard(node)
        for others, theirs in sorted(children[node], key=lambda child: -len(child[1])):
            apart = solve_cost(len(nodes), len(below), width)
            apart += solve_cost(len(others), len(theirs), width)
            if solve_cost(len(nodes) + len(others), len(below), width) <= apart:
                nodes = others + nodes
            else:
                finished.append((others, list(theirs)))
        children[node].clear()
        if below:
            children[min(below)].append((nodes, below))
        else:
            finished.append((nodes, []))
    ranks = np.argsort(np.concatenate([nodes for nodes, _ in finished]))
    return [
        Supernode(order[nodes], order[below][np.argsort(ranks[below])]) for nodes, below in finished
    ]


def _dissection(graph: scipy.sparse.csr_array) -> np.ndarray:
    graph.sort_indices()
    indices = (each.astype(PETSc.IntType) for each in (graph.indptr, graph.indices))
    matrix = PETSc.Mat().createAIJ(graph.shape, csr=(*indices, graph.data), comm=PETSc.COMM_SELF)
    method = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"
    return matrix.getOrdering(method)[0].getIndices()


def solver(
    compiled: Any,
    matrix: scipy.sparse.sparray,
    parts: Sequence[Supernode],
    width: int,
    x: np.ndarray,
) -> partial[None]:
    """What overwrites a right side x with the solution, on the nodes of the supernodes.

    The matrix has `width` rows for each node, and is factored by the multifrontal method.
    """
    lanes = find_compiler().lanes
    sizes = width * np.array([(len(p.nodes), len(p.nodes) + len(p.below)) for p in parts], int)
    places = [(width * np.concatenate(p)[:, None] + np.arange(width)).ravel() for p in parts]
    own = [rows[:columns] for rows, (columns, _) in zip(places, sizes, strict=True)]
    order, listed = (np.concatenate([np.empty(0, int), *each]) for each in (own, places))
    upper = scipy.sparse.triu(scipy.sparse.csr_array(matrix)[order][:, order], format="csr")
    ranks, owners = np.zeros((2, matrix.shape[0]), int)
    ranks[order] = np.arange(len(order))
    owners[order] = np.repeat(np.arange(len(parts)), [len(each) for each in own])
    updates: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}
    tiles = [np.empty((0, lanes))]
    for number, (rows, (columns, _)) in enumerate(zip(places, sizes, strict=True)):
        front = _front(upper, ranks[rows], columns, updates.pop(number, []))
        panel, update = _eliminate(front, columns)
        tiles.append(_tiled(panel, lanes))
        if update.size:
            updates.setdefault(owners[rows[columns]], []).append((ranks[rows[columns:]], update))
    entries = np.concatenate(tiles, out=aligned_zeros((sum(map(len, tiles)), lanes)))
    work = aligned_zeros((2 * sizes.max(initial=0), lanes))
    arrays = integers(sizes), integers(listed), doubles(entries), doubles(x), doubles(work)
    return partial(compiled.solve_with_factor, len(parts), *arrays)


def _front(
    upper: scipy.sparse.csr_array,
    rows: np.ndarray,
    columns: int,
    updates: Sequence[tuple[np.ndarray, np.ndarray]],
) -> np.ndarray:
    """The lower triangle of what is left of the matrix on the rows of a supernode."""
    front, ends = np.zeros((len(rows), len(rows))), upper.indptr[rows[0] : rows[0] + columns + 1]
    own, given = np.repeat(np.arange(columns), np.diff(ends)), slice(ends[0], ends[-1])
    front[np.searchsorted(rows, upper.indices[given]), own] = upper.data[given]
    for theirs, update in updates:
        places = np.searchsorted(rows, theirs)
        front[np.ix_(places, places)] += update
    return front


def _eliminate(front: np.ndarray, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """The panel [L₁₁⁻¹; −L₂₁ L₁₁⁻¹], and the Schur complement."""
    triangle, failed = scipy.linalg.lapack.dpotrf(front[:columns, :columns], lower=True)
    if failed:
        raise RunError("The implicit cells are too stiff for their mass to be solved for.")
    inverse = scipy.linalg.lapack.dtrtri(triangle, lower=True)[0]
    lower = front[columns:, :columns] @ inverse.T
    return np.vstack([inverse, -lower @ inverse]), front[columns:, columns:] - lower @ lower.T


def _tiled(panel: np.ndarray, lanes: int) -> np.ndarray:
    rows, columns = panel.shape
    tiles = np.vstack([panel, np.zeros((-rows % lanes, columns))]).reshape(-1, lanes, columns)
    is_kept = np.arange(columns) < lanes * np.arange(1, len(tiles) + 1)[:, None]
    return tiles.swapaxes(1, 2)[is_kept]
