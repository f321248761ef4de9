"""The step of Newton's method that active_set.c takes, for unknowns of which some have bounds."""

import math
from collections.abc import Sequence

from dolfinx_staggered.symbolic.calculus import substitute
from dolfinx_staggered.symbolic.economy import without_vanishing
from dolfinx_staggered.symbolic.graph import Node
from dolfinx_staggered.symbolic.hoisting import hoist
from dolfinx_staggered.symbolic.jacobian import jacobian
from dolfinx_staggered.symbolic.matrices import Matrix, entries, solve_sparse

#: What active_set.c sets beside the unknowns.
CONTROLS = ("held", "viscosity", "anchor")
# Surfaces that are active together may depend on one another. This share of their stiffness, as
# hardening in Newton's matrix alone, picks one of the solutions.
_REGULARISATION = 1e-8


def newton_step(
    residuals: Sequence[Node], x: Sequence[Node], limits: Sequence[Sequence[Node] | None]
) -> dict[str, dict[str, list[Node]]]:
    """The members that ``step`` and ``chord`` set. The second reuses the factors of the first."""
    graph, size = x[0].graph, len(x)
    held, viscosity, anchor = (graph.symbols(name, size) for name in CONTROLS)
    multipliers = [i for i in range(size) if limits[i]]
    free = [i for i in range(size) if not limits[i]]
    matrix = _matrix(residuals, x)
    may_move, stiffness = [graph.node(1)] * len(matrix), [graph.zero] * size
    residuals, damped = without_vanishing(residuals), [list(row) for row in matrix]
    for i in multipliers or free:
        stiffness[i] = _stiffness(matrix, i)
        residuals[i] += viscosity[i] * (x[i] - anchor[i])
        damped[i][i] += viscosity[i] + _REGULARISATION * bool(limits[i]) * stiffness[i]
    for i, bounds in enumerate(limits):
        if bounds:
            may_move[i] = graph.where(held[i], 0.0, _is_let_go(x[i], residuals[i], *bounds))
    # A multiplier's own slope may be zero, until the others have been eliminated.
    first = multipliers if len(multipliers) > max(len(free), 2) else free
    right = graph.symbols("right", size)
    ties = [graph.zero] * (len(matrix) - size)
    changes = solve_sparse(damped, [*right, *ties], may_move, first)[:size]
    chord, factors = hoist(changes, right, "factor")
    given = [(symbol, -each) for symbol, each in zip(right, residuals, strict=True)]
    both = {"residual": residuals, "may_move": may_move[:size]}
    return {
        "step": both
        | {"change": substitute(changes, given), "stiffness": stiffness, "factor": factors},
        "chord": {f"next_{name}": nodes for name, nodes in both.items()}
        | {"next_change": substitute(chord, given)},
    }


def _matrix(residuals: Sequence[Node], x: Sequence[Node]) -> Matrix:
    """With more rows and columns for hubs, unless an equation would then lose its own unknown."""
    matrix = jacobian(residuals, x, keeps_hubs=True)
    if len(matrix) > len(x) and any(_stiffness(matrix, i).is_zero for i in range(len(x))):
        matrix = jacobian(residuals, x)
    values = iter(without_vanishing(entries(matrix)))
    return [[next(values) for _ in row] for row in matrix]


def _stiffness(matrix: Matrix, i: int) -> Node:
    """An estimate of how a residual grows with its unknown, once the others have followed."""
    graph = matrix[i][i].graph
    through = [
        matrix[i][j] * row[i] * graph.where(abs(row[j]), 1 / row[j], 0.0)
        for j, row in enumerate(matrix)
        if j != i
    ]
    return graph.call("whole", graph.add(map(abs, [matrix[i][i], *through])))


def _is_let_go(x: Node, residual: Node, lower: Node, upper: Node) -> Node:
    """Zero if the unknown is on a bound that its residual does not pull it away from."""
    graph = x.graph
    may_fall, may_rise = (
        graph.node(1) if math.isinf(room.value) else graph.where(room, 1.0, 0.0)
        for room in (x - lower, upper - x)
    )
    if may_rise.op == "number":
        return graph.where(-residual, 1.0, may_fall)
    is_free = graph.where(-residual, may_rise, graph.where(may_fall, may_rise, 0.0))
    return graph.where(residual, may_fall, is_free)
