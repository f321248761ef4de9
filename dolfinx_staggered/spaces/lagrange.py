"""Continuous velocity with a diagonal mass, and stress at quadrature points."""

from collections.abc import Sequence
from functools import cached_property

import basix
import basix.ufl
import dolfinx
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from dolfinx_staggered.errors import InputError
from dolfinx_staggered.parallel import together
from dolfinx_staggered.spaces.cell_points import CellPoints
from dolfinx_staggered.spaces.checks import check_mesh, refuse_cells
from dolfinx_staggered.spaces.cut import cut_space
from dolfinx_staggered.spaces.elements import lagrange_element
from dolfinx_staggered.spaces.facets import FacetSites, sides_of
from dolfinx_staggered.spaces.keys import node_keys
from dolfinx_staggered.spaces.sites import CellSites
from dolfinx_staggered.spaces.vectors import NodalVector


class LagrangeSpace:
    """The velocity space. All methods but `points` are collective.

    Attributes:
        function_space: The same space in DOLFINx.
        cell_nodes: The nodes of each local cell, in the order of the element.
        owned_cells: How many cells this rank owns. Ghost cells take no part in any integral.
    """

    def __init__(self, mesh: Mesh, degree: int, cuts: Sequence[object] = ()) -> None:
        check_mesh(mesh)
        self.mesh, self.comm, self.dim = mesh, mesh.comm, mesh.geometry.dim
        self._cuts = cuts
        self.element = lagrange_element(mesh.basix_cell(), degree)
        blocked = basix.ufl.blocked_element(self.element.ufl, (self.dim,))
        self.function_space = cut_space(fem.functionspace(mesh, blocked), cuts)
        self.index_map = self.function_space.dofmap.index_map
        self.cell_nodes = self.function_space.dofmap.list[:, self.element.order]
        self.owned_cells = mesh.topology.index_map(self.dim).size_local

    @cached_property
    def node_keys(self) -> np.ndarray:
        return node_keys(self.mesh, self.index_map, self.cell_nodes)

    def vector(self, width: int | None = None) -> NodalVector:
        return NodalVector(self.index_map, self.dim if width is None else width)

    @property
    def continuous(self) -> "LagrangeSpace":
        """The space whose nodes hold the variables with gradients."""
        return self

    def points(self, cells: np.ndarray, *, nodal_variables: bool = False) -> CellPoints:
        element = self.element.with_a_point_for_each_node() if nodal_variables else self.element
        return CellPoints(self.function_space, element, cells, self.cell_nodes[cells])

    def function(self, rows: np.ndarray, name: str) -> fem.Function:
        """A Function with a row of any shape at each local node."""
        space, shape = self.function_space, rows.shape[1:]
        if shape != (self.dim,):
            element = (
                basix.ufl.blocked_element(self.element.ufl, shape) if shape else self.element.ufl
            )
            space = cut_space(fem.functionspace(self.mesh, element), self._cuts)
        function = fem.Function(space, name=name)
        function.x.array.reshape(-1, *shape)[space.dofmap.list] = rows[
            self.function_space.dofmap.list
        ]
        function.x.scatter_forward()
        return function

    def node_sites(self, nodes: np.ndarray) -> CellSites:
        """Where some local nodes are."""
        place = np.zeros(self.index_map.size_local + self.index_map.num_ghosts, np.int64)
        place[self.cell_nodes.ravel()] = np.arange(self.cell_nodes.size)
        cells, chosen = np.divmod(place[nodes], self.cell_nodes.shape[1])
        return CellSites(self.mesh, cells.astype(np.int32), self.element.nodes, chosen)

    def facet_nodes(self, facets: np.ndarray) -> np.ndarray:
        """The owned nodes on facets that any rank lists."""
        closure = np.array(self.element.ufl.entity_closure_dofs[self.dim - 1])
        sides = sides_of(self.mesh, facets)
        marks = self.vector(1)
        marks.array[self.function_space.dofmap.list[sides[:, :1], closure[sides[:, 1]]]] = 1
        marks.collect()
        return np.flatnonzero(marks.owned)

    def boundary_sites(self, facets: np.ndarray, what: str) -> FacetSites:
        """Quadrature on facets, which must be on the boundary."""
        topology = self.mesh.topology
        topology.create_connectivity(self.dim - 1, self.dim)
        exterior = dolfinx.mesh.exterior_facet_indices(topology)
        owned = facets[facets < topology.index_map(self.dim - 1).size_local]
        inside = sides_of(self.mesh, np.setdiff1d(owned, exterior))[:, 0]
        refuse_cells(self.mesh, inside, f"{what} acts on the boundary only, but is inside", "at")
        sides = sides_of(self.mesh, owned)
        count = self.index_map.size_local + self.index_map.num_ghosts
        return FacetSites(self.mesh, sides, self.element, self.cell_nodes, count)

    def checked_facets(self, facets: object, what: str) -> np.ndarray:
        """The user's facets, as sorted local indices that all ranks agree on."""
        self.mesh.topology.create_entities(self.dim - 1)
        index_map = self.mesh.topology.index_map(self.dim - 1)
        marks = NodalVector(index_map, 1)
        with together(self.comm):
            marks.array[checked_indices(facets, len(marks.array), f"The facets of {what}")] = 1
        marks.collect()
        if not self.comm.allreduce(np.count_nonzero(marks.owned)):
            raise InputError(f"{what} has no facet on any rank.")
        marks.spread()
        return np.flatnonzero(marks.array).astype(np.int32)


def checked_indices(given: object, count: int, what: str) -> np.ndarray:
    indices = np.asarray(given)
    if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
        raise InputError(f"{what} must be an array of local indices, such as tags.find(1).")
    if indices.size and not 0 <= indices.min() <= indices.max() < count:
        raise InputError(f"{what} hold an index that is not in the mesh.")
    return np.unique(indices).astype(np.int32)
