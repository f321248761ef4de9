"""A start at rest, against closed forms."""

import dolfinx
import numpy as np
import pytest
from boxes import box, rollers
from helpers.problems import UNIT, cells_where, nodal
from numpy.testing import assert_allclose

import dolfinx_staggered as ds
from dolfinx_staggered.statics import minimise, multigrid

DEPTH, G, DENSITY, YOUNG, POISSON = 20.0, 9.81, 2000.0, 2e8, 0.25
SOIL = {"density": DENSITY, "elasticity": ds.Isotropic(YOUNG, POISSON)}
MODULUS, BULK, WEIGHT = 1.2 * YOUNG, YOUNG / 1.5, DENSITY * G * DEPTH
AT_REST = {"equilibrium": True}


def ground(cell="quadrilateral", cells=4, distortion=0.0):
    dim = 2 if cell in ("quadrilateral", "triangle") else 3
    return box(cell, cells, size=[DEPTH] * dim, distortion=distortion)


def confined(tagged):
    dim = tagged.mesh.geometry.dim
    sides = rollers(tagged, [0, 2][: dim - 1])
    return [*sides, ds.Velocity(tagged.facets("ymin"), 0, 1), ds.Gravity([0, -G, 0][:dim])]


def start(tagged, material, conditions, initial=AT_REST, **options):
    return ds.Simulation(
        tagged.mesh, material, end=0.2, conditions=conditions, initial=initial, **options
    )


def unrest(sim):
    """The greatest speed in a run, over that of a wave whose stress is the weight."""
    speeds = []
    while sim.step_index < sim.steps:
        sim.advance(min(5, sim.steps - sim.step_index))
        speeds.append(np.abs(nodal(sim, "velocity")[1]).max())
    return max(speeds) * np.sqrt(DENSITY * MODULUS) / WEIGHT


@pytest.mark.parametrize(
    ("cell", "options"),
    [
        pytest.param("quadrilateral", {"degree": 2}, marks=pytest.mark.mpi),
        ("quadrilateral", {"element": "bjt"}),
        ("quadrilateral", {"backend": "reference"}),
        ("hexahedron", {}),
    ],
)
def test_layered_ground_on_dashpots_carries_its_weight(cell, options):
    tagged = ground(cell)
    dim, mesh = tagged.mesh.geometry.dim, tagged.mesh
    rock = ds.Elastic(density=1.5 * DENSITY, elasticity=ds.Isotropic(100 * YOUNG, POISSON))
    layers = [
        (cells_where(mesh, lambda x: x[1] > DEPTH / 2), ds.Elastic(**SOIL)),
        (cells_where(mesh, lambda x: x[1] < DEPTH / 2), rock),
    ]
    sides = ["xmin", "xmax", "ymin", "zmin", "zmax"][: 2 * dim - 1]
    conditions = [ds.Absorbing(tagged.facets(*sides)), ds.Gravity([0, -G, 0][:dim])]
    sim = start(tagged, layers, conditions, **options)
    place = {"p": [7.5, 12.5, 7.5][:dim]}
    walls = {name: tagged.facets(name) for name in ("ymin", "xmin")}
    traces = ds.Receivers(sim, place, fields=["stress"], reactions=walls)
    assert unrest(sim) < 1e-9
    area = DEPTH ** (dim - 1)
    assert_allclose(traces["ymin.force_y"], 1.25 * WEIGHT * area, rtol=1e-8)
    # The horizontal stress is a third of the vertical one, whose mean is 9/16 of WEIGHT.
    assert_allclose(traces["xmin.force_x"], 3 / 16 * WEIGHT * area, rtol=1e-8)
    assert_allclose(traces["p.stress_yy"], -0.375 * WEIGHT, rtol=1e-8)
    assert abs(sim.energy().imbalance) < 1e-12 * sim.energy().stored


