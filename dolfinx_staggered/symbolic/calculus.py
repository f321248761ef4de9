"""Substitution, derivatives and evaluation of expression graphs."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from dolfinx_staggered.symbolic.graph import FUNCTIONS, Node, Scalar, mask, operands_first

# The slope of each function of one operand, from the operand and the function's value.
_SLOPES: dict[str, Callable[[Node, Node], Node]] = {
    "sqrt": lambda x, value: 0.5 / value,
    "fabs": lambda x, value: x.graph.where(x, 1.0, -1.0),
    "exp": lambda x, value: value,
    "log": lambda x, value: 1 / x,
    "sin": lambda x, value: x.graph.call("cos", x),
    "cos": lambda x, value: -x.graph.call("sin", x),
    "tan": lambda x, value: 1 + value**2,
    "sinh": lambda x, value: x.graph.call("cosh", x),
    "cosh": lambda x, value: x.graph.call("sinh", x),
    "tanh": lambda x, value: 1 - value**2,
    "asin": lambda x, value: 1 / (1 - x**2) ** 0.5,
    "acos": lambda x, value: -1 / (1 - x**2) ** 0.5,
    "atan": lambda x, value: 1 / (1 + x**2),
    "erf": lambda x, value: 2 / math.sqrt(math.pi) * x.graph.call("exp", -(x**2)),
    "reciprocal": lambda x, value: -(value**2),
    "exprel": lambda x, value: _near_zero(x, 1 / 2 + x / 3, value + (1 - value) / x),
    "logrel": lambda x, value: _near_zero(x, 2 / 3 * x - 1 / 2, (1 / (1 + x) - value) / x),
    "whole": lambda x, value: x.graph.node(1),
    "frozen": lambda x, value: x.graph.zero,
    "vanishing": lambda x, value: x.graph.node(1),
}


def _near_zero(x: Node, series: Node, quotient: Node) -> Node:
    return x.graph.where(x**2 - 1e-10, quotient, series)


def substitute(roots: Sequence[Node], values: Iterable[tuple[Node, Scalar]]) -> list[Node]:
    """The roots with the given nodes replaced, all at once."""
    new = {old: old.graph.node(value) for old, value in values}
    for node in operands_first(roots, mask(new)):
        if node not in new:
            new[node] = node.graph.rebuild(node, [new.get(arg, arg) for arg in node.args])
    return [new.get(root, root) for root in roots]


def at_zero(roots: Sequence[Node], symbols: Iterable[Node]) -> list[Node]:
    return substitute(roots, ((symbol, 0.0) for symbol in symbols))


def partial(node: Node, position: int) -> Node:
    """The derivative of a product or a function by one of its operands."""
    graph, args = node.graph, node.args
    if node.op == "product":
        return node.weights[position] * graph.product([(node, 1), (args[position], -1)])
    if node.op == "pow":
        base, exponent = args
        return node * graph.call("log", base) if position else exponent * base ** (exponent - 1)
    if node.op in ("max", "min"):
        is_first = args[0] - args[1] if node.op == "max" else args[1] - args[0]
        return graph.where(is_first, 1 - position, position)
    if node.op == "atan2":
        return (-args[0] if position else args[1]) / (args[0] ** 2 + args[1] ** 2)
    return _SLOPES[node.op](args[0], node)


def along(roots: Sequence[Node], direction: Iterable[tuple[Node, Scalar]]) -> list[Node]:
    """The derivatives of the roots along a direction, given as a change of each symbol."""
    change = {symbol: symbol.graph.node(value) for symbol, value in direction}
    for node in operands_first(roots, mask(change)):
        graph = node.graph
        changes = [change.get(arg, graph.zero) for arg in node.args]
        if node.op == "sum":
            change[node] = graph.sum(zip(changes, node.weights, strict=True))
        elif node.op == "where":
            change[node] = graph.where(node.args[0], *changes[1:])
        elif node.args:
            change[node] = graph.add(
                partial(node, i) * each for i, each in enumerate(changes) if not each.is_zero
            )
    return [change.get(root, root.graph.zero) for root in roots]


def gradient(root: Node, symbols: Sequence[Node]) -> list[Node]:
    return [along([root], [(symbol, 1.0)])[0] for symbol in symbols]


def hessian(slopes: Sequence[Node], symbols: Sequence[Node]) -> list[list[Node]]:
    """The derivative of a gradient, symmetric node for node."""
    rows = [along(slopes[: i + 1], [(symbol, 1.0)]) for i, symbol in enumerate(symbols)]
    return [[rows[max(i, j)][min(i, j)] for j in range(len(rows))] for i in range(len(rows))]


def degree(roots: Sequence[Node], symbols: Sequence[Node]) -> float:
    """An upper bound on the polynomial degree in the symbols; infinite for no polynomial."""
    found: dict[Node, float] = {}
    for node in operands_first(roots, mask(symbols)):
        degrees = [found.get(arg, 0.0) for arg in node.args]
        if node.op == "symbol":
            found[node] = 1
        elif node.op == "sum" or (node.op == "where" and degrees[0] == 0):
            found[node] = max(degrees)
        elif node.op == "product":
            pairs = zip(degrees, node.weights, strict=True)
            found[node] = sum(d * power if power > 0 else math.inf for d, power in pairs if d)
        else:
            found[node] = math.inf
    return max((found.get(root, 0.0) for root in roots), default=0.0)


def separate(root: Node, symbol: Node, others: Sequence[Node]) -> dict[Node, Node] | None:
    """The root as a sum of products ``key * value``, or None if it has no such form.

    No key holds any of the `others`, and no value holds the `symbol`.
    """
    graph = root.graph
    if not root.depends & symbol.depends:
        return {} if root.is_zero else {graph.node(1): root}
    if root.op not in ("sum", "product") or (root.op == "sum" and not root.depends & mask(others)):
        return None if root.depends & mask(others) else {root: graph.node(1)}
    terms = [(graph.node(1), graph.node(root.value if root.op == "sum" else 1))]
    for arg, weight in zip(root.args, root.weights, strict=True):
        parts = separate(arg, symbol, others)
        if parts is None or (root.op == "product" and weight != 1 and len(parts) > 1):
            return None
        if root.op == "sum":
            terms += [(key, weight * value) for key, value in parts.items()]
        else:
            terms = [(a * c**weight, b * d**weight) for a, b in terms for c, d in parts.items()]
    totals = {key: graph.add(value for same, value in terms if same is key) for key, _ in terms}
    return {key: value for key, value in totals.items() if not value.is_zero}


def round_off(roots: Sequence[Node]) -> list[Node]:
    """A first-order bound on the error of evaluating each root, in units of machine epsilon."""
    bound: dict[Node, Node] = {}
    for node in operands_first(roots):
        graph = node.graph
        errors = [bound[arg] for arg in node.args]
        if node.op == "sum":
            weights = map(abs, node.weights)
            bound[node] = graph.sum(zip(errors, weights, strict=True), abs(node.value))
        elif node.op == "where":
            bound[node] = graph.where(node.args[0], *errors[1:])
        elif node.op in ("max", "min"):  # Round-off may have chosen the wrong one.
            lead = node.args[0] - node.args[1] if node.op == "max" else node.args[1] - node.args[0]
            both = graph.add(errors)
            is_clear = graph.call("fabs", lead) - 1e-14 * both
            bound[node] = graph.where(is_clear, graph.where(lead, *errors), both)
        else:
            bound[node] = graph.call("fabs", node) + graph.add(
                _carried(
                    partial(node, i),
                    error,
                    is_finite=node.op == "product" and min(node.weights) > 0,
                )
                for i, error in enumerate(errors)
                if node.args[i].depends and (node.op, i) != ("pow", 1)
            )
    return [bound[root] for root in roots]


def _carried(slope: Node, error: Node, *, is_finite: bool) -> Node:
    """Slope times error. A branch slows the compiler, so only a slope that may blow up has one."""
    product = slope.graph.call("fabs", slope) * error
    return product if is_finite else slope.graph.where(error, product, 0.0)


def evaluate(roots: Sequence[Node], arrays: Mapping[str, np.ndarray]) -> np.ndarray:
    """The roots, along the last axis, for symbols that index the last axis of the arrays."""
    values: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in operands_first(roots):
            args = [values[arg] for arg in node.args]
            if node.op == "symbol":
                values[node] = arrays[node.label[0]][..., node.label[1]]
            elif node.op in ("number", "sum"):
                terms = (w * arg for w, arg in zip(node.weights, args, strict=True))
                values[node] = sum(terms, np.float64(node.value))
            elif node.op == "product":
                values[node] = math.prod(a**w for w, a in zip(node.weights, args, strict=True))
            else:
                values[node] = FUNCTIONS[node.op](*args)
    return np.stack(np.broadcast_arrays(*(values[root] for root in roots)), axis=-1)
