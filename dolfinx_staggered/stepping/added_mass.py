"""A modified mass M + N in step 3, which lengthens the stable step. See docs/time-step.md."""

from contextlib import AbstractContextManager
from typing import Protocol

import numpy as np

from dolfinx_staggered.conditions.loads import VaryingLoads
from dolfinx_staggered.spaces.vectors import NodalVector
from dolfinx_staggered.terms.state import State


class PlainUpdate(Protocol):
    """Step 3 with the mass M alone. Its methods are collective, and change nothing."""

    @property
    def entries(self) -> np.ndarray:
        """Those with a condition. On the others it divides by a diagonal."""

    def respond(self, push: np.ndarray) -> np.ndarray:
        """What a force adds to Δv. Both have a row for each owned node."""

    def plain_change(
        self, state: State, force: NodalVector, start: float
    ) -> AbstractContextManager[np.ndarray]:
        """Δv on the `entries`, in the step from the time `start`. Meanwhile the force is f − F."""


class AddedMass:
    """N, which is constant and symmetric, so that the energy identity holds. This one is zero.

    Step 3 keeps its diagonal mass, and takes the inertia g = N Δv/τ as one more force. That is
    found from the Δv which M alone would give. All methods are collective unless noted.

    Attributes:
        critical_step: The stable step with it.
        is_zero: Whether step 3 can do without it.
        entries: The owned entries on which it reads the force.
        shown_velocity: What to report instead of the scheme's velocity, if the two differ.
    """

    is_zero = True
    entries: np.ndarray | slice = slice(0)
    shown_velocity: NodalVector | None = None

    def __init__(self, critical_step: float) -> None:
        self.critical_step = critical_step

    def headroom(self, step: float) -> float:
        """How many times stiffer than K the body may get at this step. It does not communicate."""
        return (self.critical_step / step) ** 2

    def step_for(self, stiffening: float) -> float:
        """The stable step of a body that is so many times stiffer. Nor does this."""
        return self.critical_step / stiffening**0.5

    def start(self, step: float) -> None:
        """Turn the initial velocity into that of the scheme."""

    def begin(self, update: PlainUpdate, step: float) -> None:
        """Take steps of this length from now on."""

    def load(self, loads: VaryingLoads, start: float, step: float) -> np.ndarray:
        """Their part of F in a step, in a new array."""
        return loads.mean(start, step)

    def mobility(self, nodes: np.ndarray, plain: np.ndarray) -> np.ndarray | None:
        """For a `Corrector`, a bound of its mobility with N, or None if N is not near it."""
        return None

    def find(self, force: NodalVector, change: np.ndarray) -> np.ndarray:
        """Find g from the force f − F and the plain Δv on the `entries`, and return it on those."""
        return np.zeros_like(change)

    def force_on(self, entries: np.ndarray | slice) -> np.ndarray | float:
        """The g that was found last, on some owned entries. It does not communicate."""
        return 0.0

    def exert(self, force: NodalVector) -> None:
        """Take the step with the g that was found last: add it to the force."""

    def power(self) -> float:
        """This rank's part of ⟨g, v⟩. It does not communicate."""
        return 0.0

    def inertia(self) -> float:
        """This rank's part of ⟨N v, v⟩. It does not communicate."""
        return 0.0

    def misplaced(self) -> float:
        """This rank's part of what the balance counts as stored, but is kinetic. Nor does this."""
        return 0.0

    def show(self, force: NodalVector, time: float) -> None:
        """Prepare what observers see of the step that has just ended."""

    def check(self, time: float, supply: float) -> None:
        """Warn if N harms the run, given the energy that has been supplied."""

    def saved(self) -> dict[str, np.ndarray]:
        """Views of its state on the owned nodes, by their names in checkpoints."""
        return {}
