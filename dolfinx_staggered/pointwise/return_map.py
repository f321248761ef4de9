"""The general solver of step 2: Newton's method on the flow conditions, in all SIMD lanes."""

import enum
from functools import cached_property
from typing import Any

import numpy as np

from dolfinx_staggered.native.cache import c_file, ffi
from dolfinx_staggered.pointwise.equations import Unknown
from dolfinx_staggered.pointwise.flow_conditions import FlowConditions
from dolfinx_staggered.pointwise.increment import Increment
from dolfinx_staggered.pointwise.iteration import Iteration
from dolfinx_staggered.pointwise.solvers import NewtonSolver, PointSolver, lane_source
from dolfinx_staggered.symbolic.bytecode import write_interpreted
from dolfinx_staggered.symbolic.graph import Node, operands_first

# A check of more nodes is interpreted. The first is needed far more often.
_LONGEST_COMPILED = {"residual_noise": 3000, "second_opinion": 300}


class Failure(enum.IntEnum):
    """What return_map.c writes to `Potentials.failure`."""

    NONE = 0
    DIVERGED = 1
    SECOND_LAW = 2
    NEGATIVE_ROOT = 3


class ReturnMap(PointSolver):
    """It is compiled for one problem, and leaves a point that defeats it to `NewtonSolver`."""

    def __init__(self, problem: Increment, conditions: FlowConditions, lanes: int) -> None:
        self._problem, unknowns = problem, conditions.equations.unknowns
        iteration, source = Iteration(problem, conditions), lane_source(problem.potentials, lanes)
        source.define(
            UNKNOWNS=len(unknowns),
            FAILURE=source.address(problem.potentials.failure),
            RESCUE=source.address(self._rescue_function if problem.is_minimum else ffi.NULL),
            MULTIPLIERS=sum(each.is_bounded for each in unknowns),
            **iteration.sizes,
        )
        source.table("is_steep", np.array([*iteration.is_steep, False]))
        source.table("block_of", np.array([*(each.block for each in unknowns), -1]))
        source.table("has_lower", np.array([*(e.lower.value > -np.inf for e in unknowns), False]))
        source.table("has_upper", np.array([*(e.upper.value < np.inf for e in unknowns), False]))
        source.include(c_file("pointwise/return_map.h"))
        for name, members in iteration.loops.items():
            source.loop(name, {m: _read(m, nodes, unknowns) for m, nodes in members.items()})
        for name, outputs in iteration.checks.items():
            if len(operands_first(outputs)) > _LONGEST_COMPILED[name]:
                write_interpreted(source, name, outputs)
            else:
                source.function(name, outputs)
        method = "one_unknown" if len(unknowns) == 1 else "active_set"
        source.include(c_file(f"pointwise/{method}.c"))
        source.include(c_file("pointwise/return_map.c"))
        super().__init__(problem, source)

    @cached_property
    def _rescuer(self) -> NewtonSolver:
        return NewtonSolver(self._problem)

    @cached_property
    def _rescue_function(self) -> Any:
        """It takes the data of one point, and overwrites them with the outcome."""
        potentials = self._problem.potentials
        ends = np.cumsum(
            [len(each) for each in (*[potentials.strain] * 2, potentials.z, potentials.fields)]
        )

        def rescue(pointer: Any) -> None:
            row = np.frombuffer(ffi.buffer(pointer, 8 * (int(ends[-1]) + 1)))
            given, row[len(potentials.z)] = np.split(row.copy(), ends)[:4], np.nan
            z, lost = self._rescuer.solve(*given)
            row[: len(z) + 1] = *z, lost

        return ffi.callback("void(double *)", rescue)


def _read(member: str, nodes: list[Node], unknowns: list[Unknown]) -> list[Node | None]:
    """Without the entries that the C reads only for an unknown with bounds."""
    if member in ("lower", "upper"):
        return [None if np.isinf(each.value) else each for each in nodes]
    has_bounds = any(each.is_bounded for each in unknowns)
    if member.endswith("may_move") or (member == "stiffness" and has_bounds):
        return [n if each.is_bounded else None for n, each in zip(nodes, unknowns, strict=True)]
    return list(nodes)
