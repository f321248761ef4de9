"""What a back end is asked to do."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from dolfinx_staggered.backends.batches import Batches
from dolfinx_staggered.pointwise.increment import Increment
from dolfinx_staggered.pointwise.potentials import Potentials
from dolfinx_staggered.spaces.points import Points
from dolfinx_staggered.spaces.vectors import NodalVector
from dolfinx_staggered.symbolic.graph import Node


@dataclass(frozen=True)
class Program:
    """What to compute at every point. The symbols are the members of `Point` in point.h.

    Attributes:
        potentials: The material.
        solves: The step 2 that gives ``z_new`` and ``dissipated``. Without one, ``z_new`` is read.
        stress: What to integrate to a nodal force, a node for each component of the strain.
        sums: What to integrate over the body, each into its place in `PointData.sums`.
        measures: The same, but only on request.
        fields: What to store at each point.
        nodal_sums: What to integrate to the node of each point.
        width: The number of columns of `PointData.nodal`.
        columns: For each coordinate of z that lives at nodes, its column there.
        runs_once: Whether it is for the start alone, so that compiling it is the greater cost.
    """

    potentials: Potentials
    solves: Increment | None = None
    stress: Sequence[Node] = ()
    sums: Mapping[int, Node] = field(default_factory=dict)
    measures: Mapping[int, Node] = field(default_factory=dict)
    fields: Sequence[Node] = ()
    nodal_sums: Sequence[Node] = ()
    width: int = 0
    columns: Mapping[int, int] = field(default_factory=dict)
    runs_once: bool = False


@dataclass
class PointData:
    """The arrays that a program reads and writes. Those at points are packed by `Batches`.

    At a point ``strain`` is E u + offset, ``shift`` is offset − earlier_offset, and ``jump`` is
    span E v + shift. The offset is the strain C⁻¹G; it is empty where there is no G. The
    ``nodal`` arrays have a row for each of the points' ``variable_nodes``, and ``fields``
    has one for each batch that the sweep is run on, in that order.
    """

    u: np.ndarray
    v: np.ndarray
    force: np.ndarray
    span: float
    z: np.ndarray
    z_new: np.ndarray
    parameter: np.ndarray
    offset: np.ndarray
    earlier_offset: np.ndarray
    fields: np.ndarray
    sums: np.ndarray
    nodal: np.ndarray
    nodal_new: np.ndarray
    nodal_sums: np.ndarray


class Sweep(ABC):
    """A program, ready to run on its points."""

    @abstractmethod
    def run(self, data: PointData, batches: np.ndarray, *, measure: bool = False) -> int | None:
        """Run on some batches. Returns an element where step 2 failed, if there is one."""


class Operator(ABC):
    """The strain operator on some points, and the layout of their data."""

    batches: Batches

    @abstractmethod
    def compile(self, program: Program, *, prestressed: bool) -> Sweep:
        """It does not communicate."""


class Backend(ABC):
    """The two kinds of work in a step: at the points, and at the nodes."""

    @abstractmethod
    def operator(self, points: Points) -> Operator:
        """Collective."""

    @abstractmethod
    def accelerate(
        self, step: float, mass: NodalVector, force: NodalVector, v: NodalVector, u: NodalVector
    ) -> float:
        """On the owned nodes, v −= step force / mass, then u += step v, and force = 0.

        Returns this rank's part of force · v, for the old force and the new v.
        """

    @abstractmethod
    def measure_motion(
        self, mass: NodalVector, force: NodalVector, v: NodalVector
    ) -> tuple[float, float]:
        """This rank's parts of mass v · v and of force · v."""
