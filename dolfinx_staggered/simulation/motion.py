"""Step 3: the explicit update of the velocity under loads, dashpots and prescribed velocities."""

import numpy as np

from dolfinx_staggered.conditions.loads import Loads
from dolfinx_staggered.conditions.prescribed import Prescribed
from dolfinx_staggered.conditions.springs import NodeMatrices
from dolfinx_staggered.simulation.term import Setting
from dolfinx_staggered.spaces.vectors import NodalVector


class Motion:
    """Moves the owned nodes. The few with a condition are set right before one sweep over all."""

    def __init__(
        self,
        setting: Setting,
        mass: NodalVector,
        step: float,
        loads: Loads,
        prescribed: Prescribed,
        dashpots: NodeMatrices,
    ) -> None:
        self._setting, self._mass, self._step = setting, mass, step
        self._loads, self._prescribed, self._dashpots = loads, prescribed, dashpots
        self._force, self._v = setting.force.owned.reshape(-1), setting.v.owned.reshape(-1)
        dim = setting.space.dim
        loaded, damped = (
            (dim * nodes[:, None] + np.arange(dim)).ravel()
            for nodes in (loads.nodes, dashpots.nodes)
        )
        self._entries = np.unique(np.concatenate([loaded, damped, prescribed.entries]))
        self._loaded, self._damped, self._fixed = (
            np.searchsorted(self._entries, each) for each in (loaded, damped, prescribed.entries)
        )
        self._inertia = mass.owned.reshape(-1)[self._entries] / step
        # The midpoint rule is implicit in each node's own velocity only, and always stable.
        self._is_free = ~np.isin(self._damped, self._fixed).reshape(-1, dim)
        inertia = self._inertia[self._damped].reshape(-1, dim, 1) * np.eye(dim)
        rows = np.where(self._is_free[..., None], inertia + dashpots.blocks / 2, np.eye(dim))
        self._response = NodeMatrices(dashpots.nodes, np.linalg.inv(rows))

    def accelerate(self, start: float) -> tuple[float, float, float]:
        """From v at the time `start`, and the force E* S half a step later, to the next v and u.

        Returns this rank's part of the work, of the dissipated energy, and of τ ⟨E* S, v⟩.
        """
        setting, step, fixed = self._setting, self._step, self._fixed
        internal, old = self._force[self._entries], self._v[self._entries]
        external = np.zeros_like(old)
        external[self._loaded] = self._loads.mean(start, step).ravel()
        new = old + (external - internal) / self._inertia
        new[fixed] = self._prescribed.at(start + step)
        drag = self._damp(old, new, external - internal)
        middle = (old + new) / 2
        # With the reactions, which are what the equation of motion lacks.
        external[fixed] = (self._inertia * (new - old) + internal + drag)[fixed]
        self._v[self._entries], self._force[self._entries] = new, 0.0
        power = setting.backend.accelerate(step, self._mass, setting.force, setting.v, setting.u)
        return step * (external @ middle), step * (drag @ middle), step * (power + internal @ new)

    def _damp(self, old: np.ndarray, new: np.ndarray, net_force: np.ndarray) -> np.ndarray:
        """Correct `new` for the dashpots, and return their force."""
        drag, damped = np.zeros_like(old), self._damped.reshape(self._is_free.shape)
        if damped.size:
            push = net_force[damped] - self._dashpots.times(old[damped])
            change = self._response.times(np.where(self._is_free, push, (new - old)[damped]))
            new[damped] = np.where(self._is_free, old[damped] + change, new[damped])
            drag[damped] = self._dashpots.times(old[damped] + change / 2)
        return drag

    def measure(self) -> tuple[float, float]:
        """This rank's part of ⟨Mv, v⟩ and of τ ⟨E* S, v⟩."""
        setting = self._setting
        inertia, power = setting.backend.measure_motion(self._mass, setting.force, setting.v)
        return inertia, self._step * power
