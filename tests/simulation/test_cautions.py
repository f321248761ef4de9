"""Input that is known to give a poor result gets one warning, and sound input gets none."""

import warnings
from contextlib import contextmanager
from dataclasses import dataclass
from types import SimpleNamespace

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from boxes import box, rollers
from element_problems import from_arrays, plane, punch
from helpers.problems import UNIT, bar

import dolfinx_staggered as ds
from dolfinx_staggered.simulation.cautions.soils import soils_in_total_stress, undamped_soils

ELASTIC = ds.Elastic(**UNIT)


@contextmanager
def says(words):
    """Exactly one warning with these words, or none at all."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.filterwarnings("ignore", "The mesh is too coarse for the source")
        yield
    messages = [str(each.message) for each in caught if each.category is UserWarning]
    assert [words in each for each in messages if words] == [True] if words else not messages, (
        messages
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class Creeping(ds.Material):
    creep = ds.Internal(ds.SYMMETRIC)

    def stored_energy(self, strain, z):
        return self.elasticity.energy(strain - z.creep)

    def dissipation(self, rate, strain, z):
        return 3 * self.elasticity.energy(rate.creep)


SOIL = ds.Biot(**UNIT, biot_modulus=50, biot_coefficient=1, mobility=1)


@pytest.mark.parametrize(
    ("material", "prestress", "options", "words"),
    [
        (SOIL, -0.1, {}, "Biot is 31 times its Prestress"),  # 1 + β² M / K.
        (SOIL, -0.1, {"initial": {"fluid_content": -0.06}}, None),
        (SOIL, lambda x, t: -0.1 * t, {}, None),
        pytest.param(Creeping(**UNIT), -0.1, {}, "lose about 25% of it", marks=pytest.mark.mpi),
        (ds.Maxwell(**UNIT, viscosity=1), -0.1, {}, None),
        (ELASTIC, -0.1, {"plane": "stress"}, None),
    ],
)
def test_a_prestress_that_the_material_does_not_carry(material, prestress, options, words):
    with says(words):
        conditions = [ds.Prestress(prestress)]
        ds.Simulation(
            box("quadrilateral", 2).mesh, material, end=1, conditions=conditions, **options
        )


@pytest.mark.parametrize(
    ("cell", "element", "words"),
    [
        pytest.param("quadrilateral", "lagrange", "has locked", marks=pytest.mark.mpi),
        ("triangle", "lagrange", "has locked"),
        ("quadrilateral", "bjt", "has locked"),
        ("quadrilateral", "mean_dilatation", None),
    ],
)
def test_an_element_that_locks_under_a_punch(cell, element, words):
    with says(words):
        punch(cell, 16, element=element)


@pytest.mark.parametrize("direction", [0, 1], ids=["impact", "shear"])
def test_a_flow_along_one_axis_does_not_lock(direction):
    tagged = bar(40)
    conditions = [
        ds.Velocity(tagged.facets("ymin", "ymax"), 0, component=1 - direction),
        ds.Velocity(tagged.facets("xmin"), 0.1, component=direction),
    ]
    material = ds.Viscoplastic(**UNIT, yield_stress=0.005)
    with says(None):
        ds.Simulation(tagged.mesh, material, end=2, conditions=conditions).run()


@pytest.mark.parametrize(
    ("degree", "words"), [pytest.param(1, "spans 2.1 node", marks=pytest.mark.mpi), (2, None)]
)
def test_a_cohesive_zone_that_the_mesh_does_not_resolve(degree, words):
    """E/(1 − ν²) G_c/σ² is 8/15, on cells of ¼."""
    mesh, springs = box("quadrilateral", 4).mesh, {"normal_stiffness": 9, "tangential_stiffness": 5}
    glue = ds.Adhesive(
        plane(mesh, 0, 0.5), ds.CohesiveAdhesive(**springs, fracture_energy=0.2, strength=1)
    )
    with says(words):
        ds.Simulation(mesh, ELASTIC, end=1, conditions=[glue], degree=degree)


@pytest.mark.parametrize(
    ("amplitude", "words"),
    [
        (ds.Ricker(2, delay=0), "reached 100% of its peak"),
        (ds.Ricker(2, delay=1 / (np.pi * np.sqrt(8))), "reached 45%"),  # It is zero at t = 0.
        (lambda t: np.exp(-(((t - 0.1) / 0.1) ** 2)), "amplitude is cut at t = 0"),
        (ds.Tabulated([-0.1, 0.1, 0.3], [0, 1, 0]), "is cut at t = 0"),
        (ds.Ricker(2, delay=0.5), None),
        (lambda t: np.exp(-9 * t), None),
        (lambda t: float(0 <= t < 0.5), None),
        (lambda t: t**0.5 * np.exp(-9 * t), None),
        (ds.Tabulated([0, 0.2], [1, 0]), None),
    ],
)
def test_a_wavelet_that_is_cut_at_the_start(amplitude, words):
    source = ds.PointForce((0.5, 0.5), (1, 0), amplitude=amplitude)
    with says(words):
        ds.Simulation(box("quadrilateral", 8).mesh, ELASTIC, end=1, conditions=[source])


@pytest.mark.parametrize(
    ("times", "values", "words"),
    [
        ([0, 0.3, 0.6], [0, 1, -0.2], "ends at t = 0.6 with -0.2"),
        ([0, 0.3, 0.6], [0, 1, 0], None),
        ([0, 0.3, 0.6], [0, 1, 1], None),
        ([0, 0.3, 1.0], [0, 1, -0.2], None),
    ],
)
def test_a_velocity_table_that_ends_in_motion(times, values, words):
    tagged = box("quadrilateral", 8)
    shaking = ds.Velocity(tagged.facets("ymin"), [ds.Tabulated(times, values), 0])
    with says(words):
        ds.Simulation(tagged.mesh, ELASTIC, end=1, conditions=[shaking, *rollers(tagged, [0])])


def two_parts(cell, cells, size, shift):
    """The unit square or cube of two cells a side, and another box with nodes of its own."""
    first, second = (box(cell, n, comm=MPI.COMM_SELF).mesh.geometry for n in (2, cells))
    x = np.concatenate([first.x, size * second.x + np.pad(shift, (0, 3 - len(shift)))])
    corners = np.concatenate([first.dofmaps[0], second.dofmaps[0] + len(first.x)])
    return corners, x[:, : len(shift)] + 5e6


@pytest.mark.parametrize(
    ("cell", "cells", "size", "shift", "words"),
    [
        pytest.param(
            "quadrilateral", 3, 1, [1, 0], "joined: it has 5 outer", marks=pytest.mark.mpi
        ),
        ("quadrilateral", 2, 1, [1, 0], "joined: it has 4 outer"),
        pytest.param(
            "quadrilateral", 1, 0.2, [0.1, 0.1], "overlap: it has 4", marks=pytest.mark.mpi
        ),
        ("tetrahedron", 1, 1, [0.3, 0.2, 1], "touch without being joined"),
        ("quadrilateral", 3, 1, [1.001, 0], None),
    ],
)
def test_parts_that_touch_or_overlap(cell, cells, size, shift, words):
    mesh = from_arrays(cell, *two_parts(cell, cells, size, shift))
    with says(words):
        ds.Simulation(mesh, ELASTIC, end=1)


def test_a_seam_in_a_file_gets_one_warning(tmp_path):
    corners, x = two_parts("triangle", 2, 1, [1, 0])
    meshio.write_points_cells(tmp_path / "parts.xdmf", x, [("triangle", corners)])
    with says("separate nodes at the same place"):
        ds.Simulation(ds.read_mesh(tmp_path / "parts.xdmf").mesh, ELASTIC, end=1)


def test_a_long_run_of_undamped_soil_that_does_not_dilate_is_warned_of():
    def messages(dilation, end=2.0, **damping):
        soil = ds.MohrCoulomb(**UNIT, cohesion=1, friction_angle=30, dilation_angle=dilation)
        model = SimpleNamespace(regions=[(None, ds.Damped(soil, **damping))])
        return list(undamped_soils(model, SimpleNamespace(step=1e-3, end=end)))

    assert "stiffness damping of 5e-05" in messages(0)[0]
    assert not messages(10) + messages(0, end=0.5) + messages(0, stiffness=2e-5)


def test_a_soil_around_biot_is_said_to_yield_on_the_total_stress():
    """The check reads only the materials, so it needs no kernel."""
    soil = ds.DruckerPrager(**UNIT, cohesion=1, friction_angle=30, dilation_angle=0)
    pores = ds.Biot(**UNIT, biot_modulus=2, biot_coefficient=0.8, mobility=0.1)

    def messages(material):
        return list(soils_in_total_stress(SimpleNamespace(regions=[(None, material)])))

    [message] = messages(ds.Damped(ds.Composite(soil, pores), mass=1))
    assert "DruckerPrager around Biot yields on the total stress" in message
    assert not messages(ds.Composite(pores, soil))
