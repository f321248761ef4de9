"""Bars whose answers are known in closed form. Each function gives rows of (name, found, exact).

The solid has λ = G = 1 and a density of 3, and is held in uniaxial strain, so its modulus is 3.
"""

import numpy as np
from exact_waves import P_MODULUS, SOLID
from scipy.optimize import brentq

import dolfinx_staggered as ds

SPRINGS = {"normal_stiffness": 2.0, "tangential_stiffness": 1.0}


def bar(cells):
    box = ds.create_box([[0, 0], [1, 2 / cells]], [cells, 2])
    return box, ds.Velocity(box.facets("ymin", "ymax"), 0, component=1)


def frequency(sim, place):
    """Of a standing wave that starts with its greatest velocity, from its first two zeros."""
    gauge = ds.Receivers(sim, {"gauge": [place, 0]})
    sim.run()
    time, trace = gauge["time"], gauge["gauge.velocity_x"]
    i = np.flatnonzero(trace[:-1] * trace[1:] < 0)[:2]
    first, second = time[i] + sim.time_step * trace[i] / (trace[i] - trace[i + 1])
    return np.pi / (second - first)


def intact_adhesive(element):
    """A free bar on a spring has the wave number k with 3 k tan k = B."""
    (box, rollers), law = bar(40), ds.BrittleAdhesive(**SPRINGS, fracture_energy=1e6)
    k = brentq(lambda k: P_MODULUS * k * np.tan(k) - law.normal_stiffness, 0, 1.5)
    sim = ds.Simulation(
        box.mesh,
        ds.Elastic(**SOLID),
        end=5 / k,
        conditions=[rollers, ds.Adhesive(box.facets("xmin"), law)],
        initial={"velocity": [lambda x: np.cos(k * (1 - x[0])), 0]},
        element=element,
    )
    return [("`BrittleAdhesive`, frequency of a bar on it", frequency(sim, 1.0), k)]


def torn_off(law, element):
    """The peak traction of a slowly pulled bar, and the energy per area that the bond takes."""
    box, rollers = bar(10)
    pull = ds.Velocity(box.facets("xmax"), lambda x, t: 1e-3 * min(t / 20, 1), component=0)
    conditions = [rollers, pull, ds.Adhesive(box.facets("xmin"), law)]
    sim = ds.Simulation(
        box.mesh, ds.Elastic(**SOLID), end=450, conditions=conditions, element=element
    )
    foot = ds.Receivers(sim, {"foot": [0, 0]}, fields=["surface_traction"])
    sim.run()
    return foot["foot.surface_traction_x"].max(), sim.energy().dissipated / 0.2


def brittle_adhesive(element):
    peak, _ = torn_off(ds.BrittleAdhesive(**SPRINGS, fracture_energy=0.01), element)
    return [("`BrittleAdhesive`, strength √(2 B G_c)", peak, 0.2)]


def cohesive_adhesive(element):
    law = ds.CohesiveAdhesive(**SPRINGS, fracture_energy=0.02, strength=0.1)
    peak, spent = torn_off(law, element)
    return [("`CohesiveAdhesive`, strength", peak, 0.1), ("`CohesiveAdhesive`, G_c", spent, 0.02)]


def strain_gradient(element):
    (box, rollers), k, epsilon = bar(200), 4 * np.pi, 0.004
    material = ds.PhaseField(
        **SOLID, fracture_energy=1e6, length_scale=0.2, variant="AT1", strain_gradient=epsilon
    )
    sim = ds.Simulation(
        box.mesh,
        material,
        end=0.35,
        conditions=[rollers, ds.Velocity(box.facets("xmin", "xmax"), 0, component=0)],
        initial={"velocity": [lambda x: np.sin(k * x[0]), 0]},
        element=element,
    )
    speed = frequency(sim, 0.375) / k
    return [("`strain_gradient`, speed c √(1 + εk²)", speed, np.sqrt(1 + epsilon * k**2))]


COMPARISONS = [intact_adhesive, brittle_adhesive, cohesive_adhesive, strain_gradient]
