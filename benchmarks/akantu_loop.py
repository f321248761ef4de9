"""Prints Akantu's seconds per unknown and step for: dimension, cells along a side, material."""

import itertools
import sys
import tempfile
import time
from pathlib import Path

import akantu
import numpy as np

STEEL = "name = steel\nrho = 7850\nE = 210e9\nnu = 0.3\n"
YIELDING = "sigma_y = 1e3\nh = 2e9\n"
MATERIALS = {
    "elastic": f"material elastic [\n{STEEL}]\n",
    # Its nearest to the viscoplastic workload.
    "viscoplastic": f"material plastic_linear_isotropic_hardening [\n{STEEL}{YIELDING}]\n",
}
# Anticlockwise in each layer.
CORNERS = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])


def unit_box(dim, cells):
    def lattice(count):
        return np.array(list(itertools.product(range(count), repeat=dim)))[:, ::-1]

    kind = akantu._quadrangle_4 if dim == 2 else akantu._hexahedron_8
    mesh, strides = akantu.Mesh(dim), (cells + 1) ** np.arange(dim)
    accessor = akantu.MeshAccessor(mesh)
    accessor.resizeNodes((cells + 1) ** dim)
    mesh.getNodes()[:] = lattice(cells + 1) / cells
    mesh.addConnectivityType(kind)
    accessor.resizeConnectivity(cells**dim, kind)
    mesh.getConnectivity(kind)[:] = (lattice(cells)[:, None] + CORNERS[: 2**dim, :dim]) @ strides
    accessor.makeReady()
    return mesh


def main(dim, cells, material):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "material.dat").write_text(MATERIALS[material])
        akantu.parseInput(f"{folder}/material.dat")
    mesh = unit_box(dim, cells)
    model = akantu.SolidMechanicsModel(mesh)
    model.initFull(_analysis_method=akantu._explicit_lumped_mass)
    model.setTimeStep(0.5 * model.getStableTimeStep())
    x = mesh.getNodes()
    model.getVelocity()[:] = 10 * np.sin(20 * x + 13 * np.roll(x, 1, axis=1))
    seconds = []
    for _ in range(8):
        started = time.perf_counter()
        model.solveStep()
        seconds.append(time.perf_counter() - started)
    print(min(seconds[2:]) / x.size)


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
