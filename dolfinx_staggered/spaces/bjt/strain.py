"""E_h = C⁻¹ P A⁻¹ D on the patches of one kind.

D is the weak strain against the unknowns of the stress, A is their mass in the compliance C⁻¹,
and P copies them to the points.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from dolfinx_staggered.spaces.bjt.grid import Grid, distinct
from dolfinx_staggered.spaces.bjt.nodes import Patches
from dolfinx_staggered.spaces.geometry import chunks


@dataclass(frozen=True)
class Factor:
    """The pattern of a sparse matrix, and for each entry its place among a patch's numbers."""

    shape: tuple[int, int]
    rows: np.ndarray
    columns: np.ndarray
    places: np.ndarray


class PatchStrain:
    """Patches with the same sizes and materials share their numbers.

    Args:
        patches: The patches.
        grid: Their cells.
        compliances: Some matrices C⁻¹.
        which: For each cell and point, the one that it has.

    Attributes:
        factors: D, A⁻¹ and C⁻¹ P.
        numbers: The entries of those, a row for each distinct patch.
        variants: The row of each patch.
    """

    def __init__(
        self, patches: Patches, grid: Grid, compliances: np.ndarray, which: np.ndarray
    ) -> None:
        self.patches, stencil = patches, patches.stencil
        around = grid.around[patches.vertices]
        around = np.where(around < 0, around.max(axis=1, keepdims=True), around)
        which = which[around[:, stencil.directions], np.arange(len(stencil.directions))]
        shapes = np.unique(grid.sizes, axis=0, return_inverse=True)[1].ravel()
        examples, self.variants = distinct(np.column_stack([shapes[around], which]))
        sizes, which = grid.sizes[around[examples]], which[examples]
        volumes = sizes.prod(axis=2)

        scaled = np.column_stack([stencil.weak[:, 2], stencil.factors.round(12)])
        first, places = np.unique(scaled, True, True, axis=0)[1:]
        areas = (volumes[..., None] / sizes).reshape(len(sizes), -1)
        parts = [areas[:, stencil.weak[first, 2]] * stencil.factors[first]]
        shape = stencil.size, grid.dim * len(stencil.nodes)
        self.factors = [Factor(shape, stencil.weak[:, 0], stencil.weak[:, 1], places.ravel())]

        is_used = stencil.unknowns >= 0
        couples = compliances[np.unique(which)].any(axis=0)
        point, i, j = np.nonzero(couples & is_used[:, :, None] & is_used[:, None])
        weights = volumes[:, stencil.directions] * stencil.weights
        blocks = _Blocks(stencil.size, stencil.unknowns[point, i], stencil.unknowns[point, j])
        inverses = [
            blocks.invert(weights[chunk, point] * compliances[which[chunk, point], i, j])
            for chunk in chunks(len(which), len(stencil.weights))
        ]
        parts.append(np.concatenate(inverses))
        shape, start = (stencil.size, stencil.size), len(first)
        self.factors.append(Factor(shape, blocks.rows, blocks.columns, start + blocks.places))

        point, i, j = np.nonzero(couples & is_used[:, None])
        is_mixed = (which != which[:, :1]).any()
        names = np.column_stack([point * is_mixed, np.minimum(i, j), np.maximum(i, j)])
        first, places = distinct(names)
        shape, start = (is_used.size, stencil.size), start + parts[-1].shape[1]
        rows = point * len(couples) + i
        self.factors.append(Factor(shape, rows, stencil.unknowns[point, j], start + places))
        parts.append(compliances[which[:, point[first]], i[first], j[first]])
        self.numbers = np.concatenate(parts, axis=1)

    def matrices(self, chosen: np.ndarray, dim: int, nodes: int) -> list[scipy.sparse.csr_array]:
        """The `factors` for some patches, one after the other, starting from a nodal vector."""
        numbers, patch = self.numbers[self.variants[chosen]], np.arange(len(chosen))[:, None]
        matrices: list[scipy.sparse.csr_array] = []
        for factor in self.factors:
            height, width = factor.shape
            columns, count = patch * width + factor.columns, len(chosen) * width
            if not matrices:
                node, component = np.divmod(factor.columns, dim)
                columns, count = dim * self.patches.nodes[chosen][:, node] + component, dim * nodes
            where = (patch * height + factor.rows).ravel(), columns.ravel()
            entries = numbers[:, factor.places].ravel()
            matrices.append(scipy.sparse.csr_array((entries, where), (len(chosen) * height, count)))
        return matrices


class _Blocks:
    """Inverts symmetric matrices whose entries are summed at the same rows and columns.

    Attributes:
        rows: Those of the entries of an inverse.
        columns: Their columns.
        places: Where `invert` returns each of them.
    """

    def __init__(self, size: int, rows: np.ndarray, columns: np.ndarray) -> None:
        pattern = scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), (size, size))
        count, labels = connected_components(pattern, directed=False)
        self.rows, self.columns = np.nonzero(labels[:, None] == labels)
        number = np.zeros((size, size), int)
        number[self.rows, self.columns] = np.arange(len(self.rows))
        self._blocks = [number[labels == n][:, labels == n] for n in range(count)]
        where, shape = (np.arange(len(rows)), number[rows, columns]), (len(rows), len(self.rows))
        self._sum = scipy.sparse.csr_array((np.ones(len(rows)), where), shape)
        upper = np.triu(number) + np.triu(number, 1).T
        self._kept, self.places = np.unique(upper[self.rows, self.columns], return_inverse=True)

    def invert(self, entries: np.ndarray) -> np.ndarray:
        values = entries @ self._sum
        for block in self._blocks:
            values[:, block] = np.linalg.inv(values[:, block])
        return values[:, self._kept]
