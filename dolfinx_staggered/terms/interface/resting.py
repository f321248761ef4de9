"""Contact with friction in the search for an equilibrium, by an augmented Lagrangian.

Each round of the search sees springs on top of the tractions of the round before, and the strength
at the pressure of that round. The rounds end when the springs no longer stretch, so their
stiffness leaves no trace in the result.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from dolfinx_staggered.errors import InputError
from dolfinx_staggered.pointwise.friction import FrictionGraphs
from dolfinx_staggered.spaces.keys import uniform_numbers
from dolfinx_staggered.spaces.space import Space
from dolfinx_staggered.spaces.vectors import NodalVector
from dolfinx_staggered.symbolic.calculus import evaluate
from dolfinx_staggered.terms.interface.friction_kernel import FrictionKernel
from dolfinx_staggered.terms.state import State
from dolfinx_staggered.terms.term import Saved, Stage, Term

# The stiffness of the springs over that of their nodes. More saves rounds, but slows each.
_PENALTY = 8.0
_SAMPLES = 8
_SAVED = "friction/at_rest"


class RestingContact(Term):
    """It leaves its tractions in the contacts of the kernel.

    Args:
        space: The nodes.
        kernel: The contacts, with the tractions that the search starts from.
        laws: The law of each condition.
        solids: The terms whose stiffness the springs have to match.
        press_by_bonds: Gives the contacts the present pressure of their adhesives.
    """

    def __init__(
        self,
        space: Space,
        kernel: FrictionKernel,
        laws: Sequence[FrictionGraphs],
        solids: Sequence[Term],
        press_by_bonds: Callable[[], None],
    ) -> None:
        if creeping := [law.name for law in laws if not law.strength[1].is_zero]:
            raise InputError(
                f"{creeping[0]} has no equilibrium, as its strength depends on the slip rate. "
                "Give an initial_traction or an initial stress."
            )
        self._kernel, self._laws, self._press_by_bonds = kernel, laws, press_by_bonds
        self._contacts = contacts = kernel.contacts
        softness = 1 / np.maximum(_stiffness_of_nodes(space, solids)[kernel.nodes], 1e-300)
        of_pairs = contacts["area"] * kernel.sums_of_ends(softness)
        self._springs = np.zeros_like(contacts["rest"])
        np.divide(_PENALTY, of_pairs[:, None], out=self._springs, where=of_pairs[:, None] > 0)
        self._springs[:, 0] *= contacts["is_rigid"]
        self._origin: np.ndarray | None = None
        # No pressure is known in the first round, so faces that touch cannot slide in it.
        self._strength = np.where((contacts["is_rigid"] > 0) & (contacts["gap"] == 0), np.inf, 0.0)

    def _add_force(self, tractions: np.ndarray, out: NodalVector) -> None:
        self._kernel.spread(tractions, self._kernel.force)
        out.owned[self._kernel.nodes] += self._kernel.force.owned

    def _jumps(self, x: NodalVector) -> np.ndarray:
        return self._kernel.jumps(x.owned[self._kernel.nodes])

    def apply_stiffness(self, x: NodalVector, out: NodalVector) -> None:
        self._add_force(self._springs * self._jumps(x), out)

    def advance(self, stage: Stage, state: State, force: NodalVector, sums: np.ndarray) -> None:
        if stage is not Stage.INTERFACE:
            return
        contacts, jumps = self._contacts, self._jumps(state.u)
        if self._origin is None:  # Slip counts from the initial displacement.
            self._origin = np.column_stack([-contacts["gap"], jumps[:, 1:]])
        tractions = contacts["last_traction"] + self._springs * (jumps - self._origin)
        touches = tractions[:, 0] <= 0
        tractions[~touches, 0] = 0
        shear = np.linalg.norm(tractions[:, 1:], axis=1)
        slides = shear > self._strength
        tractions[slides, 1:] *= (self._strength[slides] / shear[slides])[:, None]
        self._add_force(tractions - contacts["applied"], force)
        self._press_by_bonds()
        touches = np.where(contacts["is_rigid"], touches, contacts["glue"] > 0)
        contacts["last_traction"] = tractions
        self._strength = touches * self._strength_at(contacts["glue"] - tractions[:, 0])

    def _strength_at(self, pressure: np.ndarray) -> np.ndarray:
        """Before any slip."""
        parts, strength = self._kernel.parts, np.zeros(len(pressure))
        contact = self._kernel.contact_of_parts
        for number, law in enumerate(self._laws):
            mine = parts["law"] == number
            arrays = {name: parts[name][mine] for name in ("z", "coefficient")}
            arrays["sliding"] = pressure[contact[mine], None] * [1.0, 0.0, 0.0]
            values = parts["share"][mine] * evaluate(law.strength[:1], arrays)[..., 0]
            strength += np.bincount(contact[mine], values, len(pressure))
        return strength

    def export(self) -> dict[str, Saved]:
        """For the search alone, which stays on this rank."""
        rows = np.column_stack([self._strength, self._contacts["last_traction"]])
        return {_SAVED: Saved(np.arange(len(rows)), rows)}

    def restore(self, values: Mapping[str, np.ndarray], state: State) -> None:
        rows = values[_SAVED]
        self._strength, self._contacts["last_traction"] = rows[:, 0], rows[:, 1:]


def _stiffness_of_nodes(space: Space, terms: Sequence[Term]) -> np.ndarray:
    """About the length of the rows of K at each owned node, from its products with noise."""
    x, force = space.vector(), space.vector()
    keys = _SAMPLES * (3 * space.node_keys[:, None] + np.arange(space.components))
    squares = np.zeros(len(keys))
    for sample in range(_SAMPLES):
        x.owned[:], force.array[:] = np.sign(uniform_numbers(keys + sample) - 0.5), 0
        x.scatter_forward()
        for term in terms:
            term.apply_stiffness(x, force)
        force.scatter_reverse()
        squares += np.mean(force.owned**2, axis=1) / _SAMPLES
    return np.sqrt(squares)
