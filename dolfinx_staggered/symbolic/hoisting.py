"""Takes out of an iteration all that does not change in it."""

import collections
import itertools
import math
from collections.abc import Sequence

from dolfinx_staggered.symbolic.calculus import substitute
from dolfinx_staggered.symbolic.graph import Node, mask, operands_first

_MOST_TERMS = 12
_CHEAP = ("number", "symbol", "sum", "product", "whole", "frozen", "fabs", "max", "min", "where")

#: A sum of products. The keys vary, or are 1, and the values do not.
Polynomial = dict[Node, Node]


def hoist(
    roots: Sequence[Node], varying: Sequence[Node], array: str
) -> tuple[list[Node], list[Node]]:
    """The roots with an array's symbols for all that is free of the `varying`, and its values."""
    graph, bits = roots[0].graph, mask(varying)
    symbols: dict[Node, Node] = {}
    new: dict[Node, Node] = {}

    def named(node: Node) -> Node:
        if node.depends & bits:
            return new[node]
        if not node.args:
            return node
        if node.op == "sum" and len(node.args) == 1 and not node.value and node.weights[0] == -1:
            return -named(node.args[0])
        return symbols.setdefault(node, graph.symbol(array, len(symbols)))

    for node in operands_first(roots, bits):
        if node.op not in ("sum", "product"):
            new[node] = graph.rebuild(node, [named(arg) for arg in node.args])
            continue
        pairs = list(zip(node.args, node.weights, strict=True))
        fixed = [pair for pair in pairs if not pair[0].depends & bits]
        others = [(new[arg], weight) for arg, weight in pairs if arg.depends & bits]
        if node.op == "sum":
            new[node] = graph.sum([*others, (named(graph.sum(fixed, node.value)), 1)])
        else:
            new[node] = graph.product([*others, (named(graph.product(fixed)), 1)])
    return [named(root) for root in roots], list(symbols)


def reuse(
    roots: Sequence[Node], known: Sequence[Node], array: str
) -> tuple[list[Node], list[Node]]:
    """The roots with an array's symbols for what the `known` have computed too, and its values.

    Sums and products alone are left, since they take no longer to repeat than to keep.
    """
    computed: set[Node] = set()
    for node in operands_first(known):
        if node.op not in _CHEAP or computed.intersection(node.args):
            computed.add(node)
    own = [node for node in operands_first(roots) if node not in computed]
    met = dict.fromkeys(n for n in (*roots, *(a for n in own for a in n.args)) if n in computed)
    symbols = known[0].graph.symbols(array, len(met))
    return substitute(roots, zip(met, symbols, strict=True)), list(met)


def with_collected_terms(roots: Sequence[Node], varying: Sequence[Node]) -> list[Node]:
    """Where it leaves less to do, write a sum by the powers of what varies in it.

    A flow along a fixed direction thus turns a product of two tensors into a few scalars.
    """
    return _Collection(roots, mask(varying)).roots


class _Collection:
    def __init__(self, roots: Sequence[Node], bits: int) -> None:
        self._graph, self._bits = roots[0].graph, bits
        self._one = self._graph.node(1)
        self._polynomials: dict[Node, Polynomial] = {}
        self._new: dict[Node, Node] = {}
        nodes = operands_first(roots, bits)
        users = collections.Counter([*roots, *(arg for node in nodes for arg in node.args)])
        # The operations of a node, with its share of those that collecting would do away with.
        costs: dict[Node, float] = {}
        for node in nodes:
            moving = [arg for arg in node.args if arg.depends & bits]
            direct = self._rebuilt(node)
            polynomial = self._expanded(node) if node.op in ("sum", "product") else None
            if polynomial is None or len(polynomial) > _MOST_TERMS:
                self._new[node], self._polynomials[node] = direct, self._as_one_term(direct)
                costs[node] = 0
                continue
            cost = len(moving) + sum(costs[arg] / users[arg] for arg in moving)
            collected = sum(1 + (key.op == "product") for key in polynomial if key is not self._one)
            is_shorter = node.op == "sum" and collected < cost
            self._new[node] = self._sum(polynomial) if is_shorter else direct
            self._polynomials[node], costs[node] = polynomial, collected if is_shorter else cost
        self.roots = [self._new.get(root, root) for root in roots]

    def _whole(self, node: Node) -> Node:
        return self._graph.call("whole", node)

    def _rebuilt(self, node: Node) -> Node:
        """The factors that vary are kept together, as other products may have the same."""
        graph, args = self._graph, [self._new.get(arg, arg) for arg in node.args]
        if node.op != "product":
            return graph.rebuild(node, args)
        pairs = list(zip(args, node.weights, strict=True))
        moving = graph.product(pair for pair in pairs if pair[0].depends & self._bits)
        fixed = [pair for pair in pairs if not pair[0].depends & self._bits]
        return graph.product([(self._whole(moving), 1), *fixed]) if fixed else moving

    def _as_one_term(self, node: Node) -> Polynomial:
        if node.op != "product":
            return {self._whole(node): self._one}
        pairs, graph = list(zip(node.args, node.weights, strict=True)), self._graph
        moving = graph.product(pair for pair in pairs if pair[0].depends & self._bits)
        fixed = graph.product(pair for pair in pairs if not pair[0].depends & self._bits)
        return {self._whole(moving): fixed}

    def _polynomial(self, node: Node) -> Polynomial:
        return self._polynomials.get(node) or {self._one: node}

    def _expanded(self, node: Node) -> Polynomial | None:
        graph, pairs = self._graph, list(zip(node.args, node.weights, strict=True))
        if node.op == "sum":
            terms = [(self._one, graph.node(node.value))]
            for arg, weight in pairs:
                terms += [(key, weight * value) for key, value in self._polynomial(arg).items()]
        else:
            moving = [(arg, power) for arg, power in pairs if arg.depends & self._bits]
            factors = [self._polynomial(arg) for arg, _ in moving]
            # A product of two differences would lose twice their digits if it were multiplied out.
            if any(power != 1 for _, power in moving) or sum(self._one in f for f in factors) > 1:
                return None
            if math.prod(map(len, factors)) > _MOST_TERMS:
                return None
            fixed = graph.product(pair for pair in pairs if pair not in moving)
            terms = [
                (
                    graph.product((key, 1) for key, _ in choice),
                    graph.product([(fixed, 1), *((value, 1) for _, value in choice)]),
                )
                for choice in itertools.product(*(each.items() for each in factors))
            ]
        values = collections.defaultdict(list)
        for key, value in terms:
            values[key].append(value)
        totals = {key: graph.add(each) for key, each in values.items()}
        return {key: total for key, total in totals.items() if not total.is_zero}

    def _sum(self, polynomial: Polynomial) -> Node:
        terms = (self._whole(key) * self._whole(value) for key, value in polynomial.items())
        return self._graph.add(terms)
