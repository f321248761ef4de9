"""Step 3: the explicit update of the velocity under loads, dashpots and prescribed velocities."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from dolfinx_staggered.model.model import Model
from dolfinx_staggered.spaces.vectors import NodalVector
from dolfinx_staggered.stepping.added_mass import AddedMass
from dolfinx_staggered.stepping.conditioned import ConditionedEntries, conditioned_entries
from dolfinx_staggered.stepping.constraints import ConstrainedEntries
from dolfinx_staggered.stepping.dashpots import LoneDashpots
from dolfinx_staggered.stepping.external_force import ExternalForce
from dolfinx_staggered.terms.state import State
from dolfinx_staggered.terms.term import Corrector

_MOST_ITERATIONS = 200


class _Problem(NamedTuple):
    """The data of one step. The force is f − F, and the arrays are on the conditioned entries."""

    state: State
    force: NodalVector
    start: float
    old: np.ndarray
    push: np.ndarray
    prescribed: np.ndarray
    of_fixed: np.ndarray


class VelocityUpdate:
    """Moves the owned nodes by M Δv/τ + B (v + Δv/2) + f = F. Making one is collective.

    The few `ConditionedEntries` are set right before one pass over all nodes. An `AddedMass` acts
    through its inertia, which is found from the Δv without it. So are the forces of contact.
    """

    def __init__(self, model: Model, step: float, added: AddedMass | None = None) -> None:
        self._mass, self._step, space = model.mass, step, model.space
        self._added, self._comm, self._width = (
            added or AddedMass(step),
            space.comm,
            space.components,
        )
        self._loads, self._prescribed = model.boundary.loads.varying, model.boundary.prescribed
        correctors = [each for term in model.internal.terms for each in term.correctors()]
        constraints = [each for term in model.internal.terms for each in term.constraints()]
        corrected = [each.nodes for each in correctors]
        self._lone = None
        # An added mass needs the response of every entry beforehand, and a constraint of its own.
        if added is not None and added.is_zero:
            taken = conditioned_entries(model, [*corrected, *(each.nodes for each in constraints)])
            self._lone = LoneDashpots(model, step, taken)
        dashpots = self._lone.others if self._lone else model.dashpots
        self._few = few = ConditionedEntries(model, step, dashpots, corrected)
        self._reactions = np.full(len(few.entries), np.nan)
        self._watched: tuple[np.ndarray, ...] = (np.empty(0),)

        is_early = np.full(space.index_map.size_local * self._width, bool(self._lone))
        constrained = [space.entries(each.nodes) for each in constraints]
        idle = slice(space.active_nodes * self._width, None)
        for entries in (few.entries, self._added.entries, idle, *constrained):
            is_early[entries] = True
        self._external = ExternalForce(space, model.boundary.loads, is_early)

        self._added.begin(self, step)
        self._correctors, self._bounds = {}, {}
        for each in correctors:
            places = few.places(space.entries(each.nodes)).reshape(-1, self._width)
            pushed = [few.solve(few.entries % self._width == i) for i in range(self._width)]
            self._correctors[each], mobility = places, np.stack(pushed, axis=1)[places]
            if (bound := self._added.mobility(each.nodes, mobility)) is not None:
                self._bounds[each] = mobility = bound
            each.begin(step, mobility)
        self._constraints = [
            ConstrainedEntries(space, each, step, self, self._added) for each in constraints
        ]

    @property
    def entries(self) -> np.ndarray:
        """Those with a condition."""
        return self._few.entries

    def advance(self, state: State, force: NodalVector, start: float) -> tuple[float, float, float]:
        """From v at the time `start`, and the force f half a step later, to the next v and u.

        Returns this rank's part of the work, of the dissipated energy, and of τ ⟨f, v⟩.
        """
        step, few, v = self._step, self._few, state.v
        self._external.subtract(self._added.load(self._loads, start, step), force)
        loads_before = self._external.power(v)
        problem = self._pose(state, force, start)
        change = self._change(problem)
        new = few.imposing(problem.prescribed, problem.old + change)
        middle = problem.old + change / 2
        self._reactions = few.reactions(problem.push, change)
        work = self._reactions @ middle
        lost = middle @ (few.dashpots @ middle) if few.dashpots.nnz else 0.0

        for each in self._constraints:
            each.constraint.exert(force)
        self._added.exert(force)
        power = force.owned.take(few.entries) @ new
        v.owned.reshape(-1)[few.entries], force.owned.reshape(-1)[few.entries] = new, 0.0
        taken, of_force = self._lone.exert(v, force) if self._lone else (0.0, 0.0)
        of_pass, of_late = self._mass.accelerate(step, force, state, self._external.late)
        power, work = power + of_pass, work + of_late

        # That power is of all that has been added to f, which is now taken out again.
        loads_after = self._external.power(v)
        work, lost = work + (loads_before + loads_after) / 2, lost + taken
        power += loads_after - of_force - self._added.power()
        for each in self._constraints:
            supplied, taken, of_force = each.constraint.accept(state, start).tolist()
            work, lost, power = work + supplied, lost + taken, power - of_force
        return step * work, step * lost, step * power

    @property
    def last_reactions(self) -> np.ndarray:
        """The force that held each held node in the last step, or NaN if there was none."""
        return self._reactions[self._few.held].reshape(-1, self._width)

    @last_reactions.setter
    def last_reactions(self, rows: np.ndarray) -> None:
        self._reactions[self._few.held] = rows.ravel()

    def next_reactions(self, state: State, force: NodalVector, start: float) -> np.ndarray:
        """That of the step which `advance` would take. It changes nothing, and is collective."""
        with self._ahead(state, force, start) as problem:
            change = self._constrained(problem, self._with_inertia(problem))
        return self._few.reactions(problem.push, change)[self._few.held].reshape(-1, self._width)

    def next_acceleration(
        self, state: State, force: NodalVector, start: float, entries: np.ndarray | slice
    ) -> np.ndarray:
        """Likewise Δv/τ, for some sorted entries or for all."""
        with self._ahead(state, force, start) as problem:
            change = self._change(problem) / self._step
            total = self._external.net(force, entries)
            if self._lone:
                total += self._lone.force(state.v, force, entries)
        total += self._added.force_on(entries)
        for each in self._constraints:
            total += each.force_on(entries)
        if isinstance(entries, slice):
            acceleration = self._mass.solve(total.reshape(force.owned.shape)).reshape(-1)
            acceleration *= -1
            acceleration[self.entries] = change
            return acceleration
        if entries is not self._watched[0]:
            _, *places = np.intersect1d(entries, self.entries, return_indices=True)
            self._watched = entries, self._mass.among(entries).diagonal(), *places
        _, masses, mine, theirs = self._watched
        acceleration = -total / masses
        acceleration[mine] = change[theirs]
        return acceleration

    def respond(self, push: np.ndarray) -> np.ndarray:
        """What a force on the owned nodes adds to Δv, without the added mass. Collective."""
        few, change = self._few, self._step * self._mass.solve(push)
        change.reshape(-1)[few.entries] = few.unfolded(
            few.solve(few.folded(push.take(few.entries)))
        )
        return change

    @contextmanager
    def plain_change(self, state: State, force: NodalVector, start: float) -> Iterator[np.ndarray]:
        """Δv on the `entries` in the next step, without the added mass. Collective.

        Meanwhile the force is f − F.
        """
        with self._ahead(state, force, start) as problem:
            yield self._few.unfolded(self._few.solve(problem.push, problem.of_fixed))

    @contextmanager
    def _ahead(self, state: State, force: NodalVector, start: float) -> Iterator[_Problem]:
        with self._external.subtracted(self._added.load(self._loads, start, self._step), force):
            yield self._pose(state, force, start)

    def _pose(self, state: State, force: NodalVector, start: float) -> _Problem:
        few, u, v = self._few, state.u.owned, state.v.owned
        net, old = (each.take(few.entries).astype(float) for each in (force.owned, v))
        push = few.folded(-net - few.dashpots @ old if few.dashpots.nnz else -net)
        prescribed = self._prescribed.after(u, v, start, self._step)
        return _Problem(state, force, start, old, push, prescribed, few.change_to(prescribed, old))

    def _change(self, problem: _Problem) -> np.ndarray:
        """Δv. The forces of the added mass, constraints and correctors are added to the push."""
        linked = next(iter(self._bounds), None)
        change = self._iterate(linked, problem) if linked else self._with_inertia(problem)
        change = self._constrained(problem, change)
        for each, places in self._correctors.items():
            if each not in self._bounds:
                problem.push[places] -= each.force((problem.old + change)[places])
                change = self._few.solve(problem.push, problem.of_fixed)
        return self._few.unfolded(change)

    def _with_inertia(self, problem: _Problem) -> np.ndarray:
        """Δv without the correctors. The inertia of the added mass is added to the push."""
        few = self._few
        change = few.solve(problem.push, problem.of_fixed)
        if self._added.is_zero:
            return change
        problem.push[:] -= few.folded(self._added.find(problem.force, few.unfolded(change)))
        return few.solve(problem.push, problem.of_fixed)

    def _iterate(self, corrector: Corrector, problem: _Problem) -> np.ndarray:
        """The same with a corrector that knows only a bound of its mobility."""
        places = self._correctors[corrector]
        plain, found = problem.push.copy(), np.zeros(places.shape)
        for _ in range(_MOST_ITERATIONS):
            problem.push[:] = plain
            problem.push[places] -= found
            change, last = self._with_inertia(problem), found
            undone = np.einsum("nij,nj->ni", self._bounds[corrector], last)
            found = corrector.force((problem.old + change)[places] + undone)
            squares = [np.vdot(each, each) for each in (found - last, found)]
            moved, size = self._comm.allreduce(np.array(squares))
            if not moved > 1e-28 * size:
                break
        return change

    def _constrained(self, problem: _Problem, change: np.ndarray) -> np.ndarray:
        """Δv with the constraints, from that without. Their force is added to the push."""
        for each in self._constraints:
            places = each.places
            trial = problem.old[places] + change[places]
            each.solve(problem.state, problem.force, problem.start, trial)
            if places.size:
                found = each.force_at_places()
                problem.push[places] -= found
                change[places] -= each.mobility @ found
        return change
