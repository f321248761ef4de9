"""The unknowns of the stress around one vertex, and their weak strain.

A patch holds the Gauss–Lobatto points at a vertex, and at the nodes inside the edges, faces and
cell that start there along the axes. The mass of the stress couples no two patches. A patch has
as many points as a cell, and a point has the same number in both: those at the high end of an
axis lie in the cell on the low side of the vertex.
"""

import enum
from functools import cache

import numpy as np
from scipy.sparse.csgraph import connected_components

from dolfinx_staggered.materials.tensors import PAIRS
from dolfinx_staggered.spaces.elements import lattice


class Face(enum.IntEnum):
    """What is beyond a face of a cell."""

    ABSENT = -1  # There is no such cell.
    JOINED = 0  # Another cell with the same σn.
    FREE = 1  # Nothing: σn is zero.
    TRACE = 2  # Nodes for the velocity, without mass.
    GLUED = 3  # The same with mass, and for this side alone.


def strain_axes(dim: int) -> list[tuple[int, int]]:
    return [pair for pair in PAIRS if max(pair) < dim]


class Line:
    """The element along one axis of the unit box.

    Attributes:
        nodes: The Gauss points, which hold the velocity.
        points: The Gauss–Lobatto points, which hold the stress.
        weights: Their weights.
        values: The shape functions of the velocity there: (points, nodes).
        slopes: The integrals of their products with the derivatives of those of the stress.
    """

    def __init__(self, degree: int) -> None:
        nodes, weights = np.polynomial.legendre.leggauss(degree + 1)
        legendre = np.polynomial.Legendre.basis(degree + 1)
        points = np.array([-1, *np.sort(legendre.deriv().roots().real), 1])
        self.weights = 1 / ((degree + 1) * (degree + 2) * legendre(points) ** 2)
        self.nodes, self.points = (nodes + 1) / 2, (points + 1) / 2
        self.values = np.array([each(self.points) for each in _cardinal(self.nodes)]).T
        slopes = [each.deriv()(self.nodes) for each in _cardinal(self.points)]
        self.slopes = np.array(slopes) * weights / 2


def _cardinal(nodes: np.ndarray) -> list[np.polynomial.Polynomial]:
    coefficients = np.linalg.inv(np.vander(nodes, increasing=True))
    return [np.polynomial.Polynomial(each) for each in coefficients.T]


def face_points(dim: int, degree: int) -> np.ndarray:
    """The points of a cell on each of its faces."""
    places = lattice(np.arange(degree + 2), dim)
    return np.array([np.flatnonzero(axis == end) for axis in places.T for end in (0, degree + 1)])


def directions_of_points(dim: int, degree: int) -> np.ndarray:
    """For each point of a patch, the direction of its cell from the vertex."""
    return (lattice(np.arange(degree + 2), dim) <= degree) @ 2 ** np.arange(dim)


