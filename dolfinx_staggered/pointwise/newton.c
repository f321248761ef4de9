/* Step 2 for any convex potentials, one point at a time, by the method of multipliers.

   Newton's method minimises the envelope of envelope.c in the box of the bounds. Then the
   multipliers take the forces of the springs, the springs stiffen, and so on until they no longer
   stretch. Every test compares a force with its own round-off, so no unit or scale is assumed. */

static const double FIRST_PENALTY = 1e4; /* over the stiffness of the unknowns */
static const double PENALTY_GROWTH = 1e3;
static const double NEGLIGIBLE = 1e-300;

/* Newton's step with the `held` unknowns fixed, by Gaussian elimination. It leaves out each
   component of the force that is round-off, so it is zero at the solution, however singular the
   Hessian. Its pivots are made positive, so it leads downhill where f is flat or not convex. */
static void newton_step(const Envelope *s, double hessian[ALL][ALL], const double *noise,
                        const int *held, double *step) {
  double a[N][N], force[N], error[N];
  FOR(i, N) {
    FOR(j, N) a[i][j] = held[i] || held[j] ? 0 : hessian[i][j];
    force[i] = held[i] ? 0 : -s->gradient[i], error[i] = noise[i];
  }
  FOR(i, N) {
    const double least = DBL_EPSILON * (4 * fabs(hessian[i][i]) + s->stiffness[i]);
    const double pivot = larger(least, fabs(a[i][i])), inverse = 1 / pivot;
    step[i] = fabs(force[i]) <= error[i] + NEGLIGIBLE * pivot ? 0 : force[i] * inverse;
    for (int r = i + 1; r < N; r++) {
      const double factor = a[i][r] * inverse;
      for (int j = r; j < N; j++) a[r][j] -= factor * a[i][j];
      force[r] -= factor * force[i], error[r] += fabs(factor) * error[i];
      a[i][r] = factor;
    }
  }
  for (int i = N - 1; i >= 0; i--) for (int j = i + 1; j < N; j++) step[i] -= a[i][j] * step[j];
}

/* The step over the unknowns that their bounds let go. Returns its largest entry. */
static double feasible_step(const Envelope *s, const double *noise, double *step) {
  double hessian[ALL][ALL], largest = 0;
  int held[N] = {0}, is_driven = 0;
  FOR(j, N) step[j] = -s->gradient[j];
  for (int pass = 0;; pass++) {
    int more = pass == 0;
    FOR(j, N) {
      const double at = s->p->delta[j];
      const int leaves = (at <= s->lower[j] && step[j] < 0) || (at >= s->upper[j] && step[j] > 0);
      more |= leaves && !held[j];
      held[j] |= leaves;
      is_driven |= !held[j] && !(fabs(s->gradient[j]) <= noise[j]);
    }
    if (!is_driven) return 0;
    if (!more) break;
    if (pass == 0) envelope_hessian(s, hessian);
    newton_step(s, hessian, noise, held, step);
  }
  FOR(j, N) largest = isnan(step[j]) || fabs(step[j]) > largest ? fabs(step[j]) : largest;
  return largest;
}

/* Moves along the step, inside the box, to where most of the slope is gone. Round-off would mask
   the values of f long before it masks the slope. */
