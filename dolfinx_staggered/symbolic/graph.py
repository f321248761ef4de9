"""Scalar expressions in a normal form, so that equal expressions are the same node."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy.special

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in ["sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh"]
    },
    "fabs": np.fabs,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "erf": scipy.special.erf,
    "pow": np.power,
    "where": lambda test, positive, otherwise: np.where(test > 0, positive, otherwise),
    "max": lambda a, b: np.where(a > b, a, b),
    "min": lambda a, b: np.where(a < b, a, b),
    "reciprocal": np.reciprocal,
    "exprel": scipy.special.exprel,  # (exp(x) − 1) / x
    "logrel": lambda x: np.where(x == 0, 1.0, np.log1p(x) / x),
    # Both are the identity. No sum or product merges with the first, and the second has no slope.
    "whole": lambda x: x,
    "frozen": lambda x: x,
    # Of what is known to be zero here, and is kept for its slopes.
    "vanishing": np.zeros_like,
}

# Terms that cancel to this share of their size differ by round-off alone.
_CANCELLED = 1e-14
_SAME = 1e-15


class Node:
    """One expression.

    Attributes:
        op: ``"number"``, ``"symbol"``, ``"sum"``, ``"product"`` or a key of `FUNCTIONS`.
        args: The operands.
        weights: The coefficient of each operand of a sum, or its integer power in a product.
        value: The number, or the constant term of a sum.
        label: The array and the index that a symbol stands for.
        depends: One bit for each symbol in the expression.
    """

    __slots__ = ("args", "depends", "graph", "label", "op", "serial", "value", "weights")

    def __init__(
        self,
        graph: Graph,
        op: str,
        args: tuple[Node, ...],
        weights: tuple[float, ...],
        value: float,
        label: tuple[str, int],
    ) -> None:
        self.graph, self.op, self.args = graph, op, args
        self.weights, self.value, self.label = weights, value, label
        self.serial: int = len(graph.nodes)
        self.depends: int = 1 << self.serial if op == "symbol" else mask(args)

    @property
    def is_zero(self) -> bool:
        return self.op == "number" and self.value == 0

    def __add__(self, other: Scalar) -> Node:
        return self.graph.sum([(self, 1), (other, 1)])

    def __sub__(self, other: Scalar) -> Node:
        return self.graph.sum([(self, 1), (other, -1)])

    def __rsub__(self, other: Scalar) -> Node:
        return self.graph.sum([(other, 1), (self, -1)])

    def __neg__(self) -> Node:
        return self.graph.sum([(self, -1)])

    def __mul__(self, other: Scalar) -> Node:
        return self.graph.product([(self, 1), (other, 1)])

    def __truediv__(self, other: Scalar) -> Node:
        return self.graph.product([(self, 1), (other, -1)])

    def __rtruediv__(self, other: Scalar) -> Node:
        return self.graph.product([(other, 1), (self, -1)])

    def __pow__(self, other: Scalar) -> Node:
        return self.graph.call("pow", self, other)

    def __abs__(self) -> Node:
        return self.graph.where(self, self, -self)

    __radd__ = __add__
    __rmul__ = __mul__


Scalar = Node | float


def mask(nodes: Iterable[Node]) -> int:
    """The bits of all symbols in the nodes."""
    bits = 0
    for node in nodes:
        bits |= node.depends
    return bits


def quotient(above: Node, below: Node) -> Node:
    """Like ``above / below``, but a number also where the two are proportional sums."""
    if above.op == below.op == "sum" and above.args == below.args:
        ratio = above.weights[0] / below.weights[0]
        if (above - ratio * below).is_zero:
            return above.graph.node(ratio)
    return above / below


def operands_first(roots: Iterable[Node], within: int | None = None) -> list[Node]:
    """All nodes under the roots, or those that hold a symbol of `within`, each after its own."""
    found: set[Node] = set()
    pending = list(roots)
    while pending:
        node = pending.pop()
        if node not in found and (within is None or node.depends & within):
            found.add(node)
            pending.extend(node.args)
    return sorted(found, key=lambda node: node.serial)


class Graph:
    """Makes nodes. They are ordered by age, so the same derivation gives the same C."""

    def __init__(self) -> None:
        self.nodes: dict[tuple[Any, ...], Node] = {}
        self._weights: dict[tuple[Any, ...], tuple[float, ...]] = {}
        self.zero = self.node(0.0)

    def _intern(
        self,
        op: str,
        args: tuple[Node, ...] = (),
        weights: tuple[float, ...] = (),
        value: float = 0.0,
        label: tuple[str, int] = ("", 0),
    ) -> Node:
        key = (op, args, weights, value, label)
        if key not in self.nodes:
            self.nodes[key] = Node(self, op, args, weights, value, label)
        return self.nodes[key]

    def node(self, value: Scalar) -> Node:
        return value if isinstance(value, Node) else self._intern("number", value=float(value))

    def symbol(self, array: str, index: int) -> Node:
        return self._intern("symbol", label=(array, index))

    def symbols(self, array: str, count: int) -> list[Node]:
        return [self.symbol(array, index) for index in range(count)]

    def sum(self, terms: Iterable[tuple[Scalar, float]], constant: float = 0.0) -> Node:
        """The constant plus each term times its weight. Nested sums are flattened."""
        collected: dict[Node | None, list[float]] = {None: [constant]}
        for term, weight in terms:
            node = self.node(term)
            if weight == 0:
                continue
            if node.op in ("number", "sum"):
                collected[None].append(weight * node.value)
                for inner, inner_weight in zip(node.args, node.weights, strict=True):
                    collected.setdefault(inner, []).append(weight * inner_weight)
            else:
                collected.setdefault(node, []).append(weight)
        constant = _total(collected.pop(None))
        totals = {node: _total(parts) for node, parts in collected.items() if node is not None}
        args = sorted((node for node in totals if totals[node] != 0), key=lambda n: n.serial)
        if not args:
            return self.node(constant)
        weights = self._familiar(tuple(args), tuple(totals[node] for node in args))
        if weights == (1.0,) and constant == 0:
            return args[0]
        return self._intern("sum", tuple(args), weights, constant)

    def _familiar(self, args: tuple[Node, ...], weights: tuple[float, ...]) -> tuple[float, ...]:
        """The weights of an earlier sum of these terms, or ±1, where only round-off differs."""
        weights = tuple(math.copysign(1, w) if abs(abs(w) - 1) < _SAME else w for w in weights)
        earlier = self._weights.setdefault((args, tuple(f"{w:.9e}" for w in weights)), weights)
        is_same = all(abs(a - b) <= _SAME * abs(a) for a, b in zip(earlier, weights, strict=True))
        return earlier if is_same else weights

    def add(self, terms: Iterable[Scalar]) -> Node:
        return self.sum((term, 1.0) for term in terms)

    def dot(self, left: Iterable[Scalar], right: Iterable[Scalar]) -> Node:
        return self.add(self.node(a) * b for a, b in zip(left, right, strict=True))

    def product(self, factors: Iterable[tuple[Scalar, float]]) -> Node:
        """Each factor to its integer power. Numbers move out; sums are not multiplied out."""
        scale = np.float64(1.0)
        powers: dict[Node, float] = {}
        for factor, power in factors:
            node = self.node(factor)
            if node.is_zero and power > 0:
                return self.zero
            with np.errstate(all="ignore"):
                if node.op == "number":
                    scale *= np.float64(node.value) ** power
                    continue
                if node.op == "sum" and len(node.args) == 1 and node.value == 0:
                    scale *= np.float64(node.weights[0]) ** power
                    node = node.args[0]
            nested = node.op == "product"
            for inner, own in zip(node.args, node.weights, strict=True) if nested else [(node, 1)]:
                powers[inner] = powers.get(inner, 0) + own * power
        args = sorted((node for node in powers if powers[node]), key=lambda node: node.serial)
        weights = tuple(powers[node] for node in args)
        if not args:
            return self.node(float(scale))
        core = args[0] if weights == (1,) else self._intern("product", tuple(args), weights)
        return self.sum([(core, float(scale))])

    def call(self, function: str, *operands: Scalar) -> Node:
        args = tuple(self.node(operand) for operand in operands)
        if function == "where":
            return self.where(*args)
        if all(arg.op == "number" for arg in args):
            with np.errstate(all="ignore"):
                return self.node(float(FUNCTIONS[function](*(arg.value for arg in args))))
        if function == "whole" and args[0].op not in ("sum", "product"):
            return args[0]
        if function == "pow" and args[1].op == "number":
            base, exponent = args[0], args[1].value
            if exponent == 0.5:
                return self.call("sqrt", base)
            if base.op == "sqrt" and exponent % 2 == 0:
                return self.product([(base.args[0], int(exponent) // 2)])
            if exponent.is_integer() and abs(exponent) <= 16:
                return self.product([(base, int(exponent))])
        return self._intern(function, args)

    def where(self, test: Scalar, positive: Scalar, otherwise: Scalar) -> Node:
        """`positive` where `test` > 0. It is the only branch: truth values are 1 and 0."""
        test, positive, otherwise = self.node(test), self.node(positive), self.node(otherwise)
        if positive is otherwise:
            return positive
        if test.op == "number":
            return positive if test.value > 0 else otherwise
        if test.op == "where" and all(branch.op == "number" for branch in test.args[1:]):
            inner, *branches = test.args
            return self.where(inner, *(self.where(b, positive, otherwise) for b in branches))
        return self._intern("where", (test, positive, otherwise))

    def maximum(self, a: Scalar, b: Scalar) -> Node:
        a, b = self.node(a), self.node(b)
        return b if a.value == -math.inf else a if b.value == -math.inf else self.where(a - b, a, b)

    def minimum(self, a: Scalar, b: Scalar) -> Node:
        a, b = self.node(a), self.node(b)
        return b if a.value == math.inf else a if b.value == math.inf else self.where(b - a, a, b)

    def rebuild(self, node: Node, args: list[Node]) -> Node:
        """The operation of `node` on other operands."""
        if node.op == "sum":
            return self.sum(zip(args, node.weights, strict=True), node.value)
        if node.op == "product":
            return self.product(zip(args, node.weights, strict=True))
        return self.call(node.op, *args) if args else node


def _total(parts: list[float]) -> float:
    total = float(sum(parts))
    cancelled = math.isfinite(total) and abs(total) <= _CANCELLED * sum(map(abs, parts))
    return 0.0 if cancelled else total
