/* Step 2 for any convex potentials, one point at a time (LANES is 1).

   It minimises f(delta, kink(delta)) in a box. A kink is |y| or max(y, 0), where y = rows delta.
   Each is rounded off through the length sqrt(|y|^2 + width^2), and the widths shrink to round-off
   along a path. The unit normals y / length are unknowns of their own, as in a primal-dual
   interior point method, so Newton's method stays quick at a kink, and its matrix has no large
   entries. A line search on the slope, which round-off does not mask, safeguards it. */
#include <float.h>
#include <string.h>

enum { N = UNKNOWNS, ALL = UNKNOWNS + KINKS, SYSTEM = UNKNOWNS + ROWS };
#define K1 AT_LEAST_ONE(KINKS)
#define R1 AT_LEAST_ONE(ROWS)
#define ROWS_OF(r, c) for (int r = first_row[c]; r < first_row[c + 1]; r++)
static const double NARROWEST = 1e-21;

typedef struct {
  Point *p;
  const double *k;
  double rows[R1][N], lower[N], upper[N];
  double scale[N];                     /* the change of delta whose round-off is its tolerance */
  double width[K1], length[K1], y[R1]; /* the rounded kinks */
  double normal[R1];                   /* the estimate of y / length */
  double kink_slope[K1][N];            /* d kink / d delta */
  double partial[ALL], gradient[N];    /* of f, and of the whole objective */
} Problem;

static void move_to(Problem *s, const double *delta) {
  FOR(j, N) s->p->delta[j] = delta[j];
  FOR(c, KINKS) {
    double square = s->width[c] * s->width[c];
    ROWS_OF(r, c) {
      s->y[r] = 0;
      FOR(j, N) s->y[r] += s->rows[r][j] * delta[j];
      square += s->y[r] * s->y[r];
    }
    const double length = s->length[c] = sqrt(square), y = s->y[first_row[c]];
    const double ahead = y > 0 ? length + y : s->width[c] * (s->width[c] / (length - y));
    s->p->kink[c] = one_sided[c] ? ahead / 2 : length;
    FOR(j, N) {
      s->kink_slope[c][j] = 0;
      ROWS_OF(r, c) s->kink_slope[c][j] += s->rows[r][j] * (one_sided[c] ? ahead / 2 : s->y[r]) / length;
    }
  }
  partials(s->p, s->k, s->partial);
  FOR(j, N) {
    s->gradient[j] = s->partial[j];
    FOR(c, KINKS) s->gradient[j] += s->partial[N + c] * s->kink_slope[c][j];
  }
}

/* Gaussian elimination with scaled partial pivoting; the last column becomes the solution. */
static void solve_system(double a[SYSTEM][SYSTEM + 1]) {
  FOR(i, SYSTEM) {
    double largest = 0;
    FOR(j, SYSTEM) largest = fabs(a[i][j]) > largest ? fabs(a[i][j]) : largest;
    FOR(j, SYSTEM + 1) a[i][j] *= 1 / largest;
  }
  FOR(i, SYSTEM) {
    int best = i;
    for (int r = i + 1; r < SYSTEM; r++) best = fabs(a[r][i]) > fabs(a[best][i]) ? r : best;
    for (int j = i; j <= SYSTEM; j++) {
      const double kept = a[i][j];
      a[i][j] = a[best][j], a[best][j] = kept;
    }
    for (int r = i + 1; r < SYSTEM; r++) {
      const double factor = a[r][i] / a[i][i];
      if (factor != 0) for (int j = i + 1; j <= SYSTEM; j++) a[r][j] -= factor * a[i][j];
    }
  }
  for (int i = SYSTEM - 1; i >= 0; i--) {
    for (int j = i + 1; j < SYSTEM; j++) a[i][SYSTEM] -= a[i][j] * a[j][SYSTEM];
    a[i][SYSTEM] /= a[i][i];
  }
}

/* The Hessian of the objective, without the curvature of the kinks themselves. */
static void smooth_hessian(const Problem *s, double second[ALL][ALL], double hessian[N][N]) {
  FOR(i, N) FOR(j, N) {
    hessian[i][j] = second[i][j];
    FOR(c, KINKS) {
      hessian[i][j] += second[i][N + c] * s->kink_slope[c][j] + second[j][N + c] * s->kink_slope[c][i];
      FOR(e, KINKS) hessian[i][j] += s->kink_slope[c][i] * second[N + c][N + e] * s->kink_slope[e][j];
    }
  }
}

