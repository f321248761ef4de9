"""The formulas that the general solver iterates, with all taken out that need not be repeated."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence

from dolfinx_staggered.pointwise.equations import symbols_of
from dolfinx_staggered.pointwise.flow_conditions import FlowConditions
from dolfinx_staggered.pointwise.increment import Increment, Rule
from dolfinx_staggered.pointwise.newton_step import CONTROLS, newton_step
from dolfinx_staggered.symbolic.calculus import along, round_off, substitute
from dolfinx_staggered.symbolic.economy import with_extrema, with_shared_terms, without_vanishing
from dolfinx_staggered.symbolic.graph import Node, mask, operands_first
from dolfinx_staggered.symbolic.hoisting import hoist, reuse, with_collected_terms
from dolfinx_staggered.symbolic.jacobian import jacobian
from dolfinx_staggered.symbolic.lowering import (
    outside_domain,
    with_finite_slopes,
    with_shared_divisions,
)

# It is above what finite slopes leave of a drive that is zero.
_LEAST_DRIVE = 1e-80
# The errors that the check of the second law allows: of an increment, and of a state on a bound.
_LOOSE, _TIGHT = 1e-7, 1e-11

#: Lists of nodes by name.
Parts = dict[str, list[Node]]


class Iteration:
    """What return_map.c calls.

    Attributes:
        loops: For each function of a list of points, the members of `Point` that it sets.
        checks: The outputs of the functions of one point, which are rarely needed.
        sizes: Those of the members, and other macros.
        is_steep: For each unknown, whether the law has a power or a logarithm of it.
    """

    def __init__(self, problem: Increment, conditions: FlowConditions) -> None:
        self._problem, self._unknowns = problem, conditions.equations.unknowns
        self._x = x = problem.graph.symbols("x", len(self._unknowns))
        lowered = _lowered(problem, conditions, x)
        of_rates = _logarithms_of_rates(lowered["residuals"], x, lowered["start"])
        self.is_steep = [bool(each.depends & mask(of_rates)) for each in x]
        self.sizes = {"IS_LINEAR": int(_is_piecewise_linear(lowered["residuals"], x))}
        parts = lowered | self._beginning(lowered, of_rates)
        parts = _mapped(with_extrema, _mapped(self._by_middle, parts))
        self.loops: dict[str, Parts] = {}
        self._add_trial(parts, self._add_iteration(parts))
        checks = {
            "residual_noise": round_off(parts["residuals"]),
            "second_opinion": [*lowered["judged"], self._allowance(lowered)],
        }
        self.checks = _mapped(with_shared_divisions, checks)

    def _beginning(self, parts: Parts, of_rates: Mapping[Node, Node]) -> Parts:
        """The residuals as they are ``iterated``, and for one unknown its ``first`` step."""
        x, residuals = self._x, parts["residuals"]
        if len(x) == 1:
            first = _first_step(self._problem, parts, x[0], of_rates)
            return {"iterated": residuals, "first": first}
        free = mask(a for a, each in zip(x, self._unknowns, strict=True) if not each.is_bounded)
        steep = [node for node in of_rates if not node.depends & free]
        return {"iterated": _flat_at_first(residuals, steep), "first": []}

    def _add_iteration(self, parts: Parts) -> list[Node]:
        """Returns what the symbols ``fixed`` stand for."""
        graph, x = self._problem.graph, self._x
        collect = functools.partial(with_collected_terms, varying=x)
        parts = parts | _mapped(collect, _chosen(parts, "iterated", "outcome"))
        loops = self._newton(parts) | {"outcome": self._outcome(parts["outcome"])}
        factors = graph.symbols("factor", len(loops["step"].get("factor", ())))
        varying = [*x, *factors, *(s for name in CONTROLS for s in graph.symbols(name, len(x)))]
        varying += [graph.symbol("moves", 0), graph.symbol("steepness", 0)]
        flat = with_shared_divisions(without_vanishing(_flat(*loops.values())))
        flat, fixed = hoist(flat, varying, "fixed")
        for name, members in zip(loops, _regrouped(flat, *loops.values()), strict=True):
            self.loops[name] = _mapped(_finished, members)
        self.sizes |= {"FIXED": len(fixed), "FACTORS": len(factors)}
        return fixed

    def _add_trial(self, parts: Parts, fixed: list[Node]) -> None:
        """The test for flow, and what is computed once for the points that flow."""
        moves = self._problem.graph.where(count_of_moves(parts["drives"]), 1.0, 0.0)
        once = {"fixed": fixed, **_chosen(parts, "start", "lower", "upper", "first")}
        moves, *flat = _finished([moves, *_flat(once)])
        flat, trial = reuse(flat, [moves], "trial")
        self.loops["drives"] = {"moves": [moves], "trial": trial}
        (self.loops["prepare"],) = _regrouped(flat, once)
        self.sizes["TRIAL"] = len(trial)

    def _allowance(self, parts: Parts) -> Node:
        """How negative the dissipation may be by round-off."""
        graph, potentials = self._problem.graph, self._problem.potentials
        state = (potentials.z[i] for i in self._problem.moving)
        pairs = zip(parts["increments"], state, strict=True)
        errors = [_LOOSE * abs(a) + _TIGHT * abs(z) for a, z in pairs]
        # At rest on a yield surface the increment is round-off of the strain, in any direction.
        energy = math.prod(graph.add(map(abs, e)) for e in (potentials.stress, potentials.strain))
        return graph.dot(round_off(parts["forces"]), errors) + 1e-14 * energy

    def _by_middle(self, nodes: Sequence[Node]) -> list[Node]:
        """The centred rule mostly reads the strain halfway alone."""
        graph, strain = self._problem.graph, self._problem.potentials.strain
        if self._problem.step.rule is not Rule.CENTRED:
            return list(nodes)
        jumps = graph.symbols("strain_increment", len(strain))
        pairs = zip(strain, jumps, strict=True)
        return substitute(nodes, ((e, graph.call("whole", e - j / 2) + j / 2) for e, j in pairs))

    def _newton(self, parts: Parts) -> dict[str, Parts]:
        residuals, x = parts["iterated"], self._x
        if len(x) < 2:
            slopes = jacobian(residuals, x)[0] if x else []
            return {"step": {"residual": [*residuals, *slopes]}, "chord": {}}
        limits = [
            pair if each.is_bounded else None
            for each, *pair in zip(self._unknowns, parts["lower"], parts["upper"], strict=True)
        ]
        return newton_step(residuals, x, limits)

    def _outcome(self, found: list[Node]) -> Parts:
        """Lanes that rest keep their state."""
        graph, potentials = self._problem.graph, self._problem.potentials
        moves, resting = graph.symbol("moves", 0), [*potentials.z, *[graph.zero] * 3]
        *new, power, strays = (
            graph.where(moves, *each) for each in zip(found, resting, strict=True)
        )
        return {"out": new, "power": [power], "strays": [strays]}


def lowered_drives(conditions: FlowConditions) -> list[Node]:
    """A point rests if their `count_of_moves` is zero."""
    strays = outside_domain([conditions.equations.graph.zero, *conditions.drives])
    return with_finite_slopes([*conditions.drives, strays])


def count_of_moves(drives: Sequence[Node]) -> Node:
    """How many of the drives start the solver. NaN does."""
    graph = drives[0].graph
    return graph.add(graph.where(_by_squares(_LEAST_DRIVE - each), 0.0, 1.0) for each in drives)


def _by_squares(room: Node) -> Node:
    """With the same sign. A limit less a root needs no root for that."""
    pairs = zip(room.args, room.weights, strict=True) if room.op == "sum" else ()
    roots = [(arg, weight) for arg, weight in pairs if arg.op == "sqrt"]
    if len(roots) != 1 or roots[0][1] > 0:
        return room
    ((root, weight),) = roots
    limit = room.graph.call("whole", root - room / weight)
    return limit * room.graph.call("fabs", limit) - root.args[0]


def _lowered(problem: Increment, conditions: FlowConditions, x: list[Node]) -> Parts:
    """The conditions in the unknowns `x`, with finite slopes."""
    graph, equations, strain = problem.graph, conditions.equations, problem.potentials.strain
    residuals = [each.residual or graph.zero for each in equations.unknowns]
    power = graph.dot(conditions.forces, conditions.increments)
    strays, may_stray = (outside_domain([*residuals, power], is_strict=s) for s in (False, True))
    # Φ̃ is not Φ: in a long step its force may have a sign that the law could never give.
    held = [(jump, graph.zero) for jump in graph.symbols("strain_increment", len(strain))]
    held += zip(strain, problem.freeze(strain), strict=True)
    *forces, still_strays = substitute([*conditions.forces, strays], held)
    checked = power + graph.add(graph.where(each, math.nan, 0.0) for each in conditions.breaches)
    parts = {
        "residuals": residuals,
        "outcome": [*problem.outcome_of(conditions.increments, power), checked, may_stray],
        "judged": [graph.dot(forces, conditions.increments), strays * still_strays],
        "increments": conditions.increments,
        "forces": equations.at_start(conditions.forces),
        "start": equations.at_start(symbols_of(equations.unknowns)),
        "lower": [each.lower for each in equations.unknowns],
        "upper": [each.upper for each in equations.unknowns],
    }
    parts = _mapped(lambda nodes: with_finite_slopes(equations.renamed(nodes, x)), parts)
    return parts | {"drives": lowered_drives(conditions)}


def _finished(nodes: Sequence[Node]) -> list[Node]:
    return with_shared_terms(with_extrema(with_shared_divisions(without_vanishing(nodes))))


def _chosen(parts: Parts, *names: str) -> Parts:
    return {name: parts[name] for name in names}


def _flat(*groups: Parts) -> list[Node]:
    return [node for parts in groups for part in parts.values() for node in part]


def _regrouped(flat: Sequence[Node], *like: Parts) -> list[Parts]:
    nodes = iter(flat)
    return [{name: [next(nodes) for _ in part] for name, part in each.items()} for each in like]


def _mapped(rewrite: Callable[[Sequence[Node]], list[Node]], parts: Parts) -> Parts:
    flat = _flat(parts)
    return _regrouped(rewrite(flat) if flat else [], parts)[0]


def _is_piecewise_linear(residuals: list[Node], x: list[Node]) -> bool:
    slopes = along(residuals, ((each, 1.0 + i) for i, each in enumerate(x)))
    return all(each.is_zero for each in along(slopes, zip(x, x, strict=True)))


def _logarithms_of_rates(
    residuals: list[Node], x: list[Node], starts: list[Node]
) -> dict[Node, Node]:
    """Those that are a mere number at the start, and that number. A power is one by now."""
    logarithms = [node for node in operands_first(residuals, mask(x)) if node.op == "log"]
    values = substitute(logarithms, zip(x, starts, strict=True))
    return {node: v for node, v in zip(logarithms, values, strict=True) if not v.depends}


def _flat_at_first(residuals: list[Node], logarithms: list[Node]) -> list[Node]:
    """With a share of the slopes of these. Those at rest would make the first step too short."""

    def eased(node: Node) -> Node:
        graph, value = node.graph, node.graph.call("frozen", node)
        return value + graph.symbol("steepness", 0) * graph.call("vanishing", node - value)

    return substitute(residuals, ((node, eased(node)) for node in logarithms))


def _first_step(
    problem: Increment, parts: Parts, x: Node, of_rates: Mapping[Node, Node]
) -> list[Node]:
    """The residual at the start, and a slope that leads close to the root.

    That is the true one, unless the law has a power or a logarithm of the rate, whose slope at
    rest says nothing. Then the guess is a flow that keeps up with the strain.
    """
    graph, is_plain = problem.graph, not of_rates or problem.step.rule is not Rule.CENTRED
    (residual,) = (
        parts["residuals"] if is_plain else substitute(parts["residuals"], of_rates.items())
    )
    at_start = [(x, parts["start"][0])]
    residual, slope = substitute([residual, *jacobian([residual], [x])[0]], at_start)
    if is_plain:
        return [residual, slope]
    jumps = graph.symbols("strain_increment", len(problem.potentials.strain))
    share = -along([residual], zip(jumps, jumps, strict=True))[0] / residual
    return [residual, slope / graph.where(share - 1e-3, graph.minimum(share, 1.0), 1.0)]
