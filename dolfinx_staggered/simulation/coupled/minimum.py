"""Step 2 with gradients: a minimisation within bounds, on the nodes that can move."""

from petsc4py import PETSc

import numpy as np

from dolfinx_staggered.errors import InputError
from dolfinx_staggered.pointwise.increment import Step
from dolfinx_staggered.simulation.coupled.drive import Local
from dolfinx_staggered.simulation.coupled.problem import DivergedError, GlobalProblem
from dolfinx_staggered.simulation.coupled.proximal import Nonsmooth
from dolfinx_staggered.simulation.coupled.snes import TOLERANCE, Minimisation, create_snes

# The residual is measured against that at rest, plus this share of the size of its terms.
_ROUND_OFF_SHARE = 1e-3
_MOST_RINGS = 2**20


class Minimum(GlobalProblem):
    """Few nodes move in a step, so SNES gets a working set of them.

    That set grows until no node outside it is out of balance, so it does not change the result.
    """

    def begin(self, step: Step) -> None:
        super().begin(step)
        corners, unknowns = self._drive.corners, self.unknowns
        create_snes(self._comm, self._options, has_corners=bool(corners), search="basic").destroy()
        under_norm = [i for indices, side in corners if not side for i in indices]
        alone = {indices[0] for indices, side in corners if side}
        limits = np.concatenate([*unknowns.limits, *unknowns.rate_limits])[:, under_norm]
        is_bounded = self._comm.allreduce(np.count_nonzero(np.isfinite(limits))) > 0
        if is_bounded or len({*under_norm, *alone}) < len(under_norm) + len(alone):
            raise InputError(
                f"{unknowns.name} has a gradient, so its norms and bounds cannot overlap."
            )
        self._tangent, self._tangent_diagonal = self._coupling, self._coupling_diagonal
        self._is_present = unknowns.weights > 0
        self._rate_box = [
            np.where(self._is_present[:, None], step.length * limit, 0.0)
            for limit in unknowns.rate_limits
        ]
        self._box = [np.where(self._is_present[:, None], limit, 0.0) for limit in unknowns.limits]

    def advance(self, time: float, last_increment: np.ndarray, sums: np.ndarray) -> None:
        # The nodes that moved in the last step, and their neighbours.
        self._warm = ((self.pull != self.pull_before) | (last_increment != 0)).any(axis=1)
        super().advance(time, last_increment, sums)

    def _solve(self, time: float, last_increment: np.ndarray) -> tuple[float, float]:
        if self._drive.has_gradients:
            self._drive.move(np.zeros_like(last_increment))
            self._update_tangent()
        old, local = self.unknowns.of(self.unknowns.old), self._drive.evaluate()
        lower = np.maximum(self._box[0] - old, self._rate_box[0])
        upper = np.minimum(self._box[1] - old, self._rate_box[1])
        diagonal = self._tangent_diagonal + np.maximum(np.einsum("nii->ni", local.curvature), 0)
        stiffness = diagonal.max(axis=1, keepdims=True)
        stiffness[stiffness == 0] = 1.0
        self._root = root = np.sqrt(stiffness)
        self._nonsmooth = Nonsmooth(lower, upper, self._drive.corners, local.thresholds.copy())
        proximal = Nonsmooth(lower, upper, self._drive.corners, local.thresholds / stiffness)

        def unbalanced(increment: np.ndarray | float, slopes: np.ndarray) -> np.ndarray:
            return root * (increment - proximal.nearest(increment - slopes / stiffness))

        residual = unbalanced(0.0, local.slopes + self.pull_before)
        is_driven = residual.any(axis=1)
        terms = np.abs(local.slopes[is_driven]) / root[is_driven]
        terms += root[is_driven] * np.abs(old[is_driven])
        size = self._norm(residual[is_driven])
        self._unit = size + _ROUND_OFF_SHARE * self._norm(terms)
        if not np.isfinite(self._unit):
            raise DivergedError("the driving force is not finite")
        if size <= TOLERANCE * self._unit + 1e-140:
            return 0.0, 0.0

        is_working = (is_driven | self._warm) & self._is_present
        increment = np.minimum(np.maximum(last_increment, lower), upper)
        increment[~is_working] = 0
        rings = 1
        while rings < _MOST_RINGS:
            self._minimise(np.flatnonzero(is_working), increment, local)
            slopes = self._move(increment) + self._slopes(increment, local)
            residual = unbalanced(increment, slopes)
            residual[is_working] = 0
            if self._norm(residual) <= TOLERANCE * self._unit:
                return self._nonsmooth.work_of_bounds(increment, slopes), 0.0
            is_working |= self._around(residual.any(axis=1), rings) & self._is_present
            rings *= 2
        raise DivergedError("the moving nodes did not settle")

    def _update_tangent(self) -> None:
        if self._tangent is not self._coupling:
            self._tangent.destroy()
        self._tangent = self._drive.gradient_stiffness()
        self._tangent.axpy(1.0, self._coupling, PETSc.Mat.Structure.DIFFERENT)
        self._tangent_diagonal = self._times.diagonal(self._tangent).reshape(
            -1, self.unknowns.width
        )

    def _slopes(self, increment: np.ndarray, at_rest: Local) -> np.ndarray:
        if self._drive.is_quadratic:
            return at_rest.slopes + np.einsum("nij,nj->ni", at_rest.curvature, increment)
        return self._drive.evaluate().slopes

    def _around(self, chosen: np.ndarray, rings: int) -> np.ndarray:
        for _ in range(rings):
            reached = self._times(self._tangent, np.repeat(chosen[:, None], self.unknowns.width, 1))
            chosen = chosen | reached.any(axis=1)
        return chosen

    def _minimise(self, nodes: np.ndarray, increment: np.ndarray, local: Local) -> None:
        """Overwrite the increment at some nodes, in units that make the problem of size one."""
        width, root, pull = self.unknowns.width, self._root[nodes], self.pull_before[nodes]
        length, force = self._unit / root, self._unit * root
        nonsmooth = self._nonsmooth.scaled(nodes, length, force)
        at_rest = (
            (local.slopes[nodes] + pull) / force,
            local.curvature[nodes] / root[..., None] ** 2,
        )

        def local_terms(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if self._drive.is_quadratic:
                return at_rest[0] + np.einsum("nij,nj->ni", at_rest[1], x), at_rest[1]
            increment[nodes] = x * length
            self._drive.move(increment)
            now = self._drive.evaluate()
            nonsmooth.thresholds[:] = now.thresholds[nodes] / force
            return (now.slopes[nodes] + pull) / force, now.curvature[nodes] / root[..., None] ** 2

        blocks = nodes + self._coupling.getOwnershipRange()[0] // width
        chosen = PETSc.IS().createBlock(width, blocks.astype(PETSc.IntType), comm=self._comm)
        coupling = self._coupling.createSubMatrix(chosen, chosen)
        scale, tangent = coupling.createVecRight(), coupling
        scale.array_w[:] = np.repeat(1 / root, width)
        coupling.diagonalScale(scale, scale)
        if self._tangent is not self._coupling:
            tangent = self._tangent.createSubMatrix(chosen, chosen)
            tangent.diagonalScale(scale, scale)
        problem = Minimisation(coupling, tangent, local_terms, nonsmooth)
        searches = ("basic", "bt") if self._drive.is_quadratic else ("bt", "basic")
        try:
            x = problem.solve(increment[nodes] / length, self._options, searches)
        finally:
            self.iterations += problem.iterations
            for each in (chosen, coupling, tangent, scale):
                each.destroy()
        lower, upper = self._nonsmooth.lower[nodes], self._nonsmooth.upper[nodes]
        inside = np.clip(x * length, lower, upper)
        increment[nodes] = np.where(
            x <= nonsmooth.lower, lower, np.where(x >= nonsmooth.upper, upper, inside)
        )
        self._nonsmooth.thresholds[nodes] = nonsmooth.thresholds * force
