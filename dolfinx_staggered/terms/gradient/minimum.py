"""Step 2 of variables at nodes: a minimisation within bounds, on the nodes that can move."""

from petsc4py import PETSc

import numpy as np

from dolfinx_staggered.errors import InputError
from dolfinx_staggered.pointwise.increment import Step
from dolfinx_staggered.terms.gradient.dormant import DormantCells, may_lie_dormant
from dolfinx_staggered.terms.gradient.drive import Drive, Local
from dolfinx_staggered.terms.gradient.problem import DivergedError, GlobalProblem
from dolfinx_staggered.terms.gradient.proximal import Nonsmooth
from dolfinx_staggered.terms.gradient.relaxation import Relaxation
from dolfinx_staggered.terms.gradient.snes import (
    ROUND_OFF_SHARE,
    TOLERANCE,
    Minimisation,
    create_snes,
)
from dolfinx_staggered.terms.state import State

_MOST_RINGS = 2**20


class Minimum(GlobalProblem):
    """Few nodes move in a step, so the solver gets a working set of them.

    That set grows until no node outside it is out of balance, so it does not change the result.
    """

    def begin(self, step: Step) -> None:
        super().begin(step)
        self._drive = Drive(self.unknowns, step)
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
        slowest, fastest = (step.length * limit for limit in unknowns.rate_limits)
        self._box = np.stack([*unknowns.limits, slowest, fastest], axis=1)
        self._box[~self._is_present] = 0
        lowest, highest, slowest, fastest = self._box.swapaxes(0, 1)
        self._floor = np.where(slowest < 0, lowest, np.inf)
        self._ceiling = np.where(fastest > 0, highest, -np.inf)
        self._may_rest = (slowest <= 0) & (fastest >= 0)
        self._dormant = None
        if may_lie_dormant(unknowns, self._drive.stages):
            is_idle = self._may_rest & (unknowns.of(unknowns.new) == 0) & (self._floor >= 0)
            self._dormant = DormantCells(unknowns, self._drive.stages, is_idle[:, 0])
        is_plain = self._drive.is_quadratic and unknowns.width == 1 and not corners
        self._relaxation = None
        if is_plain and not self._options.given:
            self._relaxation = Relaxation(
                unknowns, self._drive, self._dormant, self._coupling, self._box
            )

    def prepare(self, state: State) -> None:
        if self._dormant:
            self._dormant.sweep(state)

    def advance(self, time: float, last_increment: np.ndarray, sums: np.ndarray) -> None:
        self._pull_earlier = self.pull_before
        super().advance(time, last_increment, sums)

    def _solve(self, time: float, last_increment: np.ndarray) -> tuple[float, float]:
        relaxation, unknowns = self._relaxation, self.unknowns
        found = relaxation and relaxation.solve(self.pull_before, last_increment, self._share)
        if not found:
            return self._solve_by_snes(last_increment)
        self._drive.move(found.increment, found.nodes)
        self.pull = self._pull(unknowns.of(unknowns.new)) if unknowns.drag else found.pull
        return found.work, 0.0

    def _solve_by_snes(self, last_increment: np.ndarray) -> tuple[float, float]:
        if self._drive.has_gradients:
            self._drive.move(np.zeros_like(last_increment))
            self._update_tangent()
        self._old = self.unknowns.of(self.unknowns.old)
        self._may_rise = self._old < self._ceiling
        self._is_loose = ~self._may_rest | (self._old > self._floor)
        # The nodes that moved in the last step, and their neighbours.
        is_warm = (self.pull_before != self._pull_earlier) | (last_increment != 0)
        is_working = _any_in_row(is_warm) & self._is_present
        self._wake_around(is_working)
        while True:
            local = self._drive.evaluate()
            driven, residual, root = self._unbalanced(local.slopes + self.pull_before, local)
            is_working[driven] = True
            if not self._wake_around(is_working):
                break
        terms = np.abs(local.slopes[driven]) / root + root * np.abs(self._old[driven])
        size = self._norm(residual)
        self._unit = size + ROUND_OFF_SHARE * self._norm(terms)
        if not np.isfinite(self._unit):
            raise DivergedError("the driving force is not finite")
        if size <= TOLERANCE * self._unit + 1e-140:
            return 0.0, 0.0

        increment, rings = last_increment, 1
        while rings < _MOST_RINGS:
            nodes = np.flatnonzero(is_working)
            slopes = self._minimise(nodes, increment, local)
            driven, residual, _ = self._unbalanced(slopes, local, but=is_working)
            if self._norm(residual) <= TOLERANCE * self._unit:
                nonsmooth = self._at(nodes, local)[1]
                return nonsmooth.work_of_bounds(increment[nodes], slopes[nodes]), 0.0
            is_working |= self._around(driven, rings) & self._is_present
            if self._wake_around(is_working):
                local = self._drive.evaluate()
            rings *= 2
        raise DivergedError("the moving nodes did not settle")

    def _wake_around(self, is_working: np.ndarray) -> bool:
        return self._dormant is not None and self._dormant.wake_around(is_working)

    def _at(self, nodes: np.ndarray, local: Local) -> tuple[np.ndarray, Nonsmooth]:
        """The root of the stiffness of some nodes, and the nonsmooth terms in their increment."""
        old, own = self._old[nodes], np.einsum("nii->ni", local.curvature[nodes])
        lowest, highest, slowest, fastest = self._box.take(nodes, axis=0).swapaxes(0, 1)
        lower, upper = np.maximum(lowest - old, slowest), np.minimum(highest - old, fastest)
        stiffness = (self._tangent_diagonal[nodes] + np.maximum(own, 0)).max(axis=1, keepdims=True)
        stiffness[stiffness == 0] = 1.0
        nonsmooth = Nonsmooth(lower, upper, self._drive.corners, local.thresholds[nodes])
        return np.sqrt(stiffness), nonsmooth

    def _unbalanced(
        self, slopes: np.ndarray, local: Local, but: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The nodes that cannot rest under the slopes, their residuals, and their roots."""
        is_free = _any_in_row(self._is_loose | ((slopes < 0) & self._may_rise))
        nodes = np.flatnonzero(is_free if but is None else is_free & ~but)
        root, nonsmooth = self._at(nodes, local)
        residual = nonsmooth.scaled(1 / root, root).nearest(-slopes[nodes] / root)
        is_driven = _any_in_row(residual != 0)
        return nodes[is_driven], residual[is_driven], root[is_driven]

    def _update_tangent(self) -> None:
        if self._tangent is not self._coupling:
            self._tangent.destroy()
        self._tangent = self._drive.gradient_stiffness()
        self._tangent.axpy(1.0, self._coupling, PETSc.Mat.Structure.DIFFERENT)
        self._tangent_diagonal = self._times.diagonal(self._tangent).reshape(
            -1, self.unknowns.width
        )

    def _around(self, nodes: np.ndarray, rings: int) -> np.ndarray:
        chosen = np.zeros_like(self._is_present)
        chosen[nodes] = True
        for _ in range(rings):
            reached = self._times(self._tangent, np.repeat(chosen[:, None], self.unknowns.width, 1))
            chosen |= _any_in_row(reached != 0)
        return chosen

    def _minimise(self, nodes: np.ndarray, increment: np.ndarray, local: Local) -> np.ndarray:
        """Move some nodes, from and into the increment. Returns the smooth slopes at all nodes."""
        unknowns, start = self.unknowns, increment[nodes]
        increment[nodes], push = self._by_snes(nodes, start, local)
        self._drive.move(increment[nodes], nodes)
        if unknowns.drag:
            self.pull = self._pull(unknowns.of(unknowns.new))
        else:
            self.pull = self.pull_before + push * (1 / self._share)
        push += self.pull_before
        if self._drive.is_quadratic:
            push[nodes] += np.einsum("nij,nj->ni", local.curvature[nodes], increment[nodes])
        else:
            self._drive.evaluate()  # Into `local`.
        push += local.slopes
        return push

    def _by_snes(
        self, nodes: np.ndarray, start: np.ndarray, local: Local
    ) -> tuple[np.ndarray, np.ndarray]:
        """The increment of some nodes, and the force of the coupling on all."""
        width = self.unknowns.width
        blocks = nodes + self._coupling.getOwnershipRange()[0] // width
        chosen = PETSc.IS().createBlock(width, blocks.astype(PETSc.IntType), comm=self._comm)
        try:
            increment = self._search(nodes, chosen, start, local)
            return increment, self._times.sparse(self._coupling, chosen, increment)
        finally:
            chosen.destroy()

    def _search(
        self, nodes: np.ndarray, chosen: PETSc.IS, start: np.ndarray, local: Local
    ) -> np.ndarray:
        """The increment of some nodes, found in units that make the problem of size one."""
        (root, unscaled), pull = self._at(nodes, local), self.pull_before[nodes]
        length, force = self._unit / root, self._unit * root
        nonsmooth = unscaled.scaled(length, force)

        def scaled(now: Local) -> tuple[np.ndarray, np.ndarray]:
            return (now.slopes[nodes] + pull) / force, now.curvature[nodes] / root[..., None] ** 2

        slopes, curvature = scaled(local)

        def local_terms(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if self._drive.is_quadratic:
                return slopes + np.einsum("nij,nj->ni", curvature, x), curvature
            self._drive.move(x * length, nodes)
            now = self._drive.evaluate()
            nonsmooth.thresholds[:] = now.thresholds[nodes] / force
            return scaled(now)

        coupling = self._coupling.createSubMatrix(chosen, chosen)
        scale, tangent = coupling.createVecRight(), coupling
        scale.array_w[:] = np.repeat(1 / root, self.unknowns.width)
        coupling.diagonalScale(scale, scale)
        if self._tangent is not self._coupling:
            tangent = self._tangent.createSubMatrix(chosen, chosen)
            tangent.diagonalScale(scale, scale)
        problem = Minimisation(coupling, tangent, local_terms, nonsmooth)
        searches = ("basic", "bt") if self._drive.is_quadratic else ("bt", "basic")
        lower, upper = unscaled.lower, unscaled.upper
        try:
            x = problem.solve(np.clip(start, lower, upper) / length, self._options, searches)
        finally:
            self.iterations += problem.iterations
            for each in (coupling, tangent, scale):
                each.destroy()
        inside = np.where(x >= nonsmooth.upper, upper, np.clip(x * length, lower, upper))
        return np.where(x <= nonsmooth.lower, lower, inside)


def _any_in_row(truths: np.ndarray) -> np.ndarray:
    return truths[:, 0] if truths.shape[1] == 1 else np.logical_or.reduce(truths, axis=1)
