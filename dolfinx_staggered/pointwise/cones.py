"""The corners of a law: the apex of a norm, and the edges where principal values meet.

A cone has a vector ξ of forces, and a move w that is normal to the level sets of its size N(ξ),
in proportion to a pull μ. The direction of ξ is lost at a corner, but that of the trial vector
v = ξ + h w is not, for any h > 0, and w and N are explicit and continuous in v and μ. Where ξ
falls with w as −h w, v is known beforehand, and this is the radial return.
"""

from collections.abc import Callable, Sequence

import numpy as np

from dolfinx_staggered.materials.variables import DEVIATORIC, orthonormal_basis
from dolfinx_staggered.pointwise.equations import Equations, root_of, symbols_of
from dolfinx_staggered.symbolic.algebra import is_absolute_value, isotropic_factor
from dolfinx_staggered.symbolic.calculus import at_zero, degree, gradient, hessian
from dolfinx_staggered.symbolic.graph import Node, mask, operands_first
from dolfinx_staggered.symbolic.matrices import Elimination, Matrix, entries
from dolfinx_staggered.symbolic.spectral import PAIRS, descending, diagonalise, in_axes, in_own_axes

_DEVIATORS = orthonormal_basis(DEVIATORIC)[0]


def length(vector: Sequence[Node]) -> Node:
    return abs(vector[0]) if len(vector) == 1 else vector[0].graph.dot(vector, vector) ** 0.5


class Cone:
    """What both kinds share.

    Attributes:
        vector: ξ.
        sizes: The unknowns N.
        moves: The symbols of w.
        pulls: μ, one for each size.
        is_blunt: Whether the solution cannot lie at the apex unless μ is zero.
    """

    def __init__(self, equations: Equations, vector: Sequence[Node], sizes: int) -> None:
        self._equations, self._graph = equations, equations.graph
        self.vector = equations.track(vector)
        self.sizes = equations.add_block([0.0] * sizes)
        self.moves = symbols_of(equations.add_block([0.0] * len(vector)))
        self.pulls = equations.track([self._graph.zero] * sizes)
        self.is_blunt = False

    def start(self) -> None:
        """Once the vector is in the unknowns alone."""
        for size, value in zip(self.sizes, self._measure(self.vector), strict=True):
            self._equations.start_at(size, value)

    def _measure(self, vector: Sequence[Node]) -> list[Node]:
        raise NotImplementedError

    def _return(self, trial: Sequence[Node], stiffness: Node) -> None:
        raise NotImplementedError

    def _return_obliquely(self, trial: Sequence[Node], matrix: Matrix) -> bool:
        return False

    def name_lengths(self) -> None:
        """Put what is known of |w| in the place of its formula."""

    def resolve(self, typical: Callable[[], Node]) -> None:
        """Replace w, with new unknowns for the trial vector where it is not known beforehand."""
        equations, graph = self._equations, self._graph
        if degree(self.vector, self.moves) <= 1:
            matrix = [gradient(-entry, self.moves) for entry in self.vector]
            trial, stiffness = at_zero(self.vector, self.moves), isotropic_factor(matrix)
            if stiffness is not None and (self.is_blunt or not stiffness.is_zero):
                return self._return([graph.call("whole", each) for each in trial], stiffness)
            if self._return_obliquely(trial, matrix):
                return None
        unknowns, stiffness = equations.add_block(self.vector, stays=True), typical()
        for each, entry, move in zip(unknowns, self.vector, self.moves, strict=True):
            each.residual = each.symbol - entry - stiffness * move
        return self._return(symbols_of(unknowns), stiffness)


