"""A start at rest: the state in which the internal force balances the loads of time zero.

The internal variables take one implicit step 2 of endless length. So thresholds hold, and whatever
is viscous has relaxed.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from dolfinx_staggered.conditions.kinds import Periodic
from dolfinx_staggered.energy import Sum
from dolfinx_staggered.errors import InputError, RunError, StepTwoError
from dolfinx_staggered.model.model import InternalForce, Model
from dolfinx_staggered.parallel import Deferred, raise_together
from dolfinx_staggered.spaces.checks import format_place
from dolfinx_staggered.statics.minimise import NEAR_ENOUGH, Map, Minimiser, Outcome
from dolfinx_staggered.statics.multigrid import Multigrid
from dolfinx_staggered.statics.open_sides import static_holds
from dolfinx_staggered.statics.stiffness import Stiffness
from dolfinx_staggered.symbolic.graph import mask
from dolfinx_staggered.terms.solid import SolidBlock
from dolfinx_staggered.terms.state import State
from dolfinx_staggered.terms.term import ENDLESS, Term

# In the energy norm: of what is out of balance at first, and of all that is stored.
_TOLERANCE, _ROUND_OFF = 1e-10, 1e-12
_ON_THE_WAY = 1e-4
_MOST_ROUNDS = 100
_SMALLEST_SHARE = 1 / 64
# The increment for an evolution law that depends on the state, whose error is of first order in it.
_FINE_SHARE = 1 / 256
_RELAXED_SHARE = 1 / 16
# A body that moves so many times as far as an elastic one has collapsed. Relaxation is too slow to
# follow it as far.
_COLLAPSE, _RELAXED_COLLAPSE = 1e5, 300.0


def _evolves_with_state(block: SolidBlock) -> bool:
    potentials = block.potentials
    return bool(mask(amount for _, amount in potentials.rules.evolutions) & mask(potentials.z))


class _Kept(NamedTuple):
    u: np.ndarray
    z: dict[SolidBlock, np.ndarray]
    rows: dict[str, np.ndarray]


class Response:
    """The force on the owned nodes after an endless step from a kept state. Collective.

    Attributes:
        kept: That state. An earlier one may be put back.
        stored: Φ of all ranks, at the last call.
    """

    def __init__(self, model: Model, terms: Sequence[Term], start: np.ndarray) -> None:
        space, self._comm = model.space, model.space.comm
        self._internal, self._force = InternalForce(space, terms, None), space.vector()
        self._state = State(space.vector(), space.vector(), Deferred(), ENDLESS)
        self._blocks, self._others = model.blocks, [t for t in terms if t not in model.blocks]
        self._internal.begin(ENDLESS)
        self.keep(start)

    def keep(self, u: np.ndarray) -> None:
        """Go on from the internal variables of the last call, which was at this displacement."""
        rows = {n: saved.values.copy() for t in self._others for n, saved in t.export().items()}
        # For a solid a copy is far quicker than rows are.
        self.kept = _Kept(u, {each: each.z.copy() for each in self._blocks}, rows)

    def has_evolved(self) -> bool:
        """Whether the last call has moved variables under a law that one long step gets wrong."""
        blocks = filter(_evolves_with_state, self._blocks)
        return bool(self._comm.allreduce(any((b.z != self.kept.z[b]).any() for b in blocks)))

    def __call__(self, u: np.ndarray) -> np.ndarray:
        """It is not finite if step 2 has failed."""
        state, force, kept = self._state, self._force, self.kept
        state.u.owned[:] = kept.u
        state.u.scatter_forward()
        for term in self._internal.terms:
            if isinstance(term, SolidBlock):
                term.z[:] = kept.z[term]
            else:
                term.restore(kept.rows, state)
        state.u.owned[:], state.v.owned[:] = u, (u - kept.u) / ENDLESS.length
        force.array[:], state.failures = 0, Deferred()
        with np.errstate(all="ignore"):
            stored = self._internal.advance(state, force)[Sum.STORED]
        error = state.failures.error
        self.stored, has_failed = self._comm.allreduce(np.array([stored, error is not None]))
        if has_failed:
            raise_together(self._comm, None if isinstance(error, StepTwoError) else error)
        return force.owned + (math.nan if has_failed else 0.0)


class Equilibrium:
    """The static problem of a model. Every method is collective.

    Args:
        model: The equations.
        load: A force on the owned nodes, beside that of its conditions.

    Attributes:
        iterations: How many multigrid cycles `solve` took.
    """

    def __init__(self, model: Model, load: np.ndarray) -> None:
        self._model, self._space, self.iterations = model, model.space, 0
        self._terms = [t.at_rest(model.blocks) for t in model.internal.terms if t.acts_at_rest]
        self._held = static_holds(model)
        self._load = model.boundary.load_at_start() + load
        self._stiffness = Stiffness(model, self._terms)

    def _released(self, force: np.ndarray) -> np.ndarray:
        self._held.assign(force, 0.0)
        return force

    def solve(self, u: np.ndarray) -> np.ndarray:
        """Move a displacement and the internal variables to rest. Returns the reactions."""
        cycle = Multigrid(self._stiffness, self._held, self._model.boundary.of(Periodic))
        try:
            self._refuse_net_load(cycle.free_modes)
            minimiser = Minimiser(self._space.comm, cycle)
            force = self._follow_load(u, minimiser)
        finally:
            cycle.destroy()
        self.iterations = minimiser.iterations
        return force - self._load

    def _refuse_net_load(self, free_modes: Sequence[np.ndarray]) -> None:
        for mode in free_modes:
            works = mode * self._load
            size = np.linalg.norm(mode, axis=1) @ np.linalg.norm(self._load, axis=1)
            net, whole = self._space.comm.allreduce(np.array([works.sum(), size]))
            if abs(net) > 1e-9 * whole:
                raise InputError(
                    "The body has no equilibrium: the loads of time zero have a net force or "
                    "moment, and nothing holds it against that. Add a condition that does."
                )

    def _follow_load(self, u: np.ndarray, minimiser: Minimiser) -> np.ndarray:
        """The load comes on at once, or in parts where it must. Returns the force."""
        respond, lift = Response(self._model, self._terms, u.copy()), u.copy()
        self._model.boundary.prescribed.displace(lift)
        lift -= u
        force = respond(u)
        if not math.isfinite(minimiser.dot(force, force)):
            raise RunError(
                "Step 2 did not converge in the search for an equilibrium, at its start."
            )
        unbalanced = self._released(self._load - force)
        push = self._released(unbalanced - self._stiffness(lift))
        size = minimiser.size(push)
        target = max(_TOLERANCE * size, _ROUND_OFF * math.sqrt(abs(respond.stored)))
        elastic = minimiser.solve(
            lambda x: push - self._released(self._stiffness(x)), np.zeros_like(u), target / 2
        )[1]
        elastic += lift
        length = math.sqrt(minimiser.dot(elastic, elastic)) or math.inf
        relaxes = False

        def search(residual: Map, guess: np.ndarray, aim: float) -> tuple[Outcome, np.ndarray]:
            if not relaxes:
                return minimiser.solve(residual, guess, aim, reach=_COLLAPSE * length)
            return minimiser.relax(
                residual, respond.keep, guess, aim, reach=_RELAXED_COLLAPSE * length
            )

        done, part, smallest, has_collapsed = 0.0, 1.0, _SMALLEST_SHARE, False
        while done < 1:
            share = min(done + part, 1.0)

            def residual(x: np.ndarray, share: float = share) -> np.ndarray:
                force[:] = respond(x)
                return self._released(self._load - force) - (1 - share) * unbalanced

            guess, aim = u + (share - done) * elastic, max(target, (share < 1) * _ON_THE_WAY * size)
            before = respond.kept
            outcome, found = search(residual, guess, aim)
            if outcome is Outcome.CONVERGED:
                if part > _FINE_SHARE and respond.has_evolved():
                    part, smallest = _FINE_SHARE, _FINE_SHARE / 4
                    continue
                u[:], done = found, share
                respond.keep(found)
                continue
            has_collapsed |= outcome is Outcome.RAN_AWAY
            respond.kept, part = before, (share - done) / 2
            if not relaxes and (outcome is Outcome.STALLED or part < smallest):
                longest = _FINE_SHARE if respond.has_evolved() else _RELAXED_SHARE
                relaxes, part = True, min(2 * part, longest)
            elif part < smallest:
                self._give_up(done, found - u, has_collapsed=has_collapsed)
        # Step 2 takes some things at its old state, so it is repeated until that changes nothing.
        for _ in range(_MOST_ROUNDS):
            if minimiser.size(residual(u)) <= NEAR_ENOUGH * target:
                return force
            outcome, found = search(residual, u.copy(), target)
            if outcome is Outcome.CONVERGED:
                u[:] = found
                respond.keep(found)
            elif relaxes or outcome is Outcome.RAN_AWAY:
                break
            else:
                relaxes = True
        self._give_up(1.0, found - u, has_collapsed=outcome is Outcome.RAN_AWAY)

    def _give_up(self, share: float, move: np.ndarray, *, has_collapsed: bool) -> NoReturn:
        space, lengths = self._space, np.nan_to_num(np.linalg.norm(move, axis=1))
        worst = np.argsort(lengths)[-1:]
        here = [
            (lengths[i], x.tolist())
            for i, x in zip(worst, space.node_sites(worst).x.T, strict=True)
        ]
        place = format_place(np.array(max(space.comm.allreduce(here))[1][: space.dim]))
        if has_collapsed:
            when = f" at about {share:.0%} of them" if share < 1 else ""
            raise InputError(
                f"The body cannot carry the loads of time zero: it yields, creeps, slides or "
                f"breaks without end{when}, and moves most around {place}."
            )
        raise RunError(
            f"The search for an equilibrium did not converge beyond {share:.0%} of the loads of "
            f"time zero. The body moves most around {place}, and may be unable to carry more."
        )
