"""The external force F, as its mean over a step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse

from dolfinx_staggered.parallel import Deferred, together
from dolfinx_staggered.spaces.space import Space
from dolfinx_staggered.spaces.vectors import NodalVector


class Density(Protocol):
    """Values at sites as a function of time, such as `Sampled`."""

    steady: bool

    def __call__(self, time: float) -> np.ndarray: ...

    def mean(self, start: float, length: float) -> np.ndarray: ...


@dataclass(frozen=True)
class Load:
    """A force density, and the matrix that integrates it against the shape functions.

    Attributes:
        direction: At each site, the vector that multiplies a scalar density, or the matrix that
            multiplies a vector.
    """

    density: Density
    integrals: scipy.sparse.csr_array
    direction: np.ndarray | None = None

    def on_nodes(self, rows: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The map from values of the density to the force on some nodes."""
        integrals = self.integrals[rows]
        if self.direction is None or self.direction.ndim == 3:
            return lambda values: integrals @ self.vectors(values)
        width, by_site = self.direction.shape[1], integrals.tocoo()
        entries = width * by_site.row[:, None] + np.arange(width)
        places = entries.ravel().astype(np.int32), np.repeat(by_site.col, width).astype(np.int32)
        weights = (by_site.data[:, None] * self.direction[by_site.col]).ravel()
        matrix = scipy.sparse.csc_array((weights, places), (width * len(rows), len(self.direction)))
        matrix.eliminate_zeros()
        return lambda values: (matrix @ values).reshape(-1, width)

    def vectors(self, values: np.ndarray) -> np.ndarray:
        if self.direction is None:
            return values
        if self.direction.ndim == 2:
            return values[:, None] * self.direction
        return np.einsum("nij,nj->ni", self.direction, values)


class Loads:
    """The sum of loads. Collective.

    Attributes:
        nodes: The owned nodes that carry a load.
        steady: The part of the force on them that never changes.
        varying: The other part.
    """

    def __init__(
        self,
        space: Space,
        loads: Sequence[Load],
        failures: Deferred,
        width: int | None = None,
    ) -> None:
        steady = [each for each in loads if each.density.steady]
        varying = [each for each in loads if not each.density.steady]
        with together(space.comm):
            at_start = [each.vectors(each.density(0.0)) for each in [*steady, *varying]]
        total = space.vector(width)
        self.varying, self._is_steady = VaryingLoads(total, varying, failures), not varying
        self.nodes = np.union1d(_reach(total, steady)[0], self.varying.nodes)
        for load, vectors in zip(steady, at_start, strict=False):
            total.array += load.integrals @ vectors
        total.scatter_reverse()
        self.steady, total.owned[:] = total.owned[self.nodes], 0
        self._places = _places(self.nodes, self.varying.nodes)

    def mean(self, start: float, length: float) -> np.ndarray:
        """The force on `nodes`, over a span of time that may have no length."""
        if self._is_steady:
            return self.steady
        force = self.steady.copy()
        force[self._places] += self.varying.mean(start, length)
        return force


class VaryingLoads:
    """The sum of those that change with time. It keeps a vector of zeros to work in. Collective.

    Attributes:
        nodes: The owned nodes that carry one.
    """

    def __init__(self, zeros: NodalVector, loads: Sequence[Load], failures: Deferred) -> None:
        self._sum, self._failures, self._is_shared = zeros, failures, zeros.index_map.comm.size > 1
        self.nodes, self._ghosts, self._shared = _reach(zeros, loads)
        self._shared_places = np.searchsorted(self.nodes, self._shared)
        # Sums are kept on the loaded nodes alone, and then on the loaded ghosts.
        listed = np.concatenate([self.nodes, self._ghosts])
        self._shape, self._parts = (len(listed), zeros.array.shape[1]), []
        for number, load in enumerate(loads):
            rows = np.flatnonzero(np.diff(load.integrals.indptr))
            if not number or 4 * len(rows) > len(listed):  # A slice is far faster than an index.
                rows = listed
            self._parts.append((load.density, _places(listed, rows), load.on_nodes(rows)))

    def mean(self, start: float, length: float) -> np.ndarray:
        """The force on `nodes`, in a new array, over a span of time that may have no length."""
        if not self._parts:
            return np.zeros(self._shape)
        force = None
        with self._failures:
            for density, places, to_force in self._parts:
                part = to_force(density.mean(start, length) if length else density(start))
                if force is None:
                    force = part
                else:
                    force[places] += part
        force = np.zeros(self._shape) if force is None else force
        if self._is_shared:
            self._sum.array[self._ghosts] = force[len(self.nodes) :]
            self._sum.scatter_reverse()
            force[self._shared_places] += self._sum.owned[self._shared]
            self._sum.owned[self._shared] = 0
        return force[: len(self.nodes)]


def _reach(zeros: NodalVector, loads: Sequence[Load]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The loaded owned nodes, the loaded ghosts, and the owned nodes that other ranks load."""
    reached = (np.flatnonzero(np.diff(load.integrals.indptr)) for load in loads)
    rows = np.unique(np.concatenate([np.empty(0, int), *reached]))
    owned, ghosts = np.split(rows, [np.searchsorted(rows, len(zeros.owned))])
    zeros.array[ghosts] = 1
    zeros.scatter_reverse()
    shared = np.flatnonzero(zeros.owned[:, 0])
    zeros.owned[shared] = 0
    return np.union1d(owned, shared), ghosts, shared


def _places(nodes: np.ndarray, some: np.ndarray) -> np.ndarray | slice:
    return slice(None) if len(some) == len(nodes) else np.searchsorted(nodes, some)
