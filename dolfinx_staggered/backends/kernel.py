"""Puts the C of a sweep together: the generated functions of a point, a basis, and sweep.c."""

from typing import Any

import numpy as np

from dolfinx_staggered.backends.interface import Program
from dolfinx_staggered.materials.tensors import PAIRS
from dolfinx_staggered.native.cache import c_file, ffi, load
from dolfinx_staggered.pointwise.closed_form import find_closed_form
from dolfinx_staggered.pointwise.solvers import NewtonSolver, point_source, write_closed_form
from dolfinx_staggered.spaces.cell_points import CellPoints
from dolfinx_staggered.spaces.elements import line_rule
from dolfinx_staggered.symbolic.graph import mask, operands_first
from dolfinx_staggered.symbolic.to_c import Source

# Unrolling the points of a cell pays for programs of up to this many nodes.
_SMALL = 80


class Kernel:
    """The C of a program. Write a layout to its `source`, then `load` it."""

    def __init__(self, program: Program, lanes: int, *, prestressed: bool) -> None:
        potentials = program.potentials
        self.source = source = point_source(potentials, lanes, at_node=program.width)
        self._newton, solution = None, None
        if program.solves:
            if solution := find_closed_form(program.solves):
                write_closed_form(source, program.solves, solution)
            else:
                self._newton = NewtonSolver(program.solves)
        sums = {**program.sums, **program.measures}
        outputs = [*program.stress, *sums.values(), *program.fields, *program.nodal_sums]
        jump = potentials.graph.symbols("jump", len(potentials.strain))
        operations = len(operands_first([*outputs, *(solution.outcome if solution else ())]))
        source.define(
            SOLVES=bool(program.solves),
            CALLS_NEWTON=bool(self._newton),
            READS_JUMP=bool(program.solves or mask(outputs) & mask(jump)),
            IS_SMALL=operations < _SMALL and not self._newton,
            PRESTRESSED=prestressed,
            STRESSES=len(program.stress),
            SUMS=len(program.sums),
            MEASURES=len(program.measures),
            FIELDS=len(program.fields),
            NODAL_SUMS=len(program.nodal_sums),
        )
        columns = [program.columns.get(index, -1) for index in range(len(potentials.z))]
        source.table("column_of_z", np.array([*columns, -1]))
        source.table("place_of_sum", np.array([*sums, 0]))
        source.table("axes_of_strain", np.array([PAIRS[i] for i in potentials.components]))
        source.function("respond", outputs)
        source.include(c_file("backends/sweep.h"))
        source.include(c_file("native/rows.h"))

    def load(self) -> tuple[Any, Any]:
        """The function ``sweep``, and a structure for its arguments."""
        self.source.include(c_file("backends/sweep.c"))
        function = load(self.source.text, c_file("backends/sweep.h")).sweep
        self._numbers = self.source.numbers
        arguments = ffi.new("Sweep *")
        arguments.numbers = ffi.from_buffer("double[]", self._numbers)
        if self._newton:
            arguments.newton = self._newton.function
            arguments.newton_numbers = ffi.from_buffer("double[]", self._newton.numbers)
        return function, arguments


def write_lagrange(source: Source, points: CellPoints) -> None:
    """Add the strain operator of a Lagrange element."""
    element, dim = points.element, points.dim
    off_diagonal = np.flatnonzero(1 - np.eye(dim))
    source.define(
        DIM=dim,
        NODES=len(element.order),
        POINTS=len(element.weights),
        MEAN_DILATATION=element.mean_dilatation,
        AFFINE=points.geometry.shape[1] == 1,
        ALONG_AXES=not points.geometry[..., off_diagonal].any(),
    )
    source.table("point_weight", element.weights)
    if element.basis == "dense":
        source.table("slope", element.gradients(element.points))
    elif element.basis == "lobatto":
        line = np.zeros((element.degree + 1, dim))
        line[:, 0] = line_rule(element.degree)[0]
        source.define(LINE=len(line))
        source.table("slope", element.gradients(line)[0, :, : len(line)])
    source.include(c_file(f"backends/{element.basis}.h"))
    source.include(c_file("backends/lagrange.h"))
