"""Estimates the step on many ranks, from the halos that the partitioner makes. Run it serially."""

from mpi4py import MPI

import dolfinx
import numpy as np
import scipy.sparse
from workloads import Workload, alternate

UNKNOWNS, RANKS = 1e8, (1_000, 10_000)
# Enough for a part with neighbours on all sides, whose halo is that of a part of a larger mesh.
PARTS = 27
# Assumed of the network, for each rank.
SECONDS_PER_MESSAGE, BYTES_PER_SECOND = 2e-6, 1e9


def owners(mesh):
    """The part of each cell."""
    cells = dolfinx.graph.adjacencylist(mesh.geometry.dofmaps[0].astype(np.int64))
    graph = dolfinx.cpp.mesh.build_dual_graph(
        MPI.COMM_SELF, mesh.topology.cell_type, cells._cpp_object, 2
    )
    return dolfinx.graph.partitioner()(MPI.COMM_SELF, PARTS, graph, False).array


def worst_part(work):
    """The most shared nodes and neighbours of a part, and the largest part over the mean."""
    mesh = work.mesh()
    nodes, part = dolfinx.fem.functionspace(mesh, ("P", work.degree)).dofmap.list, owners(mesh)
    pairs = np.ones(nodes.size), (np.repeat(part, nodes.shape[1]), nodes.ravel())
    touches = (scipy.sparse.csr_array(pairs) > 0).astype(int)
    shared = touches @ (touches.sum(axis=0) > 1)
    neighbours = np.diff((touches @ touches.T).indptr) - 1
    return shared.max(), neighbours.max(), np.bincount(part).max() * PARTS / len(part)


def sized(cell, material, degree, unknowns):
    dim = Workload(cell, 1).dimension
    return Workload(cell, round((unknowns / dim) ** (1 / dim) / degree), material, degree)


def seconds_per_step(work):
    sim = work.simulation(work.mesh())
    return alternate([(sim, 200)])[0], sim.velocity_dofs


def main():
    print(
        "| Work | Ranks | Shared nodes | Neighbours | Step, µs | Efficiency |\n" + "|---" * 6 + "|"
    )
    for kind in [
        ("quadrilateral", "elastic", 4),
        ("hexahedron", "elastic", 4),
        ("hexahedron", "viscoplastic", 1),
    ]:
        overhead, _ = seconds_per_step(Workload(kind[0], 1, *kind[1:]))
        seconds, unknowns = seconds_per_step(sized(*kind, 1e6))
        for ranks in RANKS:
            work = sized(*kind, PARTS * UNKNOWNS / ranks)
            shared, neighbours, imbalance = worst_part(work)
            ideal = seconds / unknowns * UNKNOWNS / ranks
            exchange = (
                neighbours * SECONDS_PER_MESSAGE + 8 * work.dimension * shared / BYTES_PER_SECOND
            )
            step = imbalance * ideal + overhead + 2 * exchange
            figures = (
                f"{ranks:,} | {shared:,} | {neighbours} | {1e6 * step:.0f} | {ideal / step:.0%}"
            )
            print(f"| Q{work.degree} {work.cell}, {work.material} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
