"""The elastic time loop that a DOLFINx user writes by hand."""

from mpi4py import MPI  # noqa: F401  (The DOLFINx wheel needs it first.)

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

JIT_OPTIONS = {"cffi_extra_compile_args": ["-O3", "-march=native"], "timeout": 600}


class HandWrittenLoop:
    """One ``assemble_vector`` a step, with the package's quadrature, and a lumped update."""

    def __init__(self, mesh, degree, *, density, young_modulus, poisson_ratio, step):
        space = fem.functionspace(mesh, ("Lagrange", degree, (mesh.geometry.dim,)))
        if degree > 1:
            rule = {"quadrature_rule": "GLL", "quadrature_degree": 2 * degree - 1}
        else:
            rule = {"quadrature_degree": 0 if mesh.ufl_cell().is_simplex else 2}
        dx = ufl.Measure("dx", metadata=rule)
        shear = young_modulus / (2 * (1 + poisson_ratio))
        lame = 2 * shear * poisson_ratio / (1 - 2 * poisson_ratio)
        self.u, w = fem.Function(space), ufl.TestFunction(space)
        strain = ufl.sym(ufl.grad(self.u))
        stress = lame * ufl.tr(strain) * ufl.Identity(len(self.u)) + 2 * shear * strain
        self.form = fem.form(ufl.inner(stress, ufl.grad(w)) * dx, jit_options=JIT_OPTIONS)
        self.force = fem.assemble_vector(fem.form(density * sum(w) * dx, jit_options=JIT_OPTIONS))
        self.force.scatter_reverse(dolfinx.la.InsertMode.add)
        self.force.scatter_forward()
        self.step, self.response = step, step / self.force.array
        self.v = 1e-3 * np.sin(np.arange(len(self.response)))

    def advance(self, steps):
        for _ in range(steps):
            self.force.array[:] = 0
            fem.assemble_vector(self.force.array, self.form)
            self.force.scatter_reverse(dolfinx.la.InsertMode.add)
            self.v -= self.response * self.force.array
            self.u.x.array[:] += self.step * self.v
            self.u.x.scatter_forward()
