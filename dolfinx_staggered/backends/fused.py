"""The fast back end: one pass of generated SIMD C over batches of cells."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from dolfinx_staggered.backends.batches import Batches
from dolfinx_staggered.backends.interface import Backend, Operator, PointData, Program, Sweep
from dolfinx_staggered.backends.kernel import Kernel, write_lagrange
from dolfinx_staggered.native.cache import c_file, ffi, load
from dolfinx_staggered.native.compiler import find_compiler
from dolfinx_staggered.spaces.cell_points import CellPoints
from dolfinx_staggered.spaces.vectors import NodalVector

_MOTION = """
double accelerate(int64_t n, double step, const double *mass, double *force, double *v, double *u);
void measure_motion(int64_t n, const double *mass, const double *force, const double *v,
                    double *sums);
"""
_ARRAYS = [each.name for each in dataclasses.fields(PointData) if each.name != "span"]


def _pointer(array: np.ndarray) -> Any:
    return ffi.from_buffer("double[]", array)


class FusedBackend(Backend):
    """The default."""

    def __init__(self) -> None:
        self._lanes = find_compiler().lanes
        source = f"#define LANES {self._lanes}\n{c_file('native/simd.h')}"
        self._motion = load(source + c_file("backends/motion.c"), _MOTION)
        self._sums = ffi.new("double[2]")

    def operator(self, points: CellPoints) -> Operator:
        return _Operator(points, self._lanes)

    def accelerate(
        self, step: float, mass: NodalVector, force: NodalVector, v: NodalVector, u: NodalVector
    ) -> float:
        pointers = (_pointer(each.array) for each in (mass, force, v, u))
        return self._motion.accelerate(v.owned.size, step, *pointers)

    def measure_motion(
        self, mass: NodalVector, force: NodalVector, v: NodalVector
    ) -> tuple[float, float]:
        pointers = (_pointer(each.array) for each in (mass, force, v))
        self._motion.measure_motion(v.owned.size, *pointers, self._sums)
        return self._sums[0], self._sums[1]


class _Operator(Operator):
    def __init__(self, points: CellPoints, lanes: int) -> None:
        self.points = points
        # Half of the interior hides each of the two ghost exchanges.
        at_interface = (points.nodes >= points.owned_nodes).any(axis=1)
        interior = np.flatnonzero(~at_interface)
        half = len(interior) // (2 * lanes) * lanes if points.space.mesh.comm.size > 1 else 0
        parts = [interior[:half], np.flatnonzero(at_interface), interior[half:]]
        self.batches = batches = Batches(parts, lanes)
        entries = points.dim * points.nodes[batches.elements].swapaxes(1, 2)
        self.entries = np.ascontiguousarray(entries, np.int32)
        which: np.ndarray
        if len(points.geometry) == 1:
            masks, which = np.unique(batches.is_real, axis=0, return_inverse=True)
            self.geometry = Batches([np.arange(masks.size)], lanes).zeros(
                *points.geometry.shape[1:]
            )
            self.geometry[:] = points.geometry[..., None]
        else:
            masks, which = batches.is_real, batches.all
            self.geometry = batches.pack(points.geometry)
        self.geometry[:, :, -1] *= masks[:, None]
        self.geometry_of = which.ravel().astype(np.int32)

    @cached_property
    def variable_nodes(self) -> np.ndarray:
        nodes = self.points.variable_nodes[self.batches.elements].swapaxes(1, 2)
        return np.ascontiguousarray(nodes, np.int32)

    def compile(self, program: Program, *, prestressed: bool) -> Sweep:
        if self.points.shape[0] == 0:
            return _Idle()
        kernel = Kernel(program, self.batches.lanes, prestressed=prestressed)
        write_lagrange(kernel.source, self.points)
        return _Sweep(self, kernel, program)


class _Idle(Sweep):
    def run(self, data: PointData, batches: np.ndarray, *, measure: bool = False) -> int | None:
        return None


class _Sweep(Sweep):
    def __init__(self, operator: _Operator, kernel: Kernel, program: Program) -> None:
        self._operator, self._kernel = operator, kernel
        self._function, self._arguments = kernel.load()
        self._arguments.entries = ffi.from_buffer("int32_t[]", operator.entries)
        self._arguments.geometry_of = ffi.from_buffer("int32_t[]", operator.geometry_of)
        self._arguments.geometry = _pointer(operator.geometry)
        if program.width or program.nodal_sums:
            self._arguments.variable_nodes = ffi.from_buffer("int32_t[]", operator.variable_nodes)
        self._bound: dict[str, np.ndarray] = {}

    def run(self, data: PointData, batches: np.ndarray, *, measure: bool = False) -> int | None:
        if len(batches) == 0:
            return None
        for name in _ARRAYS:
            array = getattr(data, name)
            if self._bound.get(name) is not array:
                self._bound[name] = array
                setattr(self._arguments, name, _pointer(array))
        self._arguments.span = data.span
        listed = ffi.from_buffer("int32_t[]", batches)
        slot = self._function(self._arguments, listed, len(batches), measure)
        return None if slot < 0 else int(self._operator.batches.elements.flat[slot])
