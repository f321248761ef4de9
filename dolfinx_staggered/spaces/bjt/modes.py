"""A short cut for E_h of degree 0, on patches inside one uniform material.

Along each axis, split the two cells' values into their mean by volume and their difference. The
mass of the stress couples no two of the resulting modes, and σ_ij lacks those that vary along i
or j. So a patch of a graded grid needs a few numbers, and not the inverse of its mass.
"""

import numpy as np

from dolfinx_staggered.spaces.bjt.chain import FIRST_SHARED, MINUS_ONE, ONE, Chain, Factor
from dolfinx_staggered.spaces.bjt.stencil import strain_axes


def modal_chain(low: np.ndarray, high: np.ndarray, compliances: np.ndarray) -> Chain:
    """From the cells' sizes on either side of each vertex, and a C⁻¹ for each or for all."""
    dim = low.shape[1]
    modes, pairs, build = range(2**dim), strain_axes(dim), _Builder(dim * 2**dim)
    shares = [build.number(each) for each in (low / (low + high)).T]
    for axis, share in enumerate(shares):
        build.along(axis, dim, [[None, ONE], [ONE, MINUS_ONE]])  # The high value, and the drop.
        build.along(axis, dim, [[ONE, share], [None, MINUS_ONE]])

    slopes = [build.number(each) for each in (2 / (low + high)).T]
    build.stage(
        [
            [((mode | 1 << j) * dim + i, slopes[j]) for i, j in sorted({pair, pair[::-1]})]
            if _has(mode, pair)
            else []
            for mode in modes
            for pair in pairs
        ]
    )

    rows, keep = [], build.share if len(compliances) == 1 else build.number
    for mode in modes:
        held = [i for i, pair in enumerate(pairs) if _has(mode, pair)]
        columns = compliances[:, :, held]
        following = columns @ np.linalg.inv(columns[:, held])
        for i in range(len(pairs)):
            terms = [(j, following[:, i, n]) for n, j in enumerate(held)]
            others = [] if i in held else [(j, keep(f)) for j, f in terms if f.any()]
            rows.append([(mode * len(pairs) + j, n) for j, n in [(i, ONE), *others]])
    build.stage(rows)

    # The points of a patch start in the cells on the high side.
    for axis, share in enumerate(shares):
        build.along(axis, len(pairs), [[ONE, share], [None, ONE]])
        build.along(axis, len(pairs), [[ONE, None], [ONE, MINUS_ONE]])
    return Chain(build.factors, np.column_stack(build.numbers), tuple(build.shared))


def up_to_modes(chain: Chain, dim: int) -> Chain:
    """A `modal_chain` without the last factors, which take the modes to the points."""
    return chain._replace(factors=chain.factors[: -2 * dim])


def _has(mode: int, pair: tuple[int, int]) -> bool:
    return not mode & (1 << pair[0] | 1 << pair[1])


class _Builder:
    """Collects the factors, without the terms whose source is known to be zero."""

    def __init__(self, size: int) -> None:
        self.factors: list[Factor] = []
        self.numbers: list[np.ndarray] = []
        self.shared: list[float] = []
        self._is_live = [True] * size

    def number(self, values: np.ndarray) -> int:
        self.numbers.append(values)
        return len(self.numbers) - 1

    def share(self, value: np.ndarray) -> int:
        self.shared.append(value.item())
        return FIRST_SHARED + 1 - len(self.shared)

    def stage(self, rows: list[list[tuple[int, int]]]) -> None:
        """Add a factor, given the pairs (source, number) of each row."""
        rows = [[term for term in row if self._is_live[term[0]]] for row in rows]
        entries = np.array([(n, *term) for n, row in enumerate(rows) for term in row])
        self.factors.append(Factor((len(rows), len(self._is_live)), *entries.T))
        self._is_live = [bool(row) for row in rows]

    def along(self, axis: int, width: int, matrix: list[list[int | None]]) -> None:
        """Apply a 2 x 2 matrix to the pairs along an axis, of rows with `width` components."""
        rows = []
        for entry in range(len(self._is_live)):
            side, stride = entry // width >> axis & 1, width << axis
            first = entry - side * stride
            terms = zip((first, first + stride), matrix[side], strict=True)
            rows.append([(source, place) for source, place in terms if place is not None])
        self.stage(rows)
