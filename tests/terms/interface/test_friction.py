"""Contact and friction against closed forms, and against the limits that they must have."""

import warnings
from dataclasses import dataclass

from mpi4py import MPI

import basix.ufl
import dolfinx
import friction as benchmark
import numpy as np
import pytest
import scipy.integrate
import ufl
from helpers.glued import BAR, SOLID, box, facets, misfit, plane, watch
from pytest import approx

import dolfinx_staggered as ds

pytestmark = pytest.mark.filterwarnings("ignore:.*(Absorbing|Layer|too coarse):UserWarning")
CONCRETE = ds.Elastic(density=2400.0, elasticity=ds.Isotropic(3e10, 0.25))


def coulomb(where, coefficient, **options):
    return ds.Friction(where, ds.CoulombFriction(coefficient=coefficient), **options)


def mean(sim, name):
    """Over the body, for a field of degree 1."""
    field, dx = sim.field(name), ufl.dx(domain=sim.mesh)
    *totals, volume = (dolfinx.fem.assemble_scalar(dolfinx.fem.form(f * dx)) for f in (*field, 1))
    return np.array(totals) / volume


def greatest(sim, name):
    return np.abs(sim.field(name).x.array).max()


def slope(angle):
    """A distorted block of 2 m by 0.5 m, its base, and the directions down and off the slope."""
    mesh = box([2, 0.5], [6, 3])
    base, x = plane(mesh, 1, 0), mesh.geometry.x
    x[:, 0] += 0.08 * np.sin(np.pi * x[:, 0]) * np.cos(9 * x[:, 1])
    x[:, 1] *= 1 + 0.2 * np.sin(5 * x[:, 0]) * (0.5 - x[:, 1])
    axes = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    x[:, :2] = x[:, :2] @ axes
    return mesh, base, axes


@pytest.mark.parametrize("coefficient", [0.0, 0.3, 0.8])
def test_a_block_slides_down_a_slope(coefficient):
    """Its momentum along the slope changes by μ times that across it, however it rings."""
    angle, end = 0.5, 0.004
    mesh, base, axes = slope(angle)
    conditions = [coulomb(base, coefficient), ds.Gravity([0, -9.81])]
    initial = {"velocity": 0.1 * axes[0]}
    sim = ds.Simulation(mesh, CONCRETE, end=end, conditions=conditions, initial=initial)
    ledger = watch(sim, every=10)
    along, across = axes @ mean(sim, "velocity")
    pressed = 9.81 * np.cos(angle) * end + across
    assert along == approx(0.1 + 9.81 * np.sin(angle) * end - coefficient * pressed, rel=1e-9)
    force = coefficient * 2400 * 9.81 * np.cos(angle)
    slid = axes[0] @ mean(sim, "displacement")
    assert ledger.dissipated[-1] == approx(force * slid, rel=0.05, abs=1e-4)
    assert misfit(ledger) < 1e-12


def test_the_first_acceleration_feels_the_base_in_single_precision():
    mesh = box([2, 0.5], [6, 3])
    conditions = [coulomb(plane(mesh, 1, 0), 0.3), ds.Gravity([8, -10])]
    sim = ds.Simulation(mesh, CONCRETE, end=1e-5, conditions=conditions, precision="single")
    traces = ds.Receivers(sim, {"foot": [1, 0]}, fields="acceleration")
    sim.run()
    assert [traces[f"foot.acceleration_{c}"][0] for c in "xy"] == approx([8 - 3, 0], abs=1e-5)


