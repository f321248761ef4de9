"""An approximate inverse of the stiffness, for any element.

The stiffness is only applied, never assembled. Chebyshev's iteration damps the short waves of the
error, and PETSc's algebraic multigrid finds the long ones among the continuous functions of
degree 1, whose matrix stays small at any degree.
"""

import itertools
import math
from collections.abc import Sequence

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import scipy.linalg
import scipy.sparse
import ufl
from dolfinx import fem

from dolfinx_staggered.conditions.held import Held
from dolfinx_staggered.conditions.kinds import Periodic
from dolfinx_staggered.native.ffcx_cache import jit_options
from dolfinx_staggered.parallel import together
from dolfinx_staggered.spaces.keys import uniform_numbers
from dolfinx_staggered.spaces.lagrange import LagrangeSpace
from dolfinx_staggered.spaces.routing import global_indices
from dolfinx_staggered.spaces.space import Space
from dolfinx_staggered.statics.stiffness import Stiffness

# Up to so many unknowns of degree 1, by the dimension, factors are cheaper than multigrid.
MOST_FACTORED = {2: 50_000, 3: 5_000}
_SAMPLES, _POWER_STEPS = 24, 20
# The stiffness of a rigid motion that nothing holds, over that of single nodes.
_FREE = 1e-14


