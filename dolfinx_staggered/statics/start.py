"""Completes the state of time zero: an in-situ stress, an equilibrium, and what carries them."""

import warnings
from collections.abc import Mapping

import numpy as np
from dolfinx.mesh import Mesh

from dolfinx_staggered.conditions.kinds import Absorbing, Condition, Prestress
from dolfinx_staggered.conditions.values import Value
from dolfinx_staggered.errors import InputError, show
from dolfinx_staggered.kinematics import Kinematics
from dolfinx_staggered.materials.parameters import is_zero
from dolfinx_staggered.model.model import Model
from dolfinx_staggered.model.regions import Assigned
from dolfinx_staggered.parallel import together
from dolfinx_staggered.pointwise.potentials import Potentials
from dolfinx_staggered.statics.equilibrium import Equilibrium
from dolfinx_staggered.statics.in_situ import STRESS, in_situ_names, load_points
from dolfinx_staggered.statics.open_sides import open_tractions
from dolfinx_staggered.terms.gradient.variables import NodalVariables
from dolfinx_staggered.terms.state import State
from dolfinx_staggered.terms.static_reactions import StaticReactions

_EQUILIBRIUM = "equilibrium"


class Start:
    """Sorts the user's initial values. The name of a variable always means that. Collective.

    Attributes:
        initial: Those that the terms take.
        others: The names that it takes itself.
        equilibrium: Whether the body is to start in equilibrium.
        conditions: What the model needs beside the user's.
    """

    def __init__(
        self, mesh: Mesh, kinematics: Kinematics, regions: Assigned, initial: Mapping[str, Value]
    ) -> None:
        self.initial, materials = dict(initial), [material for _, material in regions]
        variables = {name for each in materials for name in each.internal_variables()}
        self.others = [name for name in (_EQUILIBRIUM, STRESS) if name not in variables]
        if initial.keys() - {"velocity", "displacement", *variables, *self.others}:
            domain = mesh.ufl_domain()
            assert domain is not None
            with together(mesh.comm):
                for material in materials:
                    names = in_situ_names(Potentials(material, domain, kinematics))
                    self.others += [n for n in names if n not in (*variables, *self.others)]
        self._in_situ = {name: self.initial.pop(name) for name in self.others if name in initial}
        wanted = self._in_situ.pop(_EQUILIBRIUM, False)
        if not isinstance(wanted, bool | np.bool_):
            raise InputError(f"The initial equilibrium must be true or false, not {show(wanted)}.")
        self.equilibrium = bool(wanted)
        if STRESS not in self._in_situ:
            for name in (name for name, value in self._in_situ.items() if not is_zero(value)):
                warnings.warn(
                    f"An initial {name} without a stress means a total stress of zero, so the "
                    "skeleton starts in tension. Give the total stress too.",
                    stacklevel=1,
                )
        # It gives the points room for the strain of the in-situ state.
        self.conditions: list[Condition] = [Prestress(0.0)] if self._in_situ else []

    def settle(self, model: Model, state: State) -> None:
        """Bring a model that was built from `initial` and `conditions` to its start."""
        space, rest = model.space, model.space.vector()
        force = space.vector()
        if state.u.dtype != force.dtype and (self._in_situ or self.equilibrium):
            raise InputError(
                f'precision = "single" does not work with an initial '
                f"{next(iter(self._in_situ), _EQUILIBRIUM)}: the waves would be lost in the "
                'rounding of the static state. Use precision = "double".'
            )
        if self._in_situ:
            self._load_points(model)
            for term in model.internal.terms:
                term.carry_stress(self._in_situ.get(STRESS, 0.0), force)
        if self.equilibrium:
            tractions = open_tractions(model, self._in_situ.get(STRESS))
            for medium in model.media:
                medium.come_to_rest()
            load = tractions + sum(medium.load_at_rest() for medium in model.media)
            if not model.blocks:
                return
            reactions = Equilibrium(model, load).solve(state.u.owned) + tractions
            rest.owned[:] = state.u.owned
            rest.scatter_forward()
        else:
            model.boundary.prescribed.displace(state.u.owned)
            if not self._in_situ:
                return
            # Without the displacement, which may be a wave on its way out.
            for block in model.blocks:
                block.add_initial_force(rest, force)
            force.scatter_reverse()
            reactions = force.owned - model.boundary.load_at_start()
            reactions -= sum(medium.load_at_rest() for medium in model.media)
        for term in model.internal.terms:
            term.rest_at(rest)
        if model.boundary.of(Absorbing):
            model.boundary.prescribed.held.assign(reactions, 0.0)
            nodes = space.facet_nodes(model.boundary.absorbing())
            carrier = StaticReactions(space, nodes, reactions[nodes])
            model.internal.terms = [*model.internal.terms, carrier]

    def _load_points(self, model: Model) -> None:
        for block in model.blocks:
            for group in block.potentials.groups:
                if group.flow and group.names[0] in self.initial:
                    raise InputError(
                        f"An initial {next(iter(self._in_situ))} sets {group.names[0]}, so that "
                        f"cannot be given too. Give {group.flow.potential}."
                    )
            block.carry(load_points(model.space, block, self._in_situ))
        for term in model.internal.terms:
            if isinstance(term, NodalVariables):
                term.follow_points()
