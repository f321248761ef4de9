"""Step 2 at single points, against truths that do not pass through the expression graph."""

import functools

import numpy as np
import pytest
import scipy.optimize
import ufl
from helpers.point_materials import PLAIN, SI, catalogue, custom, domain
from numpy.testing import assert_allclose

from dolfinx_staggered import (
    DEVIATORIC,
    SCALAR,
    VECTOR,
    InputError,
    Isotropic,
    accumulates,
    norm,
    positive_part,
    within,
)
from dolfinx_staggered.kinematics import Kinematics, PlaneStress
from dolfinx_staggered.materials.tensors import PAIRS
from dolfinx_staggered.native.cache import ffi, load
from dolfinx_staggered.native.compiler import find_compiler
from dolfinx_staggered.pointwise.closed_form import find_closed_form
from dolfinx_staggered.pointwise.increment import Increment, Rule, Step
from dolfinx_staggered.pointwise.potentials import Potentials
from dolfinx_staggered.pointwise.solvers import NewtonSolver, point_source
from dolfinx_staggered.pointwise.step_two import write_step_two
from dolfinx_staggered.symbolic.calculus import evaluate

COUNT = 2000
YIELD, SHEAR = SI.modulus * SI.strain, SI.modulus / 2.6
UNIT = Isotropic(1.0, 0.3)

LANE_DRIVER = """
void solve_in_lanes(int points, const double *k, const double *strain,
                    const double *strain_increment, const double *z, double *out) {
  const uint64_t mode = flush_denormals();
  for (int n = 0; n < points; n += LANES) {
    Point p = {0};
    vec result[VARIABLES + 1];
    FOR(l, LANES) {
      FOR(i, STRAINS) LANE(p.strain[i], l) = strain[(n + l) * STRAINS + i];
      FOR(i, STRAINS) LANE(p.strain_increment[i], l) = strain_increment[(n + l) * STRAINS + i];
      FOR(i, VARIABLES) LANE(p.z[i], l) = z[(n + l) * VARIABLES + i];
    }
#ifdef SOLVER_GROUP
    if (!call_solver(k, p.strain, p.strain_increment, p.z, p.parameter, result))
      FOR(i, VARIABLES) result[i] = p.z[i];
#else
    step_two(&p, k, result);
#endif
    FOR(l, LANES) FOR(i, VARIABLES + 1) out[(n + l) * (VARIABLES + 1) + i] = LANE(result[i], l);
  }
  restore_denormals(mode);
}
"""


def potentials_of(material, space="solid"):
    mesh = domain(3 if space == "solid" else 2)
    kind = PlaneStress if space == "plane_stress" else Kinematics
    return Potentials(material, mesh, kind(mesh.geometric_dimension))


