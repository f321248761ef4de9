"""The whole body: steps 1 and 2 in all regions, between the two ghost exchanges."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_staggered.conditions.springs import NodeMatrices
from dolfinx_staggered.errors import InputError
from dolfinx_staggered.materials.material import Material
from dolfinx_staggered.parallel import together
from dolfinx_staggered.pointwise.increment import Rule, Step
from dolfinx_staggered.simulation.ledger import Sum
from dolfinx_staggered.simulation.observer import Detail
from dolfinx_staggered.simulation.region import Region, Setting
from dolfinx_staggered.spaces.checks import refuse_cells
from dolfinx_staggered.spaces.facets import FacetSites
from dolfinx_staggered.spaces.lagrange import LagrangeSpace, checked_indices

Materials = Material | Sequence[tuple[ArrayLike | None, Material]]
_INTERIOR_FIRST, _INTERFACE, _INTERIOR_LAST = range(3)


class Body:
    """All that stores energy. Every method is collective.

    Attributes:
        mass: The diagonal of M.
    """

    def __init__(self, setting: Setting, materials: Materials, supports: NodeMatrices) -> None:
        self._setting, self._supports = setting, supports
        self.regions = [Region(setting, *each) for each in _assign(setting.space, materials)]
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
        """K u on the owned nodes, at the stiffest state. It is for use before `start`."""
        u, force = self._setting.u, self._setting.force
        u.owned[:] = displacement
        u.spread()
        for region in self.regions:
            region.add_stiffness()
        self._add_supports()
        force.collect()
        result = force.owned.copy()
        force.owned[:] = 0
        return result

    def start(self, step: Step) -> np.ndarray:
        """The half step from the initial u and v on the owned nodes. Returns its `Sum`."""
        u, v, half = self._setting.u, self._setting.v, Step(Rule.START, step.length / 2)
        nodes = self._supports.nodes
        reaction = self._supports.times(u.owned[nodes])
        before = np.vdot(reaction, u.owned[nodes]) / 2
        u.spread()
        u.owned += half.length * v.owned
        self._begin(half)
        sums = self.deform(half.length, Detail.FIELDS, measure=True)
        sums[Sum.STORED_BEFORE] += before
        sums[Sum.POWER_BEFORE] += step.length * np.vdot(reaction, v.owned[nodes])
        self._begin(step)
        return sums

    def _begin(self, step: Step) -> None:
        self._span = step.length
        with together(self._setting.space.comm):
            for region in self.regions:
                region.begin(step)

    def deform(self, time: float, detail: Detail, *, measure: bool) -> np.ndarray:
        """Steps 1 and 2 up to a time, and the force E* S, once step 3 has moved the owned nodes.

        Returns this rank's part of each `Sum`.
        """
        u, v, force, sums = (
            self._setting.u,
            self._setting.v,
            self._setting.force,
            self._setting.sums,
        )
        sums[:] = 0
        v.begin_spread()
        for region in self.regions:
            region.prepare(time, detail, measure=measure)
            region.deform(_INTERIOR_FIRST)
        v.end_spread()
        u.ghosts += self._span * v.ghosts
        for region in self.regions:
            region.deform(_INTERFACE)
        force.begin_collect()
        for region in self.regions:
            region.deform(_INTERIOR_LAST)
        force.end_collect()
        sums[Sum.STORED] += self._add_supports()
        return sums

    def _add_supports(self) -> float:
        """Add their force, and return their energy."""
        nodes = self._supports.nodes
        if not nodes.size:
            return 0.0
        displacement = self._setting.u.owned[nodes]
        reaction = self._supports.times(displacement)
        self._setting.force.owned[nodes] += reaction
        return float(np.vdot(reaction, displacement)) / 2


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
