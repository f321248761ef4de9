"""A material's potentials as graphs, in the components that a problem needs."""

import math
from collections.abc import Sequence
from functools import cached_property

import ufl

from dolfinx_staggered.errors import InputError
from dolfinx_staggered.materials.material import Material
from dolfinx_staggered.materials.tensors import IN_PLANE, OUT_OF_PLANE, strain_tensor
from dolfinx_staggered.materials.variables import orthonormal_basis
from dolfinx_staggered.pointwise.dissipation import Dissipation
from dolfinx_staggered.pointwise.layout import Layout
from dolfinx_staggered.pointwise.placeholders import Placeholders
from dolfinx_staggered.symbolic.calculus import (
    at_zero,
    degree,
    gradient,
    hessian,
    separate,
    substitute,
)
from dolfinx_staggered.symbolic.graph import Node, operands_first, quotient
from dolfinx_staggered.symbolic.matrices import Matrix, solve


class Potentials:
    """Φ and Ψ in the symbols ``strain``, ``z``, ``rate`` and ``parameter``.

    Args:
        material: The material.
        domain: The mesh, for its dimension and for parameters that vary.
        plane_stress: Whether the strains that leave the plane minimise Φ.
        prestressed: Whether a prescribed stress can give such strains in plane strain.

    Attributes:
        components: The Voigt components that ``strain`` holds. The others are zero, or follow.
        stored: Φ.
        stress: Its derivatives by ``strain``.
        full_stress: All six components of the stress.
        elasticity: The 6 x 6 matrix C.
        fields: The UFL expression of each ``parameter``.
    """

    def __init__(
        self, material: Material, domain: ufl.Mesh, *, plane_stress: bool, prestressed: bool
    ) -> None:
        self.name = type(material).__name__
        flat = domain.geometric_dimension == 2
        self.components = IN_PLANE if flat and (plane_stress or not prestressed) else (*range(6),)
        placeholders = Placeholders(domain)
        self.graph, self.fields = placeholders.graph, placeholders.fields
        self.constants = placeholders.constants
        self.strain = self.graph.symbols("strain", len(self.components))

        kinds = {
            name: orthonormal_basis(v.kind) for name, v in material.internal_variables().items()
        }
        layout = Layout({name: basis for name, (basis, _) in kinds.items()})
        voigt = self.graph.symbols("voigt", 6)
        z, rate = (self.graph.symbols(array, layout.size) for array in ("z", "rate"))
        strain = strain_tensor(placeholders.vector("voigt", 6))
        state, rates = (layout.as_ufl(placeholders.vector(a, layout.size)) for a in ("z", "rate"))
        stored = placeholders.node(material.stored_energy(strain, state), "stored_energy")
        psi = placeholders.node(material.dissipation(rates, strain, state), "dissipation")
        elastic = placeholders.node(material.elasticity.energy(strain), "elasticity")
        self.elasticity = hessian(gradient(elastic, voigt), voigt)

        stored, psi, *full_stress = substitute(
            [stored, psi, *gradient(stored, voigt)],
            zip(voigt, self._full_strain(stored, voigt, z, plane_stress), strict=True),
        )
        mirrored = [
            index
            for name, (_, in_plane) in kinds.items()
            for index in range(layout.size)[layout.slices[name]][in_plane:]
        ]
        dropped = mirrored if flat and _stay_zero(mirrored, [stored, psi], z, rate) else []
        self.layout = layout.without(dropped)
        self.z, self.rate = z[: self.layout.size], rate[: self.layout.size]
        self.stored, psi, *full_stress = substitute(
            [stored, psi, *full_stress], [*_renumber(z, dropped), *_renumber(rate, dropped)]
        )
        self.stress = [full_stress[i] for i in self.components]
        self.full_stress = [
            self.graph.zero if plane_stress and i in OUT_OF_PLANE else full_stress[i]
            for i in range(6)
        ]
        self.dissipation = Dissipation(psi, self.rate, self.z)

    def _full_strain(
        self, stored: Node, voigt: list[Node], z: list[Node], plane_stress: bool
    ) -> list[Node]:
        full = [self.graph.zero] * 6
        for component, symbol in zip(self.components, self.strain, strict=True):
            full[component] = symbol
        if plane_stress:
            free = [voigt[i] for i in OUT_OF_PLANE]
            if degree([stored], free) != 2:
                raise InputError(
                    f"Plane stress needs a stored energy that is quadratic in the strain, and "
                    f"that of {self.name} is not. Use plane strain, or a thin 3-D mesh."
                )
            slopes = gradient(stored, free)
            for symbol in z:
                slopes = _without_common_factor(slopes, symbol, free)
            residual = substitute([-slope for slope in slopes], zip(voigt, full, strict=True))
            for i, value in zip(OUT_OF_PLANE, solve(hessian(slopes, free), residual), strict=True):
                full[i] = value
        return full

    def stored_at(self, strain: Sequence[Node], z: Sequence[Node]) -> Node:
        return substitute([self.stored], zip([*self.strain, *self.z], [*strain, *z], strict=True))[
            0
        ]

    @cached_property
    def tangent(self) -> Matrix:
        """The derivative of the stress by the strain, unstrained.

        Where Φ tells tension from compression, this is the stiffer of the two.
        """
        matrix = hessian(self.stress, self.strain)
        entries = [entry for row in matrix for entry in row]
        size, graph = len(matrix), self.graph
        # Unequal, so that a spectral split is not asked for its tangent at a repeated eigenvalue.
        nudge = [1e-30 * (1 + i) * (i < 3) for i in self.components]
        pulled, pushed = (
            substitute(entries, zip(self.strain, (sign * n for n in nudge), strict=True))
            for sign in (1, -1)
        )
        excess = graph.add(pulled[:: size + 1]) - graph.add(pushed[:: size + 1])
        stiffer = [graph.where(excess, a, b) for a, b in zip(pulled, pushed, strict=True)]
        return [stiffer[i * size : (i + 1) * size] for i in range(size)]

    def limits(self, index: int) -> tuple[Node, Node]:
        """The least and the greatest admissible value of ``z[index]``."""
        lower, upper = self.graph.node(-math.inf), self.graph.node(math.inf)
        for bound in self.dissipation.bounds:
            if bound.index == index and not bound.on_rate:
                if bound.is_upper:
                    upper = self.graph.minimum(upper, bound.limit)
                else:
                    lower = self.graph.maximum(lower, bound.limit)
        return lower, upper


