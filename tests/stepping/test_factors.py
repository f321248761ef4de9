"""The solver of the implicit cells, against dense algebra."""

import numpy as np
import pytest
import scipy.sparse

from dolfinx_staggered.spaces.vectors import DOUBLE
from dolfinx_staggered.stepping.small_cells.factors import solver, supernodes
from dolfinx_staggered.stepping.small_cells.passes import library


@pytest.mark.parametrize("width", [1, 2, 3])
def test_a_solve_undoes_the_product(width):
    random, count = np.random.default_rng(width), 150
    x = random.random((count, 2))
    is_linked = np.linalg.norm(x[:, None] - x, axis=2) < 0.13
    matrix = np.kron(is_linked, np.ones((width, width))) * random.normal(size=[count * width] * 2)
    matrix += matrix.T
    matrix += (0.01 - np.linalg.eigvalsh(matrix)[0]) * np.eye(len(matrix))
    parts = supernodes(scipy.sparse.csr_array(is_linked * 1.0), width)
    assert 5 < len(parts) < count

    wanted = random.normal(size=len(matrix))
    found = matrix @ wanted
    solver(library(DOUBLE), scipy.sparse.csr_array(matrix), parts, width, found)()
    assert found == pytest.approx(wanted, abs=1e-10)
