"""Rewrites graphs for an iteration: no overflow, finite slopes and few divisions."""

import functools
from collections.abc import Callable, Sequence

from dolfinx_staggered.symbolic.calculus import round_off
from dolfinx_staggered.symbolic.graph import Graph, Node, operands_first

#: A power or a root sees no smaller base, which keeps all its derivatives finite.
TINY = 1e-100
_SAFE_POWER = 8


def rewrite(
    roots: Sequence[Node], rule: Callable[[Node], Node], within: int | None = None
) -> list[Node]:
    """Apply a rule to every node, or to those that hold a symbol `within`, operands first."""
    new: dict[Node, Node] = {}
    for node in operands_first(roots, within):
        new[node] = rule(node.graph.rebuild(node, [new.get(arg, arg) for arg in node.args]))
    return [new.get(root, root) for root in roots]


def without_overflow(roots: Sequence[Node]) -> list[Node]:
    """Scale each root of a sum of high powers by its greatest base. Stresses in Pa overflow."""

    def power(term: Node) -> tuple[Node, Node]:
        if term.op == "product" and len(term.args) == 1:
            return term.args[0], term.graph.node(term.weights[0])
        return (term.args[0], term.args[1]) if term.op == "pow" else (term, term.graph.node(1))

    def rule(node: Node) -> Node:
        if node.op != "pow" or node.args[0].op != "sum" or node.args[0].value:
            return node
        graph, (total, outer) = node.graph, node.args
        bases, exponents = zip(*map(power, total.args), strict=True)
        inner = exponents[0]
        if len(set(exponents)) > 1 or (inner.op == "number" and inner.value <= _SAFE_POWER):
            return node
        sizes = (graph.call("fabs", base) for base in bases)
        scale = graph.call("frozen", functools.reduce(graph.maximum, sizes) + TINY)
        powers = (graph.call("whole", base / scale) ** inner for base in bases)
        whole = inner * outer
        whole = graph.node(round(whole.value, 12)) if whole.op == "number" else whole
        return scale**whole * graph.sum(zip(powers, total.weights, strict=True)) ** outer

    return rewrite(roots, rule)


def with_finite_slopes(roots: Sequence[Node]) -> list[Node]:
    """Fractional powers that are flat below `TINY`, so also where an iterate strays below 0."""

    def rule(node: Node) -> Node:
        graph = node.graph
        if node.op not in ("sqrt", "pow"):
            return node
        base = node.args[0]
        if node.op == "sqrt":
            return graph.call(
                "sqrt", base + TINY**2 if _is_never_negative(base) else _at_least(base, TINY**2)
            )
        exponent = node.args[1]
        if exponent.op != "number":  # It may be whole, and then the base may be negative.
            return graph.where(abs(base) - TINY, base, TINY) ** exponent
        if exponent.value.is_integer():  # Squaring is faster than a logarithm.
            return graph.product([(base, int(exponent.value))])
        logarithm = graph.call("log", _at_least(base, TINY))
        if exponent.value < 1:
            return graph.call("exp", exponent * logarithm)
        return _at_least(base, 0.0) * graph.call("exp", (exponent - 1) * logarithm)

    return rewrite(roots, rule)


def outside_domain(roots: Sequence[Node], *, is_strict: bool = False) -> Node:
    """Positive where the roots take a root of a negative number, which `with_finite_slopes` hides.

    A branch that is not taken does not count, and nor does a base that is close to zero. The
    strict test is cheaper, since it does not ask how close round-off could bring the base.
    """
    graph, found = roots[0].graph, dict[Node, Node]()
    for node in operands_first(roots):
        parts = [found[arg] for arg in node.args]
        if node.op == "where":
            parts = [parts[0], graph.where(node.args[0], *parts[1:])]
        is_fractional = node.op == "sqrt" or (node.op == "pow" and node.args[1].value % 1 > 0)
        if is_fractional and not _is_never_negative(node.args[0]):
            margin = graph.zero if is_strict else 1e-7 * round_off(node.args[:1])[0]
            parts.append(graph.where(-node.args[0] - margin - 1e-18, 1.0, 0.0))
        found[node] = _any(graph, parts)
    return _any(graph, [found[root] for root in roots])


def _any(graph: Graph, flags: Sequence[Node]) -> Node:
    terms = (term for flag in flags for term in (flag.args if flag.op == "sum" else [flag]))
    return graph.add(dict.fromkeys(terms))


def _at_least(node: Node, least: float) -> Node:
    return node.graph.maximum(node, least)


def _is_never_negative(node: Node) -> bool:
    """As far as its form shows."""
    if node.op in ("sum", "number"):
        return min((node.value, *node.weights)) >= 0 and all(map(_is_never_negative, node.args))
    if node.op == "product":
        pairs = zip(node.args, node.weights, strict=True)
        return all(power % 2 == 0 or _is_never_negative(arg) for arg, power in pairs)
    if node.op == "where":
        test, positive, otherwise = node.args
        return (positive is test or _is_never_negative(positive)) and (
            otherwise is -test or _is_never_negative(otherwise)
        )
    return node.op in ("sqrt", "exp", "fabs", "cosh") or (
        node.op in ("whole", "pow") and _is_never_negative(node.args[0])
    )


def with_shared_divisions(roots: Sequence[Node]) -> list[Node]:
    """With one reciprocal for each divisor."""

    def rule(node: Node) -> Node:
        if node.op != "product" or min(node.weights) > 0:
            return node
        graph, pairs = node.graph, zip(node.args, node.weights, strict=True)
        return graph.product(
            (arg, power) if power > 0 else (graph.call("reciprocal", arg), -power)
            for arg, power in pairs
        )

    return rewrite(roots, rule)
