"""The loads F in step 3.

Where step 3 reads the force before its pass over all nodes, F is taken from the force in place.
Elsewhere that pass takes it, while it has the nodes in the cache.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from dolfinx_staggered.backends.interface import NodalLoad
from dolfinx_staggered.conditions.loads import Loads
from dolfinx_staggered.spaces.space import Space
from dolfinx_staggered.spaces.vectors import NodalVector

# From this share of the entries on, as under gravity, a pass over all is faster than an index.
_DENSE = 0.2


class ExternalForce:
    """F in one step. It does not communicate.

    Args:
        space: The nodes.
        loads: The loads.
        is_early: The owned entries on which the force is to be f − F before the pass.

    Attributes:
        late: F on the others.
    """

    def __init__(self, space: Space, loads: Loads, is_early: np.ndarray) -> None:
        is_loaded = loads.steady.ravel() != 0
        steady, values = space.entries(loads.nodes)[is_loaded], loads.steady.ravel()[is_loaded]
        varying = space.entries(loads.varying.nodes)
        early = np.union1d(steady[is_early[steady]], varying[is_early[varying]])
        self._entries: np.ndarray | slice = early
        if len(early) > _DENSE * len(is_early):
            early, self._entries = np.arange(len(is_early)), slice(None)
        self._values, is_late = np.zeros(len(early)), ~is_early[steady]
        self._values[np.searchsorted(early, steady[~is_late])] = values[~is_late]
        self._taken = np.flatnonzero(is_early[varying])
        self._places = np.searchsorted(early, varying[self._taken])
        self._steady = self._values[self._places]
        self._late_steady = _load(steady[is_late], values[is_late], space)
        # The early ones among these get zeros, which is faster than leaving them out.
        last = np.flatnonzero(~is_early[varying]).max(initial=-1)
        self._late_entries = varying[: last + 1].astype(np.int32)
        self.late = self._late_steady

    def subtract(self, varying: np.ndarray, force: NodalVector) -> None:
        """Take F, given the rows of the varying loads, which it overwrites."""
        values = varying.reshape(-1)
        if self._taken.size:
            self._values[self._places] = self._steady + values[self._taken]
        if count := len(self._late_entries):
            values[self._taken] = 0
            self.late = [*self._late_steady, NodalLoad(self._late_entries, values[:count])]
        if self._values.size:
            force.owned.reshape(-1)[self._entries] -= self._values

    @contextmanager
    def subtracted(self, varying: np.ndarray, force: NodalVector) -> Iterator[None]:
        """The same for a while."""
        flat = force.owned.reshape(-1)
        internal = flat[self._entries].copy()
        try:
            self.subtract(varying, force)
            yield
        finally:
            flat[self._entries] = internal

    def power(self, v: NodalVector) -> float:
        """This rank's part of ⟨F, v⟩, on the early entries."""
        return float(self._values @ v.owned.reshape(-1)[self._entries]) if self._values.size else 0

    def net(self, force: NodalVector, entries: np.ndarray | slice) -> np.ndarray:
        """The difference f − F on some sorted entries or on all, after `subtract`."""
        net = force.owned.reshape(-1)[entries].astype(float)
        for loaded, values in self.late:
            if isinstance(entries, slice):
                net[loaded] -= values
            elif isinstance(loaded, slice):
                active = entries[entries < len(values)]
                net[: len(active)] -= values[active]
            else:
                places = np.searchsorted(loaded[:-1], entries.astype(loaded.dtype))
                net -= np.where(loaded[places] == entries, values[places], 0)
        return net


def _load(entries: np.ndarray, values: np.ndarray, space: Space) -> list[NodalLoad]:
    """In the form that is faster, if there is any."""
    active = space.active_nodes * space.components
    if len(entries) > _DENSE * active:
        return [NodalLoad(slice(active), np.bincount(entries, values, active))]
    return [NodalLoad(entries.astype(np.int32), values)] if len(entries) else []