def _without_common_factor(slopes: list[Node], symbol: Node, free: list[Node]) -> list[Node]:
    """The out-of-plane stresses over a factor that holds all they have of the symbol, if any.

    Damage is such a factor. It does not move their zero, but would make it 0/0 once it is total.
    """
    graph = symbol.graph
    parts = [separate(slope, symbol, free) for slope in slopes]
    split = [part for part in parts if part is not None]
    if len(split) < len(parts) or not any(slope.depends & symbol.depends for slope in slopes):
        return slopes
    keys = dict.fromkeys(key for part in split for key in part)
    first, *rest = ([part.get(key, graph.zero) for part in split] for key in keys)
    (stiffness,) = gradient(first[0], free[:1])
    if stiffness.is_zero:
        return slopes
    for other in rest:
        ratio = quotient(gradient(other[0], free[:1])[0], stiffness)
        if not all((a - ratio * b).is_zero for a, b in zip(other, first, strict=True)):
            return slopes
    return [graph.where(stiffness, 1.0, -1.0) * each for each in first]


def _stay_zero(indices: list[int], roots: list[Node], z: list[Node], rate: list[Node]) -> bool:
    """Whether nothing drives these coordinates while they and their rates are zero."""
    symbols = [z[i] for i in indices] + [rate[i] for i in indices]
    # A bound or a tie drives through its test alone, as both its branches are flat.
    tests = [node.args[0] for node in operands_first(roots) if node.op == "where"]
    forces = [force for root in roots + tests for force in gradient(root, symbols)]
    return all(force.is_zero for force in at_zero(forces, symbols))


def _renumber(symbols: list[Node], dropped: list[int]) -> list[tuple[Node, Node]]:
    kept = [symbol for i, symbol in enumerate(symbols) if i not in dropped]
    gone = [(symbols[i], symbols[i].graph.zero) for i in dropped]
    return [*zip(kept, symbols, strict=False), *gone]