class NormCone(Cone):
    """N = |ξ|."""

    def __init__(self, equations: Equations, vector: Sequence[Node]) -> None:
        super().__init__(equations, vector, 1)
        self._length = equations.add()

    def _measure(self, vector: Sequence[Node]) -> list[Node]:
        return [length(vector)]

    def name_lengths(self) -> None:
        graph, moves, own = self._graph, self.moves, self._length.symbol
        found: list[tuple[Node, Node]] = []
        for node in operands_first(self._equations.nodes, mask(moves)):
            if is_absolute_value(node) and len(moves) == 1:
                square, power = node.args[0] ** 2, graph.node(1)
            elif node.op in ("sqrt", "pow"):
                square, power = node.args[0], 2 * node.args[1] if node.args[1:] else graph.node(1)
            else:
                continue
            if degree([square], moves) != 2 or power.depends & mask(moves):
                continue
            slopes = gradient(square / 2, moves)
            rest, *offsets = at_zero([square, *slopes], moves)
            factor = isotropic_factor(hessian(slopes, moves))
            if factor is not None and all(each.is_zero for each in offsets):
                size = factor**0.5 * own if rest.is_zero else (factor * own**2 + rest) ** 0.5
                found.append((node, size**power))
        if found:
            self._equations.replace(found)

    def _return(self, trial: Sequence[Node], stiffness: Node) -> None:
        graph, (size,), (pull,) = self._graph, self.sizes, self.pulls
        reach, own = length(trial), self._length.symbol
        if self.is_blunt:
            left, is_linear = reach - stiffness * own, degree([pull], [size.symbol]) <= 1
            size.residual = size.symbol - (left if is_linear else graph.maximum(left, 0.0))
            self._length.residual = own - pull
        else:
            size.residual = size.symbol - graph.maximum(reach - stiffness * pull, 0.0)
            self._length.residual = own - graph.minimum(pull, reach / stiffness)
        if len(trial) == 1:
            moves = [graph.where(trial[0], 1.0, -1.0) * own]
        else:
            moves = [own * each / reach for each in trial]
        self._equations.replace(zip(self.moves, moves, strict=True))

    def _return_obliquely(self, trial: Sequence[Node], matrix: Matrix) -> bool:
        """With ξ = ξ₀ − M w, the unit normal solves (N + μ M) n = ξ₀, which leaves |n| = 1."""
        graph, (size,), own = self._graph, self.sizes, self._length.symbol
        pairs = zip(
            entries(matrix), entries(list(map(list, zip(*matrix, strict=True)))), strict=True
        )
        if not self.is_blunt or not all((a - b).is_zero for a, b in pairs):
            return False
        trial = [graph.call("whole", each) for each in trial]
        shift = graph.call("whole", graph.maximum(size.symbol, 1e-18 * length(trial)))
        shifted = [
            [own * entry + shift * (i == j) for j, entry in enumerate(row)]
            for i, row in enumerate(matrix)
        ]
        normal = Elimination(shifted, trial, range(len(trial))).complete({})
        normal = [graph.call("whole", each) for each in normal]
        # Other unknowns may cancel the trial vector. Its round-off must not decide the solution.
        (blur,) = self._equations.at_start([1e-14 * length(trial)])
        shortness = graph.call("whole", 1 / length([*normal, blur / shifted[0][0]]))
        size.residual, self._length.residual = shortness - 1, own - self.pulls[0]
        moves = (graph.call("whole", own * shortness) * each for each in normal)
        self._equations.replace(zip(self.moves, moves, strict=True))
        # Where the yield condition gives N, |n| = 1 takes its place.
        users = [
            each
            for each in self._equations.unknowns
            if each.is_bounded and each.residual and each.residual.depends & size.symbol.depends
        ]
        if len(users) == 1 and users[0].residual and users[0].symbol.depends & mask(self.pulls):
            value = root_of(users[0].residual, size.symbol)
            if value is not None:
                users[0].residual, size.residual = size.residual, size.symbol - value
        return True


