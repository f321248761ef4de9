"""Principal values and axes of a symmetric 3 x 3 matrix of expressions.

Jacobi's rotations need no case for equal values. Those that a zero entry makes idle drop out of
the graph, so a matrix that does not leave the plane takes one.
"""

from collections.abc import Sequence

from dolfinx_staggered.symbolic.graph import Node
from dolfinx_staggered.symbolic.matrices import Matrix, times

PAIRS = ((0, 1), (0, 2), (1, 2))
_SWEEPS = 4


def diagonalise(matrix: Matrix) -> tuple[list[Node], Matrix]:
    """The principal values in no order, and an axis for each. Neither has a slope."""
    graph = matrix[0][0].graph
    a = [[graph.call("frozen", entry) for entry in row] for row in matrix]
    axes = [[graph.node(float(i == j)) for j in range(3)] for i in range(3)]

    def turned(cosine: Node, sine: Node, x: Node, y: Node) -> list[Node]:
        return [
            graph.call("whole", each) for each in (cosine * x - sine * y, sine * x + cosine * y)
        ]

    for p, q in PAIRS * _SWEEPS:
        if a[p][q].is_zero:
            continue
        half = graph.call("whole", (a[q][q] - a[p][p]) / 2)
        root = (half**2 + a[p][q] ** 2) ** 0.5 + 1e-150
        tangent = graph.call("whole", a[p][q] / (half + graph.where(half, root, -root)))
        cosine = graph.call("whole", 1 / (1 + tangent**2) ** 0.5)
        sine, r = graph.call("whole", tangent * cosine), 3 - p - q
        a[p][p], a[q][q] = a[p][p] - tangent * a[p][q], a[q][q] + tangent * a[p][q]
        a[p][q] = a[q][p] = graph.zero
        a[r][p], a[r][q] = a[p][r], a[q][r] = turned(cosine, sine, a[r][p], a[r][q])
        for i in range(3):
            axes[p][i], axes[q][i] = turned(cosine, sine, axes[p][i], axes[q][i])
    return [a[i][i] for i in range(3)], axes


def descending(rows: Sequence[Sequence[Node]]) -> Matrix:
    """Three rows, sorted by their first entries."""
    found, graph = [list(row) for row in rows], rows[0][0].graph
    for i, j in ((0, 1), (1, 2), (0, 1)):
        is_swapped, pairs = found[j][0] - found[i][0], list(zip(found[i], found[j], strict=True))
        found[i] = [graph.where(is_swapped, b, a) for a, b in pairs]
        found[j] = [graph.where(is_swapped, a, b) for a, b in pairs]
    return found


def in_axes(matrix: Matrix, axes: Matrix) -> Matrix:
    images = [times(matrix, axis) for axis in axes]
    return [times(axes, image) for image in images]


def in_own_axes(matrix: Matrix, values: Sequence[Node], axes: Matrix) -> Matrix:
    """The diagonal of the principal values, with the slopes that the matrix has in fixed axes."""
    graph, turned = values[0].graph, in_axes(matrix, axes)
    diagonal = [[values[i] * (i == j) for j in range(3)] for i in range(3)]
    return [
        [known + graph.call("vanishing", each - known) for each, known in zip(*rows, strict=True)]
        for rows in zip(turned, diagonal, strict=True)
    ]


def principal_values(matrix: Matrix) -> list[Node]:
    """From the greatest down. The first two derivatives are exact where the values differ."""
    graph = matrix[0][0].graph
    values, axes = diagonalise(matrix)
    turned = in_own_axes(matrix, values, axes)
    found = [turned[i][i] for i in range(3)]
    for i, j in PAIRS:
        gap = values[i] - values[j]
        is_apart = gap**2 - 1e-16 * (values[i] ** 2 + values[j] ** 2) - 1e-280
        shift = graph.where(is_apart, 1 / gap, 0.0) * turned[i][j] ** 2
        found[i], found[j] = found[i] + shift, found[j] - shift
    return [row[0] for row in descending([[value] for value in found])]