static void line_search(Envelope *s, const double *step, double largest, const double *noise) {
  double start[N], first_y[R1], y_step[R1] = {0}, reach[N], direction[N];
  double farthest = INFINITY, first_slope = 0, flat = 0;
  FOR(j, N) {
    start[j] = s->p->delta[j], direction[j] = step[j] / largest;
    reach[j] = step[j] == 0 ? INFINITY : ((step[j] > 0 ? s->upper[j] : s->lower[j]) - start[j]) / step[j];
    farthest = smaller(farthest, reach[j]);
    first_slope += s->gradient[j] * direction[j], flat += noise[j] * fabs(direction[j]);
    FOR(r, ROWS) y_step[r] += s->rows[r][j] * step[j];
  }
  FOR(r, ROWS) first_y[r] = s->y[r];
  flat = larger(0.1 * fabs(first_slope), smaller(flat, 0.5 * fabs(first_slope)));
  double share = smaller(1, farthest), low = 0, high = INFINITY, low_slope = first_slope, high_slope = 0;
  double stride = 2;
  FOR(attempt, 200) {
    FOR(j, N) {
      const double bound = step[j] > 0 ? s->upper[j] : s->lower[j];
      s->p->delta[j] = share < reach[j] ? start[j] + share * step[j] : bound;
    }
    FOR(r, ROWS) s->y[r] = first_y[r] + share * y_step[r];
    evaluate(s);
    double slope = 0;
    FOR(j, N) slope += s->gradient[j] * direction[j];
    if (fabs(slope) <= flat || (slope < 0 && share == farthest)) return;
    if (slope < 0) low = share, low_slope = slope;
    else high = share, high_slope = slope;
    if (low >= (1 - 2 * DBL_EPSILON) * high) return;
    const double secant = low + (high - low) * (low_slope / (low_slope - high_slope));
    if (isinf(high)) share = smaller(low * stride, farthest), stride = smaller(2 * stride, 1e3);
    else if (attempt % 3 == 0 && secant > low && secant < high) share = secant;
    else if (low == 0) share = high / stride, stride = smaller(2 * stride, 1e3);
    else share = high > 4 * low ? sqrt(low) * sqrt(high) : (low + high) / 2;
  }
}

static int minimise_envelope(Envelope *s) {
  evaluate(s);
  FOR(iteration, 100) {
    double noise[ALL], step[N];
    gradient_noise(s, noise);
    /* The bound on the noise is of first order, so the tolerance gives way a little. */
    FOR(j, N) noise[j] = (1 + iteration) * DBL_EPSILON * noise[j] + NEGLIGIBLE;
    FOR(j, N) if (!isfinite(noise[j] + s->gradient[j])) return 0;
    const double largest = feasible_step(s, noise, step);
    if (largest == 0) return s->is_settled && !s->is_cornered;
    if (!isfinite(largest)) return 0;
    line_search(s, step, largest, noise);
    FOR(j, N) s->travel[j] = larger(s->travel[j], fabs(s->p->delta[j]));
  }
  return 0;
}

/* Starts from rest. `scale` is about how far the forces on each unknown could move it. */
static void start_at_rest(Envelope *s, double *scale) {
  double second[ALL][ALL], noise[ALL], force[N], compliance[N];
  FOR(j, N) s->p->delta[j] = smaller(larger(0, s->lower[j]), s->upper[j]);
  FOR(c, KINKS) s->p->kink[c] = 0;
  slopes(s->p, s->k, force);
  force_noise(s->p, s->k, noise);
  second_partials(s->p, s->k, &second[0][0]);
  FOR(j, N) {
    const double curvature = isfinite(second[j][j]) ? fabs(second[j][j]) : 0;
    const double range = s->upper[j] - s->lower[j];
    const double span = range > 0 && isfinite(range) ? range : curvature > 0 ? 1e30 : 1;
    const double stiffness = larger(curvature, noise[j] / span);
    s->stiffness[j] = stiffness > 0 ? larger(stiffness, 1e-250) : 1;
    compliance[j] = 1 / s->stiffness[j], scale[j] = noise[j] * compliance[j];
  }
  /* The multipliers take up what they can of the force. That settles most resting points. */
  FOR(c, KINKS) {
    double softest = 0;
    ROWS_OF(r, c) {
      double give = 0, pull = 0;
      s->y[r] = 0;
      FOR(j, N) {
        s->y[r] += s->rows[r][j] * s->p->delta[j];
        give += s->rows[r][j] * compliance[j] * s->rows[r][j];
        pull -= s->rows[r][j] * compliance[j] * force[j];
      }
      s->multiplier[r] = give > 0 && (pull > 0 || !one_sided[c]) ? pull / give : 0;
      FOR(j, N) force[j] += s->multiplier[r] * s->rows[r][j];
      softest = larger(softest, give);
    }
    s->penalty[c] = softest > 0 ? FIRST_PENALTY / softest : 1;
  }
}

