"""The fast back end: one pass of generated SIMD C over batches of elements."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from dolfinx_staggered.backends.batches import Batches, Lanes
from dolfinx_staggered.backends.cell_layout import CellLayout
from dolfinx_staggered.backends.elastic_range import find_elastic_range
from dolfinx_staggered.backends.interface import (
    NODAL_VECTORS,
    Backend,
    NodalLoad,
    Operator,
    PointData,
    Sweep,
)
from dolfinx_staggered.backends.kernel import Kernel, in_middle
from dolfinx_staggered.backends.linear_law import is_linear_law
from dolfinx_staggered.backends.patch_layout import PatchLayout
from dolfinx_staggered.backends.rest_range import find_rest_range
from dolfinx_staggered.backends.stretched_layout import StretchedLayout
from dolfinx_staggered.backends.surface_layout import SurfaceLayout
from dolfinx_staggered.native.cache import c_file, ffi, load
from dolfinx_staggered.native.compiler import find_compiler
from dolfinx_staggered.pointwise.potentials import Potentials
from dolfinx_staggered.pointwise.qfunction import QFunction
from dolfinx_staggered.spaces.bjt.points import PatchPoints
from dolfinx_staggered.spaces.cell_points import CellPoints
from dolfinx_staggered.spaces.interface import SurfacePoints
from dolfinx_staggered.spaces.points import Quadrature
from dolfinx_staggered.spaces.stretched import StretchedPoints
from dolfinx_staggered.spaces.vectors import DOUBLE, SINGLE, NodalVector, as_aligned
from dolfinx_staggered.symbolic.graph import Node
from dolfinx_staggered.symbolic.to_c import Source

_MOTION = """
typedef struct { const int32_t *entries, *end; const double *values; } SparseLoad;
void accelerate(int64_t n, double step, const void *mass, void *force, void *v, void *u,
                const double *dense, int count, SparseLoad *loads, double *sums);
