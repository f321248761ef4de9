"""Finds the programs that are Hooke's law, and writes their stress with few products."""

from collections.abc import Sequence

from dolfinx_staggered.pointwise.qfunction import QFunction
from dolfinx_staggered.symbolic.calculus import at_zero, degree, gradient
from dolfinx_staggered.symbolic.graph import Node, mask, operands_first


def is_hooke(program: QFunction, *, may_vary: bool) -> bool:
    """Whether it is a linear map of the strain, with no result but the force and its energy."""
    potentials, energies = program.potentials, list(program.measures.values())
    strain, outputs = potentials.strain, [*program.stress, *energies]
    parameters = potentials.graph.symbols("parameter", len(potentials.fields) * may_vary)
    return (
        bool(program.stress)
        and not (program.solves or program.sums or program.fields or program.nodal_sums)
        and not program.history
        and not mask(outputs) & ~mask([*strain, *parameters])
        and degree(program.stress, strain) <= 1
        and degree(energies, strain) <= 2
        and all(each.is_zero for each in at_zero(outputs, strain))
    )


def cheapest_stress(stress: Sequence[Node], strain: Sequence[Node]) -> Sequence[Node]:
    """That of Hooke's law. Strains that are all coupled by one modulus act through their sum."""
    graph, rows = strain[0].graph, [gradient(each, strain) for each in stress]
    shared = rows[0][1]
    coupled = [0, *(j for j in range(1, len(strain)) if rows[0][j] is shared)]
    pressure = shared * graph.call("whole", graph.add(strain[j] for j in coupled))
    by_rows = [graph.dot(row, strain) for row in rows]
    by_sum = [
        pressure + graph.dot((c - shared * (j in coupled) for j, c in enumerate(row)), strain)
        if i in coupled
        else by_rows[i]
        for i, row in enumerate(rows)
    ]
    return min(stress, by_rows, by_sum, key=_products)


def _products(nodes: Sequence[Node]) -> float:
    """About how many the C of them has. Any other function counts as several."""

    def of(node: Node) -> float:
        if node.op == "sum":
            return sum(abs(weight) != 1 for weight in node.weights)
        if node.op == "product":
            return sum(map(abs, node.weights)) - 1 + 4 * (min(node.weights) < 0)
        return 0 if node.op in ("number", "symbol", "whole") else 4

    return sum(map(of, operands_first(nodes)))
