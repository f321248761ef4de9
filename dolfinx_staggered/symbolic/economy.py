"""Last rewrites before C, which save operations but hide the structure from any analysis."""

import math
from collections.abc import Sequence

from dolfinx_staggered.symbolic.algebra import terms_of
from dolfinx_staggered.symbolic.graph import Node, operands_first
from dolfinx_staggered.symbolic.lowering import rewrite

# Weights whose ratios differ by less are proportional but for round-off.
_SAME_RATIO = 1e-14

#: As `terms_of` gives them.
Terms = dict[Node, float]


def _ratio(terms: Terms, part: Terms) -> float | None:
    """The multiple of the part that the terms hold, if they hold one."""
    if not part or not part.keys() <= terms.keys():
        return None
    ratio, *others = (terms[key] / weight for key, weight in part.items())
    is_same = all(abs(each - ratio) <= _SAME_RATIO * abs(ratio) for each in others)
    return ratio if is_same and ratio != 0 and math.isfinite(ratio) else None


def _extremum(node: Node) -> tuple[str, tuple[Node, ...]] | None:
    """The function and its operands, for a branch that takes the greater or the lesser arm."""
    if node.op != "where":
        return None
    test, positive, otherwise = node.args
    terms, difference = terms_of(test), terms_of(positive - otherwise)
    if len(terms) != len(difference) or (ratio := _ratio(terms, difference)) is None:
        return None
    if ratio > 0 and (positive + otherwise).is_zero:
        return "fabs", (positive,)
    return "max" if ratio > 0 else "min", (positive, otherwise)


def _without_signs(node: Node) -> Node:
    """A product, in which |a|ⁿ and the sign of a are a power of a wherever they can be."""
    graph, powers = node.graph, dict(zip(node.args, node.weights, strict=True))
    signs = {
        arg.args[0]: arg
        for arg in node.args
        if arg.op == "where" and [each.value for each in arg.args[1:] if not each.args] == [1, -1]
    }
    factors = []
    for arg in (each for each in node.args if each.op == "fabs"):
        sign = signs.get(arg.args[0])
        if powers[arg] % 2 == 0 or (sign is not None and powers[sign] % 2):
            if powers[arg] % 2:
                powers[signs[arg.args[0]]] -= 1
            factors.append((arg.args[0], powers.pop(arg)))
    powers |= {sign: powers[sign] % 2 for sign in signs.values()}
    return graph.product([*powers.items(), *factors])


def _without_gates(node: Node) -> Node:
    """A product, in which a positive part makes a branch on its own sign idle."""
    graph = node.graph
    powers = dict(zip(node.args, node.weights, strict=True))
    tests = {a.args[0] for a in node.args if a.op == "max" and a.args[1].is_zero and powers[a] > 0}

    def gated(arg: Node) -> Node:
        is_gate = arg.op == "where" and arg.args[1].op == "number" and arg.args[2].is_zero
        return arg.args[1] if is_gate and arg.args[0] in tests and powers[arg] > 0 else arg

    return graph.product((gated(arg), power) for arg, power in powers.items())


def with_extrema(roots: Sequence[Node]) -> list[Node]:
    """With ``max``, ``min`` and ``fabs``, which are one instruction each, in place of branches."""
    new: dict[Node, Node] = {}
    for node in operands_first(roots):
        if found := _extremum(node):
            new[node] = node.graph.call(found[0], *(new[arg] for arg in found[1]))
        elif any(new[arg] is not arg for arg in node.args):
            new[node] = node.graph.rebuild(node, [new[arg] for arg in node.args])
            for simplify in (_without_signs, _without_gates):
                new[node] = simplify(new[node]) if new[node].op == "product" else new[node]
        else:
            new[node] = node
    return [new[root] for root in roots]


def without_vanishing(roots: Sequence[Node]) -> list[Node]:
    """Without the terms that are there for their slopes alone."""
    if not any(node.op == "vanishing" for node in operands_first(roots)):
        return list(roots)
    return rewrite(roots, lambda node: node.graph.zero if node.op == "vanishing" else node)


def with_shared_terms(roots: Sequence[Node]) -> list[Node]:
    """A sum that holds a multiple of a shorter one reuses it. The normal form had merged them."""
    nodes = operands_first(roots)
    sums = sorted(
        (node for node in nodes if node.op == "sum"), key=lambda node: len(terms_of(node))
    )
    # Each sum is listed under one of its terms, which any sum that holds it has too.
    shorter: dict[Node, list[tuple[Node, Terms]]] = {}
    plans: dict[Node, Terms] = {}
    for node in sums:
        terms = terms_of(node)
        left, parts = dict(terms), Terms()
        found = [each for arg in node.args for each in shorter.get(arg, ())]
        for other, part in sorted(found, key=lambda each: -len(each[1])):
            if (ratio := _ratio(left, part)) is not None:
                left = {key: weight for key, weight in left.items() if key not in part}
                parts[other] = ratio
        plans[node] = parts | left
        if len(terms) > 1:
            shorter.setdefault(node.args[-1], []).append((node, terms))

    new: dict[Node, Node] = {}

    def shared(node: Node) -> Node:
        if node not in new:
            graph = node.graph
            if node.op == "sum":
                total = graph.sum((shared(key), weight) for key, weight in plans[node].items())
                new[node] = (
                    graph.call("whole", total) if len(total.args) > 1 or total.value else total
                )
            else:
                new[node] = graph.rebuild(node, [new[arg] for arg in node.args])
        return new[node]

    for node in nodes:
        shared(node)
    return [new[root] for root in roots]
