"""Finds the strains within which a law of many variables goes on resting, whatever its state.

Reading the variables takes such a law longer than all else. A few numbers can stand for them: the
stress and the energy at no strain, and a ball of strains that reaches no yield surface.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

from dolfinx_staggered.backends.elastic_range import ElasticRange, may_be_screened
from dolfinx_staggered.backends.linear_law import is_linear_law
from dolfinx_staggered.energy import Sum
from dolfinx_staggered.pointwise.iteration import count_of_moves
from dolfinx_staggered.pointwise.qfunction import QFunction
from dolfinx_staggered.pointwise.step_two import find_drives
from dolfinx_staggered.symbolic.calculus import at_zero, degree, gradient
from dolfinx_staggered.symbolic.economy import with_extrema
from dolfinx_staggered.symbolic.graph import Node, mask, operands_first
from dolfinx_staggered.symbolic.matrices import entries, times

# Of the distance to the nearest surface. It leaves room for round-off.
_SHARE = 0.999


def find_rest_range(
    program: QFunction, by_middle: Callable[[Sequence[Node]], list[Node]]
) -> ElasticRange | None:
    """For a quadratic Φ and surfaces of norms, if a summary is well shorter than z."""
    potentials, graph = program.potentials, program.potentials.graph
    strain, size = potentials.strain, 2 * len(potentials.strain) + 2
    if len(potentials.z) < 1.5 * size or program.solves is None or not may_be_screened(program):
        return None
    if is_linear_law(potentials):  # It never rests.
        return None
    tangent = [gradient(each, strain) for each in potentials.stress]
    if program.sums.keys() != {Sum.DISSIPATED} or mask(entries(tangent)) & mask(potentials.z):
        return None
    middle, drives = graph.symbols("middle", len(strain)), by_middle(find_drives(program.solves))
    if degree([potentials.stored], strain) > 2 or mask(drives) & mask(strain):
        return None
    if not (bounds := _steepest_slopes(with_extrema(drives), middle)):
        return None
    reaches = (-drive / b for drive, b in zip(drives, bounds, strict=True) if not b.is_zero)
    radius = _SHARE * functools.reduce(graph.minimum, reaches, graph.node(1e100))
    summary = [graph.where(count_of_moves(drives), 0.0, radius**2)]
    summary += [*at_zero([potentials.stored, *potentials.stress], strain), *middle]

    square, energy, *others = graph.symbols("summary", size)
    offset, centre = others[: len(strain)], others[len(strain) :]
    stress = [a + b for a, b in zip(offset, times(tangent, strain), strict=True)]
    energy += (graph.dot(offset, strain) + graph.dot(stress, strain)) / 2
    at_rest = replace(program, solves=None, stress=stress, sums={}, measures={Sum.STORED: energy})
    distance = graph.add((a - b) ** 2 for a, b in zip(middle, centre, strict=True))
    return ElasticRange(at_rest, [graph.where(square - distance, 0, 1)], [graph.node(1)], summary)


def _steepest_slopes(roots: Sequence[Node], symbols: list[Node]) -> list[Node]:
    """Lipschitz constants in the symbols, or none unless the roots are made of norms and sums."""
    if not roots:
        return []
    graph, bits, found = symbols[0].graph, mask(symbols), dict[Node, Node]()
    for node in operands_first(roots, bits):
        moving = [arg for arg in node.args if arg.depends & bits]
        if degree([node], symbols) == 1:
            slopes = gradient(node, symbols)
            found[node] = graph.dot(slopes, slopes) ** 0.5
        elif node.op == "sqrt" and (squares := _squares(node.args[0], bits)):
            if all(base in found for _, base in squares):
                found[node] = graph.add(c * found[base] ** 2 for c, base in squares) ** 0.5
        elif not all(arg in found for arg in moving):
            continue
        elif node.op == "sum":
            pairs = zip(node.args, node.weights, strict=True)
            found[node] = graph.sum((found[a], abs(w)) for a, w in pairs if a in found)
        elif node.op in ("fabs", "max", "min", "whole"):
            found[node] = graph.add(found[arg] for arg in moving)
        elif node.op == "product" and not (factor := node / moving[0]).depends & bits:
            found[node] = abs(factor) * found[moving[0]]
    is_known = all(root in found for root in roots if root.depends & bits)
    return [found.get(root, graph.zero) for root in roots] if is_known else []


def _squares(total: Node, bits: int) -> list[tuple[Node, Node]]:
    """For a sum of squares, the factor and the base of each that holds some of the symbols."""
    terms = zip(total.args, total.weights, strict=True) if total.op == "sum" else [(total, 1.0)]
    found = []
    for term, weight in terms:
        if weight < 0 or term.op != "product" or any(power % 2 for power in term.weights):
            return []
        for base in (arg for arg in term.args if arg.depends & bits):
            found.append((weight * term / base**2, base))
    return [] if total.value < 0 or mask(factor for factor, _ in found) & bits else found
