"""Step 2 of a scalar with a quadratic objective, in compiled sweeps and with few reductions."""

import math
from typing import NamedTuple

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import scipy.sparse
from dolfinx.common import IndexMap

from dolfinx_staggered.native.cache import c_file, ffi, load
from dolfinx_staggered.parallel import together
from dolfinx_staggered.spaces.vectors import NodalVector
from dolfinx_staggered.terms.gradient.dormant import DormantCells
from dolfinx_staggered.terms.gradient.drive import Drive
from dolfinx_staggered.terms.gradient.snes import ROUND_OFF_SHARE, TOLERANCE
from dolfinx_staggered.terms.gradient.unknowns import Unknowns

_MESSAGE_TAG = 1913
_C_TYPES = {np.float64: "double[]", np.int32: "int32_t[]", np.bool: "uint8_t[]"}
# The sweeps between two reductions are these at first, and at most a half more each time.
_FIRST_SWEEPS, _MOST_SWEEPS = 4, 600
_FIRST_FACTOR, _GREATEST_FACTOR = 1.4, 1.9
# It goes so far past the tolerance while it gains, so that the order of the nodes hardly shows.
_BEYOND = 0.01


class Relaxed(NamedTuple):
    """The nodes that may have moved, their increment, the new pull, and the work of the bounds."""

    nodes: np.ndarray
    increment: np.ndarray
    pull: np.ndarray
    work: float


