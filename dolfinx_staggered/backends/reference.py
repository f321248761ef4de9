"""The plain back end: UFL forms, NumPy and Newton's method, all in double precision."""

import itertools

import numpy as np

from dolfinx_staggered.backends.batches import Batches, Lanes
from dolfinx_staggered.backends.interface import NODAL_VECTORS, Backend, Operator, PointData, Sweep
from dolfinx_staggered.pointwise.potentials import Potentials
from dolfinx_staggered.pointwise.qfunction import QFunction
from dolfinx_staggered.pointwise.step_two import array_solver
from dolfinx_staggered.spaces.points import Quadrature
from dolfinx_staggered.spaces.stretched import StretchedPoints
from dolfinx_staggered.spaces.vectors import DOUBLE
from dolfinx_staggered.symbolic.calculus import evaluate
from dolfinx_staggered.symbolic.graph import Node


class ReferenceBackend(Backend):
    """Slow, and plain enough to check by eye."""

    def operator(self, points: Quadrature, law: Potentials | None = None) -> Operator:
        return _Operator(points)


class _Operator(Operator):
    def __init__(self, points: Quadrature) -> None:
        self.points = points
        points.prepare_forms()
        everything = np.arange(points.shape[0])
        self.batches = Batches([everything[:0], everything, everything[:0]], Lanes(1))

    def compile(
        self, program: QFunction, *, prestressed: bool, parameter: np.ndarray | None = None
    ) -> Sweep:
        kind = _StretchedSweep if isinstance(self.points, StretchedPoints) else _Sweep
        return kind(self, program, prestressed)


class _Sweep(Sweep):
    def __init__(self, operator: _Operator, program: QFunction, prestressed: bool) -> None:
        self._points = operator.points
        self._program, self._prestressed = program, prestressed
        self._solver = array_solver(program.solves) if program.solves else None
        components = program.potentials.components
        self._moved = [components.index(component) for component in self._points.strains]

    def _strain(self, field: np.ndarray) -> np.ndarray:
        strain = np.zeros((*self._points.shape, len(self._program.potentials.components)))
        strain[..., self._moved] = self._points.forms.strain(field)
        return strain

    def _strain_and_increment(self, data: PointData) -> tuple[np.ndarray, np.ndarray]:
        return self._strain(data.u), data.dt * self._strain(data.v)

    def _add_force(self, stress: np.ndarray, data: PointData) -> None:
        self._points.forms.add_force(stress[..., self._moved], data.force)

    def run(self, data: PointData, batches: np.ndarray, *, measure: bool = False) -> int | None:
        if len(batches) == 0:
            return None
        with data.converted(dict.fromkeys(NODAL_VECTORS, DOUBLE)) as copy:
            return self._run(copy, batches, measure)

    def _run(self, data: PointData, batches: np.ndarray, measure: bool) -> int | None:
        program, failed = self._program, None
        strain, strain_increment = self._strain_and_increment(data)
        shift = np.zeros_like(strain)
        if self._prestressed:
            shift = (data.offset - data.earlier_offset)[..., 0]
            strain, strain_increment = strain + data.offset[..., 0], strain_increment + shift
        z, parameter = data.z[..., 0].copy(), data.parameter[..., 0]
        point = {
            "strain": strain,
            "strain_increment": strain_increment,
            "shift": shift,
            "z": z,
            "parameter": parameter,
        }
        if program.history:
            point["history"] = data.history[..., 0]
        if program.width:
            point["at_node"] = data.nodal[self._points.variable_nodes]
        for index, column in program.columns.items():
            z[..., index] = point["at_node"][..., column]
        if self._solver:
            data.z_new[..., 0], dissipated = self._solver.solve(
                strain, strain_increment, z, parameter
            )
            point["dissipated"] = dissipated[..., None]
            if np.isnan(dissipated).any():
                failed = int(np.isnan(dissipated).any(axis=1).argmax())
        point["z_new"] = data.z_new[..., 0].copy()
        for index, column in program.columns.items():
            point["z_new"][..., index] = data.nodal_new[self._points.variable_nodes, column]

        def at_points(*nodes: Node) -> np.ndarray:
            """Zero in the cells that are not listed."""
            values = np.zeros((*self._points.shape, len(nodes)))
            values[batches] = np.broadcast_to(evaluate(nodes, point), values.shape)[batches]
            return values

        if program.stress:
            self._add_force(at_points(*program.stress), data)
        for place, density in {**program.sums, **(program.measures if measure else {})}.items():
            data.sums[place] += np.sum(self._points.weights * at_points(density)[..., 0])
        if program.fields:
            data.fields[: len(batches), ..., 0] = at_points(*program.fields)[batches]
        if program.kept:
            data.history_new[batches, ..., 0] = at_points(*program.kept)[batches]
        if program.nodal_sums:
            shares = self._points.weights[..., None] * at_points(*program.nodal_sums)
            np.add.at(data.nodal_sums, self._points.variable_nodes, shares)
        return failed


class _StretchedSweep(_Sweep):
    _points: StretchedPoints

    def _of_gradient(self) -> np.ndarray:
        return self._points.kinematics.of_whole_gradient[list(self._program.potentials.components)]

    def _filter(self, data: PointData, k: int, j: int, x: np.ndarray) -> np.ndarray:
        """The midpoint value of m' + rate m = d_k x, for column j of the memory of axis k."""
        points, count = self._points, self._points.kinematics.directions
        memory, d = data.memory[:, k, :, j::count, 0], points.damping[..., k, None]
        rate = points.shift[-1] + points.shift[k] * d + (d if j == k else 0)
        middle = (memory + data.lead * d * x) / (1 + data.lead * rate)
        memory[:] = 2 * middle - memory
        return middle

    def _strain_and_increment(self, data: PointData) -> tuple[np.ndarray, np.ndarray]:
        gradient = self._points.gradient(data.u)
        for k in range(gradient.shape[-1]):
            gradient[..., k] -= self._filter(data, k, k, gradient[..., k])
        strain = np.tensordot(gradient, self._of_gradient(), axes=((2, 3), (1, 2)))
        if not self._solver:
            return strain, np.zeros_like(strain)
        increment = strain - data.stretched_strain[..., 0]
        data.stretched_strain[..., 0] = strain
        return strain, increment

    def _add_force(self, stress: np.ndarray, data: PointData) -> None:
        points, flux = self._points, np.tensordot(stress, self._of_gradient(), axes=1)
        for k, j in itertools.permutations(range(flux.shape[-1]), 2):
            flux[..., j] += self._filter(data, k, j, flux[..., j])
        points.add_divergence(flux, data.force)
        drag = points.viscosity[:, None, None] * (points.modal.matrix @ data.v[points.nodes])
        np.subtract.at(data.drag, points.nodes, drag)