def test_a_block_rests_on_a_slope_unless_that_is_too_steep():
    mesh, base, axes = slope(np.arctan(0.4))

    def start(coefficient):
        conditions = [coulomb(base, coefficient), ds.Gravity([0, -9.81])]
        options = {"conditions": conditions, "initial": {"equilibrium": True}}
        return ds.Simulation(mesh, CONCRETE, end=0.002, **options)

    sim = start(0.42)
    traces = ds.Receivers(sim, {}, reactions={"base": base})
    traction, ds_ = sim.field("surface_traction"), ufl.ds(domain=mesh)
    on_base = ufl.conditional(ufl.dot(ufl.FacetNormal(mesh), ufl.as_vector(axes[1])) < -0.99, 1, 0)
    force = [dolfinx.fem.assemble_scalar(dolfinx.fem.form(on_base * t * ds_)) for t in traction]
    assert force == approx([0, -2400 * 9.81], abs=1e-3)
    sim.run()
    assert traces["base.force_y"] == approx(2400 * 9.81)
    assert greatest(sim, "velocity") < 1e-6 * 9.81 * 0.5 / 3500
    with pytest.raises(ds.InputError, match="cannot carry the loads"):
        start(0.38)


@pytest.mark.parametrize(
    ("gap", "options"), [(0.0, {}), (0.003, {}), (0.0, {"element": "bjt"}), (0.003, {"degree": 3})]
)
def test_equal_bars_exchange_their_momentum(gap, options):
    mesh, speed = box([2, 0.1], [80 // options.get("degree", 1) // 2 * 2, 1]), 0.01
    initial = {"velocity": [lambda x: np.where(x[0] < 1, speed, 0), 0]}
    conditions = [coulomb(plane(mesh, 0, 1), 0.3, gap=gap)]
    sim = ds.Simulation(mesh, BAR, end=4.3, conditions=conditions, initial=initial, **options)
    points = {"left": [0.5, 0.05], "joint": [1, 0.05], "right": [1.5, 0.05]}
    fields = ["displacement", "surface_opening", "surface_traction"]
    traces = ds.Receivers(sim, points, fields=fields)
    ledger = watch(sim)
    time, pressure = traces["time"] - gap / speed, -traces["joint.surface_traction_x"]
    assert not pressure[time < -0.03].any()
    assert pressure[(time > 0.5) & (time < 1.7)].mean() == approx(speed / 2, rel=0.01)
    assert not pressure[time > 2.3].any()
    assert traces["joint.surface_opening"].min() > -1e-15
    # After the contact a mean over the period of 2 takes out the ringing.
    moved = [np.interp([2, 4], time, traces[f"{side}.displacement_x"]) for side in points]
    assert np.diff(moved)[::2, 0] / 2 == approx([0, speed], abs=0.02 * speed)
    assert ledger.kinetic[0] == approx(0.1 * speed**2 / 2, rel=0.01)
    assert np.diff(ledger.dissipated).min() > -1e-20
    assert ledger.dissipated[-1] < 0.015 * ledger.kinetic[0]
    assert misfit(ledger) < 1e-13


def test_a_block_that_strikes_a_corner_rebounds_from_both_walls():
    mesh = box([1, 1], [24, 24])
    walls = coulomb(np.union1d(plane(mesh, 0, 0), plane(mesh, 1, 0)), 0.0)
    sim = ds.Simulation(mesh, BAR, end=3, conditions=[walls], initial={"velocity": [-0.02, -0.01]})
    corner = ds.Receivers(sim, {"c": [0, 0]}, fields=["displacement"])
    assert misfit(watch(sim, every=5)) < 1e-13
    assert min(corner["c.displacement_x"].min(), corner["c.displacement_y"].min()) > -1e-12
    assert mean(sim, "velocity") == approx([0.02, 0.01], rel=0.04)


def test_friction_opposes_a_slip_in_any_direction():
    """Under a pressure p the block loses the speed μ p t / (ρ h), and stops."""
    mesh, direction = box([1, 1, 0.05], [2, 2, 1]), np.array([0.6, -0.8, 0])
    floor = coulomb(plane(mesh, 2, 0), 0.5, initial_traction=[0, 0, -1e-5])
    initial = {"velocity": 1e-3 * direction}
    sim = ds.Simulation(mesh, SOLID, end=12, conditions=[floor], initial=initial)
    fields = ["displacement", "surface_slip", "surface_traction"]
    traces = ds.Receivers(sim, {"a": [0.5, 0.5, 0]}, fields=fields)
    sim.run()
    assert traces["a.surface_slip"][-1] == approx(0.005, rel=0.002)
    assert [traces[f"a.displacement_{i}"][-1] for i in "xy"] == approx([0.003, -0.004], rel=0.002)
    shear = [traces[f"a.surface_traction_{i}"][10:-100].mean() for i in "xy"]
    assert shear == approx(5e-6 * direction[:2], rel=0.02)
    assert sim.energy().dissipated == approx(0.05 * 1e-6 / 2, rel=0.002)


def test_a_ring_turns_freely_on_a_round_surface():
    """The normals of the facets differ at each node, and must not lock it."""
    count, radii = 12, [1.0, 1.5, 2.0]
    angles = 2 * np.pi * np.arange(count) / count
    x = np.concatenate([r * np.column_stack([np.cos(angles), np.sin(angles)]) for r in radii])
    first = np.column_stack([np.arange(count), np.roll(np.arange(count), -1)])
    cells = np.concatenate([np.hstack([first, first + count]) + count * ring for ring in (0, 1)])
    element = basix.ufl.element("Lagrange", "quadrilateral", 1, shape=(2,))
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, ufl.Mesh(element), x)
    joint = facets(mesh, lambda x: np.isclose(np.hypot(*x[:2]), 1.5))

    def spin(x):
        polygon = np.cos((np.arctan2(x[1], x[0]) % angles[1]) - angles[1] / 2) * np.hypot(*x[:2])
        return 1e-3 * (polygon > 1.5 * np.cos(angles[1] / 2)) * np.array([-x[1], x[0]])

    options = {"conditions": [coulomb(joint, 0.0)], "initial": {"velocity": spin}}
    sim = ds.Simulation(mesh, SOLID, end=5, **options)
    sim.run()
    assert greatest(sim, "surface_slip") == approx(5 * 1.5e-3, rel=1e-6)
    assert greatest(sim, "stress") < 1e-8


def _open_sides(mesh):
    return [ds.Absorbing(facets(mesh, lambda x: np.isclose(x[0] * x[1], 0)))]


STUCK = {
    "dashpots": ({}, _open_sides),
    "grips": ({}, lambda m: [ds.Velocity(plane(m, 0, 0), [0, 0.001])]),
    "rollers": ({}, lambda m: [ds.Velocity(plane(m, 0, 1), 0, component="normal")]),
    "a layer": ({}, lambda m: [ds.PerfectlyMatchedLayer(plane(m, 0, 1), 0.3)]),
    "periodic": ({}, lambda m: [ds.Periodic(plane(m, 0, 0), plane(m, 0, 1))]),
    "antiplane": ({"plane": "antiplane"}, _open_sides),
    "axisymmetric": ({"plane": "axisymmetric"}, lambda m: []),
    "axisymmetric, degree 2": ({"plane": "axisymmetric", "degree": 2}, lambda m: []),
}


@pytest.mark.parametrize("name", STUCK)
def test_faults_that_stick_leave_no_trace(name):
    """One crosses the body, one crosses that and ends inside, and they are under pressure."""
    (options, others), mesh = STUCK[name], box([1, 1], [8, 8])
    count = 1 if name == "antiplane" else 2
    branch = facets(mesh, lambda x: np.isclose(x[0], 0.5) & (x[1] < 0.8))
    faults = [
        coulomb(plane(mesh, 1, 0.5), 0.6, initial_traction=[0, -1, 0.1][: 4 - count]),
        coulomb(branch, 0.6, initial_traction=[-1, 0, 0.1][: 4 - count]),
    ]
    pulse = [lambda x: 0.01 * np.exp(-40 * ((x[0] - 0.3) ** 2 + (x[1] - 0.3) ** 2))] * count
    traces = []
    for conditions in (faults, []):
        conditions = conditions + others(mesh)
        steps = {"end": 1.5, "time_step": 0.02, "initial": {"velocity": pulse}}
        sim = ds.Simulation(mesh, SOLID, conditions=conditions, **steps, **options)
        points = {"a": [0.2, 0.8], "b": [0.55, 0.45], "c": [0, 0.5]}
        receivers = ds.Receivers(sim, points, fields=["velocity", "acceleration"])
        assert misfit(watch(sim, every=25)) < 1e-12
        traces.append(np.array([receivers[column] for column in receivers.columns[1:]]))
    tolerance = 0.03 if "degree" in options else 1e-8
    assert np.abs(traces[0] - traces[1]).max() < tolerance * np.abs(traces[1]).max()


@dataclass(frozen=True, kw_only=True, eq=False)
class Heated(ds.FrictionLaw):
    """Two variables that drive each other: heat lowers the coefficient, after a delay."""

    heat = ds.Internal(ds.SCALAR)
    drop = ds.Internal(ds.SCALAR)

    def strength(self, pressure, slip, slip_rate, z):
        return (0.6 - z.drop + 0.01 * slip_rate) * pressure

    def evolution(self, pressure, slip, slip_rate, z):
        return {"heat": slip_rate * (0.6 - z.drop) - 2 * z.heat, "drop": 5 * (z.heat / 8 - z.drop)}


def rate_and_state(state_law):
    values = {"direct_effect": 0.008, "evolution_effect": 0.012, "slip_distance": 0.02}
    values |= {"reference_coefficient": 0.6, "reference_slip_rate": 1e-6, "initial_state": 1e3}
    return ds.RateStateFriction(**values, state_law=state_law)


def _rate_state(speed, z):
    return 0.008 * np.arcsinh(speed / 2e-6 * np.exp((0.6 + 0.012 * np.log(5e-5 * z[0])) / 0.008))


ODES = {
    "aging": (rate_and_state("aging"), [1e3], _rate_state, lambda v, z: [1 - v * z[0] / 0.02]),
    "slip": (
        rate_and_state("slip"),
        [1e3],
        _rate_state,
        lambda v, z: [-v * z[0] / 0.02 * np.log(v * z[0] / 0.02)],
    ),
    "a user's": (
        Heated(),
        [0.0, 0.0],
        lambda v, z: 0.6 - z[1] + 0.01 * v,
        lambda v, z: [v * (0.6 - z[1]) - 2 * z[0], 5 * (z[0] / 8 - z[1])],
    ),
}


@pytest.mark.parametrize("name", ODES)
def test_a_plane_fault_follows_its_ordinary_differential_equation(name):
    """Plane waves leave it on both sides, so its traction falls by Z V / 2."""
    law, start, coefficient, rates = ODES[name]
    pressure, shear, impedance, end = 1e8, 6.5e7, 2670 * 3464, 1.0

    def speed(z):
        def excess(logarithm):
            v = np.exp(logarithm)
            return pressure * coefficient(v, z) + impedance * v / 2 - shear

        return np.exp(scipy.optimize.brentq(excess, -60, 5, xtol=1e-13))

    def equations(t, y):
        return [v := speed(y[1:]), *rates(v, y[1:])]

    exact = scipy.integrate.solve_ivp(equations, (0, end), [0, *start], rtol=1e-9, atol=1e-12)
    slip, *z = exact.y[:, -1]
    assert slip > 0.2

    mesh = box([4000, 100], [400, 1])
    fault = ds.Friction(plane(mesh, 0, 2000), law, initial_traction=[-pressure, 0, shear])
    sim = ds.Simulation(mesh, benchmark.ROCK, end=end, conditions=[fault], plane="antiplane")
    variable = f"surface_{next(iter(law.internal_variables()))}"
    fields = ["surface_slip", "surface_slip_rate", "surface_traction", variable]
    traces = ds.Receivers(sim, {"a": [2000, 50]}, fields=fields)
    ledger = watch(sim, every=50)
    found = {field: traces[f"a.{field}"][-20:] for field in ("surface_slip", "surface_slip_rate")}
    assert found["surface_slip"][-1] == approx(slip, rel=0.005)
    assert found["surface_slip_rate"].mean() == approx(speed(z), rel=0.03)
    assert traces[f"a.{variable}"][-1] == approx(z[0], rel=0.02)
    assert traces["a.surface_traction_z"][-1] == approx(shear - impedance * speed(z) / 2, rel=0.002)
    assert ledger.work[-1] == approx(100 * shear * slip, rel=0.005)
    assert misfit(ledger) < 1e-13


def test_rate_and_state_is_of_second_order_in_time():
    """A block of one cell slides at first, so that its speed is smooth."""
    mesh, slips = box([1, 1], [1, 1]), []
    for step in (0.02, 0.01, 0.005):
        floor = ds.Friction(
            plane(mesh, 1, 0), rate_and_state("aging"), initial_traction=[0, -1, 0.5]
        )
        initial = {"velocity": [0.05], "surface_state": 1.0}
        options = {"conditions": [floor], "initial": initial, "plane": "antiplane"}
        sim = ds.Simulation(mesh, SOLID, end=1, time_step=step, **options)
        sim.run()
        slips.append(greatest(sim, "surface_slip"))
    coarse, fine = np.diff(slips)
    assert abs(coarse / fine) > 3.7


def test_a_rupture_meets_that_of_another_code():
    rows, sim = benchmark.rupture(250.0, 3)
    for km, arrival, slip in rows:
        assert arrival == approx(benchmark.REFERENCE[km][0], abs=0.01)
        assert slip == approx(benchmark.REFERENCE[km][1], rel=0.005)
    assert abs(sim.energy().imbalance) < 1e-13 * sim.energy().work


def test_the_rupture_time_is_when_a_wave_breaks_the_fault():
    """A ramp of shear stress reaches the strength 0.002 at t = 0.5 + 0.4, and then slip starts."""
    mesh = box([1, 0.1], [100, 1])
    rock = ds.Elastic(density=1.0, elasticity=ds.Isotropic(2.5, 0.25))
    fault = coulomb(
        plane(mesh, 0, 0.5), 0.2, initial_traction=[-0.01, 0, 0], rupture_slip_rate=1e-3
    )
    push = ds.Traction(plane(mesh, 0, 0), [lambda x, t: 0.005 * t])
    sim = ds.Simulation(mesh, rock, end=1.3, conditions=[fault, push], plane="antiplane")
    traces = ds.Receivers(sim, {"a": [0.5, 0.05]}, fields=["surface_rupture_time"])
    sim.run()
    # The slip rate is twice the excess of the stress.
    assert traces["a.surface_rupture_time"] == approx(np.minimum(traces["time"], 1.0), abs=0.005)


def test_a_failed_adhesive_goes_on_with_friction():
    mesh, pressure = box([1, 0.25], [4, 1]), 0.01
    glue = ds.BrittleAdhesive(normal_stiffness=4, tangential_stiffness=2, fracture_energy=1e-4)
    base, top, runs = plane(mesh, 1, 0), plane(mesh, 1, 0.25), []
    conditions = [
        ds.Adhesive(base, glue),
        ds.Pressure(top, pressure),
        ds.Velocity(top, lambda x, t: 5e-4 * np.minimum(t / 10, 1), component=0),
        ds.Periodic(plane(mesh, 0, 0), plane(mesh, 0, 1)),
    ]
    for more in ([], [coulomb(base, 0.4)]):
        options = {"conditions": conditions + more, "initial": {"equilibrium": True}}
        sim = ds.Simulation(mesh, SOLID, end=100, **options)
        runs.append(
            ds.Receivers(sim, {"a": [0.5, 0]}, fields=["surface_traction", "surface_damage"])
        )
        assert misfit(watch(sim, every=100)) < 1e-12
    alone, both = (each["a.surface_traction_x"] for each in runs)
    intact = runs[0]["a.surface_damage"] == 0
    assert both[intact] == approx(alone[intact], abs=1e-10)
    assert both.max() == approx(0.02, rel=0.02)
    assert runs[1]["a.surface_traction_y"][-100:] == approx(-pressure, rel=1e-4)
    assert (alone[-1], np.median(both[-100:])) == approx((0, 0.4 * pressure), rel=0.1)


def in_situ(initial_traction, **initial):
    mesh = box([8e3, 4e3], [16, 8])
    law = ds.SlipWeakeningFriction(static=0.6, dynamic=0.5, slip_distance=0.5)
    conditions = [
        ds.Friction(plane(mesh, 1, 2e3), law, initial_traction=initial_traction),
        ds.Absorbing(dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] > -1)),
    ]
    sim = ds.Simulation(mesh, benchmark.ROCK, end=1, conditions=conditions, initial=initial)
    sim.run()
    return sim