class Relaxation:
    """Projected successive over-relaxation on a working set. Every method is collective.

    Each rank sweeps its own nodes, and tells its neighbours after each sweep if any node at a
    border between ranks is in the set.

    Args:
        unknowns: The scalar.
        drive: Its local terms, which are quadratic and have no corners.
        dormant: The cells that those leave out, if any.
        coupling: The symmetric matrix A of the objective.
        box: The least and the greatest value at each node, and the same of its increment.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        drive: Drive,
        dormant: DormantCells | None,
        coupling: PETSc.Mat,
        box: np.ndarray,
    ) -> None:
        self._comm, self._drive, self._dormant = unknowns.space.comm, drive, dormant
        header = c_file("terms/gradient/relaxation.h")
        with together(self._comm):
            source = f"#include <stdint.h>\n{header}{c_file('terms/gradient/relaxation.c')}"
            self._library = load(source, header)
        others, diagonal, self._x = _local_rows(self._comm, coupling)
        owned, (*_, slowest, fastest) = len(diagonal), box.reshape(-1, 4).T
        abroad = abs(others[:, owned:]).sum(axis=1) / 2
        self._is_working, borders = np.zeros(owned, bool), np.flatnonzero(abroad)
        self._problem = problem = ffi.new("Problem *")
        self._arrays: dict[str, object] = {}
        self._bind(
            starts=others.indptr.astype(np.int32),
            columns=others.indices.astype(np.int32),
            values=others.data,
            diagonal=diagonal,
            abroad=abroad,
            box=box,
            may_fall=(slowest != 0) | (fastest < 0),
            local=drive.sums,
            old=unknowns.old.array.reshape(-1)[unknowns.columns.start + unknowns.free[0] :],
            x=self._x.array,
            is_working=self._is_working,
            is_listed=np.zeros(owned, bool),
            is_complete=dormant.is_complete if dormant else np.ones(owned, bool),
            at_ghosts=borders.astype(np.int32),
            neighbours=np.zeros(owned, np.int32),
        )
        problem.rows = self._arrays["rows"] = ffi.new("Row[]", owned)
        problem.owned, problem.stride = owned, unknowns.old.array.shape[1]
        problem.borders = len(borders)
        self._sums, self._at_borders = np.frombuffer(ffi.buffer(problem.sums)), 0.0

    def _bind(self, **arrays: np.ndarray) -> None:
        for name, array in arrays.items():
            self._arrays[name] = ffi.from_buffer(_C_TYPES[array.dtype.type], array)
            setattr(self._problem, name, self._arrays[name])

    def solve(self, pull: np.ndarray, last: np.ndarray, share: float) -> Relaxed | None:
        """From the old pull and the last increment. A is that share of the pull's matrix.

        It returns None on all ranks if the objective is not convex, or if it does not converge.
        """
        self._bind(pull=pull, last=np.ascontiguousarray(last))
        self._drive.evaluate()
        while True:
            self._library.begin_relaxing(self._problem)
            residual, terms, has_woken = self._reduce()
            if not has_woken:
                break
        tolerance = TOLERANCE * (residual + ROUND_OFF_SHARE * terms)
        if residual <= tolerance + 1e-140 < math.inf:
            return Relaxed(np.empty(0, int), np.empty((0, 1)), pull, 0.0)
        if not (math.isfinite(tolerance) and self._iterate(tolerance)):
            return None
        nodes, pull = np.empty(self._problem.working, np.int64), pull.copy()
        arrays = ffi.from_buffer("double[]", pull), ffi.from_buffer("int64_t[]", nodes)
        work = self._library.end_relaxing(self._problem, share, *arrays)
        return Relaxed(nodes, self._x.array.take(nodes, axis=0), pull, work)

    def _reduce(self) -> tuple[float, float, bool]:
        """The roots of the two sums of all ranks, and whether cells had to wake."""
        sums = self._sums.copy()
        self._comm.Allreduce(MPI.IN_PLACE, sums)
        first, second, lacks, self._at_borders = sums.tolist()
        has_woken = bool(lacks and self._dormant and self._dormant.wake_around(self._is_working))
        if has_woken:
            self._drive.evaluate()
        return math.sqrt(first), math.sqrt(abs(second)), has_woken

    def _iterate(self, tolerance: float) -> bool:
        factor, sweeps, done, earlier = _FIRST_FACTOR, _FIRST_SWEEPS, 0, math.inf
        self._x.ghosts[:] = 0
        self._share_borders()
        while done < _MOST_SWEEPS:
            self._sweep(factor, sweeps)
            self._library.grow_working_set(self._problem)
            inside, outside, has_woken = self._reduce()
            if outside:
                self._share_borders()
            if has_woken:
                self._library.refresh_rows(self._problem)
            residual, done = math.hypot(inside, outside), done + sweeps
            if not residual > (_BEYOND if residual < earlier else 1) * tolerance:
                return math.isfinite(residual)
            rate, earlier = (inside / earlier) ** (1 / sweeps), residual
            factor = _better_factor(factor, rate) if sweeps > _FIRST_SWEEPS else factor
            expected = min(max(rate, factor - 1), 0.99)
            needed = math.log(_BEYOND * tolerance / residual) / math.log(expected)
            sweeps = math.ceil(min(needed, 1.5 * sweeps))
        return False

    def _sweep(self, factor: float, sweeps: int) -> None:
        for count in [1] * sweeps if self._at_borders else [sweeps]:
            self._library.relax(self._problem, factor, count)
            self._share_borders()

    def _share_borders(self) -> None:
        if self._at_borders:
            self._x.scatter_forward()


def _better_factor(factor: float, rate: float) -> float:
    """Young's relation gives the best from the rate that one has reached, if that was too low."""
    if not (factor - 1) ** 0.75 < rate < 1:
        return factor
    jacobi = (rate + factor - 1) ** 2 / (rate * factor**2)
    return min(2 / (1 + math.sqrt(max(1 - jacobi, 0))), _GREATEST_FACTOR)


def _local_rows(
    comm: MPI.Comm, matrix: PETSc.Mat
) -> tuple[scipy.sparse.csr_array, np.ndarray, NodalVector]:
    """The owned rows without the diagonal, that, and a vector with a row for each column."""
    (first, last), (starts, columns, values) = matrix.getOwnershipRange(), matrix.getValuesCSR()
    is_ghost, owned = (columns < first) | (columns >= last), last - first
    ghosts, places = np.unique(columns[is_ghost].astype(np.int64), return_inverse=True)
    owners = np.searchsorted(matrix.getOwnershipRanges()[1:], ghosts, "right").astype(np.int32)
    columns = columns - first
    columns[is_ghost] = owned + places
    is_diagonal = columns == np.repeat(np.arange(owned), np.diff(starts))
    shape = owned, owned + len(ghosts)
    others = scipy.sparse.csr_array((values * ~is_diagonal, columns, starts), shape, copy=True)
    others.eliminate_zeros()
    index_map = IndexMap(comm, owned, ghosts, owners, _MESSAGE_TAG)
    return others, values[is_diagonal], NodalVector(index_map, 1)
