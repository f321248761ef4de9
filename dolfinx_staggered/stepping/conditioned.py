"""The equation of step 3 on the few entries that a diagonal mass alone does not move."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from dolfinx_staggered.conditions.springs import NodeMatrices
from dolfinx_staggered.model.model import Model


def conditioned_entries(model: Model, more_nodes: Sequence[np.ndarray]) -> np.ndarray:
    """Those that are held, or that the mass couples, and those of some more nodes."""
    space, mass, held = model.space, model.mass, model.boundary.prescribed.held
    nodes = np.concatenate([held.nodes, held.frames.nodes, *more_nodes])
    return np.unique(np.concatenate([held.entries, mass.coupled, mass.tied, space.entries(nodes)]))


class ConditionedEntries:
    """A Δv = push, with A = M/τ + B/2. Nothing here communicates.

    That is the midpoint rule for the dashpots B, which is always stable. It is solved in the frames
    of the held nodes. Vectors have a value for each of the `entries`.

    Attributes:
        entries: Sorted places in the flattened owned nodes.
        dashpots: B on them.
        held: The places of the held nodes' entries among them.
    """

    def __init__(
        self, model: Model, step: float, dashpots: NodeMatrices, more_nodes: Sequence[np.ndarray]
    ) -> None:
        space, held, self._mass = model.space, model.boundary.prescribed.held, model.mass
        self.entries = conditioned_entries(model, [dashpots.nodes, *more_nodes])
        self.held, turned, damped = (
            self.places(space.entries(each.nodes)) for each in (held, held.frames, dashpots)
        )
        self._fixed, self._tied = self.places(held.entries), self.places(self._mass.tied)
        size = len(self.entries)
        self.dashpots = dashpots.sparse(damped, size)
        matrix = (self._mass.among(self.entries) / step + self.dashpots / 2).tocsr()
        self._into = self._out_of = None
        if turned.size:
            stays = scipy.sparse.diags_array(np.isin(np.arange(size), turned, invert=True) * 1.0)
            self._into = (stays + held.frames.sparse(turned, size)).tocsr()
            self._out_of = self._into.T.tocsr()
            matrix = (self._into @ matrix @ self._out_of).tocsr()
        self._diagonal = matrix.diagonal()
        self._to_fixed = (matrix - scipy.sparse.diags_array(self._diagonal)).tocsr()[self._fixed]
        linked = np.union1d(self.places(self._mass.coupled), damped)
        self._linked = np.setdiff1d(linked, self._fixed)
        if self._linked.size:
            rows = matrix[self._linked]
            self._from_fixed = rows[:, self._fixed]
            self._solve_linked = _solver(
                rows[:, self._linked], self.entries[self._linked], space.components
            )

    def places(self, entries: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.entries, entries)

    def folded(self, force: np.ndarray) -> np.ndarray:
        """A force as a push, in place. See `Mass.tied`."""
        force[self._tied] = self._mass.fold(force[self._tied])
        return force

    def unfolded(self, change: np.ndarray) -> np.ndarray:
        """A solution as Δv, in place."""
        change[self._tied] = self._mass.unfold(change[self._tied])
        return change

    def change_to(self, prescribed: np.ndarray, old: np.ndarray) -> np.ndarray:
        """Δv of the prescribed entries."""
        return prescribed - _turned(self._into, old)[self._fixed]

    def solve(self, push: np.ndarray, of_fixed: np.ndarray | float = 0.0) -> np.ndarray:
        """The solution, given Δv of the prescribed entries."""
        push = _turned(self._into, push)
        change = push / self._diagonal
        change[self._fixed] = of_fixed
        if self._linked.size:
            rest = push[self._linked] - self._from_fixed @ change[self._fixed]
            change[self._linked] = self._solve_linked(rest)
        return _turned(self._out_of, change)

    def imposing(self, prescribed: np.ndarray, new: np.ndarray) -> np.ndarray:
        """A new velocity with the prescribed values, free of the round-off of v + Δv."""
        new = _turned(self._into, new)
        new[self._fixed] = prescribed
        return _turned(self._out_of, new)

    def reactions(self, push: np.ndarray, change: np.ndarray) -> np.ndarray:
        """What the equation lacks at the prescribed entries."""
        push, change = _turned(self._into, push), _turned(self._into, change)
        reactions = np.zeros(len(change))
        reactions[self._fixed] = (self._diagonal * change - push)[self._fixed]
        if self._to_fixed.nnz:
            reactions[self._fixed] += self._to_fixed @ change
        return _turned(self._out_of, reactions)


def _solver(
    matrix: scipy.sparse.csr_array, entries: np.ndarray, width: int
) -> Callable[[np.ndarray], np.ndarray]:
    """Blocks of single nodes are inverted, as SuperLU takes a hundred times as long for them."""
    nodes, components = np.divmod(entries, width)
    nodes, values = np.unique(nodes, return_inverse=True)[1], matrix.tocoo()
    if (nodes[values.row] != nodes[values.col]).any():
        return scipy.sparse.linalg.splu(matrix.tocsc()).solve
    blocks = np.tile(np.eye(width), (nodes[-1] + 1, 1, 1))
    blocks[nodes[values.row], components[values.row], components[values.col]] = values.data
    inverse = NodeMatrices(np.arange(len(blocks)), np.linalg.inv(blocks))
    size, places = width * len(blocks), width * nodes + components
    return inverse.sparse(np.arange(size), size)[places][:, places].__matmul__


def _turned(matrix: scipy.sparse.csr_array | None, vector: np.ndarray) -> np.ndarray:
    return vector if matrix is None else matrix @ vector
