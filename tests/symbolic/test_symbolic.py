"""Expression graphs against UFL's own evaluation, finite differences and NumPy."""

import math

import numpy as np
import pytest
import ufl
from helpers.point_materials import domain
from numpy.testing import assert_allclose

from dolfinx_staggered import InputError
from dolfinx_staggered.native.cache import c_file, ffi, load
from dolfinx_staggered.symbolic.bytecode import write_interpreted
from dolfinx_staggered.symbolic.calculus import (
    degree,
    evaluate,
    gradient,
    hessian,
    round_off,
    separate,
    substitute,
)
from dolfinx_staggered.symbolic.economy import with_extrema, with_shared_terms
from dolfinx_staggered.symbolic.from_ufl import from_ufl
from dolfinx_staggered.symbolic.graph import Graph
from dolfinx_staggered.symbolic.hoisting import with_collected_terms
from dolfinx_staggered.symbolic.jacobian import jacobian
from dolfinx_staggered.symbolic.matrices import entries, solve, square_root
from dolfinx_staggered.symbolic.to_c import Source

X = ufl.SpatialCoordinate(domain(3))
A, B, C = X
MATRIX = ufl.outer(X, X) + ufl.as_matrix([[1, A, 0], [0, 2, B], [C, 0, 3]])
EXPRESSIONS = {
    "rational": (A - 2 * B) ** 3 / (1 + C**2) - A / B,
    "powers": A**1.7 + B**C + ufl.sqrt(A + B) ** 3 + 2**A + C**-2,
    "exponential": ufl.exp(A * B) * ufl.ln(C) + ufl.erf(A - B),
    "circular": ufl.sin(A) * ufl.cos(B) + ufl.tan(C) + ufl.atan2(A, B - C),
    "inverse": ufl.asin(A) * ufl.acos(B) + ufl.atan(C * A),
    "hyperbolic": ufl.sinh(A) * ufl.cosh(B) + ufl.tanh(C * B),
    "corners": abs(A - B) * C + ufl.max_value(A, C) ** 2 + ufl.min_value(B**2, C),
    "conditions": ufl.conditional(ufl.And(A > B, ufl.Not(C >= 0.5)), A * B, C**2)
    + ufl.conditional(ufl.Or(A <= 0.4, B < C), A**3, B),
    "signs": abs(A - B) ** 3 * abs(B - C) ** 2 + ufl.max_value(A - C, 0) ** 2,
    "bilinear": (C - 2 * A * B) * (A * C + A * B * C**2) + (C**2 - A * B) * A * ufl.exp(C),
    "tensors": ufl.det(MATRIX) + ufl.tr(ufl.inv(MATRIX) * ufl.dev(MATRIX).T),
    "products": ufl.inner(ufl.sym(MATRIX), MATRIX)
    + ufl.dot(ufl.cross(X, MATRIX * X), MATRIX[0, :]),
}
POINTS = np.random.default_rng(0).uniform(0.1, 0.9, (16, 3))
each_expression = pytest.mark.parametrize("expression", EXPRESSIONS.values(), ids=EXPRESSIONS)


def read(expression, graph=None):
    graph = graph or Graph()
    symbols = graph.symbols("x", 3)
    return from_ufl(graph, expression, lambda _, component: symbols[component[0]]), symbols


def values(nodes, points=POINTS):
    return np.broadcast_to(evaluate(nodes, {"x": points}), (len(points), len(nodes)))


def differences(nodes):
    steps = 1e-6 * np.eye(3)
    return (
        np.stack([values(nodes, POINTS + h) - values(nodes, POINTS - h) for h in steps], -1) / 2e-6
    )


@each_expression
def test_values_are_those_of_ufl(expression):
    expected = [expression(tuple(point)) for point in POINTS]
    assert_allclose(values([read(expression)[0]])[:, 0], expected, rtol=1e-13)


@each_expression
def test_derivatives_are_those_of_finite_differences(expression):
    root, symbols = read(expression)
    slopes = gradient(root, symbols)
    assert_allclose(values(slopes), differences([root])[:, 0], rtol=1e-6, atol=1e-7)
    second = values(entries(hessian(slopes, symbols))).reshape(-1, 3, 3)
    assert_allclose(second, differences(slopes), rtol=1e-6, atol=1e-6)


@each_expression
def test_rewrites_for_speed_keep_values_and_slopes(expression):
    root, symbols = read(expression)
    roots = [root, *gradient(root, symbols)]
    rewritten = with_shared_terms(with_collected_terms(with_extrema(roots), symbols[:2]))
    assert_allclose(values(rewritten), values(roots), rtol=1e-12, atol=1e-13)
    slopes = values(entries(jacobian(rewritten, symbols))).reshape(-1, 4, 3)
    assert_allclose(slopes, differences(roots), rtol=1e-6, atol=1e-6)


