"""The local terms of a global step 2, summed to the nodes by a sweep."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from petsc4py import PETSc

import numpy as np

from dolfinx_staggered.errors import InputError
from dolfinx_staggered.parallel import together
from dolfinx_staggered.pointwise.increment import Step
from dolfinx_staggered.pointwise.nodal_increment import Corner, NodalIncrement
from dolfinx_staggered.pointwise.qfunction import QFunction
from dolfinx_staggered.spaces.vectors import NodalVector
from dolfinx_staggered.symbolic.calculus import evaluate, substitute
from dolfinx_staggered.symbolic.graph import Node, mask
from dolfinx_staggered.terms.gradient.gradients import PointGradients
from dolfinx_staggered.terms.gradient.matrices import assemble
from dolfinx_staggered.terms.gradient.unknowns import Unknowns


class Local(NamedTuple):
    """`NodalIncrement` at the owned nodes: a vector, a matrix and a row of corners at each."""

    slopes: np.ndarray
    curvature: np.ndarray
    thresholds: np.ndarray


class Drive:
    """Evaluates the local terms at an increment. Every method is collective.

    Attributes:
        stages: The increment of each member.
        is_quadratic: Whether one evaluation gives them for all increments.
        corners: The corners that have a threshold in any region.
        sums: The rows that `evaluate` writes, of which a `Local` has views.
    """

    def __init__(self, unknowns: Unknowns, step: Step) -> None:
        self._unknowns = unknowns
        with together(unknowns.space.comm):
            self.stages = [
                NodalIncrement(r.potentials, step, group) for r, group in unknowns.members
            ]
            self._ties = self._common_ties()
        self.is_quadratic = all(stage.is_quadratic for stage in self.stages)
        self.corners: list[Corner] = sorted({c for stage in self.stages for c in stage.thresholds})
        self._sums = NodalSums(unknowns, [self._program(stage) for stage in self.stages])
        self.sums = self._sums.vector.owned
        with together(unknowns.space.comm):
            self._gradients = [
                (member.region, PointGradients(member, stage))
                for member, stage in zip(unknowns.members, self.stages, strict=True)
                if member.group.gradients
            ]
        for region, gradients in self._gradients:
            gradients.write(self._free(unknowns.old), region.z_before)
            gradients.write(self._free(unknowns.new), region.z)

    def _free(self, vector: NodalVector) -> np.ndarray:
        return vector.array[:, self._unknowns.columns][:, self._unknowns.free]

    @property
    def has_gradients(self) -> bool:
        """Whether some gradient terms are among the local ones."""
        return bool(self._gradients)

    def gradient_stiffness(self) -> PETSc.Mat:
        """Their matrix, at the current new values."""
        parts = [part for _, gradients in self._gradients for part in gradients.stiffness()]
        return assemble(self._unknowns.space, parts, self._unknowns.width)

    def _program(self, stage: NodalIncrement) -> QFunction:
        thresholds = [stage.thresholds.get(each, stage.problem.graph.zero) for each in self.corners]
        outputs = [*stage.slopes, *stage.curvature, *thresholds]
        sums = stage.at_rest(outputs) if self.is_quadratic else outputs
        return QFunction(stage.problem.potentials, nodal_sums=sums)

    def _common_ties(self) -> list[Node]:
        """The increments of all the group's coordinates, from those of the free ones."""
        found, sample = (
            [],
            {"delta": np.cos(np.outer([1, 2, 4], 1 + np.arange(self._unknowns.width)))},
        )
        for stage, (_, group) in zip(self.stages, self._unknowns.members, strict=True):
            problem = stage.problem
            sizes = ((kink.symbol, kink.of(problem.delta)) for kink in problem.kinks)
            found.append(substitute([problem.whole[index] for index in group.indices], sizes))
            if mask(found[-1]) & ~mask(problem.delta) or not np.allclose(
                evaluate(found[-1], sample), evaluate(found[0], sample), rtol=1e-14, atol=0
            ):
                raise InputError(
                    f"accumulates(...) must have the same numbers as weights wherever "
                    f"{self._unknowns.name} has a gradient."
                )
        return found[0]

    def move(self, increment: np.ndarray, nodes: np.ndarray | slice = slice(None)) -> None:
        """Set the new values to the old ones plus an increment of the free coordinates."""
        unknowns = self._unknowns
        is_tied = unknowns.width < unknowns.layout.size
        whole = evaluate(self._ties, {"delta": increment}) if is_tied else increment
        unknowns.move(whole, nodes)
        for region, gradients in self._gradients:
            gradients.write(self._free(unknowns.new), region.z)

    def evaluate(self) -> Local:
        """At the new values, or the old ones if `is_quadratic`. The next call overwrites it."""
        width, rows = (
            self._unknowns.width,
            self._sums.run(each.force() for _, each in self._gradients),
        )
        curvature = rows[:, width : width + width**2].reshape(-1, width, width)
        return Local(rows[:, :width], curvature, rows[:, width + width**2 :])


class NodalSums:
    """Runs a program for each member, and adds up its sums at the nodes. Collective."""

    def __init__(self, unknowns: Unknowns, programs: Sequence[QFunction]) -> None:
        self.vector = unknowns.space.vector(len(programs[0].nodal_sums))
        self._regions = [region for region, _ in unknowns.members]
        with together(unknowns.space.comm):
            self._sweeps = [
                region.compile(program)
                for region, program in zip(self._regions, programs, strict=True)
            ]

    def run(self, extras: Iterable[np.ndarray] = ()) -> np.ndarray:
        """The `extras`, at the local nodes, are added to the first columns."""
        self.vector.array[:] = 0
        for extra in extras:
            self.vector.array[:, : extra.shape[1]] += extra
        for region, sweep in zip(self._regions, self._sweeps, strict=True):
            sweep.run(replace(region.data, nodal_sums=self.vector.array), region.awake)
        self.vector.scatter_reverse()
        return self.vector.owned