class SpectralCone(Cone):
    """ξ is the deviator of a tensor, and N are the two gaps between its principal values."""

    def __init__(self, equations: Equations, tensor: Matrix) -> None:
        graph = equations.graph
        parts = [graph.dot(entries(tensor), member.ravel().tolist()) for member in _DEVIATORS]
        kept = [i for i, part in enumerate(parts) if i < 2 or not part.is_zero]
        self._basis = _DEVIATORS[kept]
        super().__init__(equations, [parts[i] for i in kept], 2)
        mean, (a, b) = graph.add(tensor[i][i] for i in range(3)) / 3, symbols_of(self.sizes)
        self.principal_values = [mean + (2 * a + b) / 3, mean + (b - a) / 3, mean - (a + 2 * b) / 3]

    def _tensor(self, vector: Sequence[Node]) -> Matrix:
        rows = np.moveaxis(self._basis, 0, -1).tolist()
        return [[self._graph.dot(vector, weights) for weights in row] for row in rows]

    def _measure(self, vector: Sequence[Node]) -> list[Node]:
        values = [row[0] for row in descending([[v] for v in diagonalise(self._tensor(vector))[0]])]
        return [values[0] - values[1], values[1] - values[2]]

    def _return(self, trial: Sequence[Node], stiffness: Node) -> None:
        graph, tensor, (first, second) = self._graph, self._tensor(trial), self.pulls
        values, axes = diagonalise(tensor)
        rows = descending([[value, *axis] for value, axis in zip(values, axes, strict=True)])
        values, axes = [row[0] for row in rows], [row[1:] for row in rows]
        moves_on = mask(trial) & mask(symbols_of(self._equations.unknowns))
        turned = in_own_axes(tensor, values, axes)
        if moves_on:
            values = [turned[i][i] for i in range(3)]
        gaps = [graph.call("whole", values[i] - values[i + 1]) for i in range(2)]
        # The nearest ordered values: a gap that would be negative closes, and shifts the other.
        a, b = (
            gaps[0] - stiffness * (2 * first - second),
            gaps[1] - stiffness * (2 * second - first),
        )
        a, b = a + graph.minimum(b, 0.0) / 2, b + graph.minimum(a, 0.0) / 2
        for size, gap in zip(self.sizes, (a, b), strict=True):
            size.residual = size.symbol - graph.maximum(gap, 0.0)
        # The symbols are cheaper, but would leave an unknown trial vector without a pivot.
        kept = [graph.maximum(gap, 0.0) for gap in (a, b)] if moves_on else symbols_of(self.sizes)
        lost = [gap - size for gap, size in zip(gaps, kept, strict=True)]
        parts = {(0, 0): lost[0], (2, 2): -lost[1]}
        for i, j in PAIRS if moves_on else ():  # These are zero, but their slopes turn the axes.
            gap, is_closed = graph.add(gaps[i:j]), graph.where(graph.add([a, b][i:j]), 0.0, 1.0)
            share = graph.where(gap - 1e-9 * graph.add(gaps), graph.add(lost[i:j]) / gap, is_closed)
            parts[i, j] = 2 * graph.call("frozen", share) * turned[i][j]
        moves = []
        for member in self._basis.tolist():
            along = in_axes([[graph.node(entry) for entry in row] for row in member], axes)
            terms = (graph.call("whole", along[i][j]) * part for (i, j), part in parts.items())
            moves.append(graph.add(terms) / stiffness)
        self._equations.replace(zip(self.moves, moves, strict=True))


def typical_stiffness(
    equations: Equations,
    vector: Sequence[Node],
    moves: Sequence[Node],
    increments: Sequence[Node],
    values: Sequence[Node],
) -> Node:
    """How fast ξ falls with w at the start, given the `values` of the `increments`."""
    graph = equations.graph
    paths = [gradient(value, moves) for value in values]
    falls = [
        graph.dot(gradient(-entry, increments), [path[i] for path in paths])
        for i, entry in enumerate(vector)
    ]
    (mean,) = equations.at_start([graph.add(falls) / len(falls)])
    return graph.call("whole", graph.maximum(mean, 1e-100))
