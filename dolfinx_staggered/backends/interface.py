"""What a back end is asked to do."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from dolfinx_staggered.backends.batches import Batches
from dolfinx_staggered.pointwise.potentials import Potentials
from dolfinx_staggered.pointwise.qfunction import QFunction
from dolfinx_staggered.spaces.points import Quadrature
from dolfinx_staggered.spaces.vectors import DOUBLE, NodalVector, aligned_zeros, as_aligned

#: The arrays of `PointData` that have a row for each node of the velocity.
NODAL_VECTORS = ("u", "v", "force", "drag")
_ADDED_TO = ("force", "drag", "nodal_sums", "sums")
_WRITTEN = ("z_new", "history_new", "fields", "memory", "stretched_strain")


class NodalLoad(NamedTuple):
    """The force on some sorted entries of the owned nodes, which have 32 bits.

    Of the loads of a step, one may have a slice of all active entries instead.
    """

    entries: np.ndarray | slice
    values: np.ndarray


def _nothing() -> np.ndarray:
    return np.empty((0, 0, 0, 0))


@dataclass
class PointData:
    """The arrays that a program reads and writes. Those at points are packed by `Batches`.

    At a point ``strain`` is E u + offset, ``shift`` is offset − earlier_offset, and
    ``strain_increment`` is dt E v + shift. The offset is the strain C⁻¹G; it is empty where there
    is no G. The ``nodal`` arrays have a row for each of the points' ``variable_nodes``, and
    ``fields`` has one for each batch that the sweep is run on, in that order.

    `StretchedPoints` use the last four. Their filters take a step of twice the ``lead``, with the
    ``memory`` (batch, axis, point, component of the gradient, lane). The increment is that of the
    ``stretched_strain``, and the force that the viscosity exerts is added to ``drag``.
    """

    z: np.ndarray
    z_new: np.ndarray
    parameter: np.ndarray
    u: np.ndarray = field(default_factory=_nothing)
    v: np.ndarray = field(default_factory=_nothing)
    force: np.ndarray = field(default_factory=_nothing)
    dt: float = 0.0
    offset: np.ndarray = field(default_factory=_nothing)
    earlier_offset: np.ndarray = field(default_factory=_nothing)
    fields: np.ndarray = field(default_factory=_nothing)
    sums: np.ndarray = field(default_factory=_nothing)
    nodal: np.ndarray = field(default_factory=_nothing)
    nodal_new: np.ndarray = field(default_factory=_nothing)
    nodal_sums: np.ndarray = field(default_factory=_nothing)
    history: np.ndarray = field(default_factory=_nothing)
    history_new: np.ndarray = field(default_factory=_nothing)
    lead: float = 0.0
    memory: np.ndarray = field(default_factory=_nothing)
    stretched_strain: np.ndarray = field(default_factory=_nothing)
    drag: np.ndarray = field(default_factory=_nothing)

    @contextlib.contextmanager
    def converted(self, types: Mapping[str, np.dtype]) -> Iterator["PointData"]:
        """A copy whose arrays have these types. What a sweep writes to it comes back on exit."""
        copy, changed = replace(self), []
        for name, dtype in types.items():
            if (array := getattr(self, name)).dtype != dtype and array.size:
                is_sum = name in _ADDED_TO
                other = aligned_zeros(array.shape, dtype) if is_sum else as_aligned(array, dtype)
                setattr(copy, name, other)
                changed.append((name, array, other))
        yield copy
        for name, array, other in changed:
            if name in _ADDED_TO:
                array += other
            elif name in _WRITTEN:
                array[:] = other


class Sweep(ABC):
    """A program, ready to run on its points."""

    @abstractmethod
    def run(self, data: PointData, batches: np.ndarray, *, measure: bool = False) -> int | None:
        """Run on some batches. Returns an element where step 2 failed, if there is one."""


class Operator(ABC):
    """The strain operator on some points, and the layout of their data."""

    batches: Batches

    @abstractmethod
    def compile(
        self, program: QFunction, *, prestressed: bool, parameter: np.ndarray | None = None
    ) -> Sweep:
        """It does not communicate. Give the packed `parameter` if that will never change."""


class Backend(ABC):
    """The two kinds of work in a step: at the points, and at the nodes.

    Attributes:
        dtype: The type of the nodal vectors that it is fastest with. It takes others too.
    """

    def __init__(self, dtype: np.dtype = DOUBLE) -> None:
        self.dtype = dtype

    @abstractmethod
    def operator(self, points: Quadrature, law: Potentials | None = None) -> Operator:
        """Its data is in double precision, unless the `law` can do with `dtype`. Collective."""

    def accelerate(
        self,
        step: float,
        mass: NodalVector,
        force: NodalVector,
        v: NodalVector,
        u: NodalVector,
        loads: Sequence[NodalLoad],
    ) -> tuple[float, float]:
        """On the owned nodes, v −= step (force − loads) / mass, then u += step v, and force = 0.

        Returns this rank's parts of the old force times the new v, and of the loads times the mean.
        """
        old_force, old_v = force.owned.astype(float), v.owned.astype(float)
        load = np.zeros_like(old_force)
        for entries, values in loads:
            load.reshape(-1)[entries] += values
        v.owned -= step * (old_force - load) / mass.owned
        u.owned += step * v.owned
        force.owned[:] = 0
        return float(np.vdot(old_force, v.owned)), float(np.vdot(load, old_v + v.owned)) / 2

    def measure_motion(
        self, mass: NodalVector, force: NodalVector, v: NodalVector
    ) -> tuple[float, float]:
        """This rank's parts of mass v · v and of force · v."""
        speeds = v.owned.astype(float)
        return float(np.vdot(mass.owned * speeds, speeds)), float(np.vdot(force.owned, speeds))
