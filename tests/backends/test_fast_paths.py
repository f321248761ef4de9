"""The short cuts of the fused back end give what the reference back end does."""

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from boxes import WORLD, box
from helpers.problems import UNIT, assert_same_records, imbalance, record

import dolfinx_staggered as ds
from dolfinx_staggered.backends import fused, kernel
from dolfinx_staggered.simulation.simulation import view_of

pytestmark = pytest.mark.filterwarnings("ignore:.*has locked")
FIELDS = ["velocity"]


@pytest.fixture(autouse=True)
def kernels_of_a_large_mesh(monkeypatch):
    monkeypatch.setattr(kernel, "_FEWEST_TO_OPTIMISE", 0)


def swirl(x):
    return 0.1 * np.sin(5 * x + 3 * np.roll(x, 1, axis=0) + 1)


def both_back_ends(mesh, material, *, velocity=swirl, components=None, **options):
    dim = components or mesh.geometry.dim
    initial = {"velocity": lambda x: velocity(x)[:dim]}
    sims = [
        ds.Simulation(mesh, material, initial=initial, backend=name, **options)
        for name in ("fused", "reference")
    ]
    found, expected = (record(sim, FIELDS) for sim in sims)
    assert_same_records(found, expected)
    assert imbalance(found[0]) < 1e-12
    return sims[0]


@pytest.mark.mpi
@pytest.mark.parametrize("cells", [[5, 12], [19, 6], [3, 40]], ids=str)
def test_rows_of_any_length(cells):
    """Batches span one row, several, or too many for runs."""
    both_back_ends(box("quadrilateral", cells).mesh, ds.Elastic(**UNIT), end=0.1, time_step=0.01)


def test_rows_of_triangles_with_one_component():
    mesh, options = box("triangle", [19, 17]).mesh, {"end": 0.05, "time_step": 0.01}
    both_back_ends(mesh, ds.Elastic(**UNIT), plane="antiplane", components=1, **options)


def test_a_line_of_an_even_number_of_nodes():
    mesh = box("quadrilateral", [3, 9], distortion=0.03).mesh
    both_back_ends(mesh, ds.Elastic(**UNIT), degree=3, end=0.03, time_step=0.003)


@pytest.mark.parametrize("is_turned", [False, True])
def test_parallelograms_along_the_axis_of_a_body_of_revolution(is_turned):
    """Either reference direction may be that of the axis."""
    mesh = box("quadrilateral", [5, 11]).mesh
    x = mesh.geometry.x
    if is_turned:
        x[:, :2] = x[:, 1::-1].copy()
    x[:, 0] **= 1.5
    x[:, 1] += 0.3 * x[:, 0]
    both_back_ends(mesh, ds.Elastic(**UNIT), plane="axisymmetric", end=0.03, time_step=0.003)


def test_moduli_that_vary_under_hills_in_cells_that_are_turned_over():
    mesh = box("hexahedron", [3, 3, 2]).mesh
    x = mesh.geometry.x
    x[:, 2] = (1 - x[:, 2]) * (1 + 0.2 * np.sin(3 * x[:, 0]) * np.cos(x[:, 1]))
    moduli = ds.Isotropic(lambda x: 2 + np.sin(5 * x[0] + x[2]), lambda x: 0.3 * x[1])
    both_back_ends(mesh, ds.Elastic(density=3, elasticity=moduli), end=0.1, time_step=0.01)


def ring(around, across):
    """A row of cells closes on itself."""
    angle, layer = np.meshgrid(np.arange(around), np.arange(across + 1))
    radius, turn = 0.3 + layer / across, 2 * np.pi * angle / around
    x = np.column_stack([(radius * np.cos(turn)).ravel(), (radius * np.sin(turn)).ravel()])
    nodes = np.arange(len(x)).reshape(angle.shape)
    onward = np.roll(nodes, -1, axis=1)
    cells = np.stack([nodes[:-1], onward[:-1], nodes[1:], onward[1:]], axis=2).reshape(-1, 4)
    if WORLD.rank:
        cells, x = cells[:0], x[:0]
    element = basix.ufl.element("Lagrange", "quadrilateral", 1, shape=(2,))
    return dolfinx.mesh.create_mesh(WORLD, cells, element, x)


def test_a_ring_of_cells_that_are_turned_over():
    both_back_ends(ring(37, 3), ds.Elastic(**UNIT), end=0.1, time_step=0.01)


@pytest.mark.mpi
def test_fields_are_in_the_order_of_dolfinx():
    mesh = box("quadrilateral", [19, 6]).mesh
    initial = {"velocity": lambda x: swirl(x)[:2]}
    sim = ds.Simulation(mesh, ds.Elastic(**UNIT), end=1, initial=initial)
    own = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1, (2,))))
    own.interpolate(initial["velocity"])
    np.testing.assert_allclose(sim.field("velocity").x.array, own.x.array, atol=1e-14)


