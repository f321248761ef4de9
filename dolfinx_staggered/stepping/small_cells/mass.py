"""The added mass N = (τ²/4) K_f, where K_f is the stiffness of the implicit parts."""

import warnings

import numpy as np
import scipy.sparse

from dolfinx_staggered.model.model import Model
from dolfinx_staggered.parallel import together
from dolfinx_staggered.spaces.vectors import NodalVector, aligned_zeros
from dolfinx_staggered.stepping.added_mass import AddedMass, PlainUpdate
from dolfinx_staggered.stepping.small_cells.choice import Choice
from dolfinx_staggered.stepping.small_cells.factors import solver
from dolfinx_staggered.stepping.small_cells.passes import Exchange, library, product
from dolfinx_staggered.stepping.small_cells.softening import Softening
from dolfinx_staggered.terms.state import Detail, State

# A run gets a warning if g could radiate this share of its amplitudes within so many steps.
_HARM, _MEMORY = 0.1, 50
# And if a tangent falls below this share.
_BROKEN = 0.5
# A load that rises from zero is abrupt at first, however smooth, so the verdict waits for these.
_FIRST_STEPS = 20


class SmallCells(AddedMass):
    """Solves Δv = Δw − G g with g = S Δv and S = N/τ, given the plain change Δw.

    The response G has a block for each node, which holds its dashpots and is zero along held
    directions. With G = L², the projector P on those directions, and R = L⁺ − L S P,

        g = (G⁺ + P S P) Δw − Rᵀ (1 + L S L)⁻¹ R Δw.

    Away from held nodes, only the matrix that is factored is more than a diagonal.
    """

    is_zero = False
    entries: np.ndarray

    def __init__(self, model: Model, state: State, choice: Choice) -> None:
        super().__init__(choice.critical_step)
        clusters, self._softening = choice.clusters, [Softening(*each) for each in choice.laws]
        self._space, self._state, self._clusters = model.space, state, clusters
        self.entries = model.space.entries(clusters.nodes)
        self._plain, self._found = (clusters.vector(model.space.components) for _ in range(2))
        self._spread = np.zeros(state.v.owned.size)
        self._inertia = self._radiated = self._peak = 0.0
        self._has_warned, self._steps = False, 0

    def begin(self, update: PlainUpdate, step: float) -> None:
        width, clusters = self._space.components, self._clusters
        units = (np.broadcast_to(each, self._state.v.owned.shape) for each in np.eye(width))
        response = np.stack([update.respond(each.copy())[clusters.nodes] for each in units], axis=1)
        from_force = -np.einsum("nii->ni", response).ravel()
        _, self._mine, self._theirs = np.intersect1d(
            self.entries, update.entries, assume_unique=True, return_indices=True
        )
        blocks = clusters.vector(width**2)
        blocks.owned[:] = response.reshape(-1, width**2)
        blocks.scatter_forward()
        blocks.array[~clusters.is_solved] = 0
        values, axes = np.linalg.eigh(blocks.array.reshape(-1, width, width))
        is_free = values > 1e-12 * values[:, -1:]
        roots = np.sqrt(np.where(is_free, values, 1))
        root, inverse, held = (
            _block_diagonal(axes * each[:, None] @ axes.swapaxes(1, 2))
            for each in (is_free * roots, is_free / roots, ~is_free)
        )
        self._step, self._added = step, step / 4 * clusters.matrix
        on_held = self._added @ held
        right, own = inverse - root @ on_held, inverse @ inverse + held @ on_held
        matrix = scipy.sparse.eye_array(root.shape[0]) + root @ self._added @ root
        plain, found = self._plain.array, self._found.array
        solved = aligned_zeros(plain.shape)
        with together(self._space.comm):
            compiled = library(self._state.v.dtype)
            self._exchange = Exchange(compiled, self.entries, from_force, plain, found)
            self._passes = [
                product(compiled, right, plain, solved),
                solver(compiled, matrix, clusters.supernodes, width, solved),
                product(compiled, own, plain, found),
                product(compiled, -right.T, solved, found, adds=True),
            ]
        self._measure()

    def mobility(self, nodes: np.ndarray, plain: np.ndarray) -> np.ndarray | None:
        """That of each node if its neighbours were held, which overrates that of a spring."""
        width, clusters = self._space.components, self._clusters
        _, places, mine = np.intersect1d(nodes, clusters.nodes, return_indices=True)
        if not self._space.comm.allreduce(len(places)):
            return None
        matrix, blocks = self._added.tocoo(), clusters.vector(width**2)
        is_own = matrix.row // width == matrix.col // width
        own = blocks.array.reshape(-1, width)
        own[matrix.row[is_own], matrix.col[is_own] % width] = matrix.data[is_own]
        blocks.scatter_reverse()
        added, bound = blocks.owned[mine].reshape(-1, width, width), plain.copy()
        bound[places] = np.linalg.solve(np.eye(width) + plain[places] @ added, plain[places])
        return bound

    def find(self, force: NodalVector, change: np.ndarray) -> np.ndarray:
        self._exchange.take(force)
        self._plain.array.put(self._mine, change[self._theirs])
        self._plain.scatter_forward()
        for each in self._passes:
            each()
        self._found.scatter_reverse()
        conditioned = np.zeros(len(change))
        conditioned[self._theirs] = self._found.array.take(self._mine)
        return conditioned

    def force_on(self, entries: np.ndarray | slice) -> np.ndarray:
        self._spread[self.entries] = self._found.owned.ravel()
        return self._spread[entries]

    def exert(self, force: NodalVector) -> None:
        # G is about the inverse of an impedance. The mean drops what alternates in every step.
        self._radiated *= 1 - 1 / _MEMORY
        self._radiated -= self._step / 4 * self._exchange.exert(force)
        self._peak, self._steps = max(self._peak, self._radiated), self._steps + 1

    def power(self) -> float:
        return self._exchange.power(self._state.v)

    def inertia(self) -> float:
        return self._inertia

    def misplaced(self) -> float:
        """The mean of Φ at two half steps exceeds Φ of the mean strain by ½⟨N v, v⟩."""
        return 0.0 if self._state.at_start else self._inertia / 2

    def show(self, force: NodalVector, time: float) -> None:
        if self._state.detail >= Detail.ENERGY:
            self._measure()

    def _measure(self) -> None:
        self._plain.owned[:] = self._state.v.owned[self._clusters.nodes]
        self._plain.scatter_forward()
        v = self._plain.array.ravel()
        self._inertia = self._step * (v @ (self._added @ v))

    def check(self, time: float, supply: float) -> None:
        if self._has_warned or self._steps < _FIRST_STEPS:
            return
        broken = [each.least_ratio() < _BROKEN for each in self._softening]
        peak, *counts = self._space.comm.allreduce(np.array([self._peak, *broken]))
        self._peak = 0.0
        if any(counts):
            cause = (
                f"{self._softening[np.argmax(counts)].name} has lost half of its stiffness where "
                "it is implicit. The inertia that this adds stays, and bridges a crack"
            )
        elif peak > _HARM**2 * supply > 0:
            cause = (
                "the inertia that the implicit cells and springs add has carried much of their "
                "load. They flow or vibrate too fast for the step"
            )
        else:
            return
        self._has_warned = True
        warnings.warn(
            f"By t = {time:.6g} {cause}, so the result may be wrong from then on. Compare it with "
            'that of small_cells = "explicit".',
            stacklevel=1,
        )


def _block_diagonal(blocks: np.ndarray) -> scipy.sparse.csr_array:
    count, width, _ = blocks.shape
    pattern = blocks, np.arange(count), np.arange(count + 1)
    matrix = scipy.sparse.bsr_array(pattern, shape=(count * width,) * 2).tocsr()
    matrix.eliminate_zeros()
    return matrix
