"""Rigid contact with friction, as a constraint on step 3."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dolfinx_staggered.conditions.normals import facets_of
from dolfinx_staggered.conditions.values import Value
from dolfinx_staggered.errors import InputError, StepTwoError
from dolfinx_staggered.native.cache import ffi
from dolfinx_staggered.parallel import Deferred, raise_together, together
from dolfinx_staggered.spaces.checks import format_place
from dolfinx_staggered.spaces.interface import RIGID_BASE
from dolfinx_staggered.spaces.vectors import NodalVector
from dolfinx_staggered.terms.interface.friction_kernel import FrictionKernel
from dolfinx_staggered.terms.interface.friction_points import DERIVED, FrictionPoints
from dolfinx_staggered.terms.interface.pairs import Pairs
from dolfinx_staggered.terms.interface.points import InterfacePoints
from dolfinx_staggered.terms.interface.resting import RestingContact
from dolfinx_staggered.terms.interface.surface_fields import Shown
from dolfinx_staggered.terms.state import Discretization, State
from dolfinx_staggered.terms.term import Constraint, Saved, Stage, Term

_VECTORS = ("jump", "traction")
_OF_CONTACTS = ("last_traction", "speed", "speed_before", "slip", "rupture_time")


class FrictionalContact(Term):
    """All frictional surfaces, and their `Constraint`. Where they are glued, the bonds press.

    Attributes:
        surfaces: The points of each condition.
    """

    name = "Friction"

    def __init__(
        self,
        discretization: Discretization,
        surfaces: Sequence[FrictionPoints],
        bonds: Sequence[InterfacePoints],
    ) -> None:
        space = discretization.space
        self._space, self.surfaces, self._bonds = space, surfaces, bonds
        points, shown = [each.points for each in surfaces], [each.shown for each in surfaces]
        self._glued, self._of_bonds = _shared_points(surfaces, bonds)
        is_glued = np.isin(np.arange(sum(len(each.keys) for each in points)), self._glued)
        self._pairs = pairs = Pairs(space, points, shown, is_glued)
        self._kernel = kernel = FrictionKernel(
            space, pairs, [each.law for each in surfaces], discretization.dtype
        )
        self.nodes, self._contacts, self._parts = kernel.nodes, kernel.contacts, kernel.parts
        self.force = kernel.force.owned

        rows = pairs.to_contacts @ self._bring([np.c_[each.gap, each.onset] for each in surfaces])
        self._contacts["gap"], self._contacts["onset"] = rows.T
        self._contacts["is_rigid"] = np.isin(np.arange(len(rows)), pairs.contact[~pairs.is_glued])
        self._fill("coefficient", [each.coefficients for each in surfaces])
        self._carry_tractions = pairs.clusters.carrier(6)
        self._carry_glue = pairs.clusters.carrier(1) if bonds else None
        self._glue = np.zeros((len(is_glued), 1))
        given = (each.initial_traction for each in surfaces)
        self._is_steady = all(each is None or each.steady for each in given)

    def _bring(self, rows: Sequence[np.ndarray], width: int = 0) -> np.ndarray:
        wide = [np.pad(each, [(0, 0), (0, max(width - each.shape[1], 0))]) for each in rows]
        return self._pairs.clusters.bring(np.concatenate(wide))

    def _fill(self, member: str, rows: Sequence[np.ndarray]) -> None:
        width = self._parts[member].shape[1]
        self._parts[member] = self._pairs.to_parts @ self._bring(rows, width)

    def initial_names(self) -> list[str]:
        return [f"surface_{name}" for each in self.surfaces for name in each.law.variables]

    def set_initial(self, values: Mapping[str, Value]) -> None:
        self._fill("z", [each.initial_variables(values) for each in self.surfaces])
        self._parts["z_before"] = self._parts["z"]
        self._start_at_rest()

    def carry_stress(self, stress: Value, out: NodalVector) -> None:
        for each in self.surfaces:
            each.carry_stress(stress)
        self._start_at_rest()
        self._kernel.spread(
            self._contacts["last_traction"] - self._contacts["applied"], self._kernel.force
        )
        out.owned[self.nodes] += self.force

    def _start_at_rest(self) -> None:
        self._apply(0.0, failures := Deferred())
        raise_together(self._space.comm, failures.error)
        contacts = self._contacts
        contacts["last_traction"] = contacts["rest"] * contacts["is_rigid"][:, None]

    def _apply(self, time: float, failures: Deferred) -> None:
        """What a surface carries at rest beyond the stress of the body is a load on its faces."""
        rest = in_situ = np.concatenate([each.in_situ for each in self.surfaces])
        with failures:
            rest = np.concatenate([each.traction_at_rest(time) for each in self.surfaces])
        means = self._pairs.to_forces @ self._carry_tractions(np.hstack([rest, rest - in_situ]))
        both = np.einsum("cij,cvj->vci", self._pairs.frames, means.reshape(-1, 2, 3))
        self._contacts["rest"], self._contacts["applied"] = both
        self._kernel.spread(both[1], self._kernel.applied)

    def _press_by_bonds(self) -> None:
        if self._carry_glue:
            pressures = [bond.contact[:, 2:] / bond.points.weights for bond in self._bonds]
            self._glue[self._glued] = np.concatenate(pressures)[self._of_bonds]
            self._contacts["glue"] = self._pairs.to_contacts @ self._carry_glue(self._glue)[:, 0]

    def check_parameters(self) -> None:
        for each in self.surfaces:
            each.frozen.check()

    def at_rest(self, solids: Sequence[Term]) -> Term:
        laws = [each.law for each in self.surfaces]
        return RestingContact(self._space, self._kernel, laws, solids, self._press_by_bonds)

    def apply_stiffness(self, x: NodalVector, out: NodalVector) -> None:
        """A constraint only takes motions away, so the stable step is that of free faces."""

    def advance(self, stage: Stage, state: State, force: NodalVector, sums: np.ndarray) -> None:
        """Only the first half step is left to do. Later ones follow at once on step 3."""
        if stage is not Stage.INTERFACE or not state.at_start:
            return
        self._state, kernel = state, self._kernel
        self._press_by_bonds()
        kernel.motion.owned[:, : self._space.components] = state.v.owned[self.nodes]
        kernel.motion.scatter_forward()
        failed = kernel.functions.start(kernel.surface, state.lead)
        with together(self._space.comm):
            if failed >= 0:
                raise InputError(self._failure(failed, 0.0))

    def _refuse_overlap(self, u: np.ndarray) -> None:
        slack = 1e-6 * self._space.comm.allreduce(np.abs(u).max(initial=0), op=max)
        openings = self._contacts["gap"] + self._kernel.jumps(u[self.nodes])[:, 0]
        places = self._pairs.places[(openings < -slack) & (self._contacts["is_rigid"] > 0)]
        with together(self._space.comm):
            if len(places):
                raise InputError(
                    "The initial displacement takes the faces of a Friction through each other at "
                    f"{format_place(places[0])}."
                )

    def _failure(self, slot: int, time: float) -> str:
        contact = self._kernel.contact_in(slot)
        law = self.surfaces[self._pairs.condition[self._pairs.contact == contact][0]].law
        return (
            f"The strength of {law.name} is negative, or it or a variable is not finite, at "
            f"t = {time:.6g} around {format_place(self._pairs.places[contact])}."
        )

    def constraints(self) -> list[Constraint]:
        return [self]

    def set_mobility(self, step: float, mobility: np.ndarray, is_free: np.ndarray) -> None:
        self._step = step
        self._kernel.set_mobility(mobility, is_free)

    def impact(self, state: State) -> np.ndarray:
        kernel, contacts = self._kernel, self._contacts
        kept = contacts.array.copy()
        self._refuse_overlap(state.u.owned)
        contacts["applied"] = contacts["rest"] = contacts["last_traction"] = 0
        kernel.motion.owned[:] = np.hstack([state.v.owned[self.nodes], state.u.owned[self.nodes]])
        kernel.motion.scatter_forward()
        kernel.functions.solve(kernel.surface, self._step)
        # A law that is not finite is reported by the half step.
        tractions = np.nan_to_num(contacts["traction"]) * (contacts["traction"][:, :1] < 0)
        kernel.spread(tractions, kernel.force)
        contacts.array[:] = kept
        return self.force

    def predict(
        self, state: State, force: NodalVector, entries: np.ndarray, given: np.ndarray
    ) -> None:
        kernel, vectors = self._kernel, map(_address, (state.u, state.v, force))
        kernel.functions.predict(kernel.surface, *vectors)
        if entries.size:
            arrays = ffi.from_buffer("int64_t[]", entries), ffi.from_buffer("double[]", given)
            kernel.functions.correct(kernel.surface, entries.size, *arrays)

    def solve(self, state: State, start: float) -> None:
        kernel = self._kernel
        if not self._is_steady:
            self._apply(start + self._step / 2, state.failures)
        self._press_by_bonds()
        kernel.motion.scatter_forward()
        kernel.functions.solve(kernel.surface, self._step)
        kernel.force.scatter_reverse()

    def exert(self, force: NodalVector) -> None:
        self._kernel.functions.add_force(self._kernel.surface, _address(force))

    def accept(self, state: State, start: float) -> np.ndarray:
        kernel, end = self._kernel, start + self._step
        failed = kernel.functions.accept_step(kernel.surface, _address(state.v), end, self._step)
        if failed >= 0:
            state.failures.add(StepTwoError(self._failure(failed, end)))
        return kernel.sums

    def boundary_force(self, facets: np.ndarray) -> Callable[[], np.ndarray]:
        points = [each.points for each in self.surfaces]
        own = np.concatenate([facets_of(self._space, p.sides).repeat(p.per_facet) for p in points])
        contacts, pairs = self._contacts, self._pairs
        areas = pairs.areas * (pairs.to_contacts @ pairs.clusters.bring(np.isin(own, facets)))
        if self._space.comm.allreduce(np.count_nonzero(areas[pairs.ends[:, 1] != RIGID_BASE])):
            raise InputError("A reaction cannot give the force of Friction inside the body.")

        def force() -> np.ndarray:
            last = contacts["traction" if self._state.at_start else "last_traction"]
            beyond = (last + contacts["traction"]) / 2 - contacts["applied"]
            return -np.einsum("c,ci,cij->j", areas, beyond, contacts["frame"])

        return force

    def shown(self) -> Shown:
        """The parts, for the output."""
        pairs, vector = self._pairs, (self._space.components,)
        names = [*(f"surface_{name}" for name in DERIVED), *self.initial_names()]
        shapes = {
            name: vector if name.removeprefix("surface_") in _VECTORS else () for name in names
        }
        areas = pairs.shares * pairs.areas[pairs.contact]
        return Shown(pairs.shown, areas, shapes, self._read, pairs.is_glued)

    def _read(self, field: str, at_start: bool) -> np.ndarray:
        """A field at each part."""
        name, state = field.removeprefix("surface_"), self._state
        pairs, contacts = self._pairs, self._contacts

        def jumps() -> np.ndarray:
            u, v = state.u.owned[self.nodes], state.v.owned[self.nodes]
            return self._kernel.jumps(u - state.lead * v)

        if name in _VECTORS:
            in_frames = jumps() if name == "jump" else contacts["last_traction"]
            vectors = np.einsum("cij,ci->cj", contacts["frame"], in_frames)
            return pairs.signs[:, None] * vectors[pairs.contact]
        scalars: dict[str, Callable[[], np.ndarray]] = {
            "opening": lambda: contacts["gap"] + jumps()[:, 0],
            "slip": lambda: contacts["slip"] - state.lead * contacts["speed"],
            "slip_rate": lambda: contacts["speed"],
            "rupture_time": lambda: np.minimum(contacts["rupture_time"], state.time - state.lead),
        }
        if name in scalars:
            return scalars[name]()[pairs.contact]
        before, after = self._parts["z_before"], self._parts["z_before" if at_start else "z"]
        names = [each.law.variables for each in self.surfaces]
        columns = np.array([each.index(name) if name in each else -1 for each in names])
        mine = np.arange(len(before)), columns[pairs.condition]
        return np.where(mine[1] >= 0, (before[mine] + after[mine]) / 2, 0.0)

    def export(self) -> dict[str, Saved]:
        pairs = self._pairs
        rows = {name: self._contacts[name][pairs.contact] for name in _OF_CONTACTS}
        rows |= {name: self._parts[name].copy() for name in ("z", "z_before")}
        columns = {name: each if each.ndim > 1 else each[:, None] for name, each in rows.items()}
        return {f"friction/{name}": Saved(pairs.keys, each) for name, each in columns.items()}

    def restore(self, values: Mapping[str, np.ndarray], state: State) -> None:
        first_parts = np.unique(self._pairs.contact, return_index=True)[1]
        for name in _OF_CONTACTS:
            rows = values[f"friction/{name}"][first_parts]
            self._contacts[name] = rows.reshape(self._contacts[name].shape)
        for name in ("z", "z_before"):
            self._parts[name] = values[f"friction/{name}"]


def _address(vector: NodalVector) -> Any:
    return ffi.from_buffer(vector.array)


def _shared_points(
    surfaces: Sequence[FrictionPoints], bonds: Sequence[InterfacePoints]
) -> tuple[np.ndarray, np.ndarray]:
    """The places of the points that have both, among those of the surfaces and of the bonds."""
    none = np.empty(0, np.int64)
    mine, theirs = (
        np.concatenate([none, *(each.points.keys for each in of)]) for of in (surfaces, bonds)
    )
    return np.intersect1d(mine, theirs, return_indices=True)[1:]