class Point:
    """One material's step 2, by either solver."""

    def __init__(self, material, space="solid", units=PLAIN, rule=Rule.CENTRED):
        self.material, self.units = material, units
        self.potentials = potentials_of(material, space)
        self.problem = Increment(self.potentials, Step(rule, units.time))

    @functools.cached_property
    def solver(self):
        return NewtonSolver(self.problem)

    def newton(self, strain, strain_increment, z):
        return self.solver.solve(strain, strain_increment, z, np.zeros((len(z), 0)))

    def formula(self, strain, strain_increment, z, lanes=None):
        source = point_source(self.potentials, lanes or find_compiler().lanes)
        write_step_two(source, self.problem)
        source.include(LANE_DRIVER)
        library = load(source.text, LANE_DRIVER.split("{")[0] + ";")
        out = np.empty((len(z), z.shape[1] + 1))
        arrays = map(np.ascontiguousarray, (source.numbers, strain, strain_increment, z, out))
        library.solve_in_lanes(len(z), *(ffi.from_buffer("double[]", a) for a in arrays))
        return out[:, :-1], out[:, -1]

    def unstrained(self, count=COUNT):
        return np.zeros((count, len(self.potentials.z)))

    def strains(self, rng, least, most):
        """Random strains of 10^least to 10^most yield strains, with some exact zeros."""
        shape = (COUNT, len(self.potentials.strain))
        size = self.units.strain * 10 ** rng.uniform(least, most, (COUNT, 1))
        return size * rng.normal(size=shape) * (rng.random(shape) > 0.15)

    @functools.cached_property
    def states(self):
        """First loading, reloading, the yield surface and a wave's fringe."""
        rng, rest = np.random.default_rng(7), self.unstrained()
        first, second = self.strains(rng, -1, 1.3), self.strains(rng, -2, 1)
        z, _ = self.newton(first, 0 * first, rest)
        nudge = self.strains(rng, -17, -2) * (rng.random((COUNT, 1)) > 0.1)
        fringe = self.strains(rng, -310, -1)
        # The midpoint of a step is in equilibrium, so z / 2 is on the yield surface.
        groups = [
            (first, 0 * first, rest),
            (first + second, second, z),
            (first + nudge, nudge, z / 2),
            (fringe, fringe, rest),
        ]
        return [np.concatenate(arrays) for arrays in zip(*groups, strict=True)]

    @functools.cached_property
    def solution(self):
        return self.newton(*self.states)

    @property
    def size(self):
        """The strain that sets the round-off of each state."""
        strain, strain_increment, z = self.states
        strainlike = z[:, :-1] if "d" in self.potentials.layout.slices else z
        return np.abs(np.hstack([strain, strain_increment, strainlike])).max(axis=1) + 1e-140

    def midpoint(self, *names):
        """The strain tensor, and the middle and the increment of each variable."""
        strain, strain_increment, z = self.states
        new, unpack = self.solution[0], self.potentials.layout.unpack
        pairs = [(unpack(name, (z + new) / 2), unpack(name, new - z)) for name in names]
        return tensor(strain - strain_increment / 2, self.potentials.components), *pairs


@functools.cache
def point(name, space="solid", units=SI):
    return Point(catalogue(units)[name], space, units)


def tensor(voigt, components=range(6)):
    result = np.zeros((len(voigt), 3, 3))
    for column, component in zip(voigt.T, components, strict=True):
        i, j = PAIRS[component]
        result[:, i, j] = result[:, j, i] = column if i == j else column / 2
    return result


def deviator(tensors):
    return tensors - np.einsum("nii,jk->njk", tensors, np.eye(3)) / 3


def length(tensors):
    return np.linalg.norm(tensors, axis=(1, 2))


def assert_small(error, scale, tolerance=1e-13):
    worst = np.abs(error).reshape(len(error), -1).max(axis=1)
    assert np.max(worst / scale) <= tolerance


def assert_flow_rule(force, flow, threshold, size):
    """The force is inside the ball, and on it and along the flow where there is any."""
    assert 0.1 < np.mean(length(flow) > 0) < 0.9
    assert_small(np.maximum(length(force) - threshold, 0), SI.modulus * size)
    mismatch = force * length(flow)[:, None, None] - np.reshape(threshold, (-1, 1, 1)) * flow
    assert_small(mismatch, SI.modulus * size**2)


CASES = [
    ("perfect", "solid", SI),
    ("perfect", "solid", PLAIN),
    ("hardening", "solid", SI),
    ("no_threshold", "plane_strain", SI),
    ("zener", "plane_strain", SI),
    ("perfect", "plane_stress", SI),
    ("norton", "plane_strain", SI),
    ("steep_norton", "plane_strain", SI),
    ("thickening", "plane_strain", SI),
    ("state", "plane_strain", SI),
    ("damage", "plane_stress", SI),
]
CASES_WITHOUT_FORMULA = [
    ("overlapping", "plane_strain", SI),
    ("two_surfaces", "plane_strain", SI),
    ("twins", "plane_strain", SI),
    ("shared_power", "plane_strain", SI),
    ("tresca", "plane_strain", SI),
    ("one_sided", "plane_strain", SI),
    ("lopsided", "plane_strain", SI),
    ("quartic", "plane_strain", SI),
    ("ductile", "plane_strain", SI),
]


