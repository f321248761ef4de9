"""Prints as JSON the set-up time, memory and cost of one workload, on any number of ranks.

mpiexec -n 2 python benchmarks/one_size.py quadrilateral 200 --degree 4
"""

import argparse
import json
import resource
import time

from mpi4py import MPI

from workloads import MATERIALS, Workload, alternate


def peak_bytes():
    return MPI.COMM_WORLD.allreduce(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cell")
    parser.add_argument("cells", type=int)
    parser.add_argument("--material", choices=MATERIALS, default="elastic")
    parser.add_argument("--degree", type=int, default=1)
    work, comm = Workload(**vars(parser.parse_args())), MPI.COMM_WORLD
    idle, started = peak_bytes(), time.perf_counter()
    sim = work.simulation(work.mesh())
    set_up = time.perf_counter() - started
    (step,) = alternate([(sim, 50)], rounds=4)
    unknowns = sim.velocity_dofs
    figures = {"ns": 1e9 * step / unknowns, "bytes": (peak_bytes() - idle) / unknowns}
    if comm.rank == 0:
        print(json.dumps({"unknowns": unknowns, "set_up": set_up, **figures}))


if __name__ == "__main__":
    main()
