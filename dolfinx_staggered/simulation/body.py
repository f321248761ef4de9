"""The whole body: steps 1 and 2 in all terms, between the two ghost exchanges."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_staggered.errors import InputError
from dolfinx_staggered.materials.material import Material
from dolfinx_staggered.parallel import together
from dolfinx_staggered.pointwise.increment import Step
from dolfinx_staggered.simulation.observer import Detail
from dolfinx_staggered.simulation.region import Region
from dolfinx_staggered.simulation.term import Part, Setting, Term
from dolfinx_staggered.spaces.checks import refuse_cells
from dolfinx_staggered.spaces.facets import FacetSites
from dolfinx_staggered.spaces.lagrange import LagrangeSpace, checked_indices

Materials = Material | Sequence[tuple[ArrayLike | None, Material]]


class Body:
    """All that exerts an internal force. Every method is collective.

    Attributes:
        regions: The cells of each material.
        terms: The regions, and whatever is added to them.
        mass: The diagonal of M.
    """

    def __init__(self, setting: Setting, materials: Materials) -> None:
        self._setting = setting
        pairs = enumerate(_assign(setting.space, materials), start=1)
        self.regions = [Region(setting, *pair, name=f"material_{n}") for n, pair in pairs]
        self.terms: list[Term] = list(self.regions)
        self.mass = setting.space.vector()
        for region in self.regions:
            self.mass.array += region.mass[:, None]
        self.mass.collect()

    def impedance(self, sites: FacetSites) -> np.ndarray:
        dim = self._setting.space.dim
        matrices = np.empty((sites.count, dim, dim))
        for region in self.regions:
            mine = np.isin(sites.cells, region.points.cells)
            matrices[mine] = region.impedance(sites, mine, sites.normals[mine])
        return matrices

    def stiffness_times(self, displacement: np.ndarray) -> np.ndarray:
        """K u on the owned nodes, at the stiffest state. It is for use before `begin`."""
        u, force = self._setting.u, self._setting.force
        u.owned[:] = displacement
        u.spread()
        for term in self.terms:
            term.add_stiffness()
        force.collect()
        result = force.owned.copy()
        force.owned[:] = 0
        return result

    def begin(self, step: Step) -> None:
        """Take steps of this kind from now on."""
        self._span = step.length
        for term in self.terms:
            term.begin(step)

    def deform(self, time: float, detail: Detail, *, measure: bool) -> np.ndarray:
        """Steps 1 and 2 up to a time, and the force E* S, once step 3 has moved the owned nodes.

        Returns this rank's part of each `Sum`.
        """
        setting = self._setting
        setting.sums[:] = 0
        setting.v.begin_spread()
        for term in self.terms:
            term.prepare(time, detail, measure=measure)
            term.deform(Part.INTERIOR_FIRST)
        setting.v.end_spread()
        setting.u.ghosts += self._span * setting.v.ghosts
        for term in self.terms:
            term.deform(Part.INTERFACE)
        setting.force.begin_collect()
        for term in self.terms:
            term.deform(Part.INTERIOR_LAST)
        setting.force.end_collect()
        return setting.sums


def _assign(space: LagrangeSpace, materials: Materials) -> list[tuple[np.ndarray, Material]]:
    """The owned cells of each material."""
    owned = np.arange(space.owned_cells, dtype=np.int32)
    pairs = [(None, materials)] if isinstance(materials, Material) else materials
    if not isinstance(pairs, Sequence) or not all(
        isinstance(pair, tuple | list) and len(pair) == 2 and isinstance(pair[1], Material)
        for pair in pairs
    ):
        raise InputError("materials must be a Material, or a list of pairs (cells, Material).")
    regions, counts = [], np.zeros(space.owned_cells, int)
    with together(space.comm):
        for given, material in pairs:
            what = f"The cells of {type(material).__name__}"
            cells = owned if given is None else checked_indices(given, len(space.cell_nodes), what)
            regions.append((cells[cells < space.owned_cells], material))
            counts[regions[-1][0]] += 1
    refuse_cells(space.mesh, owned[counts == 0], "There is no material")
    refuse_cells(space.mesh, owned[counts > 1], "There is more than one material")
    return regions
