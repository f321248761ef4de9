"""The mass M, as the time stepping sees it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse

from dolfinx_staggered.backends.interface import Backend, NodalLoad
from dolfinx_staggered.conditions.held import Held
from dolfinx_staggered.spaces.vectors import SINGLE, NodalVector, nodal_vector
from dolfinx_staggered.terms.state import State

#: In single precision, a node without inertia has this mass, and the others must have more.
LEAST_SINGLE_MASS = 1e-30


class Mass(ABC):
    """A constant, symmetric, positive definite matrix on the owned nodes.

    The energy identity holds for any such matrix. Arrays have a row for each owned node, and
    entries are places in a flattened one.

    Attributes:
        coupled: The entries whose rows hold more than the diagonal.
        tied: M may be Tᵀ D T, where T differs from the identity among these entries alone. Then
            `coupled` and `among` describe D, and `accelerate` takes no force on them.
    """

    coupled = tied = np.empty(0, int)

    def fold(self, force: np.ndarray) -> np.ndarray:
        """T⁻ᵀ times the values of the `tied` entries."""
        return force

    def unfold(self, v: np.ndarray) -> np.ndarray:
        """T⁻¹ times them."""
        return v

    def sizes(self, like: np.ndarray) -> np.ndarray:
        """A positive mass for each entry, to scale it by."""
        return self.apply(np.ones_like(like))

    @abstractmethod
    def apply(self, v: np.ndarray) -> np.ndarray:
        """M v."""

    @abstractmethod
    def solve(self, force: np.ndarray) -> np.ndarray:
        """The acceleration under a force, while the held entries stay at rest."""

    @abstractmethod
    def among(self, entries: np.ndarray) -> scipy.sparse.csr_array:
        """The rows and columns of some sorted entries, which include the `coupled` ones."""

    @abstractmethod
    def accelerate(
        self, step: float, force: NodalVector, state: State, loads: Sequence[NodalLoad]
    ) -> tuple[float, float]:
        """On the owned nodes, v −= step M⁻¹ (force − loads), then u += step v, and force = 0.

        Returns this rank's parts of the old force times the new v, and of the loads times the mean.
        """

    def power(self, force: NodalVector, v: NodalVector) -> float:
        """This rank's part of force · v, summed in double precision. It does not communicate."""
        return float(np.vdot(force.owned, v.owned.astype(float, copy=False)))

    def measure(self, force: NodalVector, v: NodalVector) -> tuple[float, float]:
        """This rank's parts of M v · v and of force · v."""
        return float(np.vdot(self.apply(v.owned), v.owned)), float(np.vdot(force.owned, v.owned))


class LumpedMass(Mass):
    """A diagonal, whose step 3 is one pass of the back end over the nodes.

    Args:
        backend: The back end.
        diagonal: The mass of each entry.
        held: The directions that are prescribed.
        massless: The nodes that no force moves.
    """

    def __init__(
        self, backend: Backend, diagonal: NodalVector, held: Held, massless: np.ndarray
    ) -> None:
        self._backend, self._diagonal = backend, diagonal
        self._held, self._massless = held, massless

    @cached_property
    def _swept(self) -> NodalVector:
        """The diagonal in the type of the back end, once it is complete. Collective."""
        diagonal, dtype = self._diagonal, self._backend.dtype
        if dtype == diagonal.dtype:
            return diagonal
        swept = nodal_vector(diagonal.index_map, diagonal.array.shape[1], dtype)
        swept.owned[:] = np.maximum(diagonal.owned, LEAST_SINGLE_MASS)
        return swept

    def apply(self, v: np.ndarray) -> np.ndarray:
        return self._diagonal.owned * v

    def solve(self, force: np.ndarray) -> np.ndarray:
        acceleration = force / self._diagonal.owned
        self._held.assign(acceleration, 0.0)
        acceleration[self._massless] = 0
        return acceleration

    def among(self, entries: np.ndarray) -> scipy.sparse.csr_array:
        return scipy.sparse.diags_array(self._diagonal.owned.reshape(-1)[entries]).tocsr()

    def accelerate(
        self, step: float, force: NodalVector, state: State, loads: Sequence[NodalLoad]
    ) -> tuple[float, float]:
        mass, force, v, u = self._active(self._swept, force, state.v, state.u)
        return self._backend.accelerate(step, mass, force, v, u, loads)

    def measure(self, force: NodalVector, v: NodalVector) -> tuple[float, float]:
        return self._backend.measure_motion(*self._active(self._swept, force, v))

    def power(self, force: NodalVector, v: NodalVector) -> float:
        return self.measure(force, v)[1] if v.dtype == SINGLE else super().power(force, v)

    def _active(self, *vectors: NodalVector) -> list[NodalVector]:
        return [each.head(self._held.active_nodes) for each in vectors]