@pytest.mark.mpi
def test_algebraic_multigrid_finds_what_the_factors_find(monkeypatch):
    tagged = ground(cells=24, distortion=0.06)
    conditions = [ds.Velocity(tagged.facets("xmin"), [0, 0]), ds.Gravity([0, -G])]
    direct = nodal(start(tagged, ds.Elastic(**SOIL), conditions), "displacement")[1]
    monkeypatch.setitem(multigrid.MOST_FACTORED, 2, 0)
    found = nodal(start(tagged, ds.Elastic(**SOIL), conditions), "displacement")[1]
    assert_allclose(found, direct, atol=1e-9 * np.abs(direct).max())


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_periodic_column_of_one_line_of_nodes():
    tagged = box("hexahedron", [1, 4, 1], size=[5, DEPTH, 5])
    sides = [ds.Periodic(tagged.facets(f"{a}min"), tagged.facets(f"{a}max")) for a in "xz"]
    conditions = [*sides, ds.Absorbing(tagged.facets("ymin")), ds.Gravity([0, -G, 0])]
    sim = start(tagged, ds.Elastic(**SOIL), conditions)
    assert_allclose(sim.field("displacement").x.array.min(), -WEIGHT * DEPTH / 2 / MODULUS)


def test_viscous_variables_have_relaxed():
    tagged = ground()
    sim = start(tagged, ds.Zener(**SOIL, relaxed_ratio=0.4, relaxation_time=0.01), confined(tagged))
    x, u = nodal(sim, "displacement")
    sunk = DENSITY * G * x[1] * (DEPTH - x[1] / 2) / (0.4 * MODULUS)
    assert_allclose(u[:, 1], -sunk, atol=1e-9 * sunk.max())
    assert unrest(sim) < 1e-9


def test_a_maxwell_body_comes_to_rest_as_a_fluid():
    tagged = ground()
    sim = start(tagged, ds.Maxwell(**SOIL, viscosity=1e7), confined(tagged))
    x, stress = nodal(sim, "stress")
    pressure = DENSITY * G * (DEPTH - x[1])
    assert_allclose(stress, -pressure[:, None, None] * np.eye(3), atol=1e-8 * WEIGHT)
    assert unrest(sim) < 1e-9


def test_confined_soil_yields_below_a_depth():
    tagged, strength = ground(cells=[2, 8]), 0.3 * WEIGHT
    sim = start(tagged, ds.Viscoplastic(**SOIL, yield_stress=strength), confined(tagged))
    x, stress = nodal(sim, "stress")
    vertical = DENSITY * G * (DEPTH - x[1])
    assert_allclose(stress[:, 1, 1], -vertical, atol=1e-8 * WEIGHT)
    assert_allclose(-stress[:, 0, 0], np.maximum(vertical / 3, vertical - strength), rtol=1e-7)
    assert unrest(sim) < 1e-9
    assert abs(sim.energy().dissipated) < 1e-9 * sim.energy().stored


def test_a_block_carries_its_limit_load_and_no_more():
    tagged, strength = ground(distortion=0.06), 1e5
    clay = ds.Viscoplastic(**SOIL, yield_stress=strength)

    def loaded(share):
        conditions = [
            ds.Velocity(tagged.facets("ymin", "xmin"), 0, "normal"),
            ds.Pressure(tagged.facets("ymax"), share * 2 / np.sqrt(3) * strength),
        ]
        return start(tagged, clay, conditions)

    assert unrest(loaded(0.99)) < 1e-9
    with pytest.raises(ds.InputError, match=r"cannot carry the loads .* about (7[89]|80)% of"):
        loaded(1.25)


def test_a_prescribed_displacement_is_reached_through_plastic_flow():
    tagged, strength = ground(distortion=0.06), 1e5
    conditions = [
        *rollers(tagged, [0]),
        ds.Velocity(tagged.facets("ymin"), 0, 1),
        ds.Displacement(tagged.facets("ymax"), -0.01 * DEPTH, "normal"),
    ]
    sim = start(tagged, ds.Viscoplastic(**SOIL, yield_stress=strength), conditions)
    assert_allclose(nodal(sim, "stress")[1][:, 1, 1], -0.01 * BULK - 2 / 3 * strength, rtol=1e-8)


