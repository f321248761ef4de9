"""Gives the cells far from any damage one elastic sweep, in place of the two of a step."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse

from dolfinx_staggered.parallel import together
from dolfinx_staggered.pointwise.increment import Rule
from dolfinx_staggered.pointwise.nodal_increment import NodalIncrement
from dolfinx_staggered.symbolic.calculus import at_zero
from dolfinx_staggered.symbolic.graph import Node
from dolfinx_staggered.terms.gradient.matrices import entries_of_rows
from dolfinx_staggered.terms.gradient.unknowns import Member, Unknowns
from dolfinx_staggered.terms.state import State

# The resistance of so many points is still in the cache when it is read.
_CACHED_POINTS = 40_000


def may_lie_dormant(unknowns: Unknowns, stages: Sequence[NodalIncrement]) -> bool:
    """Whether the group is a scalar with a threshold, and the only group of its regions."""
    return unknowns.layout.size == 1 and all(
        stage.problem.step.rule is not Rule.START
        and len(member.region.potentials.groups) == 1
        and not member.group.gradients
        and not _threshold(member, stage).is_zero
        for member, stage in zip(unknowns.members, stages, strict=True)
    )


def _resistance(stage: NodalIncrement) -> Node:
    """The slope of the objective at a point, as the variable rises."""
    return stage.slopes[0] + stage.thresholds.get(((0,), 1), 0.0)


def _threshold(member: Member, stage: NodalIncrement) -> Node:
    potentials = member.region.potentials
    changes = potentials.graph.symbols("strain_increment", len(potentials.strain))
    return at_zero(_idle(member, [_resistance(stage)]), [*potentials.strain, *changes])[0]


def _idle(member: Member, nodes: Sequence[Node]) -> list[Node]:
    """With the variable zero before and after the step."""
    graph, index = member.region.potentials.graph, member.group.indices[0]
    return at_zero(list(nodes), [graph.symbol(name, index) for name in ("z", "z_new")])


class DormantCells:
    """Batches of cells where the variable is zero, cannot fall, and is resisted at every point.

    They are swept before step 2, as if it stayed zero, and that sweep also tells the resistance of
    each point. They add nothing to the sums at the nodes, so a node that those sums hold is held
    in truth. A batch wakes for good if a point stops resisting, or if one of its nodes joins the
    working set. Its early sweep is then taken back. Every method is collective.

    Args:
        unknowns: The variable.
        stages: Its increment in each member.
        is_idle: Whether it is zero at each owned node, and cannot fall there.

    Attributes:
        is_complete: Whether all batches at each owned node are known to be awake.
    """

    def __init__(
        self, unknowns: Unknowns, stages: Sequence[NodalIncrement], is_idle: np.ndarray
    ) -> None:
        self._comm, self._marks = unknowns.space.comm, unknowns.space.vector(1)
        self.is_complete = ~is_idle
        active = self._with_ghosts(self.is_complete)
        with together(self._comm):
            self._cells = [
                _Cells(member, stage, len(self._marks.array), active)
                for member, stage in zip(unknowns.members, stages, strict=True)
            ]

    def sweep(self, state: State) -> None:
        self._state = state
        for cells in self._cells:
            cells.sweep(state)

    def wake_around(self, is_working: np.ndarray) -> bool:
        """Returns whether the sums at these owned nodes have lacked some points."""
        is_new = is_working > self.is_complete
        if not self._comm.allreduce(bool(is_new.any())):
            return False
        nodes = self._with_ghosts(is_new)
        woken = [cells.wake(cells.dormant_at(nodes), self._state) for cells in self._cells]
        self._marks.array[:, 0] = sum(cells.dormant_points for cells in self._cells)
        self._marks.scatter_reverse()
        self.is_complete[:] = self._marks.owned[:, 0] == 0
        return bool(self._comm.allreduce(any(woken)))

    def _with_ghosts(self, is_marked: np.ndarray) -> np.ndarray:
        self._marks.owned[:, 0] = is_marked
        self._marks.scatter_forward()
        return np.flatnonzero(self._marks.array[:, 0] > 0)


class _Cells:
    """Those of one region. Nothing here communicates.

    Attributes:
        dormant_points: How many each local node has.
    """

    def __init__(
        self, member: Member, stage: NodalIncrement, local_nodes: int, active: np.ndarray
    ) -> None:
        self._region = region = member.region
        nodes = region.points.variable_nodes[region.batches.elements]
        places = nodes.ravel(), np.indices(nodes.shape, np.int32)[0].ravel()
        marks = np.ones(nodes.size, bool)
        self._batches_at = scipy.sparse.csr_array((marks, places), (local_nodes, len(nodes)))
        self._nodes, self._is_awake = nodes, np.zeros(len(nodes), bool)
        self.dormant_points = np.bincount(nodes.ravel(), minlength=local_nodes).astype(np.int32)
        self._add_awake(self.dormant_at(active))

        whole = region.step_program(stage.problem.step)
        sums, measures = (
            dict(zip(each, _idle(member, list(each.values())), strict=True))
            for each in (whole.sums, whole.measures)
        )
        *stress, resistance = _idle(member, [*whole.stress, _resistance(stage)])
        self._sweep = region.compile(
            replace(whole, stress=stress, sums=sums, measures=measures, fields=[resistance])
        )
        region.data.fields = region.zeros(1)
        self._at_once = max(_CACHED_POINTS // math.prod(nodes.shape[1:]), 1)

    def dormant_at(self, nodes: np.ndarray) -> np.ndarray:
        batches = self._batches_at.indices[entries_of_rows(self._batches_at.indptr, nodes)[1]]
        return np.unique(batches[~self._is_awake[batches]]).astype(np.int32)

    def _add_awake(self, batches: np.ndarray) -> None:
        np.subtract.at(self.dormant_points, self._nodes[batches].ravel(), np.int32(1))
        self._is_awake[batches], every = True, self._region.batches.all
        self._region.awake, self._dormant = every[self._is_awake], every[~self._is_awake]

    def sweep(self, state: State) -> None:
        fields, yielding = self._region.data.fields, []
        for first in range(0, len(self._dormant), self._at_once):
            batches = self._dormant[first : first + self._at_once]
            self._region.run(self._sweep, batches, state)
            if not (resistance := fields[: len(batches)]).min() >= 0:
                yielding.append(batches[~(resistance >= 0).all(axis=(1, 2, 3))])
        if yielding:
            self.wake(np.concatenate(yielding), state)

    def wake(self, batches: np.ndarray, state: State) -> bool:
        if len(batches):
            self._negate()
            self._region.run(self._sweep, batches, state)
            self._negate()
            self._add_awake(batches)
        return bool(len(batches))

    def _negate(self) -> None:
        """A sweep adds to these, so between two calls it subtracts."""
        for array in (self._region.data.force, self._region.data.sums):
            np.negative(array, out=array)
