"""The base of the observers that take a row every few steps."""

from abc import abstractmethod
from typing import Generic, TypeVar

from dolfinx_staggered.io.options import check_count
from dolfinx_staggered.simulation import Simulation
from dolfinx_staggered.simulation.observer import Observer

Row = TypeVar("Row")


class PeriodicObserver(Observer, Generic[Row]):
    """Takes a row every few steps and at both ends, and holds it until it is known to be sound."""

    def __init__(self, sim: Simulation, every: int) -> None:
        self._sim = sim
        self._every = check_count("every", every)
        self._ends = (sim.step_index, sim.steps)
        self._pending: list[Row] = []

    def due(self, step_index: int) -> bool:
        """Whether this step gets a row."""
        return step_index % self._every == 0 or step_index in self._ends

    def record(self) -> None:
        """Take the row of the current step."""
        self._pending.append(self._take())

    def flush(self) -> None:
        """Store the rows, which have passed a health check by now. Collective."""
        rows, self._pending = self._pending, []
        if rows:
            self._store(rows)

    @abstractmethod
    def _take(self) -> Row: ...

    @abstractmethod
    def _store(self, rows: list[Row]) -> None: ...
