"""Set-up time, memory and cost of one workload, on any number of ranks.

python benchmarks/scaling.py quadrilateral 200 --degree 4
mpiexec -n 2 python benchmarks/scaling.py quadrilateral 200 --degree 4
"""

import argparse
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
    (step,) = alternate([(sim, 50)], rounds=3)
    unknowns, nodes = sim.velocity_dofs, sim.field("velocity").function_space.dofmap.index_map
    memory, ghosts = (peak_bytes() - idle) / unknowns, comm.allreduce(nodes.num_ghosts)
    if comm.rank == 0:
        print(
            f"{work}, {comm.size} ranks: {unknowns:,} unknowns, set-up {set_up:.1f} s, "
            f"{1e9 * step / unknowns:.1f} ns and {memory:.0f} bytes per unknown, "
            f"{ghosts:,} ghost nodes"
        )


if __name__ == "__main__":
    main()
