"""A linear map on many patches, as a product of sparse matrices whose pattern they share."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

#: Only a chain that is written out as C may have these places. The first two stand for the entry
#: itself, and those from the last downwards for the numbers that all patches share.
ONE, MINUS_ONE, FIRST_SHARED = -1, -2, -3


@dataclass(frozen=True)
class Factor:
    """The pattern of a sparse matrix, and for each entry its place among a patch's numbers."""

    shape: tuple[int, int]
    rows: np.ndarray
    columns: np.ndarray
    places: np.ndarray


class Chain(NamedTuple):
    """The factors in the order in which they act, and a row of numbers for each distinct patch."""

    factors: list[Factor]
    numbers: np.ndarray
    shared: tuple[float, ...] = ()

    def terms(self) -> tuple[np.ndarray, list[int]]:
        """With all vectors end to end: sorted rows (target, source, place), and the ends."""
        ends, terms = [self.factors[0].shape[1]], []
        for factor in self.factors:
            sources = ends[-1] - factor.shape[1] + factor.columns
            terms.append(np.column_stack([ends[-1] + factor.rows, sources, factor.places]))
            ends.append(ends[-1] + factor.shape[0])
        rows = np.concatenate(terms)
        return rows[np.argsort(rows[:, 0], kind="stable")], ends
