"""A crack in a glass plate runs, widens and forks.

A notched plate is suddenly pulled with 1 MPa. The crack is a phase field: nothing tells it where to
go or when to fork. It is part of the stored energy, so the balance shows it as "stored".

    mpiexec -n 2 python demos/crack_branching.py
"""

import common
import numpy as np

import dolfinx_staggered as ds

options = common.read_options("crack_branching", __doc__)

LENGTH, HEIGHT, NOTCH, RAYLEIGH_SPEED = 0.1, 0.04, 0.05, 2125.0
columns = 100 if options.small else 400
cell = LENGTH / columns
plate = ds.create_box([[0, -HEIGHT / 2], [LENGTH, HEIGHT / 2]], [columns, columns * 2 // 5])

# AT1 is elastic up to a strength, and the split lets the broken glass carry pressure.
glass = ds.PhaseField(
    density=2450.0,
    elasticity=ds.Isotropic(young_modulus=32e9, poisson_ratio=0.2),
    fracture_energy=3.0,
    length_scale=2 * cell,
    variant="AT1",
    split="volumetric",
)
sim = ds.Simulation(
    plate.mesh,
    glass,
    end=80e-6,
    conditions=[
        ds.Traction(plate.facets("ymax"), [0.0, 1e6]),
        ds.Traction(plate.facets("ymin"), [0.0, -1e6]),
    ],
    # The notch is three rows of broken nodes, so that the cells between them carry nothing.
    initial={"damage": lambda x: (x[0] < NOTCH + cell / 2) & (abs(x[1]) < 1.5 * cell)},
)

count = 2 if options.small else 20
ds.Snapshots(sim, options.output, count=count, fields=["damage", "velocity"], overwrite=True)
energy = ds.EnergyLog(sim, every=10, path=options.output / "energy.csv", overwrite=True)
ds.ProgressBar(sim)
nodes, broke_at = common.run_and_time_the_crack(sim, looks=160)

# The tip of the upper branch: when and where the crack first reached each column of nodes.
order = np.lexsort(np.round(nodes / cell).T[::-1])
x, y, times = (each[order].reshape(columns + 1, -1) for each in (*nodes.T, broke_at))
upper = np.where((y > -cell / 2) & (x > NOTCH + cell / 2), times, np.inf)
reached = np.flatnonzero(np.isfinite(upper).any(axis=1))
tip = reached, upper[reached].argmin(axis=1)

# Its speed is a mean over 5 mm along x, as the tip moves from node to node.
span = round(5e-3 / cell)
dx, dy, dt = (each[tip][span:] - each[tip][:-span] for each in (x, y, times))
speeds, when = np.hypot(dx, dy) / dt, times[tip][span:] - dt / 2

# The fork is where the crack leaves the middle line whole.
on_middle = np.isfinite(times) & (abs(y) < cell / 2)
damage = common.at_nodes(sim, "damage")[1][order].reshape(x.shape)
common.report(
    options.output,
    fork_x_mm=1e3 * x[on_middle].max(),
    fork_time_us=1e6 * times[on_middle][x[on_middle].argmax()],
    last_tip_x_mm=1e3 * x[tip][-1],
    last_tip_y_mm=1e3 * y[tip][-1],
    asymmetry_of_damage=abs(damage - damage[:, ::-1]).max(),
    peak_tip_speed=speeds.max(),
    share_of_rayleigh_speed=speeds.max() / RAYLEIGH_SPEED,
    imbalance=common.imbalance(energy),
)

cells = common.in_cells(sim, "damage")
if common.is_first_rank:
    figure, (crack, speed, balance) = common.new_figure("aa;bc", (9, 7), height_ratios=[1.4, 1])
    common.draw_field(crack, *cells, "damage", cmap="inferno", vmin=0, vmax=1)
    speed.plot(1e6 * when, speeds)
    speed.axhline(0.6 * RAYLEIGH_SPEED, color="k", linestyle="--", label="0.6 of Rayleigh's speed")
    speed.set(xlabel="t (µs)", ylabel="speed of the tip (m/s)", ylim=(0, 1600))
    speed.legend()
    common.draw_energy(balance, energy)
    figure.savefig(options.output / "crack_branching.png", bbox_inches="tight")

    figure, (crack,) = common.new_figure("a", (10, 4))
    common.draw_field(crack, *cells, cmap="inferno", vmin=0, vmax=1)
    crack.set_axis_off()
    figure.savefig(options.output / "crack.png", bbox_inches="tight", pad_inches=0)
