"""The compiled loop that takes one point through the intervals of a path."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dolfinx_staggered.errors import RunError
from dolfinx_staggered.native.cache import c_file, ffi, load
from dolfinx_staggered.native.compiler import Effort
from dolfinx_staggered.pointwise.increment import Increment, Rule, Step
from dolfinx_staggered.pointwise.potentials import Potentials
from dolfinx_staggered.pointwise.solvers import point_source
from dolfinx_staggered.pointwise.step_two import describe_failure, iterative_solver
from dolfinx_staggered.symbolic.calculus import evaluate, gradient, substitute
from dolfinx_staggered.symbolic.graph import Node

_DECLARATION = """
int follow(int64_t *steps, const double *k, const double *lengths, const double *targets, int count,
           const int32_t *controlled, double *strains, double *z, double *responses);
"""
_STEP_TWO_FAILED = 1
# A share of the first interval, in which only variables without viscosity can move.
_INSTANT = 1e-12
# The same for the strain, whose viscosity must not drown the elasticity in round-off.
_INSTANT_OF_STRAIN = 1e-5


@dataclass(frozen=True)
class Path:
    """At each of the times, six Voigt strains and stresses. Of the latter the `controlled` hold."""

    times: np.ndarray
    strains: np.ndarray
    stresses: np.ndarray
    controlled: list[int]


def follow(
    potentials: Potentials, path: Path, initial: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The strain, z and the dissipated energy at each time, and the stress in each interval."""
    potentials.fields.append(0.0)  # The length of an interval.
    lengths = np.diff(path.times)
    # The first row is the state before the first strain and stress are put on.
    strains = np.vstack([np.zeros(6), path.strains])
    z, responses = np.tile(initial, (len(strains), 1)), np.zeros((len(path.times), 7))
    rows = [strains, z, responses]
    if not _starts_at_rest(potentials, path, initial):
        start = Step(Rule.START, _INSTANT * lengths[0])
        _take(potentials, start, path, _INSTANT_OF_STRAIN * lengths[:1], path.stresses[:1], rows)
    # A number in the place of a symbol leaves the solver more structure to use.
    is_even = np.ptp(lengths) <= 1e-10 * lengths[0]
    length: Any = float(lengths.mean()) if is_even else potentials.graph.symbol("parameter", 0)
    targets = (path.stresses[:-1] + path.stresses[1:]) / 2
    _take(potentials, Step(Rule.CENTRED, length), path, lengths, targets, [r[1:] for r in rows])
    return strains[1:], z[1:], np.cumsum(responses[:, 6]), responses[1:, :6]


def _starts_at_rest(potentials: Potentials, path: Path, z: np.ndarray) -> bool:
    if path.strains[0].any() or path.stresses[0].any() or potentials.dissipation.excesses:
        return False
    forces = [*potentials.stress, *gradient(potentials.stored, potentials.z)]
    return not evaluate(forces, {"strain": path.strains[0], "z": z}).any()


def _response(potentials: Potentials, rule: Rule) -> list[Node]:
    """The stress that is reported and controlled, and what the strain's viscosity dissipates."""
    graph, back = potentials.graph, 0.0 if rule is Rule.START else 0.5
    jumps, z_new = graph.symbols("shift", 6), graph.symbols("z_new", len(potentials.z))
    values = [(e, e - back * j) for e, j in zip(potentials.strain, jumps, strict=True)]
    values += [(z, back * z + (1 - back) * new) for z, new in zip(potentials.z, z_new, strict=True)]
    length = graph.symbol("parameter", 0)
    values += zip(potentials.strain_rate, (each / length for each in jumps), strict=True)
    elastic = substitute(potentials.full_stress, values)
    viscous = substitute(potentials.viscous_stress, values)
    lost = graph.zero if rule is Rule.START else graph.dot(viscous, jumps)
    return [*(a + b for a, b in zip(elastic, viscous, strict=True)), lost]


def _take(
    potentials: Potentials,
    step: Step,
    path: Path,
    lengths: np.ndarray,
    targets: np.ndarray,
    rows: list[np.ndarray],
) -> None:
    """A step for each length, from the first row of the strains and of z into the next ones."""
    # In the order of a simulation.
    stages = [potentials.pointwise, *(g.indices for g in potentials.groups if not g.flow)]
    solvers = [iterative_solver(Increment(potentials, step, each), 1) for each in stages if each]
    source, is_start = point_source(potentials, lanes=1), step.rule is Rule.START
    places = [[source.address(s.function, owner=s), source.address(s.numbers)] for s in solvers]
    source.define(STAGES=len(solvers), IS_START=is_start)
    source.table("solvers", np.array([*places, [0, 0]]))
    source.function("respond", _response(potentials, step.rule))
    source.include(c_file("pointwise/path.c"))
    taken = ffi.new("int64_t *", len(lengths))
    failure = load(source.text, _DECLARATION, effort=Effort.LEAST).follow(
        taken,
        *(ffi.from_buffer("double[]", each) for each in (source.numbers, lengths, targets)),
        len(path.controlled),
        path.controlled,
        *(ffi.from_buffer("double[]", each) for each in rows),
    )
    when = f"at t = {path.times[0 if is_start else taken[0] + 1]:.6g}" if failure else ""
    if failure == _STEP_TWO_FAILED:
        raise RunError(describe_failure(potentials, when))
    if failure:
        raise RunError(
            f"No strain was found that gives {potentials.name} the stresses {when}. They may be "
            "beyond its strength; past a peak, control the strain."
        )