def test_a_hub_leaves_the_matrix_sparse_and_the_step_the_same():
    graph, point = Graph(), np.linspace(0.1, 0.9, 9)
    x = graph.symbols("x", 9)
    hub = graph.call("exp", graph.add(each**2 for each in x) / 9)
    matrix = jacobian([each * (3 + hub) for each in x], x, keeps_hubs=True)
    assert sum(not entry.is_zero for entry in entries(matrix)) == 3 * 9 + 1
    found = np.linalg.solve(evaluate(entries(matrix), {"x": point}).reshape(10, 10), [*point, 0])
    grown = np.exp(point @ point / 9)
    dense = (3 + grown) * np.eye(9) + 2 / 9 * grown * np.outer(point, point)
    assert_allclose(found[:9], np.linalg.solve(dense, point))


@pytest.mark.parametrize("write", [Source.function, write_interpreted])
def test_generated_c_gives_the_same_values(write):
    graph, source = Graph(), Source()
    roots = [read(expression, graph)[0] for expression in EXPRESSIONS.values()]
    source.define(LANES=2, ROOTS=len(roots))
    source.include(c_file("native/simd.h"))
    source.include(c_file("native/elementary.h"))
    source.include("typedef struct { vec x[3]; } Point;")
    write(source, "roots", roots)
    declaration = "void roots_at(const double *k, const double *x, double *out)"
    body = """{
      Point p;
      vec result[ROOTS];
      FOR(l, LANES) FOR(i, 3) LANE(p.x[i], l) = x[3 * l + i];
      roots(&p, k, result);
      FOR(l, LANES) FOR(i, ROOTS) out[ROOTS * l + i] = LANE(result[i], l);
    }"""
    source.include(declaration + body)
    function, out = load(source.text, declaration + ";").roots_at, np.empty((16, len(roots)))
    for n in range(0, 16, 2):
        function(*(ffi.from_buffer("double[]", a) for a in (source.numbers, POINTS[n:], out[n:])))
    assert_allclose(out, values(roots), rtol=1e-12)


def test_equal_expressions_are_one_node():
    a, b, c = Graph().symbols("x", 3)
    assert (a + b) + c is a + (c + b)
    assert (2 * a) * (b / a) is b + b
    assert ((a + b) ** 0.5) ** 2 is b + a
    assert (0.1 * a + 0.2 * a - 0.3 * a).is_zero
    assert not ((1 + 1e-12) * a - a).is_zero


def test_substitution_is_simultaneous():
    a, b, c = Graph().symbols("x", 3)
    assert substitute([a - b * c], [(a, b), (b, a), (c, 2.0)]) == [b - 2 * a]


def test_degree():
    a, b, c = Graph().symbols("x", 3)
    roots = [c, a / c, (a + b) ** 2 * a, abs(c) * a, abs(a), 1 / a, a**0.5]
    assert [degree([root], [a, b]) for root in roots] == [0, 1, 3, 1, *3 * [math.inf]]


@each_expression
def test_round_off_bounds_the_effect_of_rounded_inputs(expression):
    root, symbols = read(expression)
    effect = np.abs(values(gradient(root, symbols)) * POINTS).sum(axis=1)
    bound = values(round_off([root]))[:, 0]
    assert (bound < 1e3 * (effect + 1)).all()
    if expression is not EXPRESSIONS["powers"]:  # An exponent counts as exact.
        assert (effect <= bound).all()


def test_separation_keeps_the_value_and_parts_the_symbols():
    a, b, c = Graph().symbols("x", 3)
    root = (1 - a) ** 2 * (b + c) + c * (a * b + 3 * b) + 2
    parts = separate(root, a, [b])
    assert not any(
        key.depends & b.depends or part.depends & a.depends for key, part in parts.items()
    )
    assert_allclose(values([a.graph.dot(parts, parts.values())]), values([root]))
    assert separate((a + b) ** 0.5, a, [b]) is None


def test_solve_and_its_refusal_of_an_indefinite_matrix():
    a, b, c = Graph().symbols("x", 3)
    matrix = [[2 + a, b, c], [b, 3 + c, a * b], [c, a * b, 2 + b]]
    numbers = values(entries(matrix)).reshape(-1, 3, 3)
    expected = np.linalg.solve(numbers, POINTS[..., None])[..., 0]
    assert_allclose(values(solve(matrix, [a, b, c])), expected, atol=1e-15)
    assert np.isnan(values(solve([[a, 1 + a], [1 + a, a]], [b, c]))).all()


def test_square_root_of_a_singular_form():
    a, b, c = Graph().symbols("x", 3)
    form = [[i * j for j in (a, b, c)] for i in (a, b, c)]
    rows = values(entries(square_root(form))).reshape(16, -1, 3)
    assert_allclose(rows.swapaxes(1, 2) @ rows, POINTS[:, :, None] * POINTS[:, None], atol=1e-14)


def test_an_unknown_operator_is_refused():
    with pytest.raises(InputError, match="BesselJ"):
        read(ufl.bessel_J(0, A))
