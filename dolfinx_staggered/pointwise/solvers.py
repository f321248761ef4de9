"""What the iterative solvers of step 2 share, and the one that takes a point at a time."""

from typing import Any

import numpy as np

from dolfinx_staggered.native.cache import c_file, ffi, load
from dolfinx_staggered.native.compiler import Effort
from dolfinx_staggered.pointwise.increment import Increment, Rule
from dolfinx_staggered.pointwise.potentials import Potentials
from dolfinx_staggered.symbolic.calculus import gradient, hessian, round_off
from dolfinx_staggered.symbolic.graph import mask
from dolfinx_staggered.symbolic.matrices import entries
from dolfinx_staggered.symbolic.to_c import Source

#: How many vectors of points a solver takes in one call.
MOST_AT_ONCE = 9

_DECLARATION = """
int solve_points(int count, int lanes, int is_hasty, const double *k,
                 const double *strain, const double *strain_increment, const double *z,
                 const double *parameter, double *results);
void solve_rows(int64_t count, const double *k, const double *rows, double *results);
"""


def lane_source(potentials: Potentials, lanes: int) -> Source:
    """The start of any C file for a material."""
    source = Source()
    source.define(
        LANES=lanes,
        STRAINS=len(potentials.strain),
        VARIABLES=len(potentials.z),
        PARAMETERS=len(potentials.fields),
        MOST_AT_ONCE=MOST_AT_ONCE,
    )
    source.include(c_file("native/simd.h"))
    source.include(c_file("native/elementary.h"))
    return source


def point_source(potentials: Potentials, lanes: int, *, kinks: int = 0, at_node: int = 0) -> Source:
    """The same, with the `Point` that the generated functions of a kernel read."""
    source = lane_source(potentials, lanes)
    source.define(KINKS=kinks, AT_NODE=at_node)
    source.include(c_file("pointwise/point.h"))
    return source


class PointSolver:
    """A library that solves one problem, from a source that has ``solve_points`` of points.c.

    Attributes:
        function: ``solve_points``.
        numbers: Its argument ``k``.
    """

    def __init__(self, problem: Increment, source: Source) -> None:
        source.include(c_file("pointwise/rows.c"))
        effort = Effort.LEAST if problem.step.rule is Rule.START else Effort.FULL
        library: Any = load(source.text, _DECLARATION, effort=effort)
        self.function, self._solve_rows = library.solve_points, library.solve_rows
        self.numbers, self._source = source.numbers, source
        p = problem.potentials
        self._widths = [len(each) for each in (p.strain, p.strain, p.z, p.fields)]

    def solve(
        self, strain: np.ndarray, strain_increment: np.ndarray, z: np.ndarray, parameter: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The new z and the dissipated energy density, which is NaN where the solver failed."""
        out = np.empty((*z.shape[:-1], z.shape[-1] + 1))
        count, given = out[..., 0].size, [strain, strain_increment, z, parameter]
        for n, (array, width) in enumerate(zip(given, self._widths, strict=True)):
            if array.size != count * width:
                raise ValueError(f"Expected {width} entries a point, not the shape {array.shape}.")
            given[n] = array.reshape(count, width)
        arrays = [self.numbers, np.ascontiguousarray(np.hstack(given), dtype=float), out]
        self._solve_rows(count, *(ffi.from_buffer("double[]", a) for a in arrays))
        return out[..., :-1], out[..., -1]


class NewtonSolver(PointSolver):
    """Minimises any convex objective by the method of multipliers. It is sure, and slow."""

    def __init__(self, problem: Increment) -> None:
        assert problem.is_minimum
        graph, kinks = problem.graph, problem.kinks
        unknowns = problem.delta + problem.kink_symbols
        rows = [row for kink in kinks for row in kink.rows]
        partials = gradient(problem.objective, unknowns)
        second = hessian(partials, unknowns)
        count = len(problem.delta)
        resistances = partials[count:]
        source = point_source(problem.potentials, lanes=1, kinks=len(kinks))
        source.define(
            UNKNOWNS=count,
            ROWS=len(rows),
            FOLLOWS_STATE=problem.follows_state,
            KINKS_INTERACT=any(
                resistance.depends & mask(problem.kink_symbols) & ~own.depends
                for resistance, own in zip(resistances, problem.kink_symbols, strict=True)
            ),
            FAILURE=source.address(problem.potentials.failure),
        )
        source.table("first_row", np.cumsum([0, *(len(kink.rows) for kink in kinks)]))
        source.table("one_sided", np.array([*(kink.one_sided for kink in kinks), False]))
        source.function("kink_rows", entries(rows))
        source.function("lower_bounds", problem.lower)
        source.function("upper_bounds", problem.upper)
        source.function("slopes", partials[:count])
        hardening = [second[i][i] for i in range(count, len(unknowns))]
        source.function("resistances", resistances + hardening)
        source.function("second_partials", entries(second))
        source.function("force_noise", round_off(partials))
        reaction = graph.symbol("reaction", 0)
        source.function("outcome", problem.outcome(problem.delta, problem.kink_symbols, reaction))
        for name in ("envelope.c", "newton.c", "midpoint.c", "points.c"):
            source.include(c_file(f"pointwise/{name}"))
        super().__init__(problem, source)
