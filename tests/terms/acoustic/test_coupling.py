"""Fluids beside solids on coarse, distorted meshes: limits that must hold, ranks and restarts."""

from mpi4py import MPI

import numpy as np
import pytest
from helpers.fluids import C_P, RHO, RHO_S, ROCK, STONE, WATER, C, sea, walls
from helpers.problems import assert_same_records, imbalance, nodal, record

import dolfinx_staggered as ds
from dolfinx_staggered.stepping import options as step_options

G = 9.81


def tank(cell="quadrilateral", comm=MPI.COMM_WORLD, count=4, tilt=0.0):
    """A unit box whose inner nodes are moved. The bed stays near y = 0.5."""
    dim = 2 if cell in ("quadrilateral", "triangle") else 3
    tagged = ds.create_box([[0] * dim, [1] * dim], [count] * dim, cell_type=cell, comm=comm)
    x = tagged.mesh.geometry.x[:, :dim]
    shift = 0.15 / count * np.sin(9 * x[:, ::-1] + 5 * x[:, :1]) * (np.abs(x - 0.5) < 0.49)
    shift[:, 1] *= np.where(np.isclose(x[:, 1], 0.5), tilt, 1)
    x += shift
    return tagged


def blast(tagged, bed=ROCK, open_side=ds.Absorbing, end=1.2e-3, **options):
    dim = tagged.mesh.geometry.dim
    conditions = [
        ds.MomentTensor(
            [0.4, 0.7, 0.4][:dim], 1e6 * np.eye(dim), amplitude=lambda t: (1e3 * t) ** 2
        ),
        ds.PointForce([0.3, 0.9, 0.6][:dim], [2e6] * dim, amplitude=lambda t: 1e3 * t),
        ds.Pressure(tagged.facets("ymax"), lambda x, t: 1e9 * t * x[0]),
        ds.Velocity(tagged.facets("ymin"), [0.0] * dim),
        open_side(tagged.facets("xmax")),
    ]
    initial = {
        "pressure": lambda x: 1e6 * (x[0] < 0.3),
        "velocity": [lambda x: x[0] < 0.3] + [0] * (dim - 1),
    }
    return ds.Simulation(
        tagged.mesh, sea(bed, 0.5), end=end, conditions=conditions, initial=initial, **options
    )


def assert_same_fields(sim, other):
    for name in ("pressure", "velocity", "displacement"):
        wanted = nodal(other, name)[1]
        atol = 1e-11 * np.abs(wanted).max()
        np.testing.assert_allclose(nodal(sim, name)[1], wanted, rtol=0, atol=atol)


def on_ranks(*values):
    return pytest.param(*values, marks=pytest.mark.mpi)


def layer(facets):
    return ds.PerfectlyMatchedLayer(facets, 0.5, multiaxial=0.1)


PLASTIC = ds.Viscoplastic(**STONE, yield_stress=1e6)
SETTINGS = {
    "plastic": ("quadrilateral", {"bed": PLASTIC}),
    "layer": ("quadrilateral", {"open_side": layer, "degree": 4}),
    "axisymmetric": ("triangle", {"degree": 2, "plane": "axisymmetric"}),
    "3-D": ("hexahedron", {}),
}


def sample(name, comm=MPI.COMM_WORLD, **more):
    cell, options = SETTINGS[name]
    return blast(tank(cell, comm, tilt=1), **options, **more)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["plastic", "3-D", on_ranks("layer"), on_ranks("axisymmetric")])
