"""The mass of a body of revolution whose quadrature gives none to the nodes on the axis.

Above degree 1 the quadrature points are the nodes, and those on the axis have no volume. Any mass
of their own would disturb a smooth motion. So the kinetic energy gets the term ½ m (v − P v)² for
the axial velocity of each, where P extrapolates to it from the other nodes of its cells. The term
vanishes for a smooth motion, and m is so small that the difference vibrates as fast as the mesh.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from dolfinx_staggered.backends.interface import NodalLoad
from dolfinx_staggered.model.mass import Mass
from dolfinx_staggered.spaces.routing import Inquiry, RemoteRows, global_indices, owners_of
from dolfinx_staggered.spaces.space import ContinuousSpace
from dolfinx_staggered.spaces.vectors import NodalVector
from dolfinx_staggered.terms.parameters import sample_scalars
from dolfinx_staggered.terms.solid import SolidBlock
from dolfinx_staggered.terms.state import State

# Of m, for an entry that is prescribed: enough to divide by, and too little to show.
_NEGLIGIBLE = 1e-20


class AxisMass(Mass):
    """Tᵀ D T, where T subtracts P v on the axis. All but `among` and `accelerate` is collective.

    Args:
        space: The nodes.
        blocks: The materials.
        diagonal: The lumped mass, which gets m on the axis.
        lumped: D, which reads that diagonal.
    """

    def __init__(
        self,
        space: ContinuousSpace,
        blocks: Sequence[SolidBlock],
        diagonal: NodalVector,
        lumped: Mass,
    ) -> None:
        self._lumped, self._scratch, axis = lumped, space.vector(1), space.axis_nodes
        self._axial = space.kinematics.axes.index(1)
        ghostless = self._scratch.owned[:, 0]
        ghostless[axis] = 1
        self._scratch.scatter_forward()
        is_on_axis = self._scratch.array[:, 0] > 0
        entries = np.concatenate([_cell_entries(space, each, is_on_axis) for each in blocks])
        targets = entries[:, 0].astype(int)
        entries[:, :2] = global_indices(space.index_map, entries[:, :2])
        entries = Inquiry(space.comm, entries, owners_of(space.index_map, targets)).received
        rows = np.searchsorted(axis, entries[:, 0] - space.index_map.local_range[0])
        sources, columns = np.unique(entries[:, 1].astype(np.int64), return_inverse=True)
        stiffness, masses = (np.bincount(rows, entries[:, i], len(axis)) for i in (2, 3))

        diagonal.owned[axis] = _NEGLIGIBLE * masses[:, None]
        push = np.zeros_like(diagonal.owned)
        push[axis, self._axial] = _NEGLIGIBLE * masses
        is_free = lumped.solve(push)[axis, self._axial] > 0.5
        diagonal.owned[axis[is_free], self._axial] = masses[is_free]
        self._masses = diagonal.owned[axis, self._axial]
        shares = entries[:, 2] * (is_free / stiffness)[rows]
        self._extrapolation = scipy.sparse.csr_array(
            (shares, (rows, columns)), (len(axis), len(sources))
        )
        self._adjoint = self._extrapolation.T.tocsr()

        self._remote = RemoteRows(self._scratch, sources)
        self._remote.add(np.ones((len(sources), 1)), self._scratch)
        self._nodes = np.flatnonzero(ghostless)
        self._axis = np.searchsorted(self._nodes, axis)
        self.tied = space.components * self._nodes + self._axial

    def _extrapolated(self, v: np.ndarray) -> np.ndarray:
        """P v, from the `tied` entries."""
        self._scratch.owned[self._nodes, 0] = v
        return self._extrapolation @ self._remote.read(self._scratch)[:, 0]

    def _spread(self, force: np.ndarray) -> np.ndarray:
        """Its adjoint."""
        self._scratch.owned[self._nodes] = 0
        self._remote.add((self._adjoint @ force)[:, None], self._scratch)
        return self._scratch.owned[self._nodes, 0]

    def fold(self, force: np.ndarray) -> np.ndarray:
        return force + self._spread(force[self._axis])

    def unfold(self, v: np.ndarray) -> np.ndarray:
        v[self._axis] += self._extrapolated(v)
        return v

    def apply(self, v: np.ndarray) -> np.ndarray:
        momentum, tied = self._lumped.apply(v), v[self._nodes, self._axial]
        of_difference = self._masses * (tied[self._axis] - self._extrapolated(tied))
        momentum[self._nodes[self._axis], self._axial] = of_difference
        momentum[self._nodes, self._axial] -= self._spread(of_difference)
        return momentum

    def solve(self, force: np.ndarray) -> np.ndarray:
        folded = force.copy()
        folded[self._nodes, self._axial] = self.fold(force[self._nodes, self._axial])
        acceleration = self._lumped.solve(folded)
        acceleration[self._nodes, self._axial] = self.unfold(acceleration[self._nodes, self._axial])
        return acceleration

    def among(self, entries: np.ndarray) -> scipy.sparse.csr_array:
        return self._lumped.among(entries)

    def sizes(self, like: np.ndarray) -> np.ndarray:
        return self._lumped.sizes(like)

    def accelerate(
        self, step: float, force: NodalVector, state: State, loads: Sequence[NodalLoad]
    ) -> tuple[float, float]:
        return self._lumped.accelerate(step, force, state, loads)

    def measure(self, force: NodalVector, v: NodalVector) -> tuple[float, float]:
        inertia, power = self._lumped.measure(force, v)
        tied = v.owned[self._nodes, self._axial]
        smooth = self._extrapolated(tied)
        return inertia + self._masses @ (smooth * (smooth - 2 * tied[self._axis])), power


def _cell_entries(space: ContinuousSpace, block: SolidBlock, is_on_axis: np.ndarray) -> np.ndarray:
    """Rows of an axis node, another node of a cell, and their parts of k P and of m. Collective.

    In each cell P gives the values on the axis that minimise ∫ |∇v|² r, and k is the stiffness of
    that form.
    """
    cells = block.points.cells
    points = space.points(cells[is_on_axis[space.cell_nodes[cells]].any(axis=1)])
    densities = sample_scalars([block.material.density], points.sites()).reshape(points.shape)
    rows = [np.empty((0, 4))]
    for row, (nodes, volumes) in enumerate(zip(points.nodes, points.weights, strict=True)):
        matrix, density = points.laplacian(row), densities[row].max()
        axis, others = np.flatnonzero(is_on_axis[nodes]), np.flatnonzero(~is_on_axis[nodes])
        shares = points.axis_extensions[row][np.ix_(axis, others)]
        node, other = np.nonzero(np.abs(shares) > 1e-14)
        parts = matrix.diagonal()[axis[node]] * shares[node, other]
        fastest = (matrix.diagonal()[others] / volumes[others]).max() / density
        rows.append(
            np.column_stack([nodes[axis[node]], nodes[others[other]], parts, parts / fastest])
        )
    return np.concatenate(rows)