/* The least change in the y of kink c that counts. */
static double resolution(const Envelope *s, const double *scale, int c) {
  double size = 0;
  ROWS_OF(r, c) FOR(j, N) {
    size += fabs(s->rows[r][j]) * (DBL_EPSILON * (s->travel[j] + 0.01 * scale[j]) + 1e3 * NEGLIGIBLE);
  }
  return size + NEGLIGIBLE;
}

/* Returns whether the multipliers were right already. */
static int update_multipliers(Envelope *s, const double *scale) {
  int all_right = 1;
  FOR(c, KINKS) {
    double change[R1];
    ROWS_OF(r, c) {
      change[r] = (s->tension[c] * s->normal[r] - s->multiplier[r]) / s->penalty[c];
      s->multiplier[r] = s->tension[c] * s->normal[r];
    }
    if (norm_of(change, c) <= resolution(s, scale, c)) continue;
    s->penalty[c] *= PENALTY_GROWTH, all_right = 0;
  }
  return all_right;
}

/* Whether the stationary point is no minimum, as far as that shows. */
static int is_spurious(const Envelope *s, const double *scale) {
  /* Without a minimum the unknowns run off, until their round-off hides the force. */
  double drive = 0, reached = 0, both[2 * K1];
  FOR(j, N) {
    const double root = sqrt(s->stiffness[j]);
    drive = larger(drive, root * scale[j]);
    if (isinf(s->upper[j] - s->lower[j])) reached = larger(reached, root * fabs(s->p->delta[j]));
  }
  if (reached > 1e12 * drive + 1e-140) return 1;
  /* On a concave kink the multiplier has seen only one side. */
  resistances(s->p, s->k, both);
  FOR(c, KINKS) if (both[c] < 0 && norm_of(s->y, c) <= 16 * resolution(s, scale, c)) return 1;
  return 0;
}

/* Makes rest exact, and the kinks those of delta. */
static void remove_springs(Envelope *s, const double *scale) {
  double *delta = s->p->delta, y[R1] = {0};
  FOR(c, KINKS) {
    if (s->p->kink[c] != 0 || (one_sided[c] && s->length[c] == 0)) continue;
    const double least = 32 * resolution(s, scale, c);
    ROWS_OF(r, c) FOR(j, N) {
      const int is_free = delta[j] > s->lower[j] && delta[j] < s->upper[j];
      if (is_free && s->rows[r][j] != 0 && fabs(s->rows[r][j] * delta[j]) <= least) delta[j] = 0;
    }
  }
  FOR(r, ROWS) FOR(j, N) y[r] += s->rows[r][j] * delta[j];
  FOR(c, KINKS) s->p->kink[c] = one_sided[c] ? larger(0, y[first_row[c]]) : norm_of(y, c);
}

static void solve_at_state(Point *p, const double *k, double *out) {
  Envelope s = {.p = p, .k = k};
  double scale[N];
  kink_rows(p, k, &s.rows[0][0]);
  lower_bounds(p, k, s.lower);
  upper_bounds(p, k, s.upper);
  start_at_rest(&s, scale);
  int converged = 0;
  for (int round = 0; round < 12 && !converged; round++) {
    converged = minimise_envelope(&s);
    converged &= update_multipliers(&s, scale);
  }
  converged = converged && !is_spurious(&s, scale);
  remove_springs(&s, scale);
  p->reaction[0] = 0;
  FOR(j, N) {
    const int is_held = p->delta[j] <= s.lower[j] || p->delta[j] >= s.upper[j];
    if (is_held) p->reaction[0] -= s.gradient[j] * p->delta[j];
  }
  outcome(p, k, out);
  if (!converged) out[VARIABLES] = NAN;
}