def test_a_free_body_takes_loads_that_balance_and_refuses_others():
    tagged = ground(distortion=0.06)
    squeeze = ds.Pressure(tagged.facets("xmin", "xmax", "ymin", "ymax"), WEIGHT)
    sim = start(tagged, ds.Elastic(**SOIL), [squeeze])
    x, u = nodal(sim, "displacement")
    strain = -WEIGHT / (1.6 * YOUNG)
    assert_allclose(u, strain * (x[:2].T - DEPTH / 2), atol=1e-2 * abs(strain) * DEPTH)
    assert unrest(sim) < 1e-9
    with pytest.raises(ds.InputError, match="net force or moment, and nothing holds it"):
        start(tagged, ds.Elastic(**SOIL), [*rollers(tagged, [0]), ds.Gravity([0, -G])])


def test_springs_and_glue_hold_a_body():
    tagged, stiffness = ground(), 1e6
    joint = dolfinx.mesh.locate_entities(tagged.mesh, 1, lambda x: np.isclose(x[1], DEPTH / 2))
    glue = ds.BrittleAdhesive(
        normal_stiffness=stiffness, tangential_stiffness=stiffness, fracture_energy=1e9
    )
    conditions = [
        *rollers(tagged, [0]),
        ds.Support(tagged.facets("ymin"), stiffness),
        ds.Adhesive(joint, glue),
        ds.Gravity([0, G]),
    ]
    sim = start(tagged, ds.Elastic(**SOIL), conditions)
    risen = 1.5 * WEIGHT / stiffness + WEIGHT * DEPTH / (2 * MODULUS)
    assert nodal(sim, "displacement")[1][:, 1].max() == pytest.approx(risen, rel=1e-8)
    assert unrest(sim) < 1e-9


@pytest.mark.parametrize("law", [ds.DruckerPrager, ds.MohrCoulomb])
def test_sand_that_would_be_too_light_on_its_walls_is_at_its_active_limit(law):
    tagged, sine = ground(cells=[2, 4]), np.sin(np.radians(20))
    sand = law(**SOIL, cohesion=0, friction_angle=20, dilation_angle=0)
    sim = start(tagged, sand, confined(tagged))
    x, stress = nodal(sim, "stress")
    ratio = (1 - sine) / (1 + sine)
    if law is ds.DruckerPrager:
        ratio = (np.sqrt(3) - sine) / (np.sqrt(3) + 2 * sine)
    assert_allclose(-stress[:, 0, 0], ratio * DENSITY * G * (DEPTH - x[1]), rtol=1e-7)
    assert unrest(sim) < 1e-9


@pytest.mark.mpi
def test_a_footing_on_soil_that_does_not_dilate_comes_to_rest(monkeypatch):
    """By relaxation. The quasi-Newton method is cut short, as it stalls only on a finer mesh."""
    monkeypatch.setattr(minimise, "_MOST_ITERATIONS", 20)
    tagged, pressure = box("quadrilateral", [20, 10], size=[10, 5]), 5e5
    soil = ds.MohrCoulomb(**SOIL, cohesion=1e4, friction_angle=30, dilation_angle=0)
    footing = ds.Pressure(tagged.facets("ymax"), lambda x: pressure * (x[0] < 1))
    sim = start(tagged, soil, [*confined(tagged), footing])
    traces = ds.Receivers(sim, {}, reactions={"base": tagged.facets("ymin")})
    assert unrest(sim) < 1e-8
    assert_allclose(traces["base.force_y"], pressure + DENSITY * G * 50, rtol=1e-8)