def label(value):
    return {SI: "SI", PLAIN: "plain"}.get(value, value)


@pytest.mark.parametrize(("name", "space", "units"), CASES + CASES_WITHOUT_FORMULA, ids=label)
def test_newton_converges_and_dissipates_what_is_released(name, space, units):
    case = point(name, space, units)
    (strain, strain_increment, z), (new, lost) = case.states, case.solution
    assert np.isfinite(lost).all()

    def polar(z):
        at = [{"strain": strain - back * strain_increment, "z": z} for back in (0, 0.5, 1)]
        end, middle, start = (evaluate([case.potentials.stored], each)[:, 0] for each in at)
        return 2 * middle - (start + end) / 2

    scale = units.modulus * case.size**2 + np.abs(polar(z))
    assert_small(polar(new) - polar(z) + lost, scale)
    assert np.mean(new != z) > 0.05


@pytest.mark.parametrize(
    ("name", "space", "units"),
    [*CASES, *CASES_WITHOUT_FORMULA[:2], *CASES_WITHOUT_FORMULA[-3:-1]],
    ids=label,
)
def test_the_solver_of_a_kernel_equals_newton(name, space, units):
    case = point(name, space, units)
    new, lost = case.formula(*case.states)
    # An iteration ends at an estimated error of 1e-13.
    tolerance = 1e-13 if find_closed_form(case.problem) else 2e-12
    assert_small(new - case.solution[0], case.size + np.abs(new).max(axis=1) + 1e-35, tolerance)
    assert_small(lost - case.solution[1], units.modulus * case.size**2 + lost + 1e-70, tolerance)


def test_formula_does_not_depend_on_the_other_lanes():
    case = point("perfect", "plane_stress", SI)
    order = np.random.default_rng(0).permutation(len(case.size))
    mixed, _ = case.formula(*(array[order] for array in case.states), lanes=2)
    assert_small(mixed - case.formula(*case.states)[0][order], case.size[order], 1e-14)


def test_viscoplasticity_is_the_textbook_radial_return():
    case = point("hardening", "solid", SI)
    material = case.material
    strain, (middle, flow), (mean, growth) = case.midpoint(*case.potentials.layout.slices)
    plastic, accumulated = middle - flow / 2, mean - growth / 2
    trial = 2 * SHEAR * (deviator(strain) - plastic) - material.kinematic_hardening * plastic / 1.5
    radius = np.sqrt(2 / 3) * (YIELD + material.isotropic_hardening * accumulated)
    hardening = (material.kinematic_hardening + material.isotropic_hardening) / 3
    size = np.maximum(length(trial) - radius, 0) / (
        SHEAR + hardening + 2 * material.viscosity / SI.time
    )
    assert_small(flow - trial * (size / np.maximum(length(trial), 1))[:, None, None], case.size)
    assert_small(growth - np.sqrt(2 / 3) * size, case.size)


def test_plane_stress_plasticity_meets_the_flow_rule():
    case = point("perfect", "plane_stress", SI)
    strain, (plastic, flow) = case.midpoint("plastic_strain")
    elastic = strain - plastic
    elastic[:, 2, 2] = -0.3 / 0.7 * (elastic[:, 0, 0] + elastic[:, 1, 1])
    assert_flow_rule(2 * SHEAR * deviator(elastic), flow, np.sqrt(2 / 3) * YIELD, case.size)


def test_two_yield_surfaces_meet_their_flow_rules():
    case = point("two_surfaces", "plane_strain", SI)
    strain, (p, p_flow), (q, q_flow) = case.midpoint("p", "q")
    stress = 2 * SHEAR * (deviator(strain) - p - q)
    assert_flow_rule(stress, p_flow, YIELD, case.size)
    assert_flow_rule(stress - 0.2 * SI.modulus * q, q_flow, YIELD / 2, case.size)


