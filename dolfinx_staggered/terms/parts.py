"""A term's stiffness as a sum of small matrices, of which step 3 may take some implicitly."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import scipy.sparse

from dolfinx_staggered.spaces.cell_points import CellPoints
from dolfinx_staggered.spaces.geometry import chunks
from dolfinx_staggered.spaces.routing import global_indices
from dolfinx_staggered.spaces.space import Space


class StiffnessParts(ABC):
    """This rank's cells or springs. Each has a semidefinite matrix, and their sum is at most K.

    Attributes:
        name: What they are, in messages.
        reach: The global indices of some nodes.
        nodes: For each part, the places of its nodes in `reach`.
        are_cells: Whether they carry the waves, rather than act beside the cells that do.
        law: The `MaterialPoints` whose elements they are, if any.
    """

    are_cells = False
    law: Any = None

    def __init__(self, space: Space, name: str, nodes: np.ndarray, reach: np.ndarray | None = None):
        """Without a `reach`, the nodes are local ones."""
        if reach is None:
            reach = global_indices(space.index_map, np.arange(space.local_nodes))
        self.name, self.nodes, self.reach = name, nodes, reach
        self._width, self._size = space.components, space.components * space.index_map.size_global

    @abstractmethod
    def traces(self) -> np.ndarray:
        """The trace of each part's diagonal block at each of its nodes. Collective."""

    @abstractmethod
    def matrix(self, chosen: np.ndarray) -> scipy.sparse.coo_array:
        """A share of the sum of the chosen parts of all ranks, in global entries. Collective."""

    def _assembled(self, chosen: np.ndarray, blocks: np.ndarray) -> scipy.sparse.coo_array:
        """From a square matrix for each chosen part, in the entries of its nodes."""
        nodes, count = self.reach[self.nodes[chosen]], self.nodes.shape[1] * self._width
        entries = (self._width * nodes[..., None] + np.arange(self._width)).reshape(-1, count)
        where = np.repeat(entries, count, axis=1).ravel(), np.tile(entries, count).ravel()
        return scipy.sparse.coo_array((blocks.ravel(), where), (self._size, self._size))


class Springs(StiffnessParts):
    """Each acts on a signed sum of the displacements of its nodes, by a symmetric matrix."""

    def __init__(
        self, space: Space, name: str, ends: np.ndarray, signs: np.ndarray, stiffness: np.ndarray
    ) -> None:
        """The `ends` are global indices of nodes, with a row for each spring."""
        reach, nodes = np.unique(ends, return_inverse=True)
        super().__init__(space, name, nodes.reshape(ends.shape), reach)
        self._signs, self._stiffness = signs, stiffness

    def traces(self) -> np.ndarray:
        return self._signs**2 * np.einsum("pii->p", self._stiffness)[:, None]

    def matrix(self, chosen: np.ndarray) -> scipy.sparse.coo_array:
        signs = self._signs[chosen]
        blocks = np.einsum("pa,pb,pij->paibj", signs, signs, self._stiffness[chosen])
        return self._assembled(chosen, blocks)


class Cells(StiffnessParts):
    """The cells of some points, with a tangent that broadcasts to (cells, points, ...)."""

    are_cells = True

    def __init__(self, space: Space, name: str, points: CellPoints, tangent: np.ndarray) -> None:
        super().__init__(space, name, points.nodes)
        self._points = points
        self._tangent = tangent if tangent.ndim == 4 else tangent[None, None]

    def traces(self) -> np.ndarray:
        points = self._points
        voigt = points.kinematics.of_gradient[list(points.strains)]
        form = np.tensordot(self._tangent, np.einsum("icj,kcl->ikjl", voigt, voigt), 2)
        return gradient_diagonals(points, form)

    def matrix(self, chosen: np.ndarray) -> scipy.sparse.coo_array:
        points, count = self._points, self.nodes.shape[1] * self._width
        tangent = np.broadcast_to(self._tangent, (*points.shape, *self._tangent.shape[2:]))
        blocks, weights = np.empty((len(chosen), count, count)), points.weights
        for chunk in chunks(len(chosen), points.shape[1] * count // 4 + 1):
            cells = chosen[chunk]
            strain = strain_matrices(points, cells, weights[cells])
            stress = weights[cells, :, None, None] * (tangent[cells] @ strain)
            strain, stress = (each.reshape(len(cells), -1, count) for each in (strain, stress))
            blocks[chunk] = strain.swapaxes(1, 2) @ stress
        return self._assembled(chosen, blocks)


def _inverse_jacobians(points: CellPoints) -> np.ndarray:
    inverse = points.geometry[..., :-1].reshape(*points.geometry.shape[:2], points.dim, points.dim)
    return np.broadcast_to(inverse, (*points.shape, points.dim, points.dim))


def gradient_diagonals(points: CellPoints, form: np.ndarray) -> np.ndarray:
    """∫ ∇φ · form ∇φ in each cell for each of its shape functions φ: (cells, nodes)."""
    slopes, inverse = points.element.point_gradients, _inverse_jacobians(points)
    table = np.einsum("rqn,sqn->rsqn", slopes, slopes)
    form, weights = np.broadcast_to(form, inverse.shape), points.weights
    diagonals = np.empty(points.nodes.shape)
    for chunk in chunks(*points.shape):
        # With the points last, as NumPy is slow on many small matrices.
        a, b = (np.moveaxis(each[chunk], (2, 3), (0, 1)).copy() for each in (inverse, form))
        pulled = np.einsum("rjeq,sjeq->rseq", np.einsum("rieq,ijeq->rjeq", a, b), a)
        diagonals[chunk] = np.tensordot(weights[chunk] * pulled, table, ((0, 1, 3), (0, 1, 2)))
    return diagonals


def strain_matrices(points: CellPoints, cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """E in some cells, given their weights: (cells, points, strains, entries of the nodes)."""
    element, kinematics, strains = points.element, points.kinematics, list(points.strains)
    slopes = element.point_gradients.swapaxes(0, 1)
    gradients = _inverse_jacobians(points)[cells].swapaxes(2, 3) @ slopes
    matrices = np.einsum("icj,eqjn->eqinc", kinematics.of_gradient[strains], gradients)
    if kinematics.reads_values.any():
        x = np.where(weights[..., None] > 0, points.x[cells], 1.0)
        values = element.values(element.points)
        matrices += np.einsum("eqic,qn->eqinc", kinematics.of_values(x)[:, :, strains], values)
    matrices = matrices.reshape(*matrices.shape[:3], -1)
    if element.mean_dilatation and (is_normal := np.less(strains, 3)).any():
        trace = matrices[:, :, is_normal].sum(axis=2)
        mean = np.einsum("eq,eqa->ea", weights / weights.sum(axis=1, keepdims=True), trace)
        matrices[:, :, is_normal] += (mean[:, None] - trace)[:, :, None] / is_normal.sum()
    return matrices
