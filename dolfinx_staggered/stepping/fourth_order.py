"""Order 4 in time, by the inverse mass M⁻¹ − (τ²/12) M⁻¹ K M⁻¹. docs/time-step.md derives it."""

import math

import numpy as np
import scipy.optimize

from dolfinx_staggered.conditions.loads import VaryingLoads
from dolfinx_staggered.conditions.sharpening import sharpened_mean
from dolfinx_staggered.errors import InputError
from dolfinx_staggered.model.model import Model
from dolfinx_staggered.spaces.vectors import NodalVector
from dolfinx_staggered.stepping.added_mass import AddedMass, PlainUpdate
from dolfinx_staggered.stepping.damped_stiffness import DampedStiffness
from dolfinx_staggered.stepping.stable_step import critical_step, top_eigenvalue
from dolfinx_staggered.stepping.velocity import VelocityUpdate
from dolfinx_staggered.terms.state import Detail, State

# A mode that the dashpots make unstable stands apart from the others, so few steps find it.
_LANCZOS_STEPS = 40


class FourthOrder(AddedMass):
    """With the plain change Δw of the velocity, g = (τ/12) K Δw.

    The scheme follows u − (τ²/8) u″, whose mean over two half steps is u up to O(τ⁴). So the
    displacement and the stress are shown as at order 2, and only the velocity needs a correction.
    """

    is_zero, entries = False, slice(None)

    def __init__(self, model: Model, state: State) -> None:
        _refuse_unsuited(model)
        self._model, self._state = model, state
        self._change, self._force, self._shown, self._sum = (state.v.zeros_like() for _ in range(4))
        self.shown_velocity = self._shown
        self._momentum = self._sum.owned  # N v / τ, the sum of all g.
        self._undamped_step = math.sqrt(3) * critical_step(model)
        self._is_fresh = False
        super().__init__(self._damped_step())

    def _stiffness(self, rows: np.ndarray) -> np.ndarray:
        self._change.owned[:] = rows
        self._operator.apply(self._change, self._force)
        return self._force.owned.astype(float)

    def _damped_step(self) -> float:
        """The step up to which M + N − (τ²/4) K stays positive definite, which dashpots B change.

        That is where (τK/4 + B/2) times the response of step 3 has the top eigenvalue 1.
        """
        model, dashpots = self._model, self._model.dashpots
        longest = self._undamped_step
        if math.isinf(longest) or not model.space.comm.allreduce(len(dashpots.nodes)):
            return longest

        def excess(step: float) -> float:
            plain, self._operator = (
                VelocityUpdate(model, step),
                DampedStiffness(model, step, self._force),
            )

            def respond(push: np.ndarray) -> np.ndarray:
                change = plain.respond(push)
                return change - step / 12 * plain.respond(self._stiffness(change))

            def resist(v: np.ndarray) -> np.ndarray:
                self._change.owned[:] = v
                model.internal.apply_stiffness(self._change, self._force)
                force = step / 4 * self._force.owned
                force[dashpots.nodes] += dashpots.times(v[dashpots.nodes]) / 2
                return force

            return top_eigenvalue(model, resist, respond, steps=_LANCZOS_STEPS) - 1

        longest *= 0.99  # At the limit itself the response is singular.
        if excess(longest) < 0:
            return longest
        return scipy.optimize.brentq(excess, longest / 2, longest, rtol=1e-3)

    def headroom(self, step: float) -> float:
        """N holds the old K, so only the limit of order 2 is certain above a third more."""
        return max(4 / 3, (self._undamped_step / step) ** 2 / 3)

    def step_for(self, stiffening: float) -> float:
        return self._undamped_step / math.sqrt(3 * stiffening)

    def start(self, step: float) -> None:
        """It is v − (τ²/12) u‴, from a w that gives N v = (τ²/12) K w without an inversion."""
        boundary, v = self._model.boundary, self._state.v.owned
        self._shown.owned[:] = v
        self._shown.scatter_forward()
        boundary.prescribed.sharpen(step)
        boundary.prescribed.start(self._state.u.owned, v, step / 2)
        self._operator = DampedStiffness(self._model, step, self._force)
        plain, loads = VelocityUpdate(self._model, step), boundary.loads
        push = 2 * step * self._stiffness(v)
        push[loads.nodes] += loads.mean(0.0, step)
        push[loads.nodes] -= loads.mean(step, step)
        v += plain.respond(push) / 12
        self._momentum[:] = step / 12 * self._stiffness(v)
        v -= plain.respond(self._momentum.astype(float))
        self._is_fresh = True

    def begin(self, update: PlainUpdate, step: float) -> None:
        self._update, self._step = update, step
        self._model.boundary.prescribed.sharpen(step)
        factors = -step / 12 * update.respond(np.ones(self._momentum.shape))
        self._from_force = factors.astype(self._momentum.dtype, copy=False)
        if not self._is_fresh:
            self._operator = DampedStiffness(self._model, step, self._force)
            self._recover_momentum(self._state.v.owned)
            self._shown.scatter_forward()
        self._is_fresh = False

    def _recover_momentum(self, v: np.ndarray) -> None:
        """For a saved v, as the step or the conditions may have changed since.

        The heavy-ball method solves w − (τ/12) G K w = v, whose eigenvalues are 1 − τ²λ/12.
        """
        root = math.sqrt(max(1 - 1.01 * (self._step / self._undamped_step) ** 2, 1e-3))
        rate = max((1 - root) / (1 + root), 0.01)
        w, move = v.astype(float), np.zeros(v.shape)
        for _ in range(math.ceil(math.log(1e-19) / math.log(rate))):
            self._momentum[:] = self._step / 12 * self._stiffness(w)
            move = rate**2 * move + (1 + rate) ** 2 * (
                v - w + self._update.respond(self._momentum.astype(float))
            )
            w += move

    def load(self, loads: VaryingLoads, start: float, step: float) -> np.ndarray:
        return sharpened_mean(loads.mean, start, step)

    def _scaled_change(self, force: NodalVector, change: np.ndarray, out: np.ndarray) -> None:
        """τ Δw/12 on all owned nodes."""
        np.multiply(force.owned, self._from_force, out=out)
        out.reshape(-1)[self._update.entries] = self._step / 12 * change

    def find(self, force: NodalVector, change: np.ndarray) -> np.ndarray:
        self._scaled_change(force, change, self._change.owned)
        self._operator.apply(self._change, self._force)
        return self.force_on(self._update.entries)

    def force_on(self, entries: np.ndarray | slice) -> np.ndarray:
        return self._force.owned.reshape(-1)[entries]

    def exert(self, force: NodalVector) -> None:
        force.owned += self._force.owned
        self._momentum += self._force.owned

    def power(self) -> float:
        return self._model.mass.power(self._force, self._state.v)

    def inertia(self) -> float:
        return self._step * self._model.mass.power(self._sum, self._state.v)

    def show(self, force: NodalVector, time: float) -> None:
        """The velocity v + (τ²/12) u‴, from the plain changes in the last step and in the next."""
        if self._state.detail is Detail.NONE:
            return
        shown = self._shown.owned
        with self._update.plain_change(self._state, force, time) as change:
            self._scaled_change(force, change, shown)
        shown -= self._change.owned
        shown *= 1 / self._step
        shown += self._state.v.owned
        self._shown.scatter_forward()

    def saved(self) -> dict[str, np.ndarray]:
        return {"shown_velocity": self._shown.owned}


def _refuse_unsuited(model: Model) -> None:
    if any(term.correctors() or term.constraints() for term in model.internal.terms):
        raise InputError(
            "order = 4 does not work with an Adhesive or with Friction, whose contact needs a mass "
            "that links no nodes. Use order = 2."
        )
