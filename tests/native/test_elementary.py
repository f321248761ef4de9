"""The SIMD functions against NumPy's, for one lane and for a whole register."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dolfinx_staggered.native.cache import c_file, ffi, load
from dolfinx_staggered.native.compiler import find_compiler

SIZES = np.geomspace(1e-300, 1e300, 4000)
NEAR = np.linspace(-20, 20, 4000)
UNIT = np.linspace(-1, 1, 4000)
SPECIAL = np.array([0, -0.0, np.inf, -np.inf, np.nan, 1, -1, 2])
TURNS = np.pi / 2 * np.arange(-2000, 2000)
CASES = {
    "exp(x)": (np.exp, [35 * NEAR, NEAR / 20, SPECIAL, 1e3 * SPECIAL]),
    "log(x)": (np.log, [SIZES, 1 + UNIT / 2, SPECIAL]),
    "sin(x)": (np.sin, [NEAR, TURNS, 4e3 * NEAR, SIZES, SPECIAL]),
    "cos(x)": (np.cos, [NEAR, TURNS, 4e3 * NEAR, SIZES, SPECIAL]),
    "tan(x)": (np.tan, [NEAR, SPECIAL]),
    "atan(x)": (np.arctan, [NEAR, SIZES, -SIZES, SPECIAL]),
    "asin(x)": (np.arcsin, [UNIT, SIZES[:2000], SPECIAL]),
    "acos(x)": (np.arccos, [UNIT, SPECIAL]),
    "atan2(x - 1, x)": (lambda x: np.arctan2(x - 1, x), [NEAR, SPECIAL]),
    "atan2(x, -3 * x - 1)": (lambda x: np.arctan2(x, -3 * x - 1), [NEAR / 8, SPECIAL]),
}
DECLARATION = "void apply(int which, int count, double *values)"


@pytest.mark.parametrize("lanes", [1, find_compiler().lanes])
@pytest.mark.parametrize("call", CASES)
def test_a_function_is_right_to_a_few_units_in_the_last_place(call, lanes):
    choices = "".join(f"which == {n} ? v_{each} : " for n, each in enumerate(CASES))
    body = f"""{{
      FOR(n, count / LANES) {{
        vec x;
        __builtin_memcpy(&x, values + n * LANES, sizeof x);
        x = {choices} x;
        __builtin_memcpy(values + n * LANES, &x, sizeof x);
      }}
    }}"""
    header = f"#define LANES {lanes}\n{c_file('native/simd.h')}{c_file('native/elementary.h')}"
    apply = load(header + DECLARATION + body, DECLARATION + ";").apply
    exact, parts = CASES[call]
    x = np.concatenate(parts)
    found = x.copy()
    apply(list(CASES).index(call), len(x), ffi.from_buffer("double[]", found))
    with np.errstate(all="ignore"):
        assert_allclose(found, exact(x), rtol=1e-15, atol=1e-307)
