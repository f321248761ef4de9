"""The cost of a step with a fluid in all cells, and in the upper half, over that of a solid."""

import numpy as np
from workloads import MATERIALS, Workload, alternate

import dolfinx_staggered as ds

WATER, SOLID = ds.Fluid(density=1000.0, p_wave_speed=1500.0), MATERIALS["elastic"]
WORKLOADS = [
    Workload("quadrilateral", 512),
    Workload("triangle", 360),
    Workload("quadrilateral", 128, degree=4),
    Workload("hexahedron", 56),
    Workload("tetrahedron", 30),
    Workload("hexahedron", 14, degree=4),
]


def simulation(work, mesh, share):
    """With that share of fluid."""
    top = mesh.comm.allreduce(mesh.geometry.x[:, 1].max(), op=max)
    materials, initial = [], {}
    if share < 1:
        materials.append((lambda x: x[1] < top * (1 - share), SOLID))
        moved = [lambda x: 1e-6 * np.sin(20 * x[0]) * (x[1] < 0.4 * top)]
        initial["displacement"] = moved * mesh.geometry.dim
    if share > 0:
        materials.append((lambda x: x[1] >= top * (1 - share), WATER))
        initial["pressure"] = lambda x: 1e6 * np.sin(20 * x[0] + 13 * x[1])
    return ds.Simulation(mesh, materials, end=1.0, degree=work.degree, initial=initial)


if __name__ == "__main__":
    print("| Work | All fluid | Half fluid |\n|---|---|---|")
    for work in WORKLOADS:
        mesh = work.mesh()
        sims = [simulation(work, mesh, share) for share in (0, 1, 0.5)]
        plain, *others = alternate([(sim, 60) for sim in sims], rounds=12)
        print(f"| {work} | {' | '.join(f'{each / plain:.2f}' for each in others)} |", flush=True)