def test_state_dependent_threshold_is_taken_at_the_midpoint():
    case = point("state", "plane_strain", SI)
    strain, (plastic, flow), (accumulated, _) = case.midpoint("p", "a")
    stress = 2 * SHEAR * (deviator(strain) - plastic)
    assert_flow_rule(stress, flow, YIELD + 3 * SI.modulus * accumulated, case.size)


@pytest.mark.parametrize(("name", "exponent"), [("norton", 5), ("steep_norton", 50)])
def test_creep_follows_the_power_law(name, exponent):
    case = point(name, "plane_strain", SI)
    strain, (plastic, flow) = case.midpoint("p")
    stress = 2 * SHEAR * (deviator(strain) - plastic) / YIELD
    expected = SI.strain * stress * length(stress)[:, None, None] ** (exponent - 1)
    assert_small(flow - expected, case.size, 1e-12 * exponent)


SLIPS = np.array([np.diag([1, -1, 0]), [[0, 1, 0], [1, 0, 0], [0, 0, 0]], np.zeros((3, 3))])
SLIPS[2] = SLIPS[1] + np.diag([0, 1, -1])


@pytest.mark.parametrize(
    ("name", "rows", "least", "most"),
    [
        ("tresca", [[1, -1, 0], [0, 1, -1], [1, 0, 1], [0, 0, 1]], -0.5, 0.5),
        ("lopsided", np.eye(3), [-0.3, -1, -1], 1),
    ],
)
def test_polyhedral_dissipation_equals_its_dual_least_squares(name, rows, least, most):
    case = point(name, "plane_strain", SI)
    (strain,), z = case.midpoint(), case.states[2]
    matrix = SHEAR / YIELD * np.einsum("aij,bij->ab", SLIPS, SLIPS)
    forces = 2 * SHEAR / YIELD * np.einsum("aij,nij->na", SLIPS, strain) - 2 * z @ matrix
    whiten, rows = np.linalg.inv(np.linalg.cholesky(matrix)), np.transpose(rows)
    for n in range(0, 3 * COUNT, 20):
        dual = scipy.optimize.lsq_linear(
            whiten @ rows, whiten @ forces[n], (least, most), method="bvls", tol=1e-15
        )
        expected = z[n] + np.linalg.solve(matrix, forces[n] - rows @ dual.x)
        assert_allclose(case.solution[0][n], expected, rtol=0, atol=1e-12 * case.size[n])


def test_scipy_finds_nothing_lower_among_bounds_and_one_sided_rates():
    case = point("one_sided", "plane_strain", SI)
    (strains,), z = case.midpoint(), case.states[2] / SI.strain

    def objective(x, n):
        elastic = deviator(strains[n : n + 1])[0] / SI.strain - np.tensordot(z[n] + x / 2, SLIPS, 1)
        psi = max(x[0] + x[1], 0) + abs(x[1]) / 2 + abs(x[2]) / 3 + max(-x[0], 0) ** 2
        return np.sum(elastic**2) / 1.3 + psi

    for n in range(0, 2 * COUNT, 160):
        found = case.solution[0][n] / SI.strain - z[n]
        lower, upper = np.array([[-np.inf, -2 - z[n, 1], 0], [1, 1 - z[n, 1], np.inf]])
        assert (found >= lower - 1e-14).all() and (found <= upper + 1e-14).all()
        bounds = scipy.optimize.Bounds(lower, upper)
        start = np.clip(found + 0.01, lower, upper)
        best = scipy.optimize.minimize(objective, start, (n,), "SLSQP", bounds=bounds, tol=1e-13)
        assert -1e-11 < best.fun - objective(found, n) < 1e-4


def test_steady_flow_does_not_drift_from_the_formula():
    case = point("perfect", "solid", SI)
    outcome = find_closed_form(case.problem)
    strain_increment = case.strains(np.random.default_rng(3), -2.5, -1)[:64]
    by_newton = by_formula = case.unstrained(64)
    for step in range(1, 1001):
        by_newton, _ = case.newton(step * strain_increment, strain_increment, by_newton)
        state = {
            "strain": step * strain_increment,
            "strain_increment": strain_increment,
            "z": by_formula,
        }
        by_formula = evaluate(outcome, state)[:, :-1]
    assert_small(by_newton - by_formula, 1000 * np.abs(strain_increment).max(axis=1), 1e-12)