/* Newton's step and the normals after it, with the `held` unknowns fixed. The unknowns of the
   system are step / scale, and the new normals less y / length. */
static void newton_step(const Problem *s, double hessian[N][N], const int *held, double *step,
                        double *normal) {
  double a[SYSTEM][SYSTEM + 1] = {{0}};
  FOR(i, N) {
    FOR(j, N) a[i][j] = held[i] ? i == j : hessian[i][j] * s->scale[j];
    a[i][SYSTEM] = held[i] ? 0 : -s->gradient[i];
  }
  FOR(c, KINKS) ROWS_OF(r, c) {
    const double length = s->length[c];
    const double weight = fmax(s->partial[N + c], 0) * (one_sided[c] ? 0.5 : 1);
    a[N + r][N + r] = -length;
    FOR(j, N) {
      double across = s->rows[r][j];
      ROWS_OF(t, c) across -= (s->normal[r] * s->y[t] + s->y[r] * s->normal[t]) / (2 * length) * s->rows[t][j];
      a[N + r][j] = held[j] ? 0 : across * s->scale[j];
      a[j][N + r] = held[j] ? 0 : weight * s->rows[r][j];
    }
  }
  solve_system(a);
  FOR(j, N) step[j] = held[j] ? 0 : a[j][SYSTEM] * s->scale[j];
  FOR(c, KINKS) ROWS_OF(r, c) normal[r] = s->y[r] / s->length[c] + a[N + r][SYSTEM];
}

/* The step over the unknowns that their bounds let go. Returns the slope along it. */
static double feasible_step(const Problem *s, double hessian[N][N], double *step, double *normal) {
  int held[N] = {0};
  FOR(j, N) step[j] = -s->gradient[j];
  for (int pass = 0, more = 1; more; pass++) {
    more = pass == 0;
    FOR(j, N) {
      const double at = s->p->delta[j];
      const int leaves = (at <= s->lower[j] && step[j] < 0) || (at >= s->upper[j] && step[j] > 0);
      more |= leaves && !held[j];
      held[j] |= leaves;
    }
    if (more) newton_step(s, hessian, held, step, normal);
  }
  double slope = 0;
  FOR(j, N) slope += s->gradient[j] * step[j];
  return slope;
}

/* Moves along the step, inside the box, until the slope is no longer clearly positive. */
static void line_search(Problem *s, double *delta, const double *step, double first_slope) {
  double reach[N], trial[N], low = 0, high = 1;
  FOR(j, N) {
    reach[j] = step[j] ? ((step[j] > 0 ? s->upper[j] : s->lower[j]) - delta[j]) / step[j] : 2;
    high = fmin(high, reach[j]);
  }
  double share = high;
  FOR(attempt, 120) {
    FOR(j, N) trial[j] = share < reach[j] ? delta[j] + share * step[j] : step[j] > 0 ? s->upper[j] : s->lower[j];
    move_to(s, trial);
    double slope = 0;
    FOR(j, N) slope += s->gradient[j] * step[j];
    if (slope <= -0.1 * first_slope && (attempt == 0 || slope >= 0.5 * first_slope)) break;
    *(slope < 0 ? &low : &high) = share;
    if (high - low <= DBL_EPSILON * high) break;
    share = (low + high) / 2;
  }
  memcpy(delta, trial, sizeof trial);
}

/* Sets the scales from the round-off of the driving forces. Returns whether there is any force. */
static int set_scales(Problem *s, double second[ALL][ALL], const double *noise) {
  int driven = 0;
  FOR(j, N) {
    const double delta = fabs(s->p->delta[j]);
    const double scale = second[j][j] > 0 ? noise[j] / second[j][j] : noise[j] > 0;
    s->scale[j] = fmax(fmin(scale, s->upper[j] - s->lower[j]) + delta, 1e-120);
    driven |= !(s->scale[j] < 1e-100) || isnan(noise[j]);
  }
  return driven;
}

static void set_widths(Problem *s, double narrowing) {
  FOR(c, KINKS) {
    s->width[c] = 1e-145;
    /* Where y is a difference, it cannot be resolved below the round-off of its terms. */
    ROWS_OF(r, c) FOR(j, N) s->width[c] += fabs(s->rows[r][j]) * (narrowing * s->scale[j] + 4e-15 * fabs(s->p->delta[j]));
  }
}

