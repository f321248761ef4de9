"""The potentials of an adhesive as graphs."""

import ufl

from dolfinx_staggered.materials.adhesives import AdhesiveLaw
from dolfinx_staggered.materials.variables import orthonormal_basis
from dolfinx_staggered.pointwise.dissipation import Dissipation
from dolfinx_staggered.pointwise.layout import Layout
from dolfinx_staggered.pointwise.placeholders import Placeholders
from dolfinx_staggered.pointwise.potentials import Potentials
from dolfinx_staggered.symbolic.calculus import gradient


class SurfacePotentials(Potentials):
    """The ``strain`` is the opening and the slips, and the ``stress`` is the traction."""

    def __init__(self, law: AdhesiveLaw, domain: ufl.Mesh) -> None:
        self.name, dim = type(law).__name__, domain.geometric_dimension
        self.components = tuple(range(dim))
        placeholders = Placeholders(domain)
        self.graph, self.fields = placeholders.graph, placeholders.fields
        self.constants = placeholders.constants
        self.layout = layout = Layout(
            {name: orthonormal_basis(v.kind)[0] for name, v in law.internal_variables().items()}
        )
        self.strain = self.graph.symbols("strain", dim)
        self.z, self.rate = (self.graph.symbols(array, layout.size) for array in ("z", "rate"))

        jump = ufl.as_vector([*placeholders.vector("strain", dim), 0][:3])
        state, rates = (layout.as_ufl(placeholders.vector(a, layout.size)) for a in ("z", "rate"))
        self.stored = placeholders.node(law.stored_energy(jump, state), "stored_energy")
        psi = placeholders.node(law.dissipation(rates, jump, state), "dissipation")
        self.stress = gradient(self.stored, self.strain)
        self.dissipation = Dissipation(psi, self.rate, self.z)