class Stencil:
    """One kind of patch.

    Args:
        degree: That of the velocity.
        faces: For the cell in each direction, its `Face` at the vertex along each axis.

    Attributes:
        is_inside: Whether all cells are there, and joined.
        nodes: A row for each: the direction of its cell, its face or −1, and its number there.
        unknowns: The unknown of each point and component of the stress, or −1 where that is zero.
        weak: The entries of the matrix from the nodal vector to −(v, div s) + ⟨trace, s n⟩: rows
            (unknown, entry, area). An area is that of a direction's cell across an axis.
        factors: Those entries over their areas.
        extrapolation: Takes the nodes of the cells to the traces of kind `Face.TRACE`.
    """

    def __init__(self, degree: int, faces: np.ndarray) -> None:
        self._dim = dim = faces.shape[1]
        self.is_inside = bool((faces == Face.JOINED).all())
        self._degree, self._line = degree, Line(degree)
        self._places = lattice(np.arange(degree + 2), dim)
        self.directions = directions_of_points(dim, degree)
        self.weights = self._line.weights[self._places].prod(axis=1)
        is_inner = (self._places > 0) & (self._places <= degree)
        self._is_present = faces[self.directions, 0] != Face.ABSENT
        self._beyond = np.where(is_inner, Face.ABSENT, faces[self.directions])

        per_cell, on_faces = (degree + 1) ** dim, face_points(dim, degree)
        present = np.flatnonzero(faces[:, 0] != Face.ABSENT)
        nodes = [(direction, -1, node) for direction in present for node in range(per_cell)]
        self._traces = {}
        for point, axis in np.argwhere(self._beyond >= Face.TRACE):
            face = 2 * axis + (self._places[point, axis] > 0)
            self._traces[point, axis] = len(nodes)
            nodes.append((self.directions[point], face, np.searchsorted(on_faces[face], point)))
        self.nodes = np.array(nodes)
        self.extrapolation = np.zeros((len(nodes), len(nodes)))
        for (point, axis), node in self._traces.items():
            if self._beyond[point, axis] == Face.TRACE:
                self.extrapolation[node] = self._value(point)
        self._tabulate(self._number())

    def _across(self, point: int, axis: int) -> int:
        stride = (self._degree + 1) * (self._degree + 2) ** axis
        return point - stride if self._places[point, axis] else point + stride

    def _number(self) -> np.ndarray:
        """Finds the `unknowns`, and returns where a shear stress is left out of the continuity.

        Two glued traces that pulled on one shear stress could move against each other freely.
        """
        count, unknowns, is_loose = len(self._places), [], []
        for component, axes in enumerate(strain_axes(self._dim)):
            beyond, links = self._beyond[:, axes], np.eye(count)
            for point, which in np.argwhere(beyond == Face.JOINED):
                links[point, self._across(point, axes[which])] = 1
            groups = connected_components(links, directed=False)[1]
            is_glued, is_free = (
                np.isin(groups, groups[(beyond == face).any(axis=1)])
                for face in (Face.GLUED, Face.FREE)
            )
            names = np.where(is_glued, count + np.arange(count), groups) + 2 * count * component
            unknowns.append(np.where(self._is_present & (is_glued | ~is_free), names, -1))
            is_loose.append(is_glued)
        names = np.transpose(unknowns)
        self.unknowns = np.where(
            names < 0, -1, np.searchsorted(np.unique(names[names >= 0]), names)
        )
        self.size = int(self.unknowns.max()) + 1
        return np.transpose(is_loose)

    def _in_cell(self, point: int, tables: list[np.ndarray]) -> np.ndarray:
        """A row over the nodes, from a (points, nodes) table for each axis."""
        row, product = np.zeros(len(self.nodes)), np.ones(1)
        for table, place in zip(tables, self._places[point], strict=True):
            product = np.kron(table[place], product)
        row[(self.nodes[:, 0] == self.directions[point]) & (self.nodes[:, 1] < 0)] = product
        return row

    def _value(self, point: int) -> np.ndarray:
        return self._in_cell(point, [self._line.values] * self._dim)

    def _derivative(self, point: int, axis: int, is_loose: bool) -> np.ndarray:
        """The weak derivative against a point's shape function, over the area."""
        line, beyond, place = self._line, self._beyond[point, axis], self._places[point, axis]
        means = line.weights[:, None] * line.values
        row = -self._in_cell(point, [line.slopes if i == axis else means for i in range(self._dim)])
        outward = self.weights[point] / line.weights[place] * (1 if place else -1)
        if beyond == Face.GLUED or (beyond == Face.TRACE and not is_loose):
            row[self._traces[point, axis]] += outward
        elif is_loose and beyond != Face.ABSENT:
            other = self._across(point, axis) if beyond == Face.JOINED else point
            row += outward * (self._value(point) + self._value(other)) / 2
        return row

    def _tabulate(self, is_loose: np.ndarray) -> None:
        dim, pairs, entries, factors = self._dim, strain_axes(self._dim), [], []
        for point, component in np.argwhere(self.unknowns >= 0):
            for moved, axis in {pairs[component], pairs[component][::-1]}:
                row = self._derivative(point, axis, is_loose[point, component])
                unknown, area = self.unknowns[point, component], dim * self.directions[point] + axis
                for node in np.flatnonzero(np.abs(row) > 1e-13):
                    entries.append((unknown, dim * node + moved, area))
                    factors.append(row[node])
        rows = np.array(entries, int).reshape(-1, 3)
        self.weak, which = np.unique(rows, return_inverse=True, axis=0)
        self.factors = np.bincount(which.ravel(), factors, len(self.weak))


@cache
def find_stencil(degree: int, dim: int, faces: tuple[int, ...]) -> Stencil:
    return Stencil(degree, np.reshape(faces, (-1, dim)))