/* Whether the step stays in the range where Newton's model of the rounded kinks holds. */
static int is_centred(const Problem *s, const double *step, const double *normal) {
  FOR(c, KINKS) {
    double moved = 0, size = 0;
    ROWS_OF(r, c) {
      double change = 0;
      FOR(j, N) change += s->rows[r][j] * step[j];
      moved += change * change, size += normal[r] * normal[r];
    }
    if (!(moved <= 0.09 * s->length[c] * s->length[c] && size < 1.1)) return 0;
  }
  return 1;
}

static void set_normals(Problem *s, const double *normal) {
  FOR(c, KINKS) {
    double size = 0;
    ROWS_OF(r, c) size += normal[r] * normal[r];
    ROWS_OF(r, c) s->normal[r] = normal[r] / fmax(1, sqrt(size));
  }
}

static int minimise(Problem *s, double *delta) {
  double second[ALL][ALL], hessian[N][N], noise[N], step[N], normal[R1], narrowing = 1e-3;
  FOR(j, N) delta[j] = fmin(fmax(0, s->lower[j]), s->upper[j]), s->scale[j] = 0;
  FOR(r, ROWS) s->normal[r] = 0;
  FOR(j, N) s->p->delta[j] = delta[j];
  set_widths(s, 0);
  move_to(s, delta);
  FOR(iteration, 300) {
    second_partials(s->p, s->k, &second[0][0]);
    force_noise(s->p, s->k, noise);
    if (!set_scales(s, second, noise)) return 1;
    if (KINKS > 0) {
      /* Most points rest, so the first iteration tries that, at the narrowest width. */
      set_widths(s, iteration == 0 ? NARROWEST : narrowing);
      move_to(s, delta);
      second_partials(s->p, s->k, &second[0][0]);
    }
    smooth_hessian(s, second, hessian);
    FOR(j, N) if (!(second[j][j] > 0)) hessian[j][j] += 1e-10 * noise[j] / s->scale[j] + 1e-300;
    double slope = feasible_step(s, hessian, step, normal), largest = 0;
    FOR(j, N) largest = isnan(step[j]) ? INFINITY : fmax(largest, fabs(step[j]) / s->scale[j]);
    const int is_small = largest <= 2e-14, centred = is_centred(s, step, normal);
    if (KINKS > 0 && iteration == 0) {
      int rests = largest < 1e-18;
      FOR(c, KINKS) {
        double size = 0;
        ROWS_OF(r, c) size += normal[r] * normal[r];
        rests &= size <= 1;
      }
      if (rests) return 1;
      continue;
    }
    if (is_small && centred && (KINKS == 0 || narrowing <= NARROWEST)) {
      FOR(j, N) delta[j] = fmin(fmax(delta[j] + step[j], s->lower[j]), s->upper[j]);
      move_to(s, delta);
      return 1;
    }
    /* Where f is not convex, a shifted Hessian gives a way down. */
    for (double shift = 1e-3; !is_small && !(slope < 0); shift *= 10) {
      if (shift > 1e12) return 0;
      FOR(j, N) hessian[j][j] += shift * (fabs(second[j][j]) + noise[j] / s->scale[j]);
      slope = feasible_step(s, hessian, step, normal);
    }
    set_normals(s, normal);
    line_search(s, delta, step, slope);
    if (centred) narrowing = fmax(1e-3 * narrowing, NARROWEST);
  }
  return 0;
}

static void solve_at_state(Point *p, const double *k, double *out) {
  Problem s = {.p = p, .k = k};
  double delta[N];
  kink_rows(p, k, &s.rows[0][0]);
  lower_bounds(p, k, s.lower);
  upper_bounds(p, k, s.upper);
  const int converged = minimise(&s, delta);
  p->reaction[0] = 0;
  FOR(j, N) {
    if (delta[j] <= s.lower[j] || delta[j] >= s.upper[j]) p->reaction[0] -= s.gradient[j] * delta[j];
    /* What is left of a resting unknown is the rounding of its kink. */
    else if (fabs(delta[j]) < 1e-18 * s.scale[j]) p->delta[j] = 0;
  }
  outcome(p, k, out);
  if (!converged) out[VARIABLES] = NAN;
}