class Multigrid:
    """A symmetric cycle on the directions that are not held. Every method is collective.

    Attributes:
        free_modes: The rigid motions that nothing resists, orthonormal in the mass.
    """

    def __init__(self, stiffness: Stiffness, held: Held, periodic: Sequence[Periodic]) -> None:
        self._stiffness, self._held, self._space = stiffness, held, stiffness.space
        self._comm, space = self._space.comm, self._space
        sizes = self._row_sizes()
        self._inverse = 1 / sizes
        self._find_free_modes(sizes)
        self._largest = self._top_eigenvalue()
        self._degree = 2 * space.continuous.element.degree + 1

        joins = [(each.facets, each.opposite) for each in periodic]
        coarse = LagrangeSpace(space.mesh, space.kinematics, 1, joins=joins)
        self._coarse, self._prolong = coarse.vector(), _interpolation(space, coarse)
        self._restrict = self._prolong.T.tocsr()
        # Springs as stiff as the nodes themselves stand for the constraints.
        springs = coarse.vector(space.components**2)
        for n, unit in enumerate(np.eye(space.components)):
            shift = np.tile(unit, (len(sizes), 1))
            pull = stiffness.of_springs(shift) + sizes.max(1, keepdims=True) * self._held_part(
                shift
            )
            springs.array[:, n :: space.components] = self._restrict @ pull
        springs.scatter_reverse()
        matrix = _coarse_matrix(coarse, stiffness.cell_tangents(), springs.owned)
        self._solver = _coarse_solver(coarse, matrix, is_singular=bool(self.free_modes))
        self._load = matrix.createVecLeft()

    def destroy(self) -> None:
        for each in (self._solver.getOperators()[0], self._solver, self._load):
            each.destroy()

    def _dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return float(self._comm.allreduce(np.vdot(a, b)))

    def _released(self, x: np.ndarray) -> np.ndarray:
        self._held.assign(x, 0.0)
        return x

    def _held_part(self, x: np.ndarray) -> np.ndarray:
        return x - self._released(x.copy())

    def _noise(self, sample: int) -> np.ndarray:
        keys = 3 * self._space.node_keys[:, None] + np.arange(self._space.components)
        return math.sqrt(12) * (uniform_numbers(keys * (_SAMPLES + 1) + sample) - 0.5)

    def _row_sizes(self) -> np.ndarray:
        """The length of each row of K, from its products with noise."""
        squares = sum(self._stiffness(self._noise(n)) ** 2 for n in range(_SAMPLES))
        sizes = np.sqrt(squares / _SAMPLES)
        return np.maximum(sizes, 1e-12 * self._comm.allreduce(sizes.max(initial=0), op=max))

    def _top_eigenvalue(self) -> float:
        """Of the scaled K, with a margin, as the power method approaches it from below."""
        x, value = self._noise(_SAMPLES), 1.0
        for _ in range(_POWER_STEPS):
            force = self._stiffness(x)
            value = math.sqrt(self._dot(force, self._inverse * force))
            x = self._inverse * force / value
        return 1.2 * value

    def _find_free_modes(self, sizes: np.ndarray) -> None:
        modes = rigid_modes(self._space)

        def products(images: list[np.ndarray]) -> np.ndarray:
            return np.array([[self._dot(mode, image) for mode in modes] for image in images])

        forces = [self._stiffness(x) + self._held_part(sizes * self._held_part(x)) for x in modes]
        scale = products([sizes * x for x in modes])
        values, vectors = np.linalg.eigh(scale)
        is_kept = values > 1e-12 * values.max()  # A periodic column may have no rotation.
        basis = vectors[:, is_kept] / np.sqrt(values[is_kept])
        values, vectors = np.linalg.eigh(basis.T @ products(forces) @ basis)
        free = basis @ vectors[:, values < _FREE]
        if free.size:
            masses = free.T @ products([self._stiffness.mass.apply(x) for x in modes]) @ free
            free = free @ scipy.linalg.eigh(np.eye(len(masses)), masses)[1]
        self.free_modes = [self._released(np.tensordot(each, modes, 1)) for each in free.T]
        self._momenta = [self._released(self._stiffness.mass.apply(x)) for x in self.free_modes]

    def __call__(self, force: np.ndarray) -> np.ndarray:
        """The displacement under a force. It has no part in the `free_modes`."""
        force = self._released(force.copy())
        for mode, momentum in zip(self.free_modes, self._momenta, strict=True):
            force -= self._dot(mode, force) * momentum
        x, coarse = self._smooth(force), self._coarse
        coarse.array[:] = self._restrict @ self._released(force - self._stiffness(x))
        coarse.scatter_reverse()
        coarse.petsc.copy(self._load)
        self._solver.apply(self._load, coarse.petsc)
        coarse.scatter_forward()
        x += self._released(self._prolong @ coarse.array)
        x += self._smooth(self._released(force - self._stiffness(x)))
        for mode, momentum in zip(self.free_modes, self._momenta, strict=True):
            x -= self._dot(momentum, x) * mode
        return x

    def _smooth(self, force: np.ndarray) -> np.ndarray:
        """Chebyshev's iteration of the fourth kind, which needs no lower end of the spectrum."""
        move = self._released(self._inverse * force * (4 / (3 * self._largest)))
        x = move.copy()
        for n in range(1, self._degree):
            force = self._released(force - self._stiffness(move))
            move *= (2 * n - 1) / (2 * n + 3)
            move += self._released(self._inverse * force) * (
                (8 * n + 4) / (2 * n + 3) / self._largest
            )
            x += move
        return x


def rigid_modes(space: Space) -> list[np.ndarray]:
    """The translations and the rotations among the components, on the owned nodes. Collective."""
    sites, to_nodes = space.sampling(np.arange(space.index_map.size_local))
    x, axes, comm = to_nodes(sites.x.T), space.kinematics.axes, space.comm
    x = x - comm.allreduce(x.sum(axis=0)) / space.index_map.size_global
    x /= comm.allreduce(np.abs(x).max(initial=0), op=max) or 1.0
    modes = [np.outer(np.arange(len(x)) < space.active_nodes, unit) for unit in np.eye(len(axes))]
    for i, j in itertools.combinations(range(len(axes)), 2):
        modes.append(modes[j] * x[:, axes[i], None] - modes[i] * x[:, axes[j], None])
    return modes


