"""The staggered scheme of docs/method.md: v at whole steps; u, the strain and z at half steps."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from dolfinx_staggered.energy import EnergyBalance
from dolfinx_staggered.model.model import Model
from dolfinx_staggered.pointwise.increment import Rule, Step
from dolfinx_staggered.stepping.added_mass import AddedMass
from dolfinx_staggered.stepping.clock import Clock
from dolfinx_staggered.stepping.constraints import strike
from dolfinx_staggered.stepping.velocity import VelocityUpdate
from dolfinx_staggered.terms.state import Detail, State
from dolfinx_staggered.terms.term import Saved

SAVED_REACTIONS = "reactions"


class Leapfrog:
    """Between two steps it holds v at the step k, and u, z and their force f at k + ½.

    Making one takes the first half step, from the initial state. Every method is collective.
    """

    def __init__(
        self, model: Model, state: State, rule: Rule, clock: Clock, added: AddedMass
    ) -> None:
        self.model, self.state, self.rule, self.added, self.k = model, state, rule, added, 0
        self.force = state.v.zeros_like()
        half = clock.step / 2
        model.boundary.prescribed.start(state.u.owned, state.v.owned, half)
        added.start(clock.step)
        of_impact = strike(model, state, half)
        model.internal.balance_traces(state.u, clock.step)
        state.u.owned += half * state.v.owned
        state.step, state.time = Step(Rule.START, half), half
        model.internal.begin(state.step)
        with np.errstate(all="ignore"):
            self._balance = EnergyBalance(model.internal.advance(state, self.force) + of_impact)
        self._follow(clock)

    def _follow(self, clock: Clock) -> None:
        self.clock, self._step = clock, Step(self.rule, clock.step)
        self.model.internal.begin(self._step)
        self._velocity = VelocityUpdate(self.model, clock.step, self.added)

    def step(self, detail: Detail, *, measure: bool) -> None:
        """From k to k + 1."""
        state, time, k = self.state, self.clock.time, self.k
        # Step 3:  (M + N)(v_{k+1} − v_k)/τ + f = F, where the added mass N is zero by default.
        # Step 1:  Δu = τ v_{k+1}, in the same pass over the nodes.
        self._balance.enter_acceleration(*self._velocity.advance(state, self.force, time(k)))
        # Step 2:  ∂Ψ(Δz/τ) + D ∋ 0, and the new force f = E* S(E u, z).
        state.step, state.time = self._step, time(k + 1.5)
        state.detail, state.measure = detail, measure
        self._balance.enter_deformation(self.model.internal.advance(state, self.force))
        self.k = k + 1
        self.added.show(self.force, time(self.k))

    def energy_share(self) -> tuple[np.ndarray, float]:
        """This rank's part of the entries of `Energy` after the time, and of ⟨Mv, v⟩."""
        inertia, power = self.model.mass.measure(self.force, self.state.v)
        row = self._balance.row(inertia + self.added.inertia(), self.clock.step * power)
        row[:2] += self.added.misplaced(), -self.added.misplaced()
        return row, inertia

    def reactions(self) -> np.ndarray:
        """The force that holds each held node at this whole step: the mean of the steps around."""
        ahead = self._velocity.next_reactions(self.state, self.force, self.clock.time(self.k))
        behind = self._velocity.last_reactions
        return np.where(np.isnan(behind), ahead, (ahead + behind) / 2)

    def next_acceleration(self, entries: np.ndarray | slice) -> np.ndarray:
        """That of some owned entries in the next step; at time zero, that of the initial state."""
        state, force = self.state, self.force
        if state.at_start:  # Take back what the first half step has added to the force.
            back, force = self.model.space.vector(), self.force.zeros_like()
            back.owned[:] = -state.lead * state.v.owned
            self.model.internal.apply_stiffness(back, force)
            force.owned += self.force.owned
        return self._velocity.next_acceleration(state, force, self.clock.time(self.k), entries)

    def book(self, *, work: float = 0.0, dissipated: float = 0.0) -> None:
        """Add to this rank's part of the balance. It does not communicate."""
        self._balance.book(work, dissipated)

    def export(self) -> tuple[dict[str, Any], dict[str, Saved]]:
        """What all ranks have alike, as JSON can hold it, and this rank's rows."""
        space = self.model.space
        common = {
            "step_index": self.k,
            "clock": dataclasses.asdict(self.clock),
            "ledger": space.comm.allreduce(self._balance.export()).tolist(),
        }
        rows = {name: Saved(space.node_keys, each) for name, each in self._vectors().items()}
        held = space.node_keys[self.model.boundary.prescribed.held.nodes]
        rows[SAVED_REACTIONS] = Saved(held, self._velocity.last_reactions)
        return common, rows | self.model.internal.export()

    def restore(
        self, common: Mapping[str, Any], values: Mapping[str, np.ndarray], clock: Clock
    ) -> None:
        """Go on by a new clock from what was exported, given the rows for this rank's keys."""
        state, saved, self.k = self.state, Clock(**common["clock"]), common["step_index"]
        for name, rows in self._vectors().items():
            rows[:] = values[name]
        state.u.scatter_forward()
        state.v.scatter_forward()
        state.step = Step(self.rule, saved.step) if self.k else Step(Rule.START, saved.step / 2)
        state.time = saved.time(self.k) + state.lead
        self.model.internal.restore(values, state)
        self._balance.restore(np.array(common["ledger"]) * (self.model.space.comm.rank == 0))
        self._follow(clock)
        self._velocity.last_reactions = values[SAVED_REACTIONS]

    def _vectors(self) -> dict[str, np.ndarray]:
        vectors = {"displacement": self.state.u, "velocity": self.state.v, "force": self.force}
        return {name: vector.owned for name, vector in vectors.items()} | self.added.saved()
