"""Chooses the implicit parts that make a run cheapest. All is collective.

The costs come from counts and not from a clock, so that a run can be repeated.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from dolfinx.cpp.mesh import is_simplex

from dolfinx_staggered.model.model import Model
from dolfinx_staggered.stepping.small_cells.clusters import Clusters
from dolfinx_staggered.stepping.small_cells.ranking import Ranked
from dolfinx_staggered.stepping.stable_step import critical_step
from dolfinx_staggered.terms.material_points import MaterialPoints

# Nanoseconds of a step, and those that the clusters add.
_STEP, _UNKNOWN, _CELL_ENTRY, _SIMPLEX_ENTRY, _INELASTIC = 40e3, 2.3, 0.5, 0.9, 2.0
_SOLVE, _SOLVED_UNKNOWN, _FACTOR_ENTRY = 15e3, 5.0, 0.2
# A factor with more entries than this leaves the cache, and those cost so much more.
_CACHED, _FROM_MEMORY = 1e6, 0.5
# A choice must not lose if the clusters cost this many times more than foreseen.
_LEAST_SPEED_UP, _MISJUDGED = 1.1, 2.5
# With more, the cells that are left would no longer stand for the waves of the mesh.
_GREATEST_SHARE = 1 / 3
_MOST_MATRIX_ENTRIES = 3e7
# The ratio between the scores that are tried. No simple mesh has a power of it between its cells.
_RUNG = 1.1543


@dataclass(frozen=True)
class Choice:
    """The implicit parts.

    Attributes:
        clusters: Their stiffness.
        counts: How many there are on all ranks, by their name.
        critical_step: The stable step that the others leave.
        laws: The laws of the chosen parts, with their chosen elements on this rank.
        speed_up: An estimate of how much faster the time loop gets.
    """

    clusters: Clusters
    counts: dict[str, int]
    critical_step: float
    laws: list[tuple[MaterialPoints, np.ndarray]]
    speed_up: float


class _Rung(NamedTuple):
    limit: float  # The parts with a higher score are chosen.
    counts: np.ndarray
    gain: float  # Of the step, as the scores foresee it.
    least_cost: float


def choose(model: Model, ranked: Sequence[Ranked], plain_step: float) -> Choice | None:
    """That for one rank, unless its clusters are too unevenly spread to pay on all of them."""
    for ranks in dict.fromkeys([1, model.space.comm.size]) if math.isfinite(plain_step) else ():
        if not (found := _cheapest(model, ranked, ranks)):
            return None
        rung, clusters = found
        step = _remaining_step(model, clusters)
        if not _pays(step / plain_step, _slow_down(model, clusters, ranks)):
            return None
        speed_up = step / plain_step / _slow_down(model, clusters, model.space.comm.size)
        if speed_up > 1:
            counts: dict[str, int] = {}
            for each, count in zip(ranked, rung.counts.tolist(), strict=True):
                if count:
                    counts[each.parts.name] = counts.get(each.parts.name, 0) + count
            with_law = (each for each in ranked if each.parts.law)
            laws = [(r.parts.law, np.flatnonzero(r.scores > rung.limit)) for r in with_law]
            return Choice(clusters, counts, step, laws, speed_up)
    return None


def _pays(gain: float, slow_down: float) -> bool:
    return gain > max(_LEAST_SPEED_UP * slow_down, 1 + _MISJUDGED * (slow_down - 1))


def _cheapest(model: Model, ranked: Sequence[Ranked], ranks: int) -> tuple[_Rung, Clusters] | None:
    """The likeliest rungs go first, and rule out others."""
    best, found, step_cost = _LEAST_SPEED_UP, None, _step_cost(model, 1)
    slow_downs: dict[float, float] = {}
    rungs = sorted(_rungs(model, ranked), key=lambda r: (step_cost + 2 * r.least_cost) / r.gain)
    for rung in rungs:
        smaller = (each for gain, each in slow_downs.items() if gain < rung.gain)
        least = max([1 + rung.least_cost / step_cost, *smaller])
        if rung.gain < 1.03 * best * least or not _pays(rung.gain, least):
            continue
        shares = [each.parts.matrix(np.flatnonzero(each.scores > rung.limit)) for each in ranked]
        clusters = Clusters(model.space, shares)
        slow_down = slow_downs[rung.gain] = _slow_down(model, clusters, ranks)
        if rung.gain > best * slow_down and _pays(rung.gain, slow_down):
            best, found = rung.gain / slow_down, (rung, clusters)
    return found


def _rungs(model: Model, ranked: Sequence[Ranked]) -> Iterator[_Rung]:
    """Ever larger sets of the parts with the highest scores."""
    comm, width = model.space.comm, model.space.components

    def greatest(scores: Iterator[np.ndarray]) -> float:
        return comm.allreduce(max(each.max(initial=0) for each in scores), op=max)

    top = left = greatest(each.scores for each in ranked)
    floor = greatest(each.scores[each.is_barred] for each in ranked)
    sizes = np.array([(width * each.parts.nodes.shape[1]) ** 2 for each in ranked])
    are_cells = np.array([each.parts.are_cells for each in ranked])
    while left > floor:
        limit = max(left / _RUNG, floor * (1 + 1e-9))
        counts = comm.allreduce(np.array([np.count_nonzero(r.scores > limit) for r in ranked]))
        earlier, left = left, greatest(each.scores[each.scores <= limit] for each in ranked)
        is_large = counts @ are_cells > _GREATEST_SHARE * _cells(model)
        if is_large or counts @ sizes > _MOST_MATRIX_ENTRIES or not 0 < left < earlier:
            return
        least_cost = _SOLVE + _FACTOR_ENTRY * (counts @ sizes) / 2
        yield _Rung(limit, counts, math.sqrt(top / left), least_cost)


def _cells(model: Model) -> int:
    return model.space.mesh.topology.index_map(model.space.dim).size_global


def _step_cost(model: Model, ranks: int) -> float:
    space = model.space
    entries = space.components * space.cell_nodes.shape[1]
    of_entry = _SIMPLEX_ENTRY if is_simplex(space.mesh.topology.cell_type) else _CELL_ENTRY
    of_cell = max(_UNKNOWN * space.unknowns / _cells(model), of_entry * entries)
    cells = sum(len(b.points.cells) * (_INELASTIC if b.potentials.z else 1) for b in model.blocks)
    of_cell *= min(block.z.itemsize for block in model.blocks) / 8
    return _STEP + of_cell * space.comm.allreduce(cells) / ranks


def _slow_down(model: Model, clusters: Clusters, ranks: int) -> float:
    """Of a step on one rank, or on all."""
    space = model.space
    sizes = np.array(space.comm.allgather([clusters.is_solved.sum(), clusters.solve_cost()]))
    nodes, entries = (sizes.sum(axis=0, keepdims=True) if ranks == 1 else sizes).T
    costs = _SOLVED_UNKNOWN * space.components * nodes + _FACTOR_ENTRY * entries
    costs += _FROM_MEMORY * np.maximum(entries - _CACHED, 0)
    return 1 + (_SOLVE + float(costs.max())) / _step_cost(model, ranks)


def _remaining_step(model: Model, clusters: Clusters) -> float:
    """M + N − (τ²/4) K is M − (τ²/4)(K − K_f), so only the other parts limit the step."""
    vector = clusters.vector(model.space.components)

    def implicit_force(x: np.ndarray) -> np.ndarray:
        vector.owned[:] = x[clusters.nodes]
        vector.scatter_forward()
        vector.array.flat = clusters.matrix @ vector.array.ravel()
        vector.scatter_reverse()
        force = np.zeros_like(x)
        force[clusters.nodes] = vector.owned
        return force

    return critical_step(model, implicit_force)
