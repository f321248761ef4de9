"""The compiled passes of a step over the implicit nodes. Nothing here communicates."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from dolfinx_staggered.native.cache import c_file, ffi, load
from dolfinx_staggered.native.compiler import find_compiler
from dolfinx_staggered.spaces.vectors import SINGLE, NodalVector, aligned_zeros

_DECLARATIONS = """
void take_scaled(int64_t, const int32_t *, const double *, const void *, double *);
double dot_at(int64_t, const int32_t *, const double *, const void *);
double exert_at(int64_t, const int32_t *, const double *, const double *, double *, void *);
void times_nearly_diagonal(int64_t, const double *, int64_t, const int32_t *, const double *,
                           const double *, double *, int);
void solve_with_factor(int64_t, const int32_t *, const int32_t *, const double *,
                       double *, double *);
"""


def library(stored: np.dtype) -> Any:
    """passes.c and factors.c, for nodal vectors of a type."""
    macros = f"#define LANES {find_compiler().lanes}\n#define SINGLE_NODES {stored == SINGLE:d}\n"
    names = "native/simd.h", "stepping/small_cells/passes.c", "stepping/small_cells/factors.c"
    return load(macros + "".join(map(c_file, names)), _DECLARATIONS)


def doubles(array: np.ndarray) -> Any:
    return ffi.from_buffer("double[]", array)


def integers(array: np.ndarray) -> Any:
    return ffi.from_buffer("int32_t[]", np.ascontiguousarray(array, np.int32))


class Exchange:
    """Between some entries of the nodal vectors, and the values of Δw and g on them.

    Args:
        compiled: The `library`.
        entries: Places in a flattened nodal vector.
        scales: Δw over the force, for each.
        plain: The array of Δw.
        inertia: That of g.
    """

    def __init__(
        self,
        compiled: Any,
        entries: np.ndarray,
        scales: np.ndarray,
        plain: np.ndarray,
        inertia: np.ndarray,
    ) -> None:
        self._compiled, self._where = compiled, (len(entries), integers(entries))
        self._scales, self._plain, self._inertia = map(doubles, (scales, plain, inertia))
        self._last = doubles(np.zeros(len(entries)))

    def take(self, force: NodalVector) -> None:
        """Set Δw."""
        values = ffi.from_buffer(force.array)
        self._compiled.take_scaled(*self._where, self._scales, values, self._plain)

    def exert(self, force: NodalVector) -> float:
        """Add g. Returns the sum of the scales times (g + the last g)²."""
        arrays = self._scales, self._inertia, self._last, ffi.from_buffer(force.array)
        return self._compiled.exert_at(*self._where, *arrays)

    def power(self, v: NodalVector) -> float:
        """⟨g, v⟩."""
        return self._compiled.dot_at(*self._where, self._inertia, ffi.from_buffer(v.array))


def product(
    compiled: Any, matrix: scipy.sparse.sparray, x: np.ndarray, y: np.ndarray, *, adds: bool = False
) -> partial[None]:
    """What sets y to a nearly diagonal matrix times x, or adds that. Both must be aligned."""
    diagonal, others = aligned_zeros((matrix.shape[0],)), scipy.sparse.coo_array(matrix)
    diagonal[:], is_off = matrix.diagonal(), (others.row != others.col) & (others.data != 0)
    places, values = np.column_stack(others.coords)[is_off], others.data[is_off]
    arguments = len(diagonal), doubles(diagonal), len(values), integers(places), doubles(values)
    return partial(compiled.times_nearly_diagonal, *arguments, doubles(x), doubles(y), adds)
