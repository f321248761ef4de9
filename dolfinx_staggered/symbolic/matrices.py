"""Small symmetric matrices of expressions."""

import math
from collections.abc import Sequence

from dolfinx_staggered.symbolic.graph import Node

Matrix = list[list[Node]]


def positive(node: Node) -> Node:
    """The node, or NaN where it is not positive: a lost convexity must not pass for a result."""
    return node.graph.where(node, node, math.nan)


def times(matrix: Matrix, vector: Sequence[Node]) -> list[Node]:
    return [vector[0].graph.dot(row, vector) for row in matrix]


def entries(matrix: Matrix) -> list[Node]:
    return [entry for row in matrix for entry in row]


def block(matrix: Matrix, indices: Sequence[int]) -> Matrix:
    return [[matrix[i][j] for j in indices] for i in indices]


class Elimination:
    """Gaussian elimination of some unknowns from ``matrix @ x = right``, positive definite.

    Attributes:
        matrix: The Schur complement, in the rows and columns of the other unknowns.
        right: Its right-hand side.
    """

    def __init__(self, matrix: Matrix, right: Sequence[Node], unknowns: Sequence[int]) -> None:
        self.matrix, self.right = [list(row) for row in matrix], list(right)
        self._steps: list[tuple[int, Node, list[int]]] = []
        left = list(range(len(right)))
        for i in unknowns:
            left.remove(i)
            pivot = positive(self.matrix[i][i])
            coupled = [j for j in left if not self.matrix[i][j].is_zero]
            self._steps.append((i, pivot, coupled))
            for j in coupled:
                factor = self.matrix[i][j] / pivot
                self.right[j] -= factor * self.right[i]
                for k in coupled[: coupled.index(j) + 1]:
                    self.matrix[j][k] -= factor * self.matrix[i][k]
                    self.matrix[k][j] = self.matrix[j][k]

    def complete(self, others: dict[int, Node]) -> list[Node]:
        """All unknowns, given those that were not eliminated."""
        x = dict(others)
        for i, pivot, coupled in reversed(self._steps):
            known = pivot.graph.add(self.matrix[i][j] * x[j] for j in coupled)
            x[i] = (self.right[i] - known) / pivot
        return [x[i] for i in range(len(self.right))]


def solve(matrix: Matrix, right: Sequence[Node]) -> list[Node]:
    return Elimination(matrix, right, range(len(right))).complete({})


def square_root(form: Matrix) -> Matrix:
    """Rows L with ``L.T @ L = form``, for a positive semidefinite form."""
    rest, rows = [list(row) for row in form], []
    for i in range(len(form)):
        pivot, graph = rest[i][i], rest[i][i].graph
        scale = graph.where(pivot - 1e-13 * form[i][i], 1 / pivot**0.5, 0.0)
        if not scale.is_zero:
            row = [graph.zero] * i + [scale * entry for entry in rest[i][i:]]
            rows.append(row)
            rest = [[a - row[j] * row[k] for k, a in enumerate(r)] for j, r in enumerate(rest)]
    return rows