@pytest.mark.parametrize("name", ["overlapping", "two_surfaces", "tresca"])
def test_a_resting_point_does_not_move_at_all(name):
    case = point(name, "plane_strain", SI)
    strain = case.strains(np.random.default_rng(1), -300, -1.5)
    new, lost = case.newton(strain, strain, case.unstrained())
    assert not new.any() and not lost.any()


@pytest.mark.parametrize(("rule", "place"), [(Rule.ORIGINAL, 0.5), (Rule.START, 1.0)])
def test_other_rules_take_the_force_at_the_new_strain(rule, place):
    case = Point(catalogue(PLAIN)["maxwell"], "plane_strain", rule=rule)
    strain = case.strains(np.random.default_rng(2), -1, 1)
    new, _ = case.newton(strain, strain, case.unstrained())
    share = 1 / (3 * 2.6 + place)  # The first term is η / (G τ).
    expected = share * deviator(tensor(strain, case.potentials.components))
    assert_allclose(case.potentials.layout.unpack("plastic_strain", new), expected, atol=1e-13)


@pytest.mark.parametrize("curvature", [0.0, -1.0])
def test_a_problem_without_a_minimum_is_reported(curvature):
    material = custom(
        UNIT,
        lambda e, z: UNIT.energy(e) - z.a * e[0, 0] + curvature * z.a**2,
        lambda r, z: abs(r.a),
        a=SCALAR,
    )
    case, strain = Point(material), np.zeros((8, 6))
    strain[:, 0] = [0, 0.5, -0.9, 0.99, 1.01, -2, 5, 1e3]
    for solve in (case.newton, case.formula):
        _, lost = solve(strain, 0 * strain, case.unstrained(8))
        assert np.isnan(lost).tolist() == 4 * [False] + 4 * [True]


def test_a_solution_on_a_corner_away_from_rest_is_reported():
    material = custom(
        UNIT,
        lambda e, z: UNIT.energy(e) + (z.a - e[0, 0]) ** 2 / 2,
        lambda r, z: abs(r.a) + ufl.max_value(abs(r.a) ** 2, abs(r.a) ** 3),
        a=SCALAR,
    )
    case, strain = Point(material), np.zeros((8, 6))
    strain[:, 0] = [0, 0.5, 3.02, 4.1, 50, 3.1, 3.5, -4]  # The corner spans 3.05 to 4.05.
    for solve in (case.newton, case.formula):
        _, lost = solve(strain, 0 * strain, case.unstrained(8))
        assert np.isnan(lost).tolist() == 5 * [False] + 3 * [True]


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("name", ["perfect", "damage"])
def test_a_strain_that_is_not_finite_is_reported(name, bad):
    case, strain = point(name, "plane_stress", SI), np.full((8, 3), 2e-3)
    strain[3, 0] = bad
    for solve in (case.newton, case.formula):
        _, lost = solve(strain, strain, case.unstrained(8))
        assert np.flatnonzero(np.isnan(lost)).tolist() == [3]


def test_arrays_of_the_wrong_width_are_refused():
    case = point("perfect", "solid", SI)
    with pytest.raises(ValueError, match="6 entries"):
        case.newton(np.zeros((4, 3)), np.zeros((4, 3)), case.unstrained(4))


def test_damage_does_not_jump_on_round_off_when_the_strain_returns_to_zero():
    case = Point(catalogue(PLAIN)["brittle"], "plane_stress")
    strain_increment = case.strains(np.random.default_rng(4), 0, 1)
    new, _ = case.formula(0 * strain_increment, strain_increment, case.unstrained())
    assert not new.any()


