"""How output watches a simulation."""

import enum
from abc import ABC, abstractmethod

# Only a health check needs all ranks at once.
STEPS_BETWEEN_CHECKS = 50


class Detail(enum.IntEnum):
    """What a step has to keep so that it can be observed. Each level includes those before."""

    NONE = 0
    PROBES = 1
    ENERGY = 2
    FIELDS = 3


class Observer(ABC):
    """Records a simulation at some steps. All ranks must agree on which."""

    detail: Detail

    @abstractmethod
    def due(self, step_index: int) -> bool:
        """Whether to record this step. It is asked ahead of time, and more than once."""

    @abstractmethod
    def record(self) -> None:
        """Record the current step."""

    @abstractmethod
    def flush(self) -> None:
        """Store the records, once the run is known to be sound up to now. Collective."""
