"""The one way in to step 2, for kernels and for arrays. It chooses the solver."""

from collections.abc import Callable, Sequence

from dolfinx_staggered.errors import InputError
from dolfinx_staggered.native.cache import c_file
from dolfinx_staggered.native.compiler import find_compiler
from dolfinx_staggered.pointwise.closed_form import find_closed_form
from dolfinx_staggered.pointwise.equations import UnsupportedError
from dolfinx_staggered.pointwise.flow_conditions import FlowConditions
from dolfinx_staggered.pointwise.increment import Increment, Rule, Step
from dolfinx_staggered.pointwise.iteration import lowered_drives
from dolfinx_staggered.pointwise.potentials import Potentials
from dolfinx_staggered.pointwise.return_map import Failure, ReturnMap
from dolfinx_staggered.pointwise.solvers import MOST_AT_ONCE, NewtonSolver, PointSolver
from dolfinx_staggered.symbolic.calculus import degree
from dolfinx_staggered.symbolic.graph import Node, operands_first
from dolfinx_staggered.symbolic.to_c import Source

# Writing the code of a point out several times pays up to this many nodes. More of it no longer
# fits the registers and the CPU's cache of instructions.
SMALL = 80
_LARGEST_GROUP = 5
SLOW_SOLVER = "scalar Newton"


def write_step_two(
    source: Source,
    problem: Increment,
    *,
    points: int = 1,
    rewrite: Callable[[Sequence[Node]], list[Node]] = list,
) -> int:
    """Add ``step_two(Point *p, const double *k, vec *out)`` to a `point_source`.

    It reads ``strain``, ``strain_increment``, ``z`` and ``parameter`` of a group of points. For one
    after the other it writes the new z and the dissipated energy, which is NaN where it failed.
    A law without a closed form gets ``call_solver`` and the macro ``SOLVER_GROUP`` instead.
    Keep the source for as long as the kernel runs.

    Args:
        source: The kernel so far.
        problem: What to solve.
        points: How many points the kernel could pass at once.
        rewrite: Puts formulas in other members of `Point` that the kernel has at hand.

    Returns:
        The size of the group, which divides `points`.
    """
    formula = find_closed_form(problem)
    if formula is None:
        solver = iterative_solver(problem, source.macros["LANES"])
        group = _divisor(points, MOST_AT_ONCE)
        source.define(SOLVER=source.address(solver.function, owner=solver), SOLVER_GROUP=group)
        source.define(SOLVER_NUMBERS=source.address(solver.numbers))
        source.include(c_file("pointwise/call_solver.c"))
        return group
    formula = rewrite(formula)
    is_short = problem.step.rule is not Rule.START and len(operands_first(formula)) < SMALL
    group = _divisor(points, _LARGEST_GROUP if is_short else 1)
    source.function("step_two", formula, points=group)
    return group


def _divisor(number: int, most: int) -> int:
    return max(size for size in range(1, most + 1) if number % size == 0)


def _conditions(problem: Increment) -> FlowConditions | str:
    """Those of the general solver, or else why there are none."""
    try:
        return FlowConditions(problem)
    except UnsupportedError as reason:
        if problem.is_minimum:
            return str(reason)
        raise InputError(
            f"{problem.potentials.name} cannot have flow rules or bounds on tensors, because "
            f"{reason}."
        ) from None


def iterative_solver(problem: Increment, lanes: int | None = None) -> PointSolver:
    """The general SIMD solver wherever it applies."""
    conditions = _conditions(problem)
    if isinstance(conditions, str):
        return NewtonSolver(problem)
    return ReturnMap(problem, conditions, lanes or find_compiler().lanes)


def find_drives(problem: Increment) -> list[Node]:
    """The `lowered_drives` of the general solver, or none if that does not apply."""
    conditions = _conditions(problem)
    return [] if isinstance(conditions, str) else lowered_drives(conditions)


def array_solver(problem: Increment) -> PointSolver:
    """Step 2 for NumPy arrays, with one row for each point: call its ``solve``.

    Where step 2 is one plain minimum this shares no method with the kernels, so it checks them.
    """
    is_polynomial = degree([problem.potentials.stored], problem.potentials.z) <= 12
    is_plain = problem.is_minimum and is_polynomial and not problem.follows_state
    return NewtonSolver(problem) if is_plain else iterative_solver(problem)


def describe_solver(potentials: Potentials) -> tuple[str, str]:
    """The solver that the kernels take for the pointwise variables, and the reason."""
    nodal = ", ".join(name for group in potentials.groups for name in group.names)
    note = f"a gradient or diffusion makes a global problem of {nodal}" if nodal else ""
    if not potentials.pointwise:
        return ("global", note) if nodal else ("none", "it has no internal variable")
    problem = Increment(potentials, Step(Rule.CENTRED, 1.0))
    if find_closed_form(problem) is not None:
        solver, reason = "closed form", "the potentials are quadratic but for separate thresholds"
    elif isinstance(conditions := _conditions(problem), str):
        solver, reason = SLOW_SOLVER, conditions
    else:
        count, solver = len(conditions.equations.unknowns), "SIMD Newton"
        left = {0: "no equation", 1: "one equation"}.get(count, f"{count} equations")
        cause = "it has no closed form" if problem.is_minimum else "it has flow rules or bounds"
        reason = f"{cause}, and {len(problem.moving)} components reduce to {left}"
    return solver, f"{reason}; {note}" if note else reason


def describe_failure(potentials: Potentials, when: str) -> str:
    """The message for a point that has failed, at a time and place such as ``"at t = 1"``."""
    if potentials.failure[0] == Failure.SECOND_LAW:
        return (
            f"The dissipation of {potentials.name} is negative {when}, against the second law: the "
            "variables move against their driving forces. Check the signs in the dissipation, and "
            "that Φ holds the energy of every back stress."
        )
    advice = (
        "Check that the yield functions are convex and finite there, that the flow leads back to "
        "them, and that the law does not soften faster than its elasticity can unload. An apex "
        "must be written with norms or principal values, or else be rounded off."
        if potentials.rules
        else "Check that Φ and Ψ are convex and finite there."
    )
    if potentials.failure[0] == Failure.NEGATIVE_ROOT:
        advice = (
            "The law takes a root or a fractional power of a negative number there. If zero is "
            "meant, use positive_part(...)."
        )
    return f"Step 2 of {potentials.name} did not converge {when}. {advice}"
