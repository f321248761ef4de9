"""Minimises a smooth function plus nonsmooth terms at nodes, with PETSc's SNES."""

from collections.abc import Callable

from petsc4py import PETSc

import numpy as np

from dolfinx_staggered.terms.gradient.matrices import Options, block_diagonal
from dolfinx_staggered.terms.gradient.problem import DivergedError, reason_name
from dolfinx_staggered.terms.gradient.proximal import Nonsmooth

#: From x, the slopes of the local smooth terms and their Hessian at each node.
LocalTerms = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

TOLERANCE = 1e-10
#: A residual is measured against that at rest, plus this share of the size of its terms.
ROUND_OFF_SHARE = 1e-3


def create_snes(
    comm: PETSc.Comm, options: Options, *, has_corners: bool, search: str
) -> PETSc.SNES:
    """The problems are scaled to a unit diagonal and a unit residual.

    Their condition number is about (ℓ/h)², whatever the size of the mesh, so no preconditioner
    is needed, and the iterates do not depend on the partition.
    """
    snes = PETSc.SNES().create(comm)
    snes.setType("newtonls" if has_corners else "vinewtonrsls")
    snes.setTolerances(atol=TOLERANCE, rtol=0.0, stol=0.0, max_it=200)
    snes.setDivergenceTolerance(1e100)
    snes.getLineSearch().setType(search)
    ksp = snes.getKSP()
    ksp.setType("bcgs" if has_corners else "cg")
    ksp.getPC().setType("none")
    if not (has_corners or options.given):  # It is the same norm here, and saves a reduction.
        ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    ksp.setTolerances(rtol=1e-6, atol=TOLERANCE / 100)
    if not has_corners:  # PETSc takes what is within 1e-8 of a bound to be on it.
        options.default({"snes_vi_zero_tolerance": TOLERANCE / 100})
    options.apply(snes)
    return snes


def failure_of(snes: PETSc.SNES, residual: float) -> str | None:
    """Why a solve has failed, if it has. Some options make SNES call anything converged."""
    if snes.getConvergedReason() <= 0:
        failed = snes.getKSP().getConvergedReason() < 0
        return f"SNES {reason_name(snes)}" + failed * f", KSP {reason_name(snes.getKSP())}"
    rtol, atol, *_ = snes.getTolerances()
    return None if residual <= 1e3 * max(rtol, atol) else f"SNES left a residual of {residual:.2g}"


class Minimisation:
    """The minimum of local terms + ½ x·Ax + N(x), for x of the shape (nodes, width).

    Bounds alone go to SNES VI. With corners, SNES finds the zero of x − nearest(x − gradient) by
    the semismooth Newton method; that holds the bounds too. The Jacobian has `tangent` for A, as
    the local terms may hold gradients.
    """

    def __init__(
        self, coupling: PETSc.Mat, tangent: PETSc.Mat, local: LocalTerms, nonsmooth: Nonsmooth
    ) -> None:
        self._coupling, self._local, self._nonsmooth = coupling, local, nonsmooth
        self._tangent = tangent
        self._shape = nonsmooth.lower.shape
        self.iterations = 0

    def solve(self, start: np.ndarray, options: Options, searches: tuple[str, ...]) -> np.ndarray:
        """Tries each line search in turn. Collective."""
        x, residual = self._coupling.createVecs()
        jacobian = self._tangent.duplicate()
        self._work = x.duplicate()
        try:
            for search in searches:
                x.array_w[:] = start.ravel()
                reason = self._attempt(x, residual, jacobian, options, search)
                if reason is None:
                    return self._nonsmooth.nearest(self._target)
            raise DivergedError(reason)
        finally:
            for each in (x, residual, jacobian, self._work):
                each.destroy()

    def _attempt(
        self, x: PETSc.Vec, residual: PETSc.Vec, jacobian: PETSc.Mat, options: Options, search: str
    ) -> str | None:
        nonsmooth = self._nonsmooth
        snes = create_snes(x.comm, options, has_corners=bool(nonsmooth.corners), search=search)
        bounds = x.duplicate(), x.duplicate()
        try:
            snes.setFunction(self._function, residual)
            snes.setJacobian(self._jacobian, jacobian)
            if not nonsmooth.corners:
                for vector, values in zip(bounds, (nonsmooth.lower, nonsmooth.upper), strict=True):
                    vector.array_w[:] = np.clip(values.ravel(), PETSc.NINFINITY, PETSc.INFINITY)
                snes.setVariableBounds(*bounds)
            snes.solve(None, x)
            self.iterations += snes.getLinearSolveIterations()
            self._function(snes, x, residual)
            residual.array_w[:] = x.array_r - nonsmooth.nearest(self._target).ravel()
            return failure_of(snes, residual.norm())
        finally:
            for each in (snes, *bounds):
                each.destroy()

    def _function(self, snes: PETSc.SNES, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        rows = x.array_r.reshape(self._shape)
        slopes, self._curvature = self._local(rows)
        self._coupling.mult(x, self._work)
        gradient = slopes + self._work.array_r.reshape(self._shape)
        self._target = rows - gradient
        if self._nonsmooth.corners:
            gradient = rows - self._nonsmooth.nearest(self._target)
        residual.array_w[:] = gradient.ravel()

    def _jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, jacobian: PETSc.Mat, _: PETSc.Mat) -> None:
        """It follows a call of `_function` at the same x."""
        same, width = PETSc.Mat.Structure.SAME, self._shape[1]
        # The centred energy can be slightly concave; leaving that out keeps the step a descent.
        concave = np.minimum(np.einsum("nii->ni", self._curvature).min(axis=1, initial=0), 0)
        blocks = self._curvature - concave[:, None, None] * np.eye(width)
        self._tangent.copy(jacobian, same)
        if self._nonsmooth.corners:
            turn = self._nonsmooth.derivative(self._target)
            blocks = turn @ blocks + np.eye(width) - turn
            left = block_diagonal(jacobian, turn)
            product = left.matMult(self._tangent)
            jacobian.zeroEntries()
            jacobian.axpy(1.0, product, PETSc.Mat.Structure.SUBSET)
            left.destroy()
            product.destroy()
        if width == 1:
            self._work.array_w[:] = blocks.ravel()
            jacobian.setDiagonal(self._work, PETSc.InsertMode.ADD)
        else:
            diagonal = block_diagonal(jacobian, blocks)
            jacobian.axpy(1.0, diagonal, PETSc.Mat.Structure.SUBSET)
            diagonal.destroy()