@pytest.mark.parametrize("varies", [False, True])
@pytest.mark.parametrize(
    "degrade",
    [
        lambda w, d, k: ((1 - d) ** 2 + k) * w,
        lambda w, d, k: (1 - d) ** 2 * w + k * w,
        lambda w, d, k: (1 + k) * w - d * w,
    ],
)
@pytest.mark.parametrize("residual", [0.0, 1e-3])
def test_plane_stress_survives_total_damage(degrade, residual, varies):
    mesh = domain(2)
    elasticity = Isotropic(2.0, ufl.SpatialCoordinate(mesh)[0] if varies else 0.3)

    def stored(e, z):
        return degrade(elasticity.energy(e), z.d, residual) + z.d

    material = custom(elasticity, stored, lambda r, z: r.d**2 + within(z.d, 0, 1), d=SCALAR)
    potentials = Potentials(material, mesh, PlaneStress(2))
    assert find_closed_form(Increment(potentials, Step(Rule.CENTRED, 0.1))) is not None
    d = np.array([0, 0.4, 1])
    state = {"strain": np.array([1.0, 0, 0]), "z": d[:, None], "parameter": np.array([0.3])}
    expected = np.outer(degrade(2 / 0.91, d, residual), [1, 0.3, 0])
    assert_allclose(evaluate(potentials.stress, state), expected, atol=1e-14)


def test_plane_stress_keeps_damage_that_changes_the_poisson_ratio():
    def stored(e, z):
        return ufl.tr(e) ** 2 / 2 + (1 - z.d) * ufl.inner(e, e)

    potentials = potentials_of(custom(UNIT, stored, lambda r, z: r.d**2, d=SCALAR), "plane_stress")
    stress = evaluate(potentials.stress, {"strain": np.array([1.0, 0, 0]), "z": np.array([0.75])})
    assert_allclose(stress, [1 / 3 + 1 / 2, 1 / 3, 0], atol=1e-14)


@pytest.mark.parametrize(
    ("constraint", "kept"),
    [
        (lambda r, z: accumulates(r.a, norm(r.v)), 2),
        (lambda r, z: accumulates(r.v[2], r.a), 3),
        (lambda r, z: within(r.v[2], lower=1), 3),
        (lambda r, z: within(z.v[2], lower=0.1), 3),
    ],
)
def test_components_that_a_constraint_drives_are_kept_in_the_plane(constraint, kept):
    material = custom(
        UNIT,
        lambda e, z: UNIT.energy(e) + (z.a - e[0, 0]) ** 2 + ufl.inner(z.v, z.v),
        lambda r, z: r.a**2 + constraint(r, z),
        a=SCALAR,
        v=VECTOR,
    )
    assert len(potentials_of(material, "plane_strain").layout.bases["v"]) == kept


@pytest.mark.parametrize(
    ("dissipation", "message"),
    [
        (lambda r, z: z.a * within(r.a, lower=0), "terms of their own"),
        (lambda r, z: within(r.a + r.b, lower=0), "one scalar internal variable"),
        (lambda r, z: accumulates(r.a, r.b**2), "weighted sum"),
        (lambda r, z: accumulates(r.a, norm(r.p)) + within(z.a, upper=1), "cannot also be bounded"),
        (lambda r, z: ufl.max_value(norm(r.p), abs(r.a)), "has a corner"),
        (lambda r, z: positive_part(r.a + r.b**2), "has a corner"),
        (lambda r, z: positive_part(norm(r.p) - 1), "has a corner"),
        (lambda r, z: r.p, "scalar UFL expression"),
        (lambda r, z: ufl.grad(r.a)[0] ** 4, "quadratic term"),
        (lambda r, z: ufl.grad(z.a)[0] ** 2 * r.a**2, "Nothing else is nonlocal"),
    ],
)
def test_what_cannot_be_solved_is_refused(dissipation, message):
    kinds = {"a": SCALAR, "b": SCALAR, "p": DEVIATORIC}
    with pytest.raises(InputError, match=message):
        potentials_of(custom(UNIT, lambda e, z: UNIT.energy(e), dissipation, **kinds))
