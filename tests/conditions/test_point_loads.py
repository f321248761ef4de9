"""Many sources at once give a free body the impulse of their histories."""

import math

import numpy as np
import pytest
import ufl
from boxes import box
from dolfinx import fem

import dolfinx_staggered as ds

pytestmark = pytest.mark.mpi
ROCK = ds.Elastic(density=1.0, elasticity=ds.Isotropic(1.0, 0.25))
END = 3.0


def ricker_integral(frequency, delay):
    ends = np.array([0, END]) - delay
    return np.diff(ends * np.exp(-((np.pi * frequency * ends) ** 2)))[0]


def simulate(sources):
    mesh = box("quadrilateral", 6).mesh
    return ds.Simulation(mesh, ROCK, end=END, time_step=END / 700, conditions=sources)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_momentum_is_the_sum_of_all_impulses():
    shared = ds.Tabulated([0, 1, 1, 2.5], [0, 2, 1, 0], scale=lambda x: x[0])
    random, sources, expected = np.random.default_rng(1), [], np.zeros(2)
    for number in range(60):
        at, force, late = random.random(2), random.normal(size=2), 1 + 2 * random.random()
        amplitude, impulse = [
            (ds.Ricker(0.5, delay=late), ricker_integral(0.5, late)),
            (ds.Tabulated(late - np.array([2e-4, 1e-4, 0]), [0, 1e4, 0]), 1.0),
            (shared, 1.75 * at[0]),
            (lambda t, late=late: math.cos(late * t), math.sin(late * END) / late),
            (0.3, 0.3 * END),
        ][number % 5]
        sources.append(ds.PointForce(at, force, amplitude=amplitude))
        expected += impulse * force
    sim = simulate(sources)
    sim.run()
    velocity = sim.field("velocity")
    found = [fem.assemble_scalar(fem.form(each * ufl.dx)) for each in velocity]
    np.testing.assert_allclose(sim.mesh.comm.allreduce(np.array(found)), expected, rtol=1e-9)


def test_a_function_is_called_when_it_is_due_and_a_faulty_one_is_named():
    gain = [1.0]
    sound = ds.PointForce((0.3, 0.3), (1, 0), amplitude=ds.Ricker(0.1))
    sim = simulate([sound, ds.PointForce((0.8, 0.6), (1, 0), amplitude=lambda t: gain[0])])
    sim.advance(10)
    gain[0] = math.nan
    with pytest.raises(ds.InputError, match=r"source at \(0.8, 0.6\) is not a finite number"):
        sim.advance(1)


def test_steady_and_varying_loads_add_up_beside_held_nodes():
    tagged = box("quadrilateral", 12)
    rising = ds.BodyForce([0, lambda x, t: 3 * t + 0 * x[0]])
    conditions = [ds.Gravity([0, -2]), rising, ds.Velocity(tagged.facets("xmin"), 0, component=0)]
    sim = ds.Simulation(tagged.mesh, ROCK, end=1.0, conditions=conditions)
    points = {"held": (0, 0.5), "free": (0.7, 0.4)}
    gauges = ds.Receivers(sim, points, fields=["velocity", "acceleration"])
    sim.run()
    t = gauges["time"][1:]
    for name in points:
        assert gauges[f"{name}.velocity_y"][1:] == pytest.approx(1.5 * t**2 - 2 * t)
        assert gauges[f"{name}.acceleration_y"][1:] == pytest.approx(3 * t - 2, abs=1e-9)
    assert sim.field("acceleration").x.array[1::2] == pytest.approx(1)
    assert abs(sim.energy().imbalance) < 1e-13
