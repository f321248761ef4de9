"""Finds where a residual force vanishes, by a preconditioned quasi-Newton method or by relaxation.

Neither needs a tangent, so step 2 of any material serves as it is. On a linear problem the first
takes the steps of conjugate gradients.
"""

import enum
import math
from collections import deque
from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from scipy.linalg import solve_triangular

#: From an array with a row for each owned node to another. It is collective.
Map = Callable[[np.ndarray], np.ndarray]

_MEMORY = 12
_MOST_ITERATIONS = 3000
# It gives up when so many iterations have not halved the residual.
_PATIENCE, _PATIENCE_TO_RELAX = 150, 3000
#: Round-off may stop it that far above the target.
NEAR_ENOUGH = 20.0
_MOST_TRIALS, _FLAT, _GROWTH = 20, 0.1, 8.0


class Outcome(enum.Enum):
    """How a search has ended."""

    CONVERGED = enum.auto()
    RAN_AWAY = enum.auto()
    STALLED = enum.auto()


class _Memory:
    """The last moves s, and the preconditioner's answers H y to the forces y that they took.

    Their products are kept in small matrices, so that a direction costs one reduction.
    """

    def __init__(self, comm: MPI.Comm, size: int) -> None:
        self._comm, self._vectors = comm, np.zeros((2, _MEMORY, size))
        self._products = np.zeros((2, _MEMORY, _MEMORY))  # s_i · y_j and H y_i · y_j, for i ≤ j.
        self._order = deque[int](maxlen=_MEMORY)

    def clear(self) -> None:
        self._order.clear()

    def _times(self, force: np.ndarray) -> np.ndarray:
        products = self._vectors @ force.ravel()
        self._comm.Allreduce(MPI.IN_PLACE, products)
        return products

    def add(self, move: np.ndarray, force: np.ndarray, response: np.ndarray) -> None:
        slot = (self._order[-1] + 1) % _MEMORY if self._order else 0
        self._order.append(slot)
        self._vectors[0, slot], self._vectors[1, slot] = move.ravel(), response.ravel()
        self._products[:, :, slot] = self._times(force)

    def direction(self, force: np.ndarray, response: np.ndarray) -> np.ndarray:
        """The two-loop recursion, as two triangular systems."""
        if not (order := list(self._order)):
            return response
        works, stiffness = np.triu(self._products[:, order][:, :, order])
        stiffness += np.triu(stiffness, 1).T
        along_moves, along_responses = self._times(force)[:, order]
        scale = works[-1, -1] / stiffness[-1, -1] if stiffness[-1, -1] > 0 else 1.0
        first = solve_triangular(works, along_moves)
        rest = works.diagonal() * first - scale * (along_responses - stiffness @ first)
        weights = np.zeros((2, _MEMORY))
        weights[:, order] = solve_triangular(works, rest, trans="T"), -scale * first
        return scale * response + np.tensordot(weights, self._vectors).reshape(force.shape)


class Minimiser:
    """Limited-memory BFGS, with a line search on the slope alone. Every method is collective.

    Attributes:
        iterations: How often it has applied the preconditioner.
    """

    def __init__(self, comm: MPI.Comm, precondition: Map) -> None:
        self._comm, self._precondition, self.iterations = comm, precondition, 0

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return float(self._comm.allreduce(np.vdot(a, b)))

    def size(self, force: np.ndarray) -> float:
        """About the root of twice the elastic energy that a force would store."""
        return math.sqrt(abs(self.dot(force, self._precondition(force))))

    def solve(
        self, residual: Map, x: np.ndarray, target: float, *, reach: float = math.inf
    ) -> tuple[Outcome, np.ndarray]:
        """Go on from x until the `size` of the residual is down to the target.

        On success the last call of `residual` was at the x that it returns.

        Args:
            residual: The force that is left at some x. It is not finite where there is none.
            x: The start.
            target: The size to reach.
            reach: A move of greater length counts as running away.
        """
        start, memory, force = x, _Memory(self._comm, x.size), residual(x)
        if not math.isfinite(self.dot(force, force)):
            return Outcome.STALLED, x
        response, best, waited = self._precondition(force), math.inf, 0
        for _ in range(_MOST_ITERATIONS):
            size = math.sqrt(abs(self.dot(force, response)))
            best, waited = (size, 0) if size < best / 2 else (best, waited + 1)
            if size <= target or (size <= NEAR_ENOUGH * target and waited >= 10):
                return Outcome.CONVERGED, x
            if waited > _PATIENCE:
                break
            direction = memory.direction(force, response)
            if not (slope := self.dot(direction, force)) > 0:
                memory.clear()
                direction, slope = response, size**2
            longest = 2 * reach / math.sqrt(self.dot(direction, direction))
            length, new_force = self._search(residual, x, direction, slope, longest)
            if not math.isfinite(self.dot(new_force, new_force)):
                break
            move = length * direction
            x = x + move
            if math.sqrt(self.dot(x - start, x - start)) > reach:
                return Outcome.RAN_AWAY, x
            new_response = self._precondition(new_force)
            self.iterations += 1
            if self.dot(move, change := force - new_force) > 0:
                memory.add(move, change, response - new_response)
            force, response = new_force, new_response
        return Outcome.STALLED, x

    def relax(
        self,
        residual: Map,
        keep: Callable[[np.ndarray], None],
        x: np.ndarray,
        target: float,
        *,
        reach: float,
    ) -> tuple[Outcome, np.ndarray]:
        """As `solve`, by dynamic relaxation, which needs no energy that is least at the solution.

        The preconditioner stands for the inverse mass, and the damping is Nesterov's. The body
        stops whenever it moves against the force. It calls `keep` at each x on its way.
        """
        start, velocity, age, best, waited = x, np.zeros_like(x), 0, math.inf, 0
        while waited < _PATIENCE_TO_RELAX:
            force = residual(x)
            if not math.isfinite(self.dot(force, force)):
                break
            keep(x)
            response = self._precondition(force)
            self.iterations += 1
            size = math.sqrt(abs(self.dot(force, response)))
            best, waited = (size, 0) if size < best / 2 else (best, waited + 1)
            if size <= target or (size <= NEAR_ENOUGH * target and waited >= _PATIENCE):
                return Outcome.CONVERGED, x
            age = age + 1 if self.dot(force, velocity) > 0 else 0
            velocity = age / (age + 3) * velocity + response
            x = x + velocity
            if math.sqrt(self.dot(x - start, x - start)) > reach:
                return Outcome.RAN_AWAY, x
        return Outcome.STALLED, x

    def _search(
        self, residual: Map, x: np.ndarray, direction: np.ndarray, first: float, longest: float
    ) -> tuple[float, np.ndarray]:
        """A length at which the slope has fallen from `first` to about zero, and the force."""
        short, long, length = (0.0, first), (math.inf, math.nan), min(1.0, longest)
        for trial in range(_MOST_TRIALS, 0, -1):
            force = residual(x + length * direction)
            slope = self.dot(force, direction)
            if abs(slope) <= _FLAT * first or trial == 1 or (slope > 0 and length >= longest):
                break
            short, long = ((length, slope), long) if slope > 0 else (short, (length, slope))
            if math.isinf(long[0]):
                length = min(length * first / max(first - slope, first / _GROWTH), longest)
            else:
                share = short[1] / (short[1] - long[1]) if math.isfinite(long[1]) else 0.25
                length = short[0] + min(max(share, 0.1), 0.9) * (long[0] - short[0])
        return length, force
