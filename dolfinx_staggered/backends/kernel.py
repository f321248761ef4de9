"""Puts the C of a sweep together: the generated functions of a point, a basis, and sweep.c."""

import contextlib
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from dolfinx_staggered.backends.batches import Batches
from dolfinx_staggered.backends.hooke import cheapest_stress, is_hooke
from dolfinx_staggered.backends.linear_law import LinearLaw, NotLinearError
from dolfinx_staggered.materials.tensors import PAIRS
from dolfinx_staggered.native.cache import c_file, ffi, load
from dolfinx_staggered.native.compiler import Effort
from dolfinx_staggered.pointwise.potentials import Potentials
from dolfinx_staggered.pointwise.qfunction import QFunction
from dolfinx_staggered.pointwise.step_two import SMALL, write_step_two
from dolfinx_staggered.spaces.cell_points import CellPoints
from dolfinx_staggered.spaces.elements import line_rule
from dolfinx_staggered.spaces.vectors import DOUBLE, SINGLE
from dolfinx_staggered.symbolic.calculus import substitute
from dolfinx_staggered.symbolic.graph import Node, mask, operands_first
from dolfinx_staggered.symbolic.to_c import Source

_FEWEST_TO_OPTIMISE = 2000


class Kernel:
    """The C of a program, for elements of some points. Write a layout to it, then `load` it.

    Args:
        program: What to compute.
        batches: The layout of the data. Only a linear law computes in single precision.
        points: How many an element has.
        stored: The type of the nodal vectors.
        prestressed: Whether the strain has an offset.
        parameter: The packed parameters, if they never change.
        ranges: The forms of an `ElasticRange`, with its program.
        summary: Its summary.

    Attributes:
        source: The C so far.
        components: The Voigt strains that the program reads.
        is_linear: Whether the program is one linear map of the strain at all points, with no
            result but the force and a quadratic energy.
        dtype: The type that it computes in.
        columns: What it reads in the place of the parameters, if anything.
    """

    def __init__(
        self,
        program: QFunction,
        batches: Batches,
        points: int,
        stored: np.dtype,
        *,
        prestressed: bool,
        parameter: np.ndarray | None,
        ranges: Sequence[Node] = (),
        summary: Sequence[Node] = (),
    ) -> None:
        potentials = program.potentials
        by_middle = functools.partial(in_middle, potentials)
        self._law = law = None
        if parameter is not None and (batches.dtype == SINGLE or program.solves):
            with contextlib.suppress(NotLinearError):
                self._law = law = LinearLaw(program, by_middle, parameter, batches.dtype)
        self.dtype: np.dtype = batches.dtype if law else DOUBLE
        self.columns: np.ndarray | None = law.columns if law else None
        self.source = source = Source()
        source.define(
            SINGLE=self.dtype == SINGLE,
            SINGLE_NODES=stored == SINGLE,
            LANES=batches.lanes,
            STRAINS=len(potentials.strain),
            VARIABLES=len(potentials.z),
            PARAMETERS=law.columns.shape[2] if law else len(potentials.fields),
            KINKS=0,
            AT_NODE=program.width,
            HISTORY=program.history,
            SUMMARY=len(summary),
        )
        for name in ["native/simd.h", *([] if law else ["native/elementary.h"])]:
            source.include(c_file(name))
        source.include(c_file("pointwise/point.h"))
        self.components = potentials.components
        self.is_linear = not prestressed and is_hooke(program, may_vary=False)
        self.is_linear &= not mask(ranges) & ~mask(potentials.strain)
        self._effort = _effort(program, batches.elements.size * points)
        stress, is_elastic = program.stress, is_hooke(program, may_vary=True)
        if is_elastic:
            stress = cheapest_stress(stress, potentials.strain)
        # The scaled strains of single precision could leave its range.
        source.define(
            SCALES_LATE=is_elastic and not (prestressed or ranges or self.dtype == SINGLE)
        )
        outputs = [*stress, *program.sums.values(), *program.fields, *program.nodal_sums]
        outputs += program.kept
        measures, group = list(program.measures.values()), 1
        if law:
            source.include(law.text)
        else:
            if program.solves:
                group = write_step_two(source, program.solves, points=points, rewrite=by_middle)
            source.function("respond", by_middle(outputs))
            source.function("densities", measures)
            source.function("ranges", ranges)
            source.function("sum_up", summary)
        strain_increment = potentials.graph.symbols("strain_increment", len(potentials.strain))
        parameters = potentials.graph.symbols("parameter", len(potentials.fields))
        source.define(
            SOLVES=bool(program.solves),
            GROUP=group,
            # Beyond this, the compiler takes many seconds.
            UNROLLS_GROUP=group * len(potentials.z) <= 110 and not program.runs_once,
            READS_INCREMENT=bool(
                program.solves
                or mask(outputs + measures) & mask(strain_increment)
                or mask(ranges) & mask(potentials.graph.symbols("middle", len(potentials.strain)))
            ),
            IS_SMALL=not program.solves and len(operands_first(outputs)) < SMALL,
            PRESTRESSED=prestressed,
            STRESSES=len(program.stress),
            SUMS=len(program.sums),
            MEASURES=len(measures),
            FIELDS=len(program.fields),
            NODAL_SUMS=len(program.nodal_sums),
            STORED_POINTS=points,
            READS_PARAMETERS=bool(
                law or program.solves or mask([*outputs, *ranges]) & mask(parameters)
            ),
            RANGES=len(ranges),
            KEPT=len(program.kept),
        )
        columns = [program.columns.get(index, -1) for index in range(len(potentials.z))]
        source.table("column_of_z", np.array([*columns, -1]))
        source.table("place_of_sum", np.array([*program.sums, *program.measures, 0]))
        source.table("axes_of_strain", np.array([PAIRS[i] for i in potentials.components]))
        source.include(c_file("backends/sweep.h"))
        source.include(c_file("native/rows.h"))

    def load(self) -> tuple[Any, Any]:
        """The function ``sweep``, and a structure for its arguments."""
        if self.source.macros["RANGES"]:
            name = "rest_range" if self.source.macros["SUMMARY"] else "elastic_range"
            self.source.include(c_file(f"backends/{name}.h"))
        self.source.include(c_file("backends/sweep.c"))
        declarations = "typedef void real, stored;\n" + c_file("backends/sweep.h")
        function = load(self.source.text, declarations, effort=self._effort).sweep
        self._numbers = self._law.numbers if self._law else self.source.numbers
        arguments = ffi.new("Sweep *")
        arguments.numbers = ffi.from_buffer(self._numbers)
        arguments.unit_of_sums = self._law.unit if self._law else 1.0
        return function, arguments


