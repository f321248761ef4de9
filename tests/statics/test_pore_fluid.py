"""The pore fluid at the start, and its weight."""

import numpy as np
import pytest
from boxes import box, rollers
from helpers.problems import cells_where, imbalance, nodal
from numpy.testing import assert_allclose

import dolfinx_staggered as ds

DEPTH, G, DENSITY, WATER, MODULUS, STORAGE = 20.0, 9.81, 2000.0, 1000.0, 2.4e8, 2e9
SOIL = {"density": DENSITY, "elasticity": ds.Isotropic(2e8, 0.25)}
FLUID = {"biot_modulus": STORAGE, "biot_coefficient": 1.0, "fluid_density": WATER}
HEAD, AT_REST = WATER * G * DEPTH, {"equilibrium": True}


def column(cells=4):
    return box("quadrilateral", cells, size=[DEPTH, DEPTH])


def soil(mobility=1e-8, **others):
    return ds.Biot(**SOIL, **FLUID, mobility=mobility, **others)


def start(tagged, material, conditions, initial=AT_REST, end=0.1, **options):
    held = [*rollers(tagged, [0]), ds.Velocity(tagged.facets("ymin"), 0, 1), ds.Gravity([0, -G])]
    options |= {"conditions": [*held, *conditions], "initial": initial}
    return ds.Simulation(tagged.mesh, material, end=end, **options)


def assert_rests_at(sim, pressure):
    for _ in range(2):
        x, found = nodal(sim, "pore_pressure")
        assert_allclose(found, pressure(x[1] / DEPTH), atol=1e-8 * HEAD)
        sim.run()
    assert np.abs(nodal(sim, "velocity")[1]).max() < 1e-9


@pytest.mark.mpi
def test_water_seeps_through_two_layers_under_an_artesian_head():
    tagged = column()
    layers = [
        (cells_where(tagged.mesh, lambda x: x[1] > DEPTH / 2), soil(1e-13)),
        (cells_where(tagged.mesh, lambda x: x[1] < DEPTH / 2), soil(1e-9)),
    ]
    drains = [
        ds.PorePressure(tagged.facets("ymax"), 0),
        ds.PorePressure(tagged.facets("ymin"), 1.5 * HEAD),
    ]
    excess = [0.5, 0.5 / (1 + 1e-4), 0]
    sim = start(tagged, layers, drains)
    assert_rests_at(sim, lambda y: HEAD * (1 - y + np.interp(y, [0, 0.5, 1], excess)))


@pytest.mark.parametrize("capillarity", [0.0, 1e-3])
def test_sealed_ground_keeps_its_water(capillarity):
    sim = start(column(), soil(capillarity=capillarity), [])
    # The mean of ζ = p/M + (p + σ)/MODULUS is zero, where that of σ is −HEAD.
    mean = HEAD / (1 + MODULUS / STORAGE)
    assert_rests_at(sim, lambda y: mean + HEAD * (0.5 - y))


def test_tight_ground_is_undrained():
    sim = start(column(), soil(0.0), [])
    sunk = DENSITY * G * DEPTH**2 / (2 * (MODULUS + STORAGE))
    assert nodal(sim, "displacement")[1][:, 1].min() == pytest.approx(-sunk, rel=1e-8)


def test_a_flow_into_sealed_ground_has_no_steady_state():
    with pytest.raises(ds.InputError, match="fluid_content has no steady state"):
        start(column(), soil(), [ds.FluidSource(1e-6)])


@pytest.mark.parametrize("element", [pytest.param("lagrange", marks=pytest.mark.mpi), "bjt"])
def test_nothing_drains_from_a_hydrostatic_state(element):
    tagged = column()
    initial = {
        "stress": lambda x: np.diag([0.7, 1, 0.7])[:, :, None] * DENSITY * G * (x[1] - DEPTH),
        "pore_pressure": lambda x: WATER * G * (DEPTH - x[1]),
    }
    drain = ds.PorePressure(tagged.facets("ymax"), 0)
    sim = start(tagged, soil(1e-5), [drain], initial, element=element)
    assert_rests_at(sim, lambda y: HEAD * (1 - y))
    with pytest.raises(ds.InputError, match="sets fluid_content, so that cannot be given too"):
        start(tagged, soil(1e-5), [drain], initial | {"fluid_content": 0.1}, element=element)


def test_a_pore_pressure_without_a_stress_is_warned_of():
    with pytest.warns(UserWarning, match="skeleton starts in tension"):
        sim = start(column(), soil(), [], {"pore_pressure": HEAD})
    assert_allclose(nodal(sim, "stress")[1], 0, atol=1e-9 * HEAD)


def test_the_weight_of_the_water_makes_it_hydrostatic_and_keeps_the_balance():
    tagged = column()
    drain = ds.PorePressure(tagged.facets("ymax"), 0)
    sim = start(tagged, soil(3e-5), [drain], {}, end=3)
    log = ds.EnergyLog(sim)
    sim.run()
    x, pressure = nodal(sim, "pore_pressure")
    assert_allclose(pressure, WATER * G * (DEPTH - x[1]), atol=0.02 * HEAD)
    assert imbalance(log.rows) < 1e-9
    assert np.diff([row.dissipated for row in log.rows[1:]]).min() > 0
