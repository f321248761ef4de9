"""The experiment of Kalthoff and Winkler: an impact shears a notch, and the crack turns away.

A projectile strikes the edge of a maraging steel plate between two notches. At this speed the
plate is brittle, and the cracks leave at about 70° to the notches. The mesh is the upper half of
the plate. It is unstructured, so that no mesh line guides the crack.

    mpiexec -n 2 python demos/kalthoff_winkler.py
"""

import common
import numpy as np

import dolfinx_staggered as ds

options = common.read_options("kalthoff_winkler", __doc__)

SPEED, RISE_TIME, TIP = 16.5, 1e-6, np.array([0.05, 0.025])
cell, name = (1.2e-3, "kalthoff_coarse.msh") if options.small else (0.4e-3, "kalthoff.msh")
plate = ds.read_mesh(common.MESHES / name)

# The length is the least that the mesh resolves. AT1 lets the waves cross the plate without
# damaging it. The steel below the notch is compressed and sheared, and the spectral split keeps
# that compression from driving the damage.
steel = ds.PhaseField(
    density=8000.0,
    elasticity=ds.Isotropic(young_modulus=190e9, poisson_ratio=0.3),
    fracture_energy=22.13e3,
    length_scale=2 * cell,
    variant="AT1",
    split="spectral",
)
sim = ds.Simulation(
    plate.mesh,
    steel,
    end=50e-6 if options.small else 90e-6,
    conditions=[
        ds.Velocity(
            plate.facets("impact"), lambda x, t: SPEED * min(t / RISE_TIME, 1), component=0
        ),
        ds.Velocity(plate.facets("symmetry"), 0.0, component=1),
    ],
)

count = 2 if options.small else 18
ds.Snapshots(sim, options.output, count=count, fields=["damage", "velocity"], overwrite=True)
energy = ds.EnergyLog(sim, every=10, path=options.output / "energy.csv", overwrite=True)
ds.ProgressBar(sim)
nodes, broke_at = common.run_and_time_the_crack(sim, looks=90)

# The crack bends, so measure it twice: as it leaves the notch, and as a whole.
above = np.isfinite(broke_at) & (nodes[:, 1] > TIP[1])
crack = nodes[above] - TIP
distance = np.linalg.norm(crack, axis=1)


def angle(points):
    """That of the straight line that fits the points best, in degrees from the notch."""
    return 90 - np.degrees(np.arctan(np.polyfit(points[:, 1], points[:, 0], 1)[0]))


common.report(
    options.output,
    angle_of_first_20_mm=angle(crack[distance < 0.02]),
    angle_of_whole_crack=angle(crack),
    start_time_us=1e6 * broke_at[above].min(),
    length_mm=1e3 * distance.max(),
    imbalance=common.imbalance(energy),
)

cells = common.in_cells(sim, "damage")
if common.is_first_rank:
    figure, (path, balance) = common.new_figure("ab", (10, 4.2), width_ratios=[1.15, 1])
    common.draw_field(path, *cells, "damage", cmap="inferno", vmin=0, vmax=1)
    for degrees in (65, 75):
        ray = [TIP[0], TIP[0] + 0.075 / np.tan(np.radians(degrees))], [TIP[1], 0.1]
        path.plot(*1e3 * np.array(ray), "w:", linewidth=0.8)
    path.set_title(f"After {1e6 * sim.time:.0f} µs; the dotted lines are at 65° and 75°")
    common.draw_energy(balance, energy)
    figure.savefig(options.output / "kalthoff_winkler.png", bbox_inches="tight")
