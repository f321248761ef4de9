"""Friction: a spontaneous rupture against another code, and what a fault adds to a step.

python benchmarks/friction.py rupture
python benchmarks/friction.py cost
"""

import argparse
import time
import warnings

from mpi4py import MPI

import dolfinx
import numpy as np

import dolfinx_staggered as ds

# SCEC's problem TPV3 in plane strain, from SEM2DPACK with degree 4 on cells of 125 m. For each
# distance in km: when the slip reaches 0.1 m, and the slip at 4 s.
REFERENCE = {0: (0.2661, 4.7819), 3: (1.0489, 3.8227), 6: (2.0947, 3.1084), 9: (3.0993, 2.1952)}
ROUNDS = 50
SPEEDS = {"p_wave_speed": 6000, "s_wave_speed": 3464}
ROCK = ds.Elastic(density=2670, elasticity=ds.Isotropic.from_wave_speeds(density=2670, **SPEEDS))
LAWS = {
    "slip weakening": ds.SlipWeakeningFriction(static=0.677, dynamic=0.525, slip_distance=0.4),
    "rate and state": ds.RateStateFriction(
        direct_effect=0.008,
        evolution_effect=0.012,
        slip_distance=0.02,
        reference_coefficient=0.6,
        reference_slip_rate=1e-6,
        initial_state=1e3,
    ),
}


def simulation(law, half_sizes, size, degree, end=4):
    """A fault at y = 0 that ends at |x| = 15 km, in a box with dashpots. No law means no fault."""
    half = np.array(half_sizes, float)
    box, dim = ds.create_box([-half, half], np.rint(2 * half / size).astype(int)), len(half)
    conditions = [ds.Absorbing(box.facets("xmin", "xmax", "ymin", "ymax"))]
    if law:
        fault = dolfinx.mesh.locate_entities(
            box.mesh, dim - 1, lambda x: (abs(x[1]) < 1) & (abs(x[0]) < 15001)
        )
        traction = [lambda x: np.where(abs(x[0]) <= 1500, 81.6e6, 70e6), -120e6, 0][:dim]
        conditions.append(ds.Friction(fault, law, initial_traction=traction))
    return ds.Simulation(box.mesh, ROCK, end=end, conditions=conditions, degree=degree)


def rupture(size, degree):
    """Rows of the distance, the time of arrival and the final slip; and the simulation."""
    sim = simulation(LAWS["slip weakening"], [16e3, 12e3], size, degree)
    points = {f"x{km}": [1e3 * km, 0] for km in REFERENCE}
    traces = ds.Receivers(sim, points, fields=["surface_slip"])
    sim.run()
    rows = []
    for km in REFERENCE:
        slip = traces[f"x{km}.surface_slip"]
        after = np.argmax(slip > 0.1)
        around = slice(after - 1, after + 1)
        rows.append((km, np.interp(0.1, slip[around], traces["time"][around]), slip[-1]))
    return rows, sim


def print_rupture(size, degrees):
    print("| Degree | x, km | Arrival, s | Error, ms | Slip, m | Error |")
    for degree in degrees:
        rows, sim = rupture(size, degree)
        for km, arrival, slip in rows if MPI.COMM_WORLD.rank == 0 else ():
            late, excess = arrival - REFERENCE[km][0], slip / REFERENCE[km][1] - 1
            print(
                f"| {degree} | {km} | {arrival:.4f} | {1e3 * late:+.1f} | {slip:.4f} "
                f"| {excess:+.2%} |"
            )
        energy = sim.energy()
        print(f"{sim.steps} steps; imbalance {energy.imbalance / energy.work:.0e} of the work")


def print_cost():
    """The median ratio of timings that are taken in turns, while the fault breaks and slides."""
    print("| Mesh | Nodes | Law | Stable step | Cost of a step |")
    meshes = [([16e3, 12e3], 250, 4), ([16e3, 12e3], 100, 1), ([6e3] * 3, 200, 1)]
    for half_sizes, size, degree in [*meshes, ([6e3] * 3, 750, 4)]:
        laws = {"none": None, **LAWS}
        sims = {name: simulation(law, half_sizes, size, degree, 60) for name, law in laws.items()}
        seconds = {name: np.empty(ROUNDS) for name in sims}
        for turn in range(ROUNDS):
            for name, sim in sims.items():
                start = time.process_time()
                sim.advance(10)
                seconds[name][turn] = time.process_time() - start
        plain, dim = sims["none"], len(half_sizes)
        for name in LAWS:
            step = sims[name].critical_time_step / plain.critical_time_step - 1
            print(
                f"| {dim}-D, degree {degree} | {plain.velocity_dofs // dim:,} | {name} "
                f"| {step:+.1%} | {np.median(seconds[name] / seconds['none']) - 1:+.1%} "
                f"of {100 * np.median(seconds['none']):.2f} ms |"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["rupture", "cost"])
    parser.add_argument("--size", type=float, default=250.0, help="of the cells of the rupture")
    parser.add_argument("--degrees", type=int, nargs="+", default=[2, 3, 4])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.study == "rupture":
        print_rupture(arguments.size, arguments.degrees)
    else:
        print_cost()