def test_ranks_and_a_restart_give_the_serial_result(name, shared_tmp_path):
    whole = sample(name, MPI.COMM_SELF)
    expected = record(whole)
    assert imbalance(expected[0]) < 1e-12
    first = sample(name)
    assert first.critical_time_step == pytest.approx(whole.critical_time_step, rel=1e-4)
    assert_same_records(record(first), expected, 1e-9)

    for steps in (0, 5):
        stopped = sample(name)
        stopped.advance(steps)
        ds.Checkpoints(stopped, shared_tmp_path / str(steps)).save()
        resumed = sample(name)
        ds.Checkpoints(resumed, shared_tmp_path / str(steps), resume=True)
        assert_same_fields(resumed, stopped)
        resumed.run()
        assert vars(resumed.energy()) == pytest.approx(vars(first.energy()), abs=1e-6)
        assert_same_fields(resumed, first)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["layer", "axisymmetric"])
def test_the_back_ends_agree(name):
    assert_same_records(record(sample(name)), record(sample(name, backend="reference")), 1e-9)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "bed",
    [
        ds.Biot(**STONE, biot_modulus=5e9, biot_coefficient=0.8, mobility=1e-8),
        ds.PhaseField(**STONE, fracture_energy=50.0, length_scale=0.5),
    ],
    ids=["porous", "cracking"],
)
def test_the_balance_closes_beside_solids_with_a_global_step(bed):
    rows = record(blast(tank(tilt=1), bed))[0]
    closed = record(blast(tank(tilt=1)))[0]
    assert imbalance(rows) < 1e-8
    assert abs(rows[-1].stored / closed[-1].stored - 1) > 1e-3


@pytest.mark.parametrize("density", [1.2, RHO, 2e4], ids=["air", "water", "heavy"])
def test_the_stable_step_is_sharp(density, monkeypatch):
    """As fast a fluid as the solid, so that neither alone sets it."""
    fluid, tagged = ds.Fluid(density=density, p_wave_speed=C_P), tank(tilt=1)
    materials = [(lambda x: x[1] < 0.5, ROCK), (lambda x: x[1] > 0.5, fluid)]
    noise = {
        "pressure": lambda x: np.sin(1e3 * x[0] * x[1]),
        "velocity": [0, lambda x: 1e-6 * (x[1] < 0.4)],
    }

    def run(step):
        ds.Simulation(tagged.mesh, materials, end=500 * step, time_step=step, initial=noise).run()

    critical = ds.Simulation(tagged.mesh, materials, end=1.0).critical_time_step
    run(0.999 * critical)
    monkeypatch.setattr(step_options, "critical_step", lambda model: 2 * critical)
    with pytest.raises(ds.RunError, match="blew up"):
        run(1.01 * critical)


@pytest.mark.parametrize("cell", ["quadrilateral", "hexahedron"])
def test_a_closed_tank_moves_as_a_rigid_body(cell):
    tagged = tank(cell, tilt=1)
    velocity = [3.0, -2.0, 1.0][: tagged.mesh.geometry.dim]
    conditions = [ds.Velocity(tagged.facets(side), velocity) for side in tagged.boundaries]
    sim = ds.Simulation(
        tagged.mesh, sea(level=0.5), end=5e-3, conditions=conditions, initial={"velocity": velocity}
    )
    sim.run()
    assert np.abs(nodal(sim, "pressure")[1]).max() < 1e-9 * RHO * C
    assert np.abs(nodal(sim, "displacement")[1] / sim.end - velocity).max() < 1e-9


def test_a_slanted_bed_in_a_body_of_revolution_rests_under_a_uniform_pressure():
    tagged, initial = tank("triangle", tilt=1), {"pressure": 2e5, "stress": -2e5}
    options = {"degree": 2, "plane": "axisymmetric", "initial": initial}
    around = ds.Pressure(tagged.facets("xmax", "ymin", "ymax"), 2e5)
    sim = ds.Simulation(tagged.mesh, sea(level=0.5), end=2e-3, conditions=[around], **options)
    sim.run()
    assert np.abs(nodal(sim, "velocity")[1]).max() < 1e-9 * 2e5 / (RHO * C)