def test_a_thick_sphere_on_curved_rollers_has_lames_displacement():
    tagged = box("quadrilateral", [3, 8])
    x = tagged.mesh.geometry.x
    radius, angle = 1 + x[:, 0], 1.2 * x[:, 1]
    x[:, 0], x[:, 1] = radius * np.sin(angle), radius * np.cos(angle)
    conditions = [
        ds.Pressure(tagged.facets("xmin"), WEIGHT),
        ds.Velocity(tagged.facets("ymax"), 0, "normal"),
    ]
    sim = start(tagged, ds.Elastic(**SOIL), conditions, plane="axisymmetric", degree=2)
    x, u = nodal(sim, "displacement")
    r = np.hypot(*x[:2])
    outward = WEIGHT / (7 * YOUNG) * ((1 - 2 * POISSON) * r + 4 * (1 + POISSON) / r**2)
    assert_allclose(u.T, outward * x[:2] / r, atol=0.015 * outward.max())
    assert unrest(sim) < 1e-9


def test_an_endless_slope_in_antiplane_motion():
    tagged = ground(cells=[1, 4])
    conditions = [
        ds.Periodic(tagged.facets("xmin"), tagged.facets("xmax")),
        ds.Absorbing(tagged.facets("ymin")),
        ds.Gravity([G]),
    ]
    sim = start(tagged, ds.Elastic(**SOIL), conditions, plane="antiplane")
    slid = WEIGHT * DEPTH / (2 * 0.4 * YOUNG)
    assert nodal(sim, "displacement")[1].max() == pytest.approx(slid, rel=1e-9)
    assert unrest(sim) < 1e-9


@pytest.mark.filterwarnings("ignore:.*(node spacings|too coarse)", "error:A lasting load")
@pytest.mark.parametrize(
    "initial",
    [
        pytest.param(AT_REST, marks=pytest.mark.mpi),
        {"stress": lambda x: np.diag([0.5, 1, 0.5])[:, :, None] * DENSITY * G * (x[1] - DEPTH)},
    ],
)
def test_a_layer_carries_the_ground_and_absorbs_what_is_added(initial, shared_tmp_path):
    rock = ds.Zener(**SOIL, relaxed_ratio=0.8, relaxation_time=0.01)

    def run(weight, initial, folder):
        tagged = ground(cells=12)
        conditions = [
            ds.PerfectlyMatchedLayer(tagged.facets("xmin", "xmax", "ymin"), DEPTH / 4),
            ds.Gravity([0, lambda x, t: -weight if t else -G]),
            ds.PointForce([10, 15], [1e6, 1e6], amplitude=lambda t: np.sin(50 * t) ** 2),
        ]
        sim = start(tagged, rock, conditions, initial)
        saver = ds.Checkpoints(sim, shared_tmp_path / folder, resume=True)
        sim.advance(max(10 - sim.step_index, 0))
        saver.save()
        sim.run()
        return nodal(sim, "velocity")[1], sim.energy()

    (weightless, alone), (heavy, energy) = run(0, {}, "a"), run(G, initial, "b")
    assert_allclose(heavy, weightless, atol=1e-8 * np.abs(weightless).max())
    assert energy.dissipated == pytest.approx(alone.dissipated, rel=1e-6)
    assert abs(energy.imbalance) < 1e-12 * energy.stored
    resumed = run(
        G,
        {"stress": lambda x: DENSITY * G * (x[1] - DEPTH)} if "stress" in initial else initial,
        "b",
    )[0]
    assert_allclose(resumed, heavy, atol=1e-11 * np.abs(heavy).max())


@pytest.mark.mpi
def test_recall_follows_the_load():
    """In shear, √3 τ = σ_y + (C/γ)(1 − exp(−γp)). One increment would give 1.64 times the flow."""
    metal = ds.Chaboche(**UNIT, yield_stress=0.02, back_moduli=[1.0], recall_rates=[30])
    tagged, shear = box("quadrilateral", 2, distortion=0.05), 0.04 / 3**0.5
    conditions = [
        ds.Velocity(tagged.facets("ymin"), [0, 0]),
        ds.Velocity(tagged.facets("xmin", "xmax"), 0, 1),
        ds.Traction(tagged.facets("ymax"), [shear, 0]),
    ]
    _, flow = nodal(start(tagged, metal, conditions), "accumulated_plastic_strain")
    assert_allclose(flow, -np.log(1 - 0.02 * 30) / 30, rtol=0.006)
