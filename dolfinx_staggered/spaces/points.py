"""The places where strain, stress and internal variables live."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np
import scipy.sparse

from dolfinx_staggered.spaces.sites import Sites


class StrainOperator(Protocol):
    """E_h and its adjoint. Strains and stresses are Voigt rows: 3 in 2-D, 6 in 3-D."""

    def strain(self, field: np.ndarray) -> np.ndarray: ...

    def add_force(self, stress: np.ndarray, force: np.ndarray) -> None: ...


class Points(ABC):
    """The quadrature points of some owned cells, grouped into the elements of a sweep.

    An element need not be a cell, and may be filled up with points of no weight.

    Attributes:
        cells: The cells, in ascending order.
        shape: The number of elements, and of points in each.
    """

    cells: np.ndarray
    dim: int
    shape: tuple[int, int]

    @property
    @abstractmethod
    def weights(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def variable_nodes(self) -> np.ndarray:
        """For each point, the node whose value it uses of a variable that lives at nodes."""

    @abstractmethod
    def gradient_matrix(self) -> scipy.sparse.csr_array:
        """Takes such a variable to its gradient, one direction after the other at each point."""

    @abstractmethod
    def sites(self) -> Sites: ...

    @property
    @abstractmethod
    def forms(self) -> StrainOperator:
        """For the reference back end, after `prepare_forms`."""

    def prepare_forms(self) -> None:  # noqa: B027
        """Do all of `forms` that is collective."""

    @abstractmethod
    def from_points(self, places: np.ndarray) -> np.ndarray:
        """Takes values at the points of a cell to reference places: (places, points)."""

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        """From (elements, points, ...) to (cells, points, ...)."""
        return values

    def by_element(self, values: np.ndarray) -> np.ndarray:
        """The reverse of `by_cell`."""
        return values

    def holding(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The elements with the points of some of the `cells`, and each point's place in them."""
        return rows, np.arange(len(rows) * self.shape[1]).reshape(len(rows), self.shape[1])
