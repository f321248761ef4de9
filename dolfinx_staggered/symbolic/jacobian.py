"""Jacobians in few operations, by eliminating the vertices of the linearised graph."""

import heapq
from collections.abc import Sequence

from dolfinx_staggered.symbolic.calculus import partial
from dolfinx_staggered.symbolic.graph import Node, mask, operands_first
from dolfinx_staggered.symbolic.matrices import Matrix

# A vertex with so many unknowns before it, and so many roots behind it, is a hub.
_HUB = 7
# Eliminating a vertex may add so many edges. The others are cheaper to take forwards.
_MOST_FILL = 8


def _sealed(node: Node) -> Node:
    """So that no product or sum repeats its operations. A factor that is a number stays free."""
    if node.op == "sum" and len(node.args) == 1 and not node.value:
        return node.weights[0] * node.graph.call("whole", node.args[0])
    return node.graph.call("whole", node)


def _times(outer: Node, inner: Node) -> Node:
    """The slope of a maximum selects, so that what it leaves out may be infinite."""
    numbers = {arm.value for arm in outer.args[1:] if arm.op == "number"}
    if outer.op == "where" and numbers == {0, 1}:
        return outer.graph.where(outer.args[0], *(arm * _sealed(inner) for arm in outer.args[1:]))
    return _sealed(outer) * _sealed(inner)


def jacobian(roots: Sequence[Node], symbols: Sequence[Node], *, keeps_hubs: bool = False) -> Matrix:
    """The derivatives of each root, in no form that could be analysed.

    A hub, such as the total slip of a crystal, would couple all unknowns. If it `keeps_hubs`, the
    change of each is one more column, with one more row that ties it to the others.
    """
    graph, sinks = symbols[0].graph, range(len(roots))
    linear = _Linearisation(roots, symbols)
    linear.eliminate_cheapest_first()
    columns, rows = list(symbols), list[dict[Node, Node]]()
    # What is left is taken forwards, as a branch must hide the slopes of the arm not taken.
    changes = {symbol: {symbol: graph.node(1)} for symbol in symbols}

    def change(edges: dict[Node, Node]) -> dict[Node, Node]:
        slopes = [(slope, changes.get(source, {})) for source, slope in edges.items()]
        moving = [s for s in columns if any(s in each for _, each in slopes)]
        return {s: graph.add(_times(p, each[s]) for p, each in slopes if s in each) for s in moving}

    reach = linear.roots_behind()
    for node in linear.left():
        if node in linear.branches:
            arms = [changes.get(arm, {}) for arm in node.args[1:]]
            moving = [s for s in columns if any(s in arm for arm in arms)]
            found = {
                s: graph.where(node.args[0], *(arm.get(s, graph.zero) for arm in arms))
                for s in moving
            }
        else:
            found = change(linear.into[node])
        changes[node] = {s: _sealed(each) for s, each in found.items() if not each.is_zero}
        if keeps_hubs and min(len(changes[node]), reach[node].bit_count()) >= _HUB:
            rows.append({s: -each for s, each in changes[node].items()} | {node: graph.node(1)})
            columns.append(node)
            changes[node] = {node: graph.node(1)}
    rows[:0] = [{s: _sealed(e) for s, e in change(linear.into[n]).items()} for n in sinks]
    return [[row.get(column, graph.zero) for column in columns] for row in rows]


class _Linearisation:
    """Each vertex changes by the sum of the changes of its sources, times the slopes of the edges.

    Attributes:
        into: For each node, and for the number of each root, its sources and their slopes.
        branches: The nodes that are one arm or the other. Their edges have no slope.
    """

    def __init__(self, roots: Sequence[Node], symbols: Sequence[Node]) -> None:
        graph = symbols[0].graph
        self.into: dict[Node | int, dict[Node, Node]] = {symbol: {} for symbol in symbols}
        self.branches: set[Node] = set()
        self._symbols, self._pinned = set(symbols), set(symbols)
        for node in operands_first(roots, mask(symbols)):
            edges: dict[Node, Node] = {}
            for i, arg in enumerate(node.args):
                if arg not in self.into or (node.op == "where" and i == 0):
                    continue
                if node.op == "where":
                    edges[arg] = graph.node(1)
                    self.branches.add(node)
                    self._pinned |= {node, arg}
                elif not (slope := _slope(node, i)).is_zero:
                    edges[arg] = edges.get(arg, graph.zero) + slope
            if edges:
                self.into[node] = edges
        for n, root in enumerate(roots):
            self.into[n] = {root: graph.node(1)} if root in self.into else {}
        self._out_of: dict[Node, dict[Node | int, None]] = {}
        for target, edges in reversed(list(self.into.items())):
            if isinstance(target, int) or target in self._out_of or target in self._symbols:
                for source in edges:
                    self._out_of.setdefault(source, {})[target] = None
            else:  # It leads only to a test, or to what has no slope.
                del self.into[target]

    def left(self) -> list[Node]:
        return [n for n in self.into if isinstance(n, Node) and n not in self._symbols]

    def roots_behind(self) -> dict[Node | int, int]:
        """A bit for each root that a vertex leads to."""
        bits: dict[Node | int, int] = {n: 1 << n for n in self.into if isinstance(n, int)}
        for node in reversed(self.left()):
            bits[node] = 0
            for target in self._out_of[node]:
                bits[node] |= bits[target]
        return bits

    def _cost(self, node: Node) -> int:
        """Markowitz's count of products, less the edges that go."""
        sources, targets = len(self.into[node]), len(self._out_of[node])
        return sources * targets - sources - targets

    def eliminate_cheapest_first(self) -> None:
        """As long as that adds few edges."""
        queue = [(self._cost(n), n.serial, n) for n in self.left() if n not in self._pinned]
        heapq.heapify(queue)
        while queue and queue[0][0] <= _MOST_FILL:
            cost, _, node = heapq.heappop(queue)
            if node not in self.into or cost != self._cost(node):
                continue
            sources, targets = self.into.pop(node), self._out_of.pop(node)
            for source, inner in sources.items():
                del self._out_of[source][node]
                for target in targets:
                    edges, path = self.into[target], _times(self.into[target][node], inner)
                    edges[source] = edges[source] + path if source in edges else path
                    self._out_of[source][target] = None
            for target in targets:
                del self.into[target][node]
            for other in (*sources, *targets):
                if isinstance(other, Node) and other not in self._pinned:
                    heapq.heappush(queue, (self._cost(other), other.serial, other))


def _slope(node: Node, position: int) -> Node:
    if node.op == "sum":
        return node.graph.node(node.weights[position])
    return partial(node, position)
