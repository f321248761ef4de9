"""The interface of all that exerts an internal force."""

import enum
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from dolfinx_staggered.conditions.springs import NodeMatrices
from dolfinx_staggered.conditions.values import Value
from dolfinx_staggered.pointwise.increment import Rule, Step
from dolfinx_staggered.spaces.vectors import NodalVector
from dolfinx_staggered.terms.parts import StiffnessParts
from dolfinx_staggered.terms.state import State

#: The step 2 that leads to a state at rest: whatever is viscous relaxes in it.
ENDLESS = Step(Rule.START, 1e30)


class Stage(enum.IntEnum):
    """The stages of `Term.advance`. Only `INTERFACE` may touch ghost nodes, or communicate."""

    INTERIOR_FIRST = 0
    INTERFACE = 1
    INTERIOR_LAST = 2


class Saved(NamedTuple):
    """Rows of state. Each has a key that no other row has, and that is free of the partition."""

    keys: np.ndarray
    values: np.ndarray


class NodalField(NamedTuple):
    """A field at the nodes of the continuous space.

    ``read(pick, at_start)`` gives it at the current whole step, where ``pick`` is a linear
    function of an array with a row for each local node. It may be collective.
    """

    shape: tuple[int, ...]
    read: Callable[[Callable[[np.ndarray], np.ndarray], bool], np.ndarray]


class Corrector(Protocol):
    """A part of a term's force that step 3 takes implicitly, on a few nodes. It is collective.

    It counts as no work: it is what makes the term's own energies balance.

    Attributes:
        nodes: The owned nodes that it acts on.
    """

    nodes: np.ndarray

    def begin(self, step: float, mobility: np.ndarray) -> None:
        """The mobility is, for each node, the matrix from a force to the change of velocity."""

    def force(self, velocity: np.ndarray) -> np.ndarray:
        """What to add to E* S, given the new velocity that the nodes would have without it."""


class Constraint(Protocol):
    """A force that step 3 finds from the new velocity of a few nodes. It is collective.

    It is no part of f: like a load, it works on the mean velocity of the step.

    Attributes:
        name: That of its condition.
        nodes: The owned nodes that it acts on.
        force: What `solve` found last, on those nodes, with the sign of E* S.
    """

    name: str
    nodes: np.ndarray
    force: np.ndarray

    def set_mobility(self, step: float, mobility: np.ndarray, is_free: np.ndarray) -> None:
        """As `Corrector.begin`. The nodes that are free move as `predict` finds from f alone."""

    def impact(self, state: State) -> np.ndarray:
        """The force that keeps the initial velocity from breaking it within the first half step."""

    def predict(
        self, state: State, force: NodalVector, entries: np.ndarray, given: np.ndarray
    ) -> None:
        """Note the new velocity of its nodes under f alone, or as given on some entries."""

    def solve(self, state: State, start: float) -> None:
        """Find the force of the step from the time `start`. It changes no state."""

    def exert(self, force: NodalVector) -> None:
        """Add that force to a vector."""

    def accept(self, state: State, start: float) -> np.ndarray:
        """Follow the step that was taken with it.

        Returns this rank's part of the powers that it supplies and dissipates, and of ⟨force, v⟩.
        """


class Term(ABC):
    """A part of the internal force f, with its share of steps 1 and 2 and of the energy balance.

    A force without a stored energy enters its work, dt ⟨mean of old and new force, v⟩, as
    dissipated. Forces are added on ghost nodes too. All methods are collective unless noted.

    Attributes:
        acts_at_rest: Whether it takes part in the search for an equilibrium, by `ENDLESS` steps.
    """

    acts_at_rest = True

    @abstractmethod
    def apply_stiffness(self, x: NodalVector, out: NodalVector) -> None:
        """Add K x at the stiffest state. It is linear, valid at any time, and changes no state."""

    @abstractmethod
    def advance(self, stage: Stage, state: State, force: NodalVector, sums: np.ndarray) -> None:
        """Take steps 1 and 2 to the new u, and add to the force and to this rank's `Sum`s.

        Each step calls it for all stages in turn.
        """

    def stiffness_near(self, is_moved: np.ndarray) -> Callable[[NodalVector, NodalVector], None]:
        """`apply_stiffness` for an x that is zero but on some local nodes, which may be faster."""
        return self.apply_stiffness

    def stiffness_parts(self) -> list[StiffnessParts]:
        """The cells or springs of K that step 3 may take implicitly."""
        return []

    def begin(self, step: Step) -> None:  # noqa: B027
        """Take steps of this kind from now on; the first is the half step."""

    def initial_names(self) -> list[str]:
        """The initial values that it takes."""
        return []

    def set_initial(self, values: Mapping[str, Value]) -> None:  # noqa: B027
        """Take those of the initial values that are its own, after the terms before it."""

    def carry_stress(self, stress: Value, out: NodalVector) -> None:  # noqa: B027
        """Take note of an in-situ stress, and add the force with which a constraint carries it."""

    def at_rest(self, solids: Sequence["Term"]) -> "Term":
        """What stands for it in the search for an equilibrium, beside the terms of the cells."""
        return self

    def rest_at(self, u: NodalVector) -> None:  # noqa: B027
        """Take note that the body is at rest at this displacement, with its present variables."""

    def add_initial_force(self, u: NodalVector, out: NodalVector) -> None:
        """Add the force at time zero on massless nodes. It is called before `begin`."""
        self.apply_stiffness(u, out)

    def check_parameters(self) -> None:  # noqa: B027
        """Raise if the user has changed what it read only once. It does not communicate."""

    def laws(self) -> Sequence[Any]:
        """Its `MaterialPoints`, whose dissipation and stiffness the checks of a run watch."""
        return []

    def dashpots(self) -> list[NodeMatrices]:
        """Damping of the nodes, which step 3 takes at its midpoint."""
        return []

    def correctors(self) -> list[Corrector]:
        return []

    def constraints(self) -> list[Constraint]:
        return []

    def boundary_force(self, facets: np.ndarray) -> Callable[[], np.ndarray | float]:
        """Gives this rank's part of what it exerts on some facets from outside the body.

        That is called once the next step is solved, and does not communicate.
        """
        return lambda: 0.0

    def fields(self) -> dict[str, NodalField]:
        """Those that it adds to the output."""
        return {}

    def export(self) -> dict[str, Saved]:
        """The state after a step with `Detail.FIELDS`. The names are those in checkpoints."""
        return {}

    def restore(self, values: Mapping[str, np.ndarray], state: State) -> None:  # noqa: B027
        """Take the rows for the keys of `export`, as saved with that state."""
