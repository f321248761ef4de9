"""What a thousand receivers add to a step of a million unknowns.

Run it as ``python benchmarks/receivers.py``, also under mpiexec.
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np

import dolfinx_staggered as ds

STEPS = 50


def seconds_per_step(sim):
    # Processor time, which other jobs on the machine disturb less than wall time.
    sim.mesh.comm.Barrier()
    started = time.process_time()
    sim.advance(STEPS)
    return (time.process_time() - started) / STEPS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=707, help="along each side")
    parser.add_argument("--rounds", type=int, default=21)
    options = parser.parse_args()
    mesh = ds.create_box([[0, 0], [1, 1]], [options.cells] * 2).mesh
    material = ds.Elastic(density=1.0, elasticity=ds.Isotropic(1.0, 0.25))
    # Every receiver has all its digits to write from the first step on.
    initial = {"velocity": lambda x: [np.sin(9 * x[0] + x[1]), np.cos(7 * x[1])]}
    points = dict(enumerate(np.random.default_rng(0).uniform(size=(1000, 2))))
    with tempfile.TemporaryDirectory() as folder:
        variants = {
            "no receivers": None,
            "velocity, in memory": {},
            "velocity, to CSV": {"path": Path(folder, "v.csv"), "in_memory": False},
            "stress, in memory": {"fields": "stress"},
            "stress, to CSV": {
                "path": Path(folder, "s.csv"),
                "in_memory": False,
                "fields": "stress",
            },
        }
        sims = {name: ds.Simulation(mesh, material, end=9, initial=initial) for name in variants}
        for name, keys in variants.items():
            if keys is not None:
                ds.Receivers(sims[name], {f"r{n}": at for n, at in points.items()}, **keys)
        # In turns, so that a busy machine slows all alike.
        rounds = [[*map(seconds_per_step, sims.values())] for _ in range(options.rounds)]
    if MPI.COMM_WORLD.rank == 0:
        print(f"{sims['no receivers'].velocity_dofs:,} unknowns, 1,000 receivers, every step")
        for index, name in enumerate(variants):
            step = statistics.median(each[index] for each in rounds)
            extra = statistics.median(each[index] / each[0] - 1 for each in rounds)
            print(f"{name:<22}{1e3 * step:7.2f} ms a step {extra:+7.1%}")


if __name__ == "__main__":
    main()
