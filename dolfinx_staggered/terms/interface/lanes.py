"""Records that C reads as structs of SIMD vectors, and Python as plain arrays."""

from collections.abc import Mapping

import numpy as np

from dolfinx_staggered.spaces.vectors import aligned_zeros


class LaneTable:
    """Each record lies in one lane of a batch. Spare lanes hold zeros.

    Reading a member gives a copy with a row for each record, so change it by assignment.

    Args:
        shapes: That of each member, in the order of the struct.
        count: How many records there are.
        lanes: How many a batch holds.

    Attributes:
        array: (batches, entries of all members, lanes).
        slots: batch * lanes + lane of each record.
    """

    def __init__(self, shapes: Mapping[str, tuple[int, ...]], count: int, lanes: int) -> None:
        self._lanes, self._members, self._size = lanes, {}, 0
        for name, shape in shapes.items():
            self._members[name] = self._size + np.arange(np.prod(shape, dtype=int)).reshape(shape)
            self._size += self._members[name].size
        self._allocate(np.arange(count))

    def _allocate(self, slots: np.ndarray) -> None:
        batch, lane = np.divmod(slots, self._lanes)
        self.array = aligned_zeros((batch.max(initial=-1) + 1, self._size, self._lanes))
        self.slots, self._starts = slots, batch * self._size * self._lanes + lane

    def _places(self, entries: np.ndarray) -> np.ndarray:
        return np.add.outer(self._starts, self._lanes * entries)

    def arrange(self, slots: np.ndarray) -> None:
        """Move the records to other slots of a new `array`."""
        entries = np.arange(self._size)
        rows = self.array.take(self._places(entries))
        self._allocate(slots)
        self.array.reshape(-1)[self._places(entries)] = rows

    def __getitem__(self, name: str) -> np.ndarray:
        values = self.array.take(self._places(self._members[name]))
        values.flags.writeable = False
        return values

    def __setitem__(self, name: str, values: np.ndarray | float) -> None:
        self.array.reshape(-1)[self._places(self._members[name])] = values
