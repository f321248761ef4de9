"""A small system of equations and complementarity conditions, which shrinks by substitution."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from dolfinx_staggered.symbolic.calculus import at_zero, degree, gradient, substitute
from dolfinx_staggered.symbolic.graph import Graph, Node, Scalar, mask, operands_first

_HUB = 8


class UnsupportedError(Exception):
    """The law has no such system. The message says why, and completes "because ..."."""


@dataclass(eq=False)
class Unknown:
    """It is at a bound that its residual pushes it against, or else the residual is zero.

    Attributes:
        symbol: What stands for it.
        lower: Its least value.
        upper: Its greatest.
        stays: Whether it must not be eliminated.
        block: The same for the components of one tensor, which share a measure of size.
        residual: It grows with the unknown. None until it is known.
    """

    symbol: Node
    lower: Node
    upper: Node
    stays: bool
    block: int
    residual: Node | None = None

    @property
    def is_bounded(self) -> bool:
        return not (math.isinf(self.lower.value) and math.isinf(self.upper.value))


class Equations:
    """The unknowns that are left, in the symbols ``unknown``."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.unknowns: list[Unknown] = []
        self._starts: dict[Node, Node] = {}
        self._tracked: list[list[Node]] = []

    def add(
        self,
        start: Scalar = 0.0,
        lower: Scalar = -math.inf,
        upper: Scalar = math.inf,
        *,
        stays: bool = False,
    ) -> Unknown:
        graph, number = self.graph, len(self._starts)
        unknown = Unknown(
            graph.symbol("unknown", number), graph.node(lower), graph.node(upper), stays, number
        )
        unknown.stays |= unknown.is_bounded
        inside = graph.minimum(unknown.upper, graph.maximum(unknown.lower, start))
        self._starts[unknown.symbol] = self.at_start([inside])[0]
        self.unknowns.append(unknown)
        return unknown

    def add_block(self, starts: Sequence[Scalar], *, stays: bool = False) -> list[Unknown]:
        block = [self.add(start, stays=stays) for start in starts]
        for each in block:
            each.block = block[0].block
        return block

    def start_at(self, unknown: Unknown, start: Node) -> None:
        self._starts[unknown.symbol] = self.at_start([start])[0]

    def at_start(self, nodes: Sequence[Node]) -> list[Node]:
        return substitute(nodes, self._starts.items())

    def renamed(self, nodes: Sequence[Node], symbols: Sequence[Node]) -> list[Node]:
        """With these symbols for the unknowns that are left."""
        return substitute(nodes, zip(symbols_of(self.unknowns), symbols, strict=True))

    def track(self, nodes: Iterable[Node]) -> list[Node]:
        """A list of the nodes, which takes part in all later substitutions."""
        self._tracked.append(list(nodes))
        return self._tracked[-1]

    @property
    def nodes(self) -> list[Node]:
        residuals = [u.residual for u in self.unknowns if u.residual is not None]
        return residuals + [node for each in self._tracked for node in each]

    def replace(self, values: Iterable[tuple[Node, Scalar]]) -> None:
        """Substitute everywhere. An unknown that is replaced is gone, with its residual."""
        given = dict(values)
        self.unknowns = [each for each in self.unknowns if each.symbol not in given]
        old = self.nodes
        new = dict(zip(old, substitute(old, given.items()), strict=True))
        for each in self.unknowns:
            each.residual = None if each.residual is None else new[each.residual]
        for nodes in self._tracked:
            nodes[:] = [new[node] for node in nodes]

    def eliminate(self, admits: Callable[[Node], bool] = lambda solution: True) -> bool:
        """Solve some of the equations that are linear in their own unknowns. Says if any were."""
        solved: dict[Node, Node] = {}
        for each in self.unknowns:
            if each.stays or each.residual is None or each.residual.depends & mask(solved):
                continue
            if each.symbol.depends & mask(solved.values()):
                continue
            solution = (
                each.residual if each.residual.is_zero else root_of(each.residual, each.symbol)
            )
            if solution is not None and admits(solution) and not self._is_hub(each, solution):
                solved[each.symbol] = solution
        if solved:
            self.replace(solved.items())
        return bool(solved)

    def _is_hub(self, unknown: Unknown, solution: Node) -> bool:
        """Whether it sums up many unknowns for many others, as a hardening of all slips does."""
        others = [each for each in self.unknowns if each is not unknown]
        before = {each.block for each in others if each.symbol.depends & solution.depends}
        behind = sum(
            bool(e.residual and e.residual.depends & unknown.symbol.depends) for e in others
        )
        return min(len(before), behind) >= _HUB

    def clip_multipliers(self, admits: Callable[[Node], bool]) -> None:
        """Eliminate each multiplier whose residual is linear, with a slope that it `admits`."""
        for each in self._multipliers():
            root = root_of(each.residual, each.symbol) if each.residual else None
            if each.residual and root and admits(gradient(each.residual, [each.symbol])[0]):
                self.replace([(each.symbol, self.graph.maximum(root, 0.0))])

    def _multipliers(self) -> list[Unknown]:
        return [u for u in self.unknowns if u.lower.is_zero and math.isinf(u.upper.value)]

    def invert_powers(self) -> None:
        """Eliminate each multiplier t whose residual is a + b (c t)^m, as a power law gives.

        Its slope at rest is infinite, and that of the inverse is zero.
        """
        for each in self._multipliers():
            assert each.residual is not None
            stand_in = self.graph.symbol("power", 0)
            for node in operands_first([each.residual], each.symbol.depends):
                exponent = node.args[1] if node.op == "pow" else self.graph.node(0.5)
                if node.op not in ("pow", "sqrt") or exponent.op != "number":
                    continue
                (residual,) = substitute([each.residual], [(node, stand_in)])
                power, zero = root_of(residual, stand_in), root_of(node.args[0], each.symbol)
                is_alone = power is not None and not power.depends & each.symbol.depends
                if is_alone and zero is not None and zero.is_zero and 0 < exponent.value < 1:
                    assert power is not None
                    base = self.graph.maximum(power, 0.0) ** float(f"{1 / exponent.value:.14g}")
                    self.replace([(each.symbol, base / gradient(node.args[0], [each.symbol])[0])])
                    break


def root_of(residual: Node, symbol: Node) -> Node | None:
    """The value of the symbol that makes the residual zero, if that is linear in it."""
    if degree([residual], [symbol]) != 1:
        return None
    (slope,) = gradient(residual, [symbol])
    return None if slope.is_zero else -at_zero([residual], [symbol])[0] / slope


def symbols_of(unknowns: Iterable[Unknown]) -> list[Node]:
    return [each.symbol for each in unknowns]
