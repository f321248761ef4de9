"""A law of friction as graphs."""

import ufl

from dolfinx_staggered.errors import InputError, unknown_name
from dolfinx_staggered.materials.friction import FrictionLaw
from dolfinx_staggered.materials.variables import SCALAR, orthonormal_basis
from dolfinx_staggered.pointwise.layout import Layout
from dolfinx_staggered.pointwise.placeholders import Placeholders
from dolfinx_staggered.symbolic.calculus import gradient, substitute
from dolfinx_staggered.symbolic.graph import Node, mask, operands_first


class FrictionGraphs:
    """Functions of the arrays ``sliding``, ``z`` and ``coefficient``.

    Attributes:
        name: That of the law.
        variables: The names of the entries of ``z``.
        fields: What the law reads that varies in space; ``parameter[i]`` stands for the i-th.
        constants: The Constants that were read as numbers.
        coefficients: The functions of the `fields` for which ``coefficient[i]`` stands. A node
            takes their means over its facets, so a parameter may jump there.
        strength: The strength, and its derivative by the slip rate.
        prepared: The parts of that which do not depend on the slip rate.
        of_prepared: `strength` in the slip rate and the array ``prepared``.
        evolution: The rate of each variable, followed by its derivative by that variable.
        initial: The initial value of each variable, as a function of the `fields`.
        process_zone: That of the law, if any, as a function of the `fields` and the pressure.
    """

    def __init__(self, law: FrictionLaw, domain: ufl.Mesh) -> None:
        self.name, declared = type(law).__name__, law.internal_variables()
        if any(each.kind is not SCALAR for each in declared.values()):
            raise InputError(f"The variables of {self.name} must be scalars.")
        self.variables = list(declared)
        placeholders = Placeholders(domain)
        graph = placeholders.graph
        self.fields, self.constants = placeholders.fields, placeholders.constants
        layout = Layout(dict.fromkeys(declared, orthonormal_basis(SCALAR)[0]))
        pressure, slip, slip_rate = placeholders.vector("sliding", 3)
        state = layout.as_ufl(placeholders.vector("z", layout.size))
        sliding, z = graph.symbols("sliding", 3), graph.symbols("z", layout.size)

        def by_variable(given: object, what: str) -> list[Node]:
            if not hasattr(given, "keys"):
                raise InputError(f"{what} of {self.name} must return a dict, by variable.")
            values = dict(given)  # type: ignore[call-overload]
            if others := [name for name in values if name not in declared]:
                raise unknown_name(f"variable of {self.name}", others[0], declared)
            return [placeholders.node(values.get(name, 0.0), what) for name in declared]

        strength = placeholders.node(law.strength(pressure, slip, slip_rate, state), "strength")
        rates = by_variable(law.evolution(pressure, slip, slip_rate, state), "evolution")
        self.initial = by_variable(law.initial_values(), "initial_values")
        zone = law.process_zone(pressure)
        self.process_zone = None if zone is None else placeholders.node(zone, "process_zone")
        placeholders.refuse_gradients([strength, *rates])

        self.coefficients = _steady_parts([strength, *rates], mask([*sliding, *z]))
        symbols = graph.symbols("coefficient", len(self.coefficients))
        pairs = zip(self.coefficients, symbols, strict=True)
        strength, *rates = substitute([strength, *rates], pairs)
        self.strength = [strength, *gradient(strength, sliding[2:])]
        self.prepared = _steady_parts(self.strength, mask(sliding[2:]))
        symbols = graph.symbols("prepared", len(self.prepared))
        self.of_prepared = substitute(self.strength, zip(self.prepared, symbols, strict=True))
        self.evolution = [
            each
            for rate, variable in zip(rates, z, strict=True)
            for each in (rate, *gradient(rate, [variable]))
        ]


def _steady_parts(roots: list[Node], changing: int) -> list[Node]:
    """The largest expressions that vary, but not with the symbols of a mask."""
    operands = (arg for node in operands_first(roots, changing) for arg in node.args)
    parts = (each for each in (*roots, *operands) if each.depends and not each.depends & changing)
    return list(dict.fromkeys(parts))