void measure_motion(int64_t n, const void *mass, const void *force, const void *v, double *sums);
"""
_C_ARRAYS = {
    np.dtype(np.uint8): "uint8_t[]",
    np.dtype(np.int32): "int32_t[]",
    SINGLE: "float[]",
    DOUBLE: "double[]",
}
# With fewer points, a second kernel takes longer to compile than it is likely to save.
_FEWEST_TO_SCREEN = 20_000
_ARRAYS = [each.name for each in dataclasses.fields(PointData) if each.type is np.ndarray]


class Layout(Protocol):
    """How a sweep reaches the elements of some points."""

    batches: Batches

    def arrays(self) -> dict[str, np.ndarray]:
        """Members of `Sweep` in sweep.h, by name."""

    def write(self, kernel: Kernel) -> None:
        """Add the strain operator."""


_LAYOUTS: dict[type, Callable[[Any, Lanes], Layout]] = {
    CellPoints: CellLayout,
    PatchPoints: PatchLayout,
    StretchedPoints: StretchedLayout,
    SurfacePoints: SurfaceLayout,
}


def _pointer(array: np.ndarray) -> Any:
    return ffi.from_buffer(_C_ARRAYS[array.dtype], array)


def _lanes(dtype: np.dtype) -> Lanes:
    return Lanes(find_compiler().lanes * DOUBLE.itemsize // dtype.itemsize, dtype)


class FusedBackend(Backend):
    """The default."""

    def __init__(self, dtype: np.dtype = DOUBLE) -> None:
        super().__init__(dtype)
        source = Source()
        source.define(LANES=_lanes(dtype).width, SINGLE=dtype == SINGLE)
        source.include(c_file("native/simd.h") + c_file("backends/motion.c"))
        self._motion = load(source.text, _MOTION)
        self._sums = ffi.new("double[2]")

    def operator(self, points: Quadrature, law: Potentials | None = None) -> Operator:
        stored = DOUBLE if isinstance(points, SurfacePoints) else self.dtype
        is_single = stored == SINGLE and law is not None and is_linear_law(law)
        return _Operator(points, _lanes(SINGLE if is_single else DOUBLE), stored)

    def accelerate(
        self,
        step: float,
        mass: NodalVector,
        force: NodalVector,
        v: NodalVector,
        u: NodalVector,
        loads: Sequence[NodalLoad],
    ) -> tuple[float, float]:
        if not mass.dtype == force.dtype == v.dtype == u.dtype == self.dtype:
            return super().accelerate(step, mass, force, v, u, loads)
        pointers = (_pointer(each.array) for each in (mass, force, v, u))
        dense, sparse = ffi.NULL, []
        for entries, values in loads:
            if isinstance(entries, slice):
                dense = _pointer(values)
            else:
                first = _pointer(entries)
                sparse.append((first, first + len(entries), _pointer(values)))
        sums = self._sums
        self._motion.accelerate(v.owned.size, step, *pointers, dense, len(sparse), sparse, sums)
        return sums[0], sums[1]

    def measure_motion(
        self, mass: NodalVector, force: NodalVector, v: NodalVector
    ) -> tuple[float, float]:
        if not mass.dtype == force.dtype == v.dtype == self.dtype:
            return super().measure_motion(mass, force, v)
        pointers = (_pointer(each.array) for each in (mass, force, v))
        self._motion.measure_motion(v.owned.size, *pointers, self._sums)
        return self._sums[0], self._sums[1]


class _Operator(Operator):
    def __init__(self, points: Quadrature, lanes: Lanes, stored: np.dtype) -> None:
        self.points, self.layout = points, _LAYOUTS[type(points)](points, lanes)
        self.batches, self.stored = self.layout.batches, stored

    @cached_property
    def variable_nodes(self) -> np.ndarray:
        nodes = self.points.variable_nodes[self.batches.elements].swapaxes(1, 2)
        return np.ascontiguousarray(nodes, np.int32)

    def compile(
        self, program: QFunction, *, prestressed: bool, parameter: np.ndarray | None = None
    ) -> Sweep:
        elements, points = self.points.shape
        if elements == 0:
            return _Idle()

        def compiled(
            program: QFunction, ranges: Sequence[Node] = (), summary: Sequence[Node] = ()
        ) -> _Sweep:
            kernel = Kernel(
                program,
                self.batches,
                points,
                self.stored,
                prestressed=prestressed,
                parameter=None if ranges else parameter,
                ranges=ranges,
                summary=summary,
            )
            self.layout.write(kernel)
            return _Sweep(self, kernel, program)

        sweep: Sweep = compiled(program)
        is_large = type(self.points) is CellPoints and elements * points >= _FEWEST_TO_SCREEN
        if not is_large or parameter is None:
            return sweep
        for find in (find_rest_range, find_elastic_range):
            if found := find(program, partial(in_middle, program.potentials)):
                elastic = compiled(found.program, found.forms, found.summary)
                elastic.bind("summaries", self.batches.zeros(points, len(found.summary), DOUBLE))
                sweep = _ScreenedSweep(elastic, sweep, found.least_limits(parameter))
        return sweep


class _Idle(Sweep):
    def run(self, data: PointData, batches: np.ndarray, *, measure: bool = False) -> int | None:
        return None


class _Sweep(Sweep):
    def __init__(self, operator: _Operator, kernel: Kernel, program: QFunction) -> None:
        self._operator, self._kernel = operator, kernel
        self._function, self._arguments = kernel.load()
        self._types = dict.fromkeys(_ARRAYS, kernel.dtype) | {"sums": DOUBLE}
        self._types |= dict.fromkeys(NODAL_VECTORS, operator.stored)
        self._bound: dict[str, np.ndarray] = {}
        for name, array in operator.layout.arrays().items():
            self.bind(name, array if array.dtype == np.int32 else as_aligned(array, kernel.dtype))
        if program.width or program.nodal_sums:
            self.bind("variable_nodes", operator.variable_nodes)
        if kernel.columns is not None:
            self.bind("parameter", kernel.columns)
            del self._types["parameter"]

    def bind(self, name: str, array: np.ndarray) -> None:
        """Give an array to a member of `Sweep` in sweep.h."""
        self._bound[name] = array
        setattr(self._arguments, name, _pointer(array))

    def call(self, data: PointData, batches: np.ndarray, measure: bool) -> int:
        """The function ``sweep``."""
        for name, dtype in self._types.items():
            array = getattr(data, name)
            if self._bound.get(name) is not array:
                if array.dtype != dtype and array.size:
                    with data.converted(self._types) as copy:
                        return self.call(copy, batches, measure)
                self.bind(name, array)
        self._arguments.dt, self._arguments.lead = data.dt, data.lead
        listed = ffi.from_buffer("int32_t[]", batches)
        return self._function(self._arguments, listed, len(batches), measure)

    def run(self, data: PointData, batches: np.ndarray, *, measure: bool = False) -> int | None:
        slot = self.call(data, batches, measure) if len(batches) else -1
        return None if slot < 0 else int(self._operator.batches.elements.flat[slot])


class _ScreenedSweep(Sweep):
    """Spares step 2 the batches that stay within an `ElasticRange`.

    It remembers what each batch did, so it must take every step of a run, once, and be the only
    one to change z from its first step on.
    """

    def __init__(self, elastic: _Sweep, whole: Sweep, limits: np.ndarray) -> None:
        batches = len(limits)
        elastic.bind("limits", limits)
        self._elastic, self._whole, self._listed = elastic, whole, np.zeros(batches, np.int32)
        elastic.bind("pasts", np.zeros(batches, np.uint8))
        elastic.bind("listed", self._listed)

    def run(self, data: PointData, batches: np.ndarray, *, measure: bool = False) -> int | None:
        count = self._elastic.call(data, batches, measure) if len(batches) else 0
        return self._whole.run(data, self._listed[:count], measure=measure)