def _effort(program: QFunction, points: int) -> Effort:
    """On a tiny mesh the compiler takes longer than the sweeps, above all those of the output."""
    if points >= _FEWEST_TO_OPTIMISE:
        return Effort.BRIEF if program.runs_once else Effort.FULL
    is_output = bool(program.fields) and not (program.stress or program.solves)
    return Effort.LEAST if program.runs_once or is_output else Effort.BRIEF


def in_middle(potentials: Potentials, nodes: Sequence[Node]) -> list[Node]:
    """Without the increment. The centred rule then mostly reads the strain halfway alone."""
    graph, strain = potentials.graph, potentials.strain
    strain_increment, middle = (
        graph.symbols("strain_increment", len(strain)),
        graph.symbols("middle", len(strain)),
    )
    return substitute(
        nodes, ((j, 2 * (e - m)) for j, e, m in zip(strain_increment, strain, middle, strict=True))
    )


def write_lagrange(
    source: Source, points: CellPoints, strains: Sequence[int], *, modal: Sequence[int]
) -> None:
    """Add the strain operator of a Lagrange element, for some Voigt strains.

    In the reference directions `modal`, the law is linear and its weight is constant in a cell.
    """
    element, dim = points.element, points.dim
    basis, weights, is_affine = element.basis, element.weights, points.geometry.shape[1] == 1
    if basis == "multilinear" and is_affine and not element.mean_dilatation:
        if len(modal) == 3:
            basis, weights = "modal", np.array([1 / 16 / 3 ** q.bit_count() for q in range(7)])
        elif len(modal) == 1 and not source.macros["RANGES"]:
            basis, weights = "axial_modal", np.where(np.arange(4) >> modal[0] & 1, 1 / 24, 1 / 2)
            source.define(AXIAL=modal[0])
    couples = points.geometry[..., :-1].any(axis=(0, 1)).reshape(dim, dim)
    source.define(
        NODES=len(element.order),
        POINTS=len(weights),
        MEAN_DILATATION=element.mean_dilatation,
        AFFINE=is_affine,
        ALONG_AXES=int(couples.sum()) <= dim,
        UNROLLS=len(element.order) <= 4 or basis == "modal",
    )
    _write_kinematics(source, points, list(strains))
    source.table("couples", couples)
    source.table("point_weight", weights * (2 * np.pi if points.kinematics.revolves else 1))
    if basis == "dense":
        source.table("derivative", element.point_gradients)
    elif basis == "lobatto":
        line = np.zeros((element.degree + 1, dim))
        line[:, 0] = line_rule(element.degree)[0]
        source.define(LINE=len(line))
        source.table("derivative", element.gradients(line)[0, :, : len(line)])
    source.include(c_file(f"backends/{basis}.h"))
    source.include(c_file("backends/lagrange.h"))


def _write_kinematics(source: Source, points: CellPoints, strains: list[int]) -> None:
    kinematics, shape = points.kinematics, points.element.values(points.element.points)
    is_normal = np.array([i < 3 and i in kinematics.strains for i in strains])
    at_nodes = kinematics.revolves and np.array_equal(shape, np.eye(len(shape)))
    source.define(
        COMPONENTS=kinematics.components,
        NORMALS=is_normal.sum(),
        REVOLVES=kinematics.revolves,
        AT_NODES=at_nodes,
    )
    source.table("of_gradient", kinematics.of_whole_gradient[strains])
    source.table("is_normal", is_normal)
    if kinematics.revolves and not at_nodes:
        source.table("shape", shape)
