/* Step 2 by formula, in all lanes at once. */

#if HAS_EQUATION
/* The root of the increasing function size_equation, by Newton's method inside a bracket.
   It is zero where the point rests, and NaN where the iteration fails. */
static void find_size(Point *p, const double *k) {
  enum { RESIDUAL, SLOPE, ELASTIC_SLOPE };
  vec f[3];
  p->size[0] = splat(0);
  size_equation(p, k, f);
  vec open = v_where(-f[RESIDUAL], splat(1), splat(0));
  /* A power law has no finite slope at rest, so the first step leaves its curvature out. */
  const vec guess = -f[RESIDUAL] / f[ELASTIC_SLOPE];
  vec size = v_where(open, guess, v_where(f[RESIDUAL] + 1, splat(0), splat(NAN)));
  vec low = splat(0), high = splat(INFINITY);
  for (int iteration = 0; iteration < 150 && any_positive(open); iteration++) {
    p->size[0] = size;
    size_equation(p, k, f);
    /* A resistance that overflows gives NaN, and counts as too high. */
    low = v_where(-f[RESIDUAL], size, low);
    high = v_where(-f[RESIDUAL], high, size);
    const vec newton = size - f[RESIDUAL] / f[SLOPE];
    /* On an exponential Newton's method crawls, so a long search also halves the bracket. */
    const int halves = iteration > 8 && iteration % 2;
    const vec inside = halves ? splat(0) : v_where(newton - low, high - newton, splat(0));
    const vec middle = v_where(low, v_sqrt(low) * v_sqrt(high), high / 64);
    const vec fallback = v_where(1e300 - high, middle, 4 * low);
    const vec closed = 1e-17 * guess + 4e-16 * low - (high - low);
    const vec solved = v_where(1e-14 - v_abs(f[RESIDUAL]), splat(1), closed);
    size = v_where(open, v_where(inside, newton, v_where(solved, size, fallback)), size);
    /* A bracket that closes on a jump has found a corner, where the dissipation is not known. */
    const vec jump = v_abs(f[RESIDUAL]) * low - 1e-8 * guess;
    size = v_where(v_where(open, v_where(solved, jump, splat(0)), splat(0)), splat(NAN), size);
    open = v_where(solved, splat(0), open);
  }
  p->size[0] = v_where(open, splat(NAN), size);
}
#endif

INLINE void solve_at_state(Point *p, const double *k, vec *out) {
#if HAS_EQUATION
  find_size(p, k);
#endif
  outcome(p, k, out);
#if HAS_EQUATION
  out[VARIABLES] += 0 * p->size[0]; /* carries a NaN past the selections */
#endif
}
