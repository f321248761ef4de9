"""E_h = C⁻¹ P A⁻¹ D on the patches of one kind.

D is the weak strain against the unknowns of the stress, A is their mass in the compliance C⁻¹,
and P copies them to the points.
"""

from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from dolfinx_staggered.spaces.bjt.chain import Chain, Factor
from dolfinx_staggered.spaces.bjt.grid import Grid, distinct
from dolfinx_staggered.spaces.bjt.modes import modal_chain
from dolfinx_staggered.spaces.bjt.nodes import Patches
from dolfinx_staggered.spaces.geometry import chunks


class PatchStrain:
    """Patches with the same sizes and materials share their numbers.

    Args:
        patches: The patches.
        grid: Their cells.
        compliances: Some matrices C⁻¹.
        which: For each cell and point, the one that it has.

    Attributes:
        variants: Which of the distinct patches each one is.
    """

    def __init__(
        self, patches: Patches, grid: Grid, compliances: np.ndarray, which: np.ndarray
    ) -> None:
        self.patches, stencil = patches, patches.stencil
        around = grid.around[patches.vertices]
        around = np.where(around < 0, around.max(axis=1, keepdims=True), around)
        which = which[around[:, stencil.directions], np.arange(len(stencil.directions))]
        examples, self.variants = distinct(np.column_stack([grid.shapes[around], which]))
        self._sizes, self._which = grid.sizes[around[examples]], which[examples]
        self._compliances, self._is_mixed = compliances, (self._which != self._which[:, :1]).any()

    @cached_property
    def short_cut(self) -> Chain | None:
        """The same map as `chain`, where it has a form with fewer numbers."""
        stencil, sizes = self.patches.stencil, self._sizes
        if self._is_mixed or not stencil.is_inside or len(stencil.nodes) > sizes.shape[1]:
            return None
        which = self._which[: None if np.ptp(self._which) else 1, 0]
        return modal_chain(sizes[:, 0], sizes[:, -1], self._compliances[which])

    @cached_property
    def chain(self) -> Chain:
        """D, A⁻¹ and C⁻¹ P."""
        stencil, compliances = self.patches.stencil, self._compliances
        sizes, which = self._sizes, self._which
        volumes = sizes.prod(axis=2)

        scaled = np.column_stack([stencil.weak[:, 2], stencil.factors.round(12)])
        first, places = np.unique(scaled, return_index=True, return_inverse=True, axis=0)[1:]
        areas = (volumes[..., None] / sizes).reshape(len(sizes), -1)
        parts = [areas[:, stencil.weak[first, 2]] * stencil.factors[first]]
        shape = stencil.size, sizes.shape[2] * len(stencil.nodes)
        factors = [Factor(shape, stencil.weak[:, 0], stencil.weak[:, 1], places.ravel())]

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
        factors.append(Factor(shape, blocks.rows, blocks.columns, start + blocks.places))

        point, i, j = np.nonzero(couples & is_used[:, None])
        names = np.column_stack([point * self._is_mixed, np.minimum(i, j), np.maximum(i, j)])
        first, places = distinct(names)
        shape, start = (is_used.size, stencil.size), start + parts[-1].shape[1]
        rows = point * len(couples) + i
        factors.append(Factor(shape, rows, stencil.unknowns[point, j], start + places))
        parts.append(compliances[which[:, point[first]], i[first], j[first]])
        return Chain(factors, np.concatenate(parts, axis=1))

    def matrices(self, chosen: np.ndarray, dim: int, nodes: int) -> list[scipy.sparse.csr_array]:
        """The `chain` for some patches, one after the other, starting from a nodal vector."""
        numbers, patch = self.chain.numbers[self.variants[chosen]], np.arange(len(chosen))[:, None]
        matrices: list[scipy.sparse.csr_array] = []
        for factor in self.chain.factors:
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
