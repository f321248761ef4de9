"""The energy balance over time."""

import dataclasses
import os

import numpy as np

from dolfinx_staggered.io.periodic import PeriodicObserver
from dolfinx_staggered.io.table import CsvTable
from dolfinx_staggered.simulation import Energy, Simulation
from dolfinx_staggered.simulation.observer import Detail

_COLUMNS = [field.name for field in dataclasses.fields(Energy)]


class EnergyLog(PeriodicObserver[np.ndarray]):
    """Records the energy balance of a simulation. Collective.

    Args:
        sim: The simulation to observe from its current step on.
        every: Steps between rows. The first and the last step always get one.
        path: A CSV file to write as the run goes.
        overwrite: Whether an existing file may be replaced.
        in_memory: Whether to keep `rows`.

    Attributes:
        rows: One `Energy` for each recorded step, the same on all ranks.
    """

    detail = Detail.ENERGY

    def __init__(
        self,
        sim: Simulation,
        *,
        every: int = 1,
        path: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        in_memory: bool = True,
    ) -> None:
        super().__init__(sim, every)
        self.rows: list[Energy] = []
        self._in_memory = in_memory
        self._file = None if path is None else CsvTable(sim.mesh.comm, path, _COLUMNS, overwrite)
        sim._attach(self)

    def _take(self) -> np.ndarray:
        return np.append(self._sim.time, self._sim._energy_share())

    def _store(self, rows: list[np.ndarray]) -> None:
        block = np.array(rows)
        block[:, 1:] = self._sim.mesh.comm.allreduce(block[:, 1:])
        if self._in_memory:
            self.rows += [Energy(*row) for row in block.tolist()]
        if self._file is not None:
            self._file.append(block.tolist())
