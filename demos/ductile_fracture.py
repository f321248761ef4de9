"""A steel strip with two offset notches yields, and then tears.

`Composite` puts a plastic material in the place of the spring of a brittle one. What drives the
damage is then all that the plastic material stores: its elastic energy and its hardening energy.
So the crack follows the band in which the steel has flowed most.

    mpiexec -n 2 python demos/ductile_fracture.py
"""

import common
import numpy as np

import dolfinx_staggered as ds

options = common.read_options("ductile_fracture", __doc__)

WIDTH, HEIGHT, NOTCH, OFFSET, SPEED = 0.012, 0.024, 0.003, 0.002, 8.0
columns = 18 if options.small else 60
cell = WIDTH / columns
strip = ds.create_box([[0, -HEIGHT / 2], [WIDTH, HEIGHT / 2]], [columns, 2 * columns])

# The two parts share their density and elasticity. A coarser mesh needs a wider crack, and
# scaling the fracture energy with it keeps the strain at which the damage starts.
solid = {"density": 7850.0, "elasticity": ds.Isotropic(young_modulus=210e9, poisson_ratio=0.3)}
length = 2 * cell
steel = ds.Composite(
    ds.PhaseField(**solid, fracture_energy=5e7 * length, length_scale=length, variant="AT1"),
    ds.Viscoplastic(**solid, yield_stress=400e6, isotropic_hardening=2e9),
)


def notches(x):
    left = (x[0] < NOTCH + cell / 2) & (abs(x[1] + OFFSET) < 1.5 * cell)
    right = (x[0] > WIDTH - NOTCH - cell / 2) & (abs(x[1] - OFFSET) < 1.5 * cell)
    return left | right


def grip(sign):
    return [0.0, lambda x, t: sign * SPEED * min(t / 10e-6, 1)]


sim = ds.Simulation(
    strip.mesh,
    steel,
    end=60e-6,
    conditions=[
        ds.Velocity(strip.facets("ymax"), grip(+1)),
        ds.Velocity(strip.facets("ymin"), grip(-1)),
    ],
    initial={"damage": notches},
)

ds.Snapshots(sim, options.output, count=2 if options.small else 20, overwrite=True)
energy = ds.EnergyLog(sim, every=5, path=options.output / "energy.csv", overwrite=True)
ds.ProgressBar(sim)
sim.run()

# The force on the grips is the work that they do per extension.
times, work = np.array([(row.time, row.work) for row in energy.rows]).T
extension = 2 * SPEED * np.where(times < 10e-6, times**2 / 20e-6, times - 5e-6)
stress = np.diff(work) / np.diff(extension) / (WIDTH - 2 * NOTCH)
corners, plastic = common.in_cells(sim, "accumulated_plastic_strain")
nodes, damage = common.at_nodes(sim, "damage")
broken = nodes[damage >= common.BROKEN, 0]
common.report(
    options.output,
    peak_net_stress_MPa=stress.max() / 1e6,
    broken_share_of_width=len(np.unique(np.round(broken / cell))) / (columns + 1),
    peak_plastic_strain=plastic.max(),
    dissipated_share_of_work=sim.energy().dissipated / sim.energy().work,
    imbalance=common.imbalance(energy),
)

cells = common.in_cells(sim, "damage")
if common.is_first_rank:
    figure, (flow, crack, curve, balance) = common.new_figure("abc;abd", (11, 5))
    common.draw_field(flow, corners, plastic, "accumulated plastic strain", cmap="viridis")
    common.draw_field(crack, *cells, "damage", cmap="inferno", vmin=0, vmax=1)
    curve.plot(1e3 * (extension[1:] + extension[:-1]) / 2, stress / 1e6)
    curve.set(xlabel="extension (mm)", ylabel="net stress (MPa)")
    common.draw_energy(balance, energy)
    figure.savefig(options.output / "ductile_fracture.png", bbox_inches="tight")