def test_a_fluid_slides_along_a_solid():
    tagged = ds.create_box([[0, 0], [1, 1]], [4, 4])
    ends = ds.Periodic(tagged.facets("ymin"), tagged.facets("ymax"))
    initial = {"velocity": [0.0, lambda x: 1.0 * (x[0] < 0.5 + 1e-12)]}
    sim = ds.Simulation(
        tagged.mesh, sea(level=0.5, axis=0), end=5e-3, conditions=[ends], initial=initial
    )
    traces = ds.Receivers(sim, {"solid": [0.5, 0.3], "fluid": [0.501, 0.3]})
    sim.run()
    assert traces["solid.velocity_y"] == pytest.approx(1, abs=1e-12)
    assert traces["fluid.velocity_y"] == pytest.approx(0, abs=1e-12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("start", "side"),
    [("equilibrium", "walls"), on_ranks("equilibrium", "dashpots"), ("in situ", "dashpots")],
)
def test_a_lake_rests_on_its_bed(start, side):
    tagged = tank()

    def weight(x):
        return G * (RHO * np.minimum(1 - x[1], 0.5) + RHO_S * np.maximum(0.5 - x[1], 0))

    conditions = [ds.Gravity([0, -G]), *walls(tagged, "xmin", "ymin")]
    conditions += (
        walls(tagged, "xmax") if side == "walls" else [ds.Absorbing(tagged.facets("xmax"))]
    )
    initial = {"equilibrium": True} if start == "equilibrium" else {"stress": lambda x: -weight(x)}
    sim = ds.Simulation(
        tagged.mesh, sea(level=0.5), end=5e-3, conditions=conditions, initial=initial
    )
    points, bottom = {"a": [0.3, 0.8], "b": [0.6, 0.5]}, {"bottom": tagged.facets("ymin")}
    traces = ds.Receivers(sim, points, fields=["pressure", "velocity"], reactions=bottom)
    sim.run()
    assert traces["b.pressure"] == pytest.approx(0.5 * RHO * G, rel=1e-7)
    assert traces["bottom.force_y"] == pytest.approx(0.5 * (RHO + RHO_S) * G, rel=1e-7)
    assert np.abs(nodal(sim, "velocity")[1]).max() < 1e-7 * G / C


def test_sudden_gravity_doubles_the_pressure_at_the_bottom():
    tagged = ds.create_box([[0, 0], [1, 30]], [1, 30])
    conditions = [ds.BodyForce([0, -RHO * G]), *walls(tagged, "xmin", "xmax", "ymin")]
    sim = ds.Simulation(tagged.mesh, WATER, end=120 / C, conditions=conditions, degree=4)
    traces, log = ds.Receivers(sim, {"p": [0.5, 0]}, fields="pressure"), ds.EnergyLog(sim)
    sim.run()
    exact = RHO * G * (60 - np.abs(C * traces["time"] - 60))
    assert traces["p.pressure"] == pytest.approx(exact, abs=5e-3 * exact.max())
    assert imbalance(log.rows) < 1e-12


def test_a_sealed_fluid_keeps_its_pressure_in_equilibrium():
    tagged, initial = tank(), {"pressure": 2e5, "equilibrium": True}
    conditions = walls(tagged, *tagged.boundaries)
    sim = ds.Simulation(
        tagged.mesh, sea(level=0.5), end=5e-3, conditions=conditions, initial=initial
    )
    traces = ds.Receivers(sim, {"bed": [0.4, 0.5]}, fields=["pressure", "displacement"])
    sim.run()
    assert traces["bed.pressure"] == pytest.approx(2e5, rel=1e-8)
    assert traces["bed.displacement_y"] == pytest.approx(-1e5 / (RHO_S * C_P**2), rel=1e-8)


def _inside(tagged):
    return ds.Velocity(np.arange(tagged.mesh.topology.index_map(1).size_local), [0, 0])


