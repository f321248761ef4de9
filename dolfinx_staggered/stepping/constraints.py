"""Joins a `Constraint` to step 3."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dolfinx_staggered.conditions.springs import NodeMatrices
from dolfinx_staggered.energy import Sum
from dolfinx_staggered.errors import InputError
from dolfinx_staggered.model.model import Model
from dolfinx_staggered.spaces.keys import uniform_numbers
from dolfinx_staggered.spaces.space import Space
from dolfinx_staggered.spaces.vectors import NodalVector
from dolfinx_staggered.stepping.added_mass import AddedMass, PlainUpdate
from dolfinx_staggered.terms.state import State
from dolfinx_staggered.terms.term import Constraint


class ConstrainedEntries:
    """Most entries of a constraint move in the pass over all nodes. Making one is collective.

    Args:
        space: The nodes.
        constraint: One of the model's.
        step: τ.
        update: Step 3.
        added: Its added mass.

    Attributes:
        places: Where the constraint acts among the entries of the update.
        mobility: Takes a force there to the change of their velocity.
    """

    def __init__(
        self,
        space: Space,
        constraint: Constraint,
        step: float,
        update: PlainUpdate,
        added: AddedMass,
    ) -> None:
        nodes, width = constraint.nodes, space.components
        self.constraint, self._entries = constraint, space.entries(nodes)
        self._size, self._watched = width * space.index_map.size_local, tuple[Any, ...]([None])
        _, self.places, own = np.intersect1d(update.entries, self._entries, return_indices=True)
        self._own = own.astype(np.int64)

        mobility = _mobility(space, nodes, update.respond)
        trial = uniform_numbers(self._entries).reshape(-1, width)
        found = update.respond(_spread(space, nodes, trial))[nodes]
        misfits = np.abs(found - np.einsum("nj,nji->ni", trial, mobility)).sum(axis=1)
        if space.comm.allreduce(np.sum(misfits > 1e-9 * np.abs(mobility).sum(axis=(1, 2)))):
            raise InputError(f"{constraint.name} needs a mass that does not couple its nodes.")
        if added.mobility(nodes, mobility) is not None:
            raise InputError(f"{constraint.name} does not work with order 4, or in implicit cells.")
        constraint.set_mobility(step, mobility, ~np.isin(np.arange(len(nodes)), own // width))
        blocks = NodeMatrices(np.arange(len(nodes)), mobility)
        self.mobility = blocks.sparse(np.arange(trial.size), trial.size)[own][:, own]

    def solve(self, state: State, force: NodalVector, start: float, trial: np.ndarray) -> None:
        """Find its force, given the new velocity that the `places` would have without it."""
        self.constraint.predict(state, force, self._own, trial)
        self.constraint.solve(state, start)

    def force_at_places(self) -> np.ndarray:
        return self.constraint.force.take(self._own)

    def force_on(self, entries: np.ndarray | slice) -> np.ndarray:
        """That force on some sorted entries of the owned nodes, or on all."""
        if entries is not self._watched[0]:
            chosen = np.arange(self._size)[entries]
            shared = np.intersect1d(chosen, self._entries, return_indices=True)[1:]
            self._watched = entries, len(chosen), *shared
        _, count, theirs, mine = self._watched
        force = np.zeros(count)
        force[theirs] = self.constraint.force.ravel()[mine]
        return force


def strike(model: Model, state: State, half_step: float) -> np.ndarray:
    """Give the initial velocity the impulse of faces that meet in the first half step. Collective.

    Returns what that adds to this rank's `Sum`s, so that time zero shows the energy before it.
    """
    sums, mass, v = np.zeros(len(Sum)), model.mass, state.v.owned
    for each in (each for term in model.internal.terms for each in term.constraints()):
        mobility = half_step * _mobility(model.space, each.nodes, mass.solve)
        each.set_mobility(half_step, mobility, np.zeros(len(each.nodes), bool))
        impulse = _spread(model.space, each.nodes, half_step * each.impact(state))
        change = -mass.solve(impulse)
        middle = v + change / 2
        lost, gained = np.vdot(impulse, middle), np.vdot(mass.apply(change), middle)
        sums[[Sum.DISSIPATED, Sum.WORK, Sum.POWER_BEFORE]] += lost, lost + gained, -4 * gained
        v += change
    return sums


def _spread(space: Space, nodes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    force = np.zeros((space.index_map.size_local, space.components))
    force[nodes] = rows
    return force


def _mobility(
    space: Space, nodes: np.ndarray, respond: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    units = np.eye(space.components)
    return np.stack([respond(_spread(space, nodes, each))[nodes] for each in units], axis=1)
