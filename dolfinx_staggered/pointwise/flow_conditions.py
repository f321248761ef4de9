"""Step 2 of any law as few equations, from its Ψ and from its flow rules."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from dolfinx_staggered.pointwise.cones import Cone, typical_stiffness
from dolfinx_staggered.pointwise.equations import Equations, Unknown, symbols_of
from dolfinx_staggered.pointwise.forces import driving_forces
from dolfinx_staggered.pointwise.increment import Increment, Rule
from dolfinx_staggered.pointwise.stationarity import Stationarity, fixed_limits
from dolfinx_staggered.pointwise.yielding import Yielding
from dolfinx_staggered.symbolic.algebra import as_norm
from dolfinx_staggered.symbolic.calculus import along, degree, gradient, round_off, substitute
from dolfinx_staggered.symbolic.graph import Node, mask, operands_first

# From the diagonal of a symmetric tensor to two deviators and the volume.
_VOLUME_APART = np.array([[1, -1, 0], [1, 1, -2], [1, 1, 1]]) / np.sqrt([[2], [6], [3]])

# A state this close to a bound, as a share of its size, is on it.
_BEYOND, _WITHIN = 1e-7, 1e-10
# A point rests if a step of creep would relax its force by less than this share.
_IDLE_CREEP = 1e-20


class FlowConditions:
    """The conditions on the increment, with every unknown eliminated that has a formula.

    Attributes:
        equations: What is left.
        increments: Those of the moving coordinates, in the unknowns.
        forces: The driving forces on them.
        breaches: Positive where the solution has left a bound on a function of the state.
        drives: Functions of the data, of which one is positive unless the point rests.

    Raises:
        UnsupportedError: If the corners of Ψ overlap, or its bounds move within the step.
    """

    def __init__(self, problem: Increment) -> None:
        self._problem, self._graph = problem, problem.graph
        graph, potentials, moving = problem.graph, problem.potentials, problem.moving
        self.equations = equations = Equations(graph)
        self._rotation, self._own = _rotation(problem), self._add_increments()
        own = symbols_of(self._own)
        self.increments = equations.track(self._times(self._rotation.T, own))

        # Symbols stand for the forces until the corners in them have been found.
        drives, forces = (graph.symbols(name, len(moving)) for name in ("drive", "own_force"))
        flowing, evolving = (
            [n for n, i in enumerate(moving) if i in indices]
            for indices in (potentials.rules.flowing(potentials.layout), potentials.rules.evolving)
        )
        primal = Stationarity(problem, equations, own, self.increments, drives, flowing + evolving)
        rules = potentials.rules.substituted(self._in_rules(forces))
        dual = Yielding(rules, equations, forces, flowing, problem.step.length)
        cones = primal.cones + dual.cones
        moves = primal.moves | dual.moves | self._evolutions(evolving, forces)
        for n, unknown in enumerate(self._own):
            unknown.residual = own[n] - moves[n] if n in moves else primal.residuals[n]
        equations.replace(dual.values)
        equations.replace(zip(forces, primal.left_over, strict=True))

        self.breaches, self._supports = equations.track([]), list[tuple[Unknown, list[Node]]]()
        reactions = self._reactions(flowing)
        judged = [each for each in equations.unknowns if each.residual is not None]
        may_reduce = all(cone.is_blunt for cone in cones)
        # Many surfaces of one variable meet in its increment, and need not meet one another.
        if may_reduce and len(dual.cones) > 2 * len(flowing):
            for n in flowing:
                self._own[n].stays = True
        self.forces = equations.track(
            driving_forces(problem, equations, self.increments, may_reduce=may_reduce)
        )
        self._is_reduced = not equations.unknowns[-1].is_bounded and equations.unknowns[-1].stays
        values = [(d, f - r) for d, f, r in zip(drives, self.forces, reactions, strict=True)]
        for i, increment in zip(moving, self.increments, strict=True):
            values.append((graph.symbol("state", i), potentials.z[i] + increment / 2))
        equations.replace(values)
        # A bound that the point is on starts with all the force along its normal. At rest nothing
        # else would fix its multiplier.
        for multiplier, normal in self._supports:
            push = graph.dot(normal, self.forces) / (graph.dot(normal, normal) + 1e-200)
            equations.start_at(multiplier, graph.maximum(push, 0.0))
        for cone in cones:
            cone.start()
        drives_of = self._drives(judged, cones)
        creeping = [(cone, cone.pulls[0], self._relief(cone)) for cone in cones]
        self._reduce(cones)
        # A pull that has a formula by now says more than the condition that it came from.
        for cone, old, relief in creeping:
            pull, size = equations.at_start([cone.pulls[0], cone.sizes[0].symbol])
            if not (pull.is_zero or relief.is_zero):
                idle = graph.where(relief, _IDLE_CREEP / relief, 0.0) * size
                drives_of |= {old: [], cone.sizes[0].symbol: [pull - idle]}
        found = dict.fromkeys(drive for each in drives_of.values() for drive in each)
        self.drives = [each for each in found if not each.is_zero]
        self._clip([each for each in equations.unknowns if each not in judged], cones)

    def _times(self, matrix: np.ndarray, vector: Sequence[Node]) -> list[Node]:
        return [self._graph.sum(zip(vector, row, strict=True)) for row in matrix.tolist()]

    def _add_increments(self) -> list[Unknown]:
        moving, found = self._problem.moving, []
        for part in self._problem.potentials.layout.slices.values():
            found += self.equations.add_block([0.0 for i in moving if part.start <= i < part.stop])
        return found + [self.equations.add() for _ in moving[len(found) :]]

    def _in_rules(self, forces: list[Node]) -> list[tuple[Node, Node]]:
        """The rules see the state at which the forces are taken."""
        problem, graph, potentials = self._problem, self._graph, self._problem.potentials
        place = 1.0 if problem.step.rule is Rule.START else 0.5
        values = list(zip(potentials.strain, problem.freeze(potentials.strain), strict=True))
        unrotated = self._times(self._rotation.T, forces)
        for i, increment in zip(problem.moving, self.increments, strict=True):
            values.append((potentials.z[i], potentials.z[i] + place * increment))
            values.append((potentials.rate[i], increment / problem.step.length))
        # A force that moves nothing need not be the mean that closes the balance. That of the
        # state itself keeps its sign in a long step, as the energy release rate of damage must.
        slopes = substitute(gradient(potentials.stored, potentials.z), values)
        flowing = potentials.rules.flowing(potentials.layout)
        for i, force in zip(problem.moving, unrotated, strict=True):
            values.append((graph.symbol("force", i), force if i in flowing else -slopes[i]))
        return values

    def _evolutions(self, evolving: list[int], forces: list[Node]) -> dict[int, Node]:
        problem, graph = self._problem, self._graph
        laws = dict(problem.potentials.rules.evolutions)
        amounts = [laws.get(problem.potentials.rate[i], graph.zero) for i in problem.moving]
        moves = [problem.step.length * each for each in substitute(amounts, self._in_rules(forces))]
        for n in evolving:
            lower, upper = fixed_limits(problem, problem.moving[n])
            moves[n] = graph.minimum(upper, graph.maximum(lower, moves[n]))
        moves = self._times(self._rotation, moves)
        return {n: moves[n] for n in evolving}

    def _reactions(self, flowing: list[int]) -> list[Node]:
        """The forces that keep functions of the state within bounds at the end of the step."""
        problem, graph = self._problem, self._graph
        z = [problem.potentials.z[i] for i in problem.moving]
        reactions = [graph.zero] * len(z)

        def at(place: float, nodes: list[Node]) -> list[Node]:
            moved = ((a, a + place * b) for a, b in zip(z, self.increments, strict=True))
            strain = problem.potentials.strain
            return substitute(nodes, [*moved, *zip(strain, problem.freeze(strain), strict=True)])

        for excess in problem.potentials.dissipation.excesses:
            if not excess.depends & mask(z):
                continue
            multiplier = self.equations.add(lower=0.0)
            # A point that round-off has left beyond the bound must be able to rest there.
            before, noise = at(0.0, [excess, *round_off([excess])])
            is_on = graph.minimum(_BEYOND * noise - before, before + _WITHIN * noise)
            (after,) = at(1.0, [excess])
            multiplier.residual = graph.where(is_on, before, 0.0) - after
            self.breaches.append(after - 10 * _BEYOND * noise)
            # The square of a lone norm has the same normal, which is then linear.
            squares = [
                graph.dot(found[1], found[1])
                for node in operands_first([excess], mask(z))
                if (found := as_norm(node, z))
                and not substitute([excess], [(node, 1.0)])[0].depends & mask(z)
            ]
            normal = gradient(squares[0] if squares else excess, z)
            first = at(0.0, normal)
            self._supports.append((multiplier, [graph.where(is_on, n, 0.0) for n in first]))
            normal = at(1.0 if problem.step.rule is Rule.START else 0.5, normal)
            reactions = [r + multiplier.symbol * n for r, n in zip(reactions, normal, strict=True)]
        for n in flowing:
            for sign, limit in zip((-1, 1), fixed_limits(problem, problem.moving[n]), strict=True):
                if not math.isinf(limit.value):
                    multiplier = self.equations.add(lower=0.0)
                    multiplier.residual = sign * (limit - self.increments[n])
                    reactions[n] += sign * multiplier.symbol
        return reactions

    def _drives(self, unknowns: list[Unknown], cones: list[Cone]) -> dict[Node, list[Node]]:
        """By the symbol of each unknown, and by that of the first size of each cone."""
        graph, found = self._graph, {cone.sizes[0].symbol: list(cone.pulls) for cone in cones}
        for each in unknowns:
            assert each.residual is not None
            rises = graph.where(each.upper - each.symbol, -each.residual, 0.0)
            falls = graph.where(each.symbol - each.lower, each.residual, 0.0)
            found[each.symbol] = [rises, falls]
        return {symbol: self.equations.at_start(each) for symbol, each in found.items()}

    def _relief(self, cone: Cone) -> Node:
        """The curvature of Φ along the first move of a norm, or zero if that follows the state."""
        graph, potentials = self._graph, self._problem.potentials
        if len(cone.pulls) > 1:
            return graph.zero
        moved = [each.symbol - (each.residual or each.symbol) for each in self._own]
        way = self._times(self._rotation.T, along(moved, [(cone.moves[0], 1.0)]))
        direction = list(zip((potentials.z[i] for i in self._problem.moving), way, strict=True))
        (curvature,) = along(along([potentials.stored], direction), direction)
        parameters = graph.symbols("parameter", len(potentials.fields))
        return graph.zero if curvature.depends & ~mask(parameters) else curvature

    def _reduce(self, cones: list[Cone]) -> None:
        equations, own = self.equations, symbols_of(self._own)
        moves = [move for cone in cones for move in cone.moves]
        paths = [each.symbol - each.residual for each in self._own if each.residual is not None]
        stiffnesses = [
            functools.partial(
                typical_stiffness, equations, list(cone.vector), cone.moves, own, paths
            )
            for cone in cones
        ]
        # First what carries the moves of the cones, so that each sees its own stiffness.
        while equations.eliminate(lambda solution: degree([solution], moves) == 1):
            for cone in cones:
                cone.name_lengths()
        for cone, stiffness in zip(cones, stiffnesses, strict=True):
            cone.resolve(stiffness)
        while equations.eliminate():
            pass
        if len(equations.unknowns) > 1:
            equations.invert_powers()

    def _clip(self, added: list[Unknown], cones: list[Cone]) -> None:
        """Where it is safe or needed, put the formula of a multiplier in its place."""
        # A norm in Φ adds a stiffness of any size, which Newton's method should not have to find.
        norms = mask(each.symbol for each in added if each.is_bounded)
        self.equations.clip_multipliers(lambda slope: bool(slope.depends & norms))
        # With the inelastic strain as the unknown, nested surfaces that harden leave it regular.
        if self._is_reduced and all(len(cone.moves) > 1 for cone in cones):
            self.equations.clip_multipliers(lambda slope: slope.op == "number" and slope.value > 0)


def _rotation(problem: Increment) -> np.ndarray:
    """To coordinates in which isotropic laws part the volume from the shape."""
    potentials, moving = problem.potentials, problem.moving
    psi, rotation = potentials.dissipation, np.eye(len(moving))
    pinned = {*psi.ties, *(bound.index for bound in psi.bounds)}
    for name, part in potentials.layout.slices.items():
        basis = potentials.layout.bases[name]
        has_volume = basis.ndim == 3 and np.trace(basis[0]) == 1
        if has_volume and part.start in moving and pinned.isdisjoint(range(part.start, part.stop)):
            diagonal = slice(moving.index(part.start), moving.index(part.start) + 3)
            rotation[diagonal, diagonal] = _VOLUME_APART
    return rotation
