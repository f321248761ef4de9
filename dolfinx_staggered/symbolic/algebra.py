"""Finds structure in expression graphs: proportions, and norms of affine functions."""

from collections.abc import Sequence

import numpy as np

from dolfinx_staggered.symbolic.calculus import at_zero, degree, evaluate, gradient, hessian
from dolfinx_staggered.symbolic.graph import Node, operands_first
from dolfinx_staggered.symbolic.matrices import Matrix, entries, square_root

_MOST_TERMS = 500


def terms_of(node: Node) -> dict[Node, float]:
    """Those of a sum, with their weights. A constant term is a multiple of the node 1."""
    one = node.graph.node(1)
    if node.op not in ("sum", "number"):
        return {node: 1.0}
    return dict(zip(node.args, node.weights, strict=True)) | (
        {one: node.value} if node.value else {}
    )


def expand(root: Node) -> Node:
    """With the products of sums multiplied out, as far as that stays short."""
    graph, new = root.graph, dict[Node, Node]()
    for node in operands_first([root]):
        if node.op == "sum":
            pairs = zip(node.args, node.weights, strict=True)
            new[node] = graph.sum(((new[arg], weight) for arg, weight in pairs), node.value)
        elif node.op == "product":
            powers = list(zip(node.args, node.weights, strict=True))
            total = graph.product((arg, power) for arg, power in powers if power < 0)
            for factor in (new[arg] for arg, power in powers for _ in range(int(power))):
                left, right = terms_of(total), terms_of(factor)
                if len(left) * len(right) > _MOST_TERMS:
                    total *= factor
                else:
                    total = graph.sum((a * b, left[a] * right[b]) for a in left for b in right)
            new[node] = total
        else:
            new[node] = node
    return new[root]


def multiples(nodes: Sequence[Node], unit: Node) -> list[float] | None:
    """The numbers by which the nodes are multiples of the unit, up to round-off, if they are."""
    reference = terms_of(expand(unit))
    if not reference:
        return [0.0] * len(nodes) if all(expand(node).is_zero for node in nodes) else None
    found, first = [], next(iter(reference))
    for node in nodes:
        terms = terms_of(expand(node))
        ratios = [terms.get(key, 0.0) / weight for key, weight in reference.items()]
        if terms.keys() - reference.keys() or np.ptp(ratios) > 1e-11 * (1 + abs(ratios[0])):
            return None
        found.append(terms.get(first, 0.0) / reference[first])
    return found


def isotropic_factor(matrix: Matrix) -> Node | None:
    """The factor by which the matrix is a multiple of the identity, if it is."""
    ratios = multiples(entries(matrix), matrix[0][0])
    if ratios is None:
        return None
    if not any(ratios):
        return matrix[0][0].graph.zero
    is_identity = np.abs(ratios - np.eye(len(matrix)).ravel()).max() < 1e-11
    return matrix[0][0] if is_identity else None


def is_absolute_value(node: Node) -> bool:
    return node.op == "where" and node is abs(node.args[0])


def as_norm(node: Node, symbols: Sequence[Node]) -> tuple[Node, list[Node], Node] | None:
    """A factor, a vector that is affine in the symbols, and a power: (factor |vector|)^power."""
    graph = node.graph
    if is_absolute_value(node) and degree(node.args[:1], symbols) == 1:
        first = next(slope for slope in gradient(node.args[0], symbols) if not slope.is_zero)
        scale = first if first.op == "number" else graph.node(1)
        return abs(scale), [node.args[0] / scale], graph.node(1)
    if node.op not in ("sqrt", "pow") or degree(node.args[:1], symbols) != 2:
        return None
    square, power = node.args[0], 2 * node.args[1] if node.op == "pow" else graph.node(1)
    symbols = [symbol for symbol in symbols if square.depends & symbol.depends]
    slopes = gradient(square / 2, symbols)
    form, scale = hessian(slopes, symbols), graph.node(1)
    if not form[0][0].is_zero and (ratios := multiples(entries(form), form[0][0])):
        scale, size = form[0][0], len(symbols)
        form = [[graph.node(r) for r in ratios[i * size : (i + 1) * size]] for i in range(size)]
    offsets = at_zero(slopes, symbols)
    rows = square_root([[*row, offset / scale] for row, offset in zip(form, offsets, strict=True)])
    vector = [graph.dot(row, [*symbols, 1.0]) for row in rows]
    if not vector or not _agree(square, scale * graph.dot(vector, vector)):
        return None
    return scale**0.5, vector, power


def _agree(first: Node, second: Node) -> bool:
    """Whether two sums of squares are equal at random values of all sizes."""
    labels = [node.label for node in operands_first([first, second]) if node.op == "symbol"]
    rng, width = np.random.default_rng(0), 1 + max(index for _, index in labels)
    sizes = np.geomspace(1e-30, 1e6, 73)[:, None]
    arrays = {name: sizes * rng.uniform(0.1, 1, (len(sizes), width)) for name, _ in labels}
    if "parameter" in arrays:
        arrays["parameter"] = rng.uniform(0.3, 0.4, (len(sizes), width))
    values = evaluate([first, second], arrays)
    a, b = values[np.isfinite(values).all(axis=1)].T
    return len(a) > 8 and bool((np.abs(a - b) <= 1e-9 * np.abs(a)).all())