def test_an_initial_traction_takes_the_place_of_that_of_an_initial_stress():
    stress = [[-9e7, 5.5e7], [5.5e7, -1e8]]
    at_rest = in_situ(None, stress=stress)
    assert greatest(at_rest, "velocity") < 1e-12
    tractions = at_rest.field("surface_traction").x.array.reshape(-1, 2)
    assert tractions[tractions.any(axis=1)] == approx(np.tile(stress[1], (34, 1)), rel=1e-12)

    traction = [lambda x: np.where(abs(x[0] - 4e3) < 1e3, 6.5e7, 5.5e7), -1e8]
    both, alone = in_situ(traction, stress=stress), in_situ(traction)
    assert greatest(alone, "surface_slip") > 1
    assert both.field("surface_slip").x.array == approx(alone.field("surface_slip").x.array)
    assert both.energy().dissipated == approx(alone.energy().dissipated)


def test_a_stressed_fault_rests_inside_a_layer():
    mesh = box([1, 1], [8, 8])
    sides = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] > -1)
    conditions = [coulomb(plane(mesh, 1, 0.5), 0.6), ds.PerfectlyMatchedLayer(sides, 0.3)]
    initial = {"stress": [[-0.02, 0.005], [0.005, -0.01]]}
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*not in equilibrium")
        sim = ds.Simulation(mesh, SOLID, end=5, conditions=conditions, initial=initial)
    sim.run()
    assert greatest(sim, "velocity") < 1e-14


def test_the_reaction_of_a_grip_is_the_friction_that_it_overcomes():
    """The base has two laws, which meet at a node."""
    mesh = box([1, 0.25], [4, 1])
    base, held = plane(mesh, 1, 0), np.union1d(plane(mesh, 0, 0), plane(mesh, 1, 0.25))
    rough = facets(mesh, lambda x: (x[1] < 1e-9) & (x[0] < 0.3))
    conditions = [
        coulomb(rough, 0.6, initial_traction=[0, -1e-4, 0]),
        coulomb(np.setdiff1d(base, rough), 0.2, initial_traction=[0, -1e-4, 0]),
        ds.Velocity(held, [0.01]),
    ]
    options = {"conditions": conditions, "initial": {"velocity": [0.01]}, "plane": "antiplane"}
    sim = ds.Simulation(mesh, SOLID, end=40, **options)
    traces = ds.Receivers(sim, {}, reactions={"grip": held})
    assert misfit(watch(sim, every=50)) < 1e-13
    assert traces["grip.force_z"].mean() == approx(0.3e-4, rel=0.01)
