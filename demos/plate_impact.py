"""An impact on a viscoplastic steel plate with a hole.

The left edge is driven inwards at 8 m/s, and the right edge is held. The wave is elastic until the
hole concentrates it and the held edge doubles it. Plastic bands then grow from the hole.

    mpiexec -n 2 python demos/plate_impact.py
"""

import common
import numpy as np

import dolfinx_staggered as ds

options = common.read_options("plate_impact", __doc__)

# Any consistent units will do. These are SI.
SPEED, RISE_TIME = 8.0, 5e-6
plate = ds.read_mesh(common.MESHES / "plate_with_hole.msh")
steel = ds.Viscoplastic(
    density=7850.0,
    elasticity=ds.Isotropic(young_modulus=210e9, poisson_ratio=0.3),
    yield_stress=400e6,
    kinematic_hardening=2e9,
    viscosity=1e4,
)

# An edge without a condition is free. The time step follows from the mesh and the material.
sim = ds.Simulation(
    plate.mesh,
    steel,
    plane="stress",
    end=30e-6 if options.small else 80e-6,
    conditions=[
        ds.Velocity(plate.facets("left"), lambda x, t: SPEED * min(t / RISE_TIME, 1), component=0),
        ds.Velocity(plate.facets("right"), [0.0, 0.0]),
    ],
)

# Observers record the run. Open fields.pvd in ParaView.
ds.Snapshots(sim, options.output, count=2 if options.small else 20, overwrite=True)
energy = ds.EnergyLog(sim, every=5, path=options.output / "energy.csv", overwrite=True)
gauge = ds.Receivers(sim, {"gauge": [0.01, 0.05]}, fields=["stress"])
ds.ProgressBar(sim)
sim.run()

# Until the free edges are heard, the wave carries the stress ρ c v, with c² = E / (ρ (1 − ν²)).
behind_front = -np.interp(8e-6, gauge["time"], gauge["gauge.stress_xx"])
corners, plastic = common.in_cells(sim, "plastic_strain")
equivalent = np.sqrt(2 / 3) * plastic
common.report(
    options.output,
    stress_behind_front_MPa=behind_front / 1e6,
    closed_form_MPa=np.sqrt(7850 * 210e9 / (1 - 0.3**2)) * SPEED / 1e6,
    peak_plastic_strain=equivalent.max(),
    dissipated_share_of_work=sim.energy().dissipated / sim.energy().work,
    imbalance=common.imbalance(energy),
)

if common.is_first_rank:
    figure, (zone, balance) = common.new_figure("ab", (11, 3.4), width_ratios=[1.7, 1])
    label = "equivalent plastic strain (%)"
    common.draw_field(zone, corners, 100 * equivalent, label, cmap="inferno")
    zone.set_title(f"The plastic zone after {1e6 * sim.time:.0f} µs")
    common.draw_energy(balance, energy)
    figure.savefig(options.output / "plate_impact.png", bbox_inches="tight")
