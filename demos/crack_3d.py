"""A penny-shaped crack grows in a stretched block of glass.

The block is a quarter of a slab between fixed grips, with the crack in its middle plane. The crack
should stay round, although the cells are cubes.

    mpiexec -n 2 python demos/crack_3d.py
"""

import common
import numpy as np

import dolfinx_staggered as ds

options = common.read_options("crack_3d", __doc__)

SIDE, RADIUS, LAYERS, RAYLEIGH_SPEED = 0.02, 0.007, 32, 2125.0
YOUNG, POISSON, FRACTURE_ENERGY = 32e9, 0.2, 3.0
columns = 15 if options.small else 40
cell = SIDE / columns
# A coarser mesh has a wider crack and a lower strength. A thicker slab then stores as much energy.
height = LAYERS * cell
corners = [[0, 0, -height / 2], [SIDE, SIDE, height / 2]]
block = ds.create_box(corners, [columns, columns, LAYERS])
glass = ds.PhaseField(
    density=2450.0,
    elasticity=ds.Isotropic(YOUNG, POISSON),
    fracture_energy=FRACTURE_ENERGY,
    length_scale=1.5 * cell,
    variant="AT1",
)

# The stretch is 80% of the one at which glass without a crack would break.
modulus = YOUNG * (1 - POISSON) / ((1 + POISSON) * (1 - 2 * POISSON))
strain = 0.8 * np.sqrt(3 * FRACTURE_ENERGY / (8 * glass.length_scale * modulus))
sim = ds.Simulation(
    block.mesh,
    glass,
    end=8e-6,
    # No face moves along its normal.
    conditions=[
        ds.Velocity(block.facets(f"{axis}min", f"{axis}max"), 0.0, component=index)
        for index, axis in enumerate("xyz")
    ],
    initial={
        "displacement": [0.0, 0.0, lambda x: strain * x[2]],
        "damage": lambda x: (np.hypot(x[0], x[1]) < RADIUS) & (abs(x[2]) < 1.5 * cell),
    },
)

count = 2 if options.small else 10
ds.Snapshots(sim, options.output, count=count, fields=["damage", "velocity"], overwrite=True)
energy = ds.EnergyLog(sim, path=options.output / "energy.csv", overwrite=True)
ds.ProgressBar(sim)
nodes, broke_at = common.run_and_time_the_crack(sim, looks=40)

# Seen from above: the first time at which each column of nodes broke.
times = np.full((columns + 1, columns + 1), np.inf)
np.minimum.at(times, tuple(np.round(nodes[:, :2] / cell).astype(int).T), broke_at)
along_axis = cell * np.flatnonzero(np.isfinite(times[:, 0])).max()
along_diagonal = np.sqrt(2) * cell * np.flatnonzero(np.isfinite(times.diagonal())).max()
common.report(
    options.output,
    radius_along_axis_mm=1e3 * along_axis,
    radius_along_diagonal_mm=1e3 * along_diagonal,
    share_of_rayleigh_speed=(along_axis - RADIUS) / sim.time / RAYLEIGH_SPEED,
    imbalance=common.imbalance(energy),
)

if common.is_first_rank:
    figure, (fronts, balance) = common.new_figure("ab", (10, 4))
    x = np.linspace(0, 1e3 * SIDE, columns + 1)
    image = fronts.pcolormesh(x, x, 1e6 * np.ma.masked_invalid(times.T), cmap="viridis")
    figure.colorbar(image, ax=fronts, label="time of breaking (µs)")
    fronts.set(aspect="equal", xlabel="x (mm)", ylabel="y (mm)", title="The crack, from above")
    common.draw_energy(balance, energy, unit="J")
    figure.savefig(options.output / "crack_3d.png", bbox_inches="tight")