def test_entries_that_are_equal_nearly_everywhere_stay_apart():
    """In one corner the two mechanisms differ, and a parameter that is zero elsewhere is not."""
    mesh = box("quadrilateral", 12).mesh
    x = ufl.SpatialCoordinate(mesh)
    corner = ufl.conditional(ufl.And(x[0] > 0.92, x[1] < 0.34), 1.0, 0.0)
    material = ds.Zener(
        density=3.0,
        elasticity=ds.Isotropic(2.5 + x[1], 0.3 * corner),
        relaxed_ratio=0.6,
        relaxation_time=[0.1 + x[0], 0.1 + x[0] - corner],
    )
    both_back_ends(mesh, material, end=0.1, time_step=0.01)


def pulse(x):
    return np.exp(-20 * x[0] ** 2) * (0.5 + swirl(x))


def strength(x):
    return 0.1 + 0.2 * x[0] + 0.1 * x[1]


CLOSED_FORM = ds.Viscoplastic(**UNIT, yield_stress=strength, kinematic_hardening=0.5)
CONE = ds.DruckerPrager(
    **UNIT, cohesion=lambda x: 0.8 * strength(x), friction_angle=20, dilation_angle=5
)


@pytest.mark.parametrize(
    ("cell", "material"),
    [
        ("quadrilateral", CLOSED_FORM),
        ("hexahedron", CLOSED_FORM),
        ("quadrilateral", ds.Damped(material=CONE, stiffness=2e-3)),
    ],
    ids=["quadrilateral", "hexahedron", "damped cone"],
)
def test_cells_that_have_never_flowed_wake_in_time(monkeypatch, cell, material):
    """A front enters the cells. Those ahead of it take the elastic sweep."""
    monkeypatch.setattr(fused, "_FEWEST_TO_SCREEN", 0)
    mesh = box(cell, [12, 16] if cell == "quadrilateral" else [8, 8, 2]).mesh
    if cell == "hexahedron":  # Rows of cells are to lie along the front.
        mesh.geometry.x[:, [0, 1]] = mesh.geometry.x[:, [1, 0]]
    sim = both_back_ends(mesh, material, velocity=pulse, end=0.4, time_step=0.02)
    (block,) = view_of(sim).model.blocks
    has_flowed = block.z.any(axis=(1, 2, 3))
    assert 0.1 < has_flowed.mean() < 0.9
    assert isinstance(block._sweep, fused._ScreenedSweep)


@pytest.mark.mpi
def test_cells_that_rest_after_flow_wake_in_time(monkeypatch):
    """A front enters cells that have flowed before. Those ahead of it do not read their sliders."""
    strains = np.geomspace(0.05, 2, 8)
    soil = ds.Iwan(
        density=1,
        elasticity=ds.Isotropic(lambda x: 2 + x[1], 0.3),
        shear_strains=strains,
        modulus_ratios=1.05 / (1 + strains),
    )
    mesh = box("quadrilateral", [24, 16], size=[3, 1], distortion=0.01).mesh
    shear = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]])
    initial = {"velocity": lambda x: pulse(x)[:2], "plastic_strain": 0.004 * shear}
    found = []
    for fewest in (np.inf, 0):
        monkeypatch.setattr(fused, "_FEWEST_TO_SCREEN", fewest)
        sim = ds.Simulation(mesh, soil, initial=initial, end=0.4, time_step=0.01)
        log, states = ds.EnergyLog(sim), []
        for steps in (3, 1, 1, 10, 10):  # Each call ends in the other array of variables.
            sim.advance(steps)
            states += [sim.field(name).x.array.copy() for name in ("plastic_strain", "stress")]
        found.append([*states, [list(vars(row).values()) for row in log.rows]])
    for plain, screened in zip(*found, strict=True):
        np.testing.assert_allclose(screened, plain, rtol=0, atol=1e-13)
    (block,) = view_of(sim).model.blocks
    pasts = np.concatenate(WORLD.allgather(block._sweep._whole._elastic._bound["pasts"]))
    assert 0.1 < np.isin(pasts, [1, 2]).mean() < 0.9  # The share that is summed up.


def test_a_linear_law_of_many_variables_is_not_screened(monkeypatch):
    monkeypatch.setattr(fused, "_FEWEST_TO_SCREEN", 0)
    rock = ds.Zener(**UNIT, relaxed_ratio=0.6, relaxation_time=[0.1, 0.3, 1.0])
    sim = ds.Simulation(box("quadrilateral", 2).mesh, rock, end=1, precision="single")
    sim.advance(2)
    (block,) = view_of(sim).model.blocks
    assert block.z.shape[2] >= 12
    assert not isinstance(block._sweep, fused._ScreenedSweep)
