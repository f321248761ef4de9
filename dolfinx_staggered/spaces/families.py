"""Chooses the space."""

from collections.abc import Sequence

from dolfinx.mesh import Mesh

from dolfinx_staggered.spaces.lagrange import LagrangeSpace


def create_space(mesh: Mesh, degree: int, cuts: Sequence[object]) -> LagrangeSpace:
    """The space, whose velocity may jump across the interior facets in `cuts`. Collective."""
    return LagrangeSpace(mesh, degree, cuts)
