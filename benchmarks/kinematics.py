"""The cost of a step in a body of revolution and in antiplane motion, over that of plane strain."""

import numpy as np
from workloads import MATERIALS, Workload, alternate

import dolfinx_staggered as ds

PLANES = {"strain": 2, "axisymmetric": 2, "antiplane": 1}
WORKLOADS = [
    Workload("quadrilateral", 360),
    Workload("quadrilateral", 360, "viscoplastic"),
    Workload("quadrilateral", 360, distortion=0.05),
    Workload("triangle", 250),
    Workload("quadrilateral", 90, degree=4),
    Workload("triangle", 100, degree=2),
]


def simulation(work, mesh, plane):
    def velocity(x):
        return 10 * np.sin(20 * x[:2] + 13 * x[1::-1])[: PLANES[plane]]

    material, initial = MATERIALS[work.material], {"velocity": velocity}
    return ds.Simulation(mesh, material, end=1.0, degree=work.degree, plane=plane, initial=initial)


if __name__ == "__main__":
    print("| Work | `axisymmetric` | `antiplane` |\n|---|---|---|")
    for work in WORKLOADS:
        mesh = work.mesh()
        sims = [simulation(work, mesh, plane) for plane in PLANES]
        plain, *others = alternate([(sim, 40) for sim in sims], rounds=12)
        print(f"| {work} | {' | '.join(f'{each / plain:.2f}' for each in others)} |", flush=True)
