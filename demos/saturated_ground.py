"""A pulse in layered, saturated ground.

A vertical line force strikes the surface. In the tight shale the water has no time to flow, so it
stiffens the rock, and the P wave has the undrained speed. In the gravel above it the water flows,
which damps the waves. Only P waves change the volume, so the pore pressure does not show S waves.

    mpiexec -n 2 python demos/saturated_ground.py
"""

import common
import dolfinx
import numpy as np

import dolfinx_staggered as ds

options = common.read_options("saturated_ground", __doc__)

# By symmetry, the mesh is the half to the right of the force, and takes half of it.
WIDTH, DEPTH, SHALE_TOP, SHALE_BOTTOM = 320.0, 320.0, -40.0, -240.0
cell, frequency = (20.0, 19.0) if options.small else (8.0, 40.0)
ground = ds.create_box([[0, -DEPTH], [WIDTH, 0]], [round(WIDTH / cell), round(DEPTH / cell)])


def layer(top, bottom, density, young_modulus, **fluid):
    """The cells between two levels, and their material. The elasticity is the drained one."""
    cells = dolfinx.mesh.locate_entities(
        ground.mesh, 2, lambda x: (x[1] < top + cell / 2) & (x[1] > bottom - cell / 2)
    )
    return cells, ds.Biot(density=density, elasticity=ds.Isotropic(young_modulus, 0.25), **fluid)


# The mobility is the permeability over the water's viscosity. It spans nine decades here.
layers = [
    layer(0, SHALE_TOP, 2000, 3e9, biot_modulus=5e9, biot_coefficient=0.95, mobility=1e-6),
    layer(
        SHALE_TOP, SHALE_BOTTOM, 2300, 6e9, biot_modulus=9e9, biot_coefficient=0.8, mobility=1e-15
    ),
    layer(
        SHALE_BOTTOM, -DEPTH, 2600, 30e9, biot_modulus=15e9, biot_coefficient=0.5, mobility=1e-11
    ),
]
wavelet = ds.Ricker(frequency)
sim = ds.Simulation(
    ground.mesh,
    layers,
    degree=4,
    end=wavelet.delay + 0.13,
    conditions=[
        ds.PointForce([0, 0], [0, -1e6], amplitude=wavelet),
        ds.PorePressure(ground.facets("ymax"), 0.0),  # Drained. The other sides are sealed.
        ds.Velocity(ground.facets("xmin"), 0.0, component=0),
        ds.Absorbing(ground.facets("xmax", "ymin")),
    ],
)

count, fields = 2 if options.small else 20, ["pore_pressure", "velocity"]
ds.Snapshots(sim, options.output, count=count, fields=fields, overwrite=True)
energy = ds.EnergyLog(sim, every=5, path=options.output / "energy.csv", overwrite=True)
depths = (80, 120, 160)
well = ds.Receivers(sim, {str(depth): [0, -depth] for depth in depths}, fields=["pore_pressure"])
ds.ProgressBar(sim)
sim.advance(round((wavelet.delay + 0.09) / sim.time_step))
snapshot_time, snapshot = sim.time, [common.at_nodes(sim, name) for name in fields]
sim.run()

# The speed in the shale, from the delay at which two traces are most alike.
upper, lower = well["80.pore_pressure"], well["160.pore_pressure"]
likeness = np.correlate(lower, upper, "full")[len(upper) - 1 :]
before, peak, after = likeness[likeness.argmax() - 1 :][:3]
delay = sim.time_step * (likeness.argmax() + (before - after) / (2 * (before - 2 * peak + after)))
shale, drained_modulus = layers[1][1], 1.2 * 6e9  # λ + 2μ = 1.2 E at ν = 0.25.
undrained_modulus = drained_modulus + shale.biot_coefficient**2 * shale.biot_modulus
common.report(
    options.output,
    p_speed_in_shale=80 / delay,
    undrained_speed=np.sqrt(undrained_modulus / shale.density),
    drained_speed=np.sqrt(drained_modulus / shale.density),
    imbalance=common.imbalance(energy),
)

if common.is_first_rank:
    figure, (*maps, traces, balance) = common.new_figure("ab;cd", (10, 7), height_ratios=[1.6, 1])
    looks = [("pore pressure (kPa)", 1e-3, "RdBu_r", -1), ("speed (mm/s)", 1e3, "magma_r", 0)]
    for panel, (x, values), (label, unit, colours, low) in zip(maps, snapshot, looks, strict=True):
        limit = unit * np.quantile(abs(values), 0.995)
        style = {"cmap": colours, "vmin": low * limit, "vmax": limit}
        image = panel.tripcolor(*x.T, unit * values, shading="gouraud", **style)
        figure.colorbar(image, ax=panel, label=label, shrink=0.8)
        panel.hlines([SHALE_TOP, SHALE_BOTTOM], 0, WIDTH, colors="k", linewidths=0.6)
        panel.margins(0)
        panel.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
        panel.set_title(f"t = {1e3 * snapshot_time:.0f} ms")
    for depth in depths:
        traces.plot(1e3 * well["time"], well[f"{depth}.pore_pressure"] / 1e3, label=f"{depth} m")
    traces.set(xlabel="t (ms)", ylabel="pore pressure (kPa)", title="Below the force")
    traces.legend()
    common.draw_energy(balance, energy, time_unit="ms")
    figure.savefig(options.output / "saturated_ground.png", bbox_inches="tight")
