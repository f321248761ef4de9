"""Finds the strains within which a law that has never flowed stays as it is."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dolfinx_staggered.backends.linear_law import is_linear_law
from dolfinx_staggered.pointwise.closed_form import find_closed_form
from dolfinx_staggered.pointwise.increment import Rule
from dolfinx_staggered.pointwise.iteration import count_of_moves
from dolfinx_staggered.pointwise.potentials import Potentials
from dolfinx_staggered.pointwise.qfunction import QFunction
from dolfinx_staggered.pointwise.step_two import find_drives
from dolfinx_staggered.spaces.geometry import chunks
from dolfinx_staggered.spaces.vectors import aligned_zeros
from dolfinx_staggered.symbolic.calculus import at_zero, degree, evaluate, gradient, substitute
from dolfinx_staggered.symbolic.graph import Node, mask, operands_first
from dolfinx_staggered.symbolic.lowering import with_shared_divisions


class ElasticRange(NamedTuple):
    """While each form is below its limit, halfway through a step, step 2 leaves z at zero.

    Attributes:
        program: That of the step for z = 0, without step 2.
        forms: Convex quadratic forms of the strain, or any finite functions that read the middle of
            the step themselves.
        limits: Functions of the parameters.
        summary: What the symbols ``summary`` stand for, in a range about any z. The others then
            hold for that z.
    """

    program: QFunction
    forms: list[Node]
    limits: list[Node]
    summary: Sequence[Node] = ()

    def least_limits(self, parameter: np.ndarray) -> np.ndarray:
        """Those of each cell, as (batch, form, lane), from the packed parameters."""
        count, points, _, lanes = parameter.shape
        least = aligned_zeros((count, len(self.limits), lanes))
        for chunk in chunks(count, points * lanes):
            values = evaluate(self.limits, {"parameter": parameter[chunk].swapaxes(2, 3)})
            least[chunk] = values.min(axis=1).swapaxes(1, 2) if values.ndim > 1 else values[:, None]
        return least


def may_be_screened(program: QFunction) -> bool:
    """Whether it is a whole centred step, with all its variables at the points."""
    is_centred = program.solves is not None and program.solves.step.rule is Rule.CENTRED
    has_more = program.width or program.fields or program.nodal_sums
    return is_centred and bool(program.stress) and not has_more


def find_elastic_range(
    program: QFunction, by_middle: Callable[[Sequence[Node]], list[Node]]
) -> ElasticRange | None:
    """That of the general solver, or of a closed form with thresholds on norms of the strain."""
    problem, graph = program.solves, program.potentials.graph
    if problem is None or not may_be_screened(program):
        return None
    potentials, z, limits = program.potentials, program.potentials.z, []
    if (formula := find_closed_form(problem)) is not None:
        limits = _thresholds(potentials, at_zero(by_middle(formula), z)) if problem.kinks else []
    elif not is_linear_law(potentials) and (drives := find_drives(problem)):
        limits = [(_count_of_moves(potentials, at_zero(by_middle(drives), z)), graph.node(1))]
    if not limits:
        return None
    idle = [*z, *graph.symbols("z_new", len(z)), graph.symbol("dissipated", 0)]
    sums, measures = (
        {place: node for place, n in each.items() if not (node := at_zero([n], idle)[0]).is_zero}
        for each in (program.sums, program.measures)
    )
    stress, kept = at_zero(program.stress, idle), at_zero(program.kept, idle)
    at_rest = replace(program, solves=None, stress=stress, sums=sums, measures=measures, kept=kept)
    forms, least = zip(*limits, strict=True)
    return ElasticRange(at_rest, list(forms), list(least))


def _count_of_moves(potentials: Potentials, drives: list[Node]) -> Node:
    """How many of the drives would start the solver. NaN does, and so does an infinite strain."""
    graph = potentials.graph
    middle = graph.symbols("middle", len(potentials.strain))
    return count_of_moves([*with_shared_divisions(drives), graph.dot(middle, middle) - 1e200])


def _thresholds(potentials: Potentials, outcome: list[Node]) -> list[tuple[Node, Node]]:
    """The forms and limits below which the outcome of a closed form is zero, if there are any."""
    graph, strain = potentials.graph, potentials.strain
    middle = graph.symbols("middle", len(strain))
    parameters = graph.symbols("parameter", len(potentials.fields))
    gates = {
        node: squares
        for node in operands_first(outcome)
        if node.op == "where"
        and not node.args[0].depends & ~mask([*middle, *parameters])
        and (squares := _squares(node.args[0], middle))
    }
    closed = substitute(outcome, ((gate, gate.args[2]) for gate in gates))
    if not all(each.is_zero for each in closed):
        return []
    at_end = list(zip(middle, strain, strict=True))
    return [(substitute([form], at_end)[0], limit) for form, limit in dict.fromkeys(gates.values())]


def _squares(test: Node, strain: list[Node]) -> tuple[Node, Node] | None:
    """For a norm of the strain less a threshold, the squares of the two."""
    pairs = zip(test.args, test.weights, strict=True) if test.op == "sum" else ()
    norms = [(arg, weight) for arg, weight in pairs if arg.depends & mask(strain)]
    if len(norms) != 1 or norms[0][0].op != "sqrt" or norms[0][1] <= 0:
        return None
    (norm, weight), graph = norms[0], test.graph
    square, threshold = norm.args[0], graph.maximum(weight * norm - test, 0.0)
    at_rest = at_zero([square, *gradient(square, strain)], strain)
    if threshold.is_zero or degree([square], strain) != 2 or not all(n.is_zero for n in at_rest):
        return None
    return square, (threshold / weight) ** 2