def _interpolation(space: Space, coarse: LagrangeSpace) -> scipy.sparse.csr_array:
    """From the local nodes of degree 1 to the owned nodes of the space."""
    nodes = np.arange(space.index_map.size_local)
    sites, to_nodes = space.sampling(nodes)
    weights = to_nodes(sites.basis(coarse.element.values))
    node, corner = np.nonzero(np.abs(weights) > 1e-12)
    columns = coarse.cell_nodes[space.node_sites(nodes).cells[node], corner]
    shape = len(nodes), coarse.local_nodes
    return scipy.sparse.csr_array((weights[node, corner], (node, columns)), shape)


def _coarse_matrix(coarse: LagrangeSpace, tangents: np.ndarray, springs: np.ndarray) -> PETSc.Mat:
    """Given a tangent for each owned cell, and a flat block for each owned node."""
    mesh, kinematics, width = coarse.mesh, coarse.kinematics, coarse.components
    x = list(ufl.SpatialCoordinate(mesh))

    def strain(field: ufl.Argument) -> ufl.core.expr.Expr:
        voigt = kinematics.strain(list(field), [ufl.grad(each) for each in field], x)
        return ufl.as_vector([voigt[i] for i in kinematics.strains])

    moduli = fem.Function(fem.functionspace(mesh, ("DG", 0, tangents.shape[1:])))
    cells = moduli.function_space.dofmap.list[: len(tangents), 0]
    moduli.x.array.reshape(-1, *tangents.shape[1:])[cells] = tangents
    trial, test = ufl.TrialFunction(coarse.function_space), ufl.TestFunction(coarse.function_space)
    work = ufl.dot(moduli * strain(trial), strain(test)) * kinematics.weight(x)
    integral = work * ufl.dx(domain=mesh, degree=2)
    with together(coarse.comm), jit_options(integral) as options:
        form = fem.form(integral, jit_options=options, jit_comm=MPI.COMM_SELF)
    local = fem.assemble_matrix(form)
    local.scatter_reverse()

    count = coarse.index_map.size_local
    starts = local.indptr[: count + 1].astype(PETSc.IntType)
    columns, blocks = local.indices[: starts[-1]], local.data.reshape(-1, width**2)[: starts[-1]]
    blocks[columns == np.repeat(np.arange(count), np.diff(starts))] += springs
    columns = global_indices(local.index_map(1), columns).astype(PETSc.IntType)
    size = width * count, width * coarse.index_map.size_global
    lengths = np.repeat(width * np.diff(starts), width)
    first, last = coarse.index_map.local_range
    is_far = np.cumsum(np.append(0, (columns < first) | (columns >= last)))
    far = np.repeat(width * np.diff(is_far[starts]), width).astype(PETSc.IntType)
    matrix = PETSc.Mat().createAIJ((size, size), width, nnz=(lengths - far, far), comm=coarse.comm)
    matrix.setValuesBlockedCSR(starts, columns, blocks.reshape(-1))
    matrix.assemble()
    return matrix


def _coarse_solver(coarse: LagrangeSpace, matrix: PETSc.Mat, *, is_singular: bool) -> PETSc.PC:
    diagonal = matrix.getDiagonal()
    diagonal.scale(1e-10 if is_singular else _FREE)
    matrix.setDiagonal(diagonal, PETSc.InsertMode.ADD)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    solver = PETSc.PC().create(coarse.comm)
    solver.setOperators(matrix)
    if matrix.getSize()[0] <= MOST_FACTORED[coarse.dim]:
        solver.setType("redundant" if coarse.comm.size > 1 else "lu")
    else:
        vectors: list[PETSc.Vec] = []
        for mode in rigid_modes(coarse):
            vector = diagonal.duplicate()
            vector.array_w[:] = mode.ravel()
            for earlier in vectors:
                vector.axpy(-vector.dot(earlier), earlier)
            vector.normalize()
            vectors.append(vector)
        matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=vectors, comm=coarse.comm))
        solver.setType("gamg")
    solver.setUp()
    diagonal.destroy()
    return solver
