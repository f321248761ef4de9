/* The laws of friction, for a batch of contacts. */
enum { EARLY_STEPS = 3, MOST_ITERATIONS = 100, MOST_RESULTS = PREPARED > 2 * VARIABLES ? PREPARED : 2 * VARIABLES };
/* Newton's method ends with a step of at most this share of the speed, and leaves about its square. */
static const double LAST_STEP = 1e-3;

/* Some results of a stage, each lane by the law of its part. */
INLINE void by_laws(const Surface *s, const Parts *parts, Stage stage, const Point *point, int count, vec *out) {
  EACH(i, count) out[i] = splat(0);
  FOR(law, LAWS) {
    const vec has_law = LAWS > 1 ? both(parts->is_real, 0.5 - v_fabs(parts->law - (double)law)) : splat(1);
    if (!any_positive(has_law)) continue;
    vec found[MOST_RESULTS] = {0};
    by_law(stage, law, point, s->k, found);
    EACH(i, count) out[i] = LAWS > 1 ? v_where(has_law, found[i], out[i]) : found[i];
  }
}

/* The mean over the parts, and its derivative by the speed. It is NaN if a law gives less than 0. */
INLINE vec strength(const Surface *s, const Parts *parts, int count, vec prepared[][PREPARED], vec speed,
                    vec *slope) {
  vec sliding[3] = {[2] = speed}, total = *slope = splat(0);
  FOR(n, count) {
    vec out[2];
    by_laws(s, parts + n, STRENGTH, &(Point){.sliding = sliding, .prepared = prepared[n]}, 2, out);
    const vec is_valid = v_where(-out[0], splat(0), is_finite(out[0]));
    total += both(parts[n].is_real, v_where(is_valid, parts[n].share * out[0], splat(NAN)));
    *slope += both(parts[n].is_real, parts[n].share * out[1]);
  }
  return total;
}

/* In the lanes that are open, the speeds x with x + compliance * strength = free, or 0 where the faces
   stick, by a bracketed Newton's method from `new_speed`. Where the compliance is zero, it gives that
   strength too.

   The law is taken half a step before x. The mean of the last two speeds would be of second order
   too, but would never damp an oscillation from step to step. */
static vec sliding_speeds(const Surface *s, int64_t batch, vec is_open, vec free, vec *of_held) {
  const Contacts *c = s->contacts + batch;
  const Parts *parts = s->parts + s->first_parts[batch];
  const int count = s->first_parts[batch + 1] - s->first_parts[batch];
  const vec zero = splat(0), one = splat(1), compliance = c->compliance[1], past = 0.25 * c->speed_before;
  const vec sliding[] = {pressure_of(c), c->slip};
  vec prepared[count][PREPARED], low = -one, high = free, speeds = zero, slope;
  FOR(n, count)
    by_laws(s, parts + n, PREPARATION, &(Point){sliding, parts[n].z, parts[n].coefficient}, PREPARED, prepared[n]);
  vec x = both(is_open, v_where(compliance, v_where(free - c->new_speed, c->new_speed, free), free));
  FOR(iteration, MOST_ITERATIONS) {
    const vec y = 0.75 * x + past, limit = strength(s, parts, count, prepared, y, &slope);
    const vec total = x + compliance * limit, lack = free - total;
    /* Without a slope, the step leaves the bracket. */
    const vec step = v_where(is_finite(slope), lack / (1 + 0.75 * compliance * slope), 1e200 * lack);
    const vec sticks = v_where(x, zero, -lack);
    if (!iteration) *of_held = limit;
    speeds = v_where(is_open, v_where(sticks, zero, v_where(-(x + step), zero, x + step)), speeds);
    is_open = v_where(sticks, zero, both(v_fabs(step) - LAST_STEP * y, is_open));
    if (!DEPENDS_ON_SPEED || !any_positive(is_open)) return speeds;

    low = v_where(lack, x, low), high = v_where(lack, high, x);
    vec next = x + step;
    /* For a law that spans many decades, long steps are taken in the logarithm of the speed. That suits
       a logarithmic law. For a power law, later ones take the logarithm of the total too. */
    const vec is_steep = iteration < EARLY_STEPS ? 0.75 * compliance * slope - 1 : both(slope, v_fabs(step) - 0.02 * y);
    const vec is_far = both(is_steep, both(y, is_open));
    if (any_positive(is_far)) {
      vec exponent = both(is_far, 0.75 * step / y);
      if (iteration >= EARLY_STEPS) exponent *= both(is_far, total / lack) * v_log(v_where(is_far, free / total, one));
      const vec far = (y * v_exp(exponent) - past) * (1 / 0.75);
      next = v_where(is_far, v_where(both(lack, far - x - lack), x + lack, far), next);
    }
    const vec middle = (both(low, low) + high) / 2;
    const vec if_short = v_where(-low, zero, middle); /* Rest is tried once. */
    next = v_where(next - both(low, low), v_where(next - high, middle, next), if_short);
    x = v_where(is_open, next, x);
  }
  return v_where(is_open, x, speeds);
}

/* Solves from the old variables the evolution that is linearised about `at`, in each variable by itself. */
INLINE void integrate(const Surface *s, const Parts *parts, const vec *sliding, const vec *at, double time, vec *z) {
  vec out[2 * VARIABLES];
  by_laws(s, parts, EVOLUTION, &(Point){sliding, at, parts->coefficient}, 2 * VARIABLES, out);
  EACH(i, VARIABLES) {
    const vec old = parts->z_before[i], slope = both(is_finite(out[2 * i + 1]), out[2 * i + 1]);
    z[i] = both(parts->is_real, old + time * v_exprel(time * slope) * (out[2 * i] + slope * (old - at[i])));
  }
}

/* Step 2 of the parts of a batch, after their slip has moved. Returns where it has failed. */
INLINE vec evolve(const Surface *s, int64_t batch, double step) {
  const Contacts *c = s->contacts + batch;
  const vec sliding[] = {pressure_of(c), c->slip - step / 2 * c->speed, c->speed};
  vec failed = splat(0), middle[VARIABLES];
  for (Parts *parts = s->parts + s->first_parts[batch]; parts < s->parts + s->first_parts[batch + 1]; parts++) {
    EACH(i, VARIABLES) parts->z_before[i] = parts->z[i];
    integrate(s, parts, sliding, parts->z_before, step / 2, middle);
    integrate(s, parts, sliding, middle, step, parts->z);
    EACH(i, VARIABLES) failed += negation(is_finite(parts->z[i]));
  }
  return both(is_finite(c->speed), failed);
}