_GLUE = ds.BrittleAdhesive(normal_stiffness=1e9, tangential_stiffness=1e9, fracture_energy=1.0)
REFUSED = {
    "bjt element": lambda box: {"element": "bjt"},
    "plane 'stress'": lambda box: {"plane": "stress"},
    "plane 'antiplane'": lambda box: {"plane": "antiplane"},
    r"Traction does not work on a Fluid \(use a Pressure": lambda box: ds.Traction(
        box.facets("ymax"), [0, 1]
    ),
    "Support does not work on a Fluid": lambda box: ds.Support(box.facets("xmax"), 1.0),
    "Adhesive does not work on a Fluid": lambda box: ds.Adhesive(box.facets("xmax"), _GLUE),
    "outer boundary only": _inside,
    "prescribed twice": lambda box: [*walls(box, "ymax"), ds.Velocity(box.facets("ymax"), 0, 1)],
    "joins a Fluid to a solid": lambda box: ds.Periodic(box.facets("ymin"), box.facets("ymax")),
    "bears no shear": lambda box: ds.MomentTensor([0.5, 0.8], [[1, 0], [0, 0]]),
    "would flow away": lambda box: ds.Gravity([0, -G]),
    "constant in time": lambda box: ds.BodyForce([lambda x, t: t * (x[0] > 0.9), 0]),
    "initial displacement": lambda box: {"initial": {"displacement": [1e-3, 0]}},
    "would erase it": lambda box: {"initial": {"pressure": 1.0, "equilibrium": True}},
}


@pytest.mark.mpi
@pytest.mark.parametrize("message", REFUSED)
def test_what_a_fluid_cannot_do_is_refused(message):
    tagged = ds.create_box([[0, 0], [1, 1]], [4, 4])
    given = REFUSED[message](tagged)
    options = given if isinstance(given, dict) else {"conditions": given}
    with pytest.raises(ds.InputError, match=message):
        ds.Simulation(tagged.mesh, sea(level=0.5), end=1e-3, **options).run()


def test_one_component_of_a_slanted_wall_is_refused_and_both_close_it():
    tagged = tank()
    tagged.mesh.geometry.x[:, 0] += 0.3 * tagged.mesh.geometry.x[:, 1]
    both = [ds.Velocity(tagged.facets(side), 0, i) for i in (0, 1) for side in tagged.boundaries]
    with pytest.raises(ds.InputError, match="askew"):
        ds.Simulation(tagged.mesh, WATER, end=1e-3, conditions=both[:4])
    sim = ds.Simulation(tagged.mesh, WATER, end=1e-3, conditions=both, initial={"pressure": 5.0})
    sim.run()
    assert nodal(sim, "pressure")[1] == pytest.approx(5.0, rel=1e-12)


@pytest.mark.mpi
def test_every_rank_calls_the_amplitude_of_a_source():
    """So it may communicate."""
    tagged, times = ds.create_box([[0, -100], [400, 100]], [8, 4]), []
    source = ds.MomentTensor([20, 80], np.eye(2), amplitude=lambda t: times.append(t) or t)
    ds.Simulation(tagged.mesh, sea(), end=0.05, conditions=[source]).run()
    assert times
    assert tagged.mesh.comm.allgather(times) == [times] * tagged.mesh.comm.size


def test_an_initial_vortex_gets_a_warning():
    swirl = [lambda x: x[1] - 0.5, lambda x: 0.5 - x[0]]
    with pytest.warns(UserWarning, match="vortices"):
        ds.Simulation(tank().mesh, WATER, end=1e-3, initial={"velocity": swirl})


@pytest.mark.filterwarnings("ignore:.*node spacings")
def test_an_initial_pressure_inside_a_layer_gets_a_warning():
    tagged = tank()
    options = {"conditions": [layer(tagged.facets("xmax"))], "degree": 4}
    with pytest.warns(UserWarning, match="not at rest inside"):
        ds.Simulation(tagged.mesh, WATER, end=1e-3, initial={"pressure": 1.0}, **options)


def test_a_fluid_is_no_part_of_a_composite():
    with pytest.raises(ds.InputError, match="Fluid cannot be a part"):
        ds.Composite(WATER, ROCK)
