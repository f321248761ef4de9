/* Several equations, by Newton's method on the unknowns that their bounds let go.

   A step ends at the first bound in its way, and that unknown is held until a whole step has been
   taken. For a convex quadratic problem this is the active-set method, which ends. Later steps,
   unless they shrink, are shortened until they lower the residuals, each measured against its
   own round-off. */
enum { N = UNKNOWNS, MOST_ITERATIONS = 30 + 3 * N, PLAIN_ITERATIONS = 3, MOST_RETREATS = 24 };

static const double SHORT_STEP = 0.02;

typedef struct {
  Point point;
  vec base[X1], step[X1];      /* where the last step began, and the step */
  vec residual[X1], noise[X1]; /* there; the residual is zero for what did not move */
  vec moved[X1], stiffness[X1], at_rest[X1], share, retreats, pauses;
  vec size; /* the relative change of the last step */
} Search;

/* Vectors take turns, so that the CPU has work while one waits. They must fit its first cache. */
enum { TOGETHER = sizeof(Search) > 12000 ? 1 : MOST_AT_ONCE };

#define IS_BOUNDED(i) (has_lower[i] || has_upper[i])

INLINE void begin(Point *p, Search *s) {
  EACH(i, N) {
    p->x[i] = p->start[i], s->noise[i] = splat(0);
    if (IS_BOUNDED(i) || !MULTIPLIERS) p->viscosity[i] = p->anchor[i] = splat(0);
    /* One that starts off its bound is an estimate, and may have no slope before the others move. */
    if (IS_BOUNDED(i)) p->held[i] = has_upper[i] ? splat(0) : unless(both(p->x[i], splat(1)), v_fabs(p->lower[i]));
  }
  s->retreats = s->pauses = splat(0), p->steepness[0] = splat(1e-6);
}

/* The part of a residual that no bound takes. */
INLINE vec miss(const Point *p, int i, vec f) {
  if (has_lower[i]) f = v_where(p->x[i] - p->lower[i], f, v_min(splat(0), f));
  if (has_upper[i]) f = v_where(p->upper[i] - p->x[i], f, v_max(splat(0), f));
  return v_fabs(f);
}

/* Closes the lanes whose residuals are round-off. Returns those that are not to take their step:
   they went back along the last one, or they pause. In a pause the multipliers are held for a step,
   because their residuals are round-off that only disturbs the other equations. */
static __attribute__((noinline)) vec review(Point *p, Search *s, const double *k, int iteration) {
  vec noise[X1], is_noise = splat(1), may_pause = splat(MULTIPLIERS && MULTIPLIERS < N), now = splat(0), before = splat(0);
  const vec *f = p->residual;
  residual_noise(p, k, noise);
  FOR(i, N) {
    if (IS_BOUNDED(i) || !MULTIPLIERS) noise[i] += p->viscosity[i] * v_fabs(p->x[i]);
    const vec allowed = NOISE * (1 + iteration / 4) * noise[i] + 1e-290;
    const vec is_met = both(allowed - miss(p, i, f[i]), both(1e300 - allowed, 1e100 - v_fabs(p->x[i])));
    is_noise = both(is_noise, is_met);
    if (IS_BOUNDED(i)) may_pause = both(may_pause, is_met);
    const vec weight = 1 / (noise[i] + s->noise[i] + v_fabs(s->residual[i]) + 1e-290);
    const vec a = (IS_BOUNDED(i) ? both(s->moved[i], weight * f[i]) : weight * f[i]) + 0 * f[i];
    const vec b = weight * s->residual[i];
    now += a * a, before += b * b;
  }
  p->open = unless(p->open, is_noise);
  const vec is_lower = (1 + 1e-12 - 1e-4 * s->share) * before + 1e-28 - now;
  const vec stalls = unless(unless(p->open, is_lower), s->pauses);
  s->pauses = both(both(stalls, may_pause), splat(1));
  const vec retreats = both(unless(stalls, s->pauses), MOST_RETREATS + 1 - s->retreats);
  s->retreats = both(retreats, s->retreats + 1);
  /* If no share of the step helps, the iterate sits on a corner, which the whole step leaves. */
  const vec share = v_where(s->retreats - MOST_RETREATS, splat(1), s->share / (1 + s->retreats * s->retreats));
  s->share = v_where(retreats, share, s->share);
  FOR(i, N) {
    p->x[i] = v_where(retreats, clipped(p, i, s->base[i] + share * s->step[i]), p->x[i]);
    if (IS_BOUNDED(i)) p->held[i] = either(s->pauses, unless(p->held[i], retreats));
    s->noise[i] = v_where(retreats, s->noise[i], noise[i]);
  }
  return either(retreats, s->pauses);
}

/* The largest change, as a share of the size of its unknown. It is 1 if one has yet to be let go.
   Multipliers that depend on one another trade round-off freely, so their residuals count. */
INLINE vec relative_change(const Point *p, const vec *f, const vec *change) {
  vec most = splat(0), total = splat(0), size = splat(1e-140), own = splat(0);
  EACH(i, N) {
    vec mine = v_fabs(change[i]);
    total += f[i] + mine, size += v_fabs(p->x[i]);
    if (IS_BOUNDED(i)) {
      const vec missed = miss(p, i, f[i]), stiffness = p->stiffness[i];
      const vec is_traded = MULTIPLIERS > 1 ? mine * stiffness - 1e4 * missed : splat(0);
      mine = v_where(is_traded, missed, mine), size = v_where(is_traded, stiffness * size, size);
      mine = v_where(v_min(p->held[i], missed), size, mine);
    }
    own = v_max(mine, own);
    if (block_of[i + 1] == block_of[i]) continue;
    most = v_max(own / size, most), size = splat(1e-140), own = splat(0);
  }
  return most + 0 * total;
}

/* A step with the last matrix, which is close enough after a short one. Says if it was taken. */
INLINE int take_chord(Point *p, Search *s) {
  const vec *f = p->next_residual, *change = p->next_change;
  vec differs = splat(0), pending = splat(0), energy = splat(0);
  EACH(i, N) if (IS_BOUNDED(i)) {
    const vec next = p->x[i] + change[i];
    differs += v_fabs(clipped(p, i, next) - next);
  }
  vec flips = splat(0);
  EACH(i, N) if (IS_BOUNDED(i)) flips += v_fabs(p->next_may_move[i] - s->moved[i]);
  /* Among many surfaces, some may just touch. Their energies say whether they matter. */
  if (MULTIPLIERS > 3 && any_positive(flips)) {
    flips = splat(0);
    EACH(i, N) if (IS_BOUNDED(i)) {
      const vec next = p->x[i] + change[i], flip = v_fabs(p->next_may_move[i] - s->moved[i]);
      const vec is_multiplier = has_lower[i] ? unless(p->stiffness[i], v_fabs(p->lower[i])) : splat(0);
      pending += both(is_multiplier, flip * f[i] * f[i] / p->stiffness[i]);
      energy += both(is_multiplier, p->stiffness[i] * next * next), flips += unless(flip, is_multiplier);
    }
    differs += both(pending - SMALL_STEP * SMALL_STEP * energy, splat(1));
  }
  const vec size = relative_change(p, f, change);
  vec is_small = v_max(TOLERANCE * s->size - 2 * size * size, TOLERANCE - size);
  if (MULTIPLIERS > 3) is_small = unless(is_small, pending - TOLERANCE * TOLERANCE * energy);
  const vec is_good = unless(v_max(SHORT_STEP * s->size - size, is_small), differs + flips);
  if (any_positive(unless(p->open, is_good))) return 0;
  EACH(i, N) p->x[i] = v_where(p->open, p->x[i] + change[i], p->x[i]);
  p->open = unless(p->open, is_small), s->size = size;
  return 1;
}

/* Ends the step of some lanes at the first bound in its way, and gives the share that is left. */
static __attribute__((noinline)) vec stop_at_bound(Point *p, vec steps, vec beyond, vec *reach) {
  vec shares[X1], share = splat(1);
  EACH(i, N) if (IS_BOUNDED(i)) {
    const vec next = p->x[i] + p->change[i], is_stopped = v_fabs(clipped(p, i, next) - next);
    shares[i] = v_where(is_stopped, (reach[i] - p->x[i]) / p->change[i], splat(2));
    share = v_min(shares[i], share);
  }
  EACH(i, N) if (IS_BOUNDED(i)) {
    const vec stops = share * (1 + 1e-9) + 1e-290 - shares[i];
    reach[i] = v_where(stops, reach[i], clipped(p, i, p->x[i] + share * p->change[i]));
    p->held[i] = v_where(steps, either(stops, both(beyond, p->held[i])), p->held[i]);
  }
  return share;
}

/* Where a long step down a power of a rate ends. The power is fitted to the residual at rest. If
   that does not bracket the root, the step is taken in the logarithm, where it cannot overshoot. */
static __attribute__((noinline, unused)) vec steep_descent(vec x, vec change, vec f, vec at_rest) {
  const vec share = change / (x + 1e-290), rise = f - at_rest;
  const vec fitted = -share * rise / f * ordinary_log(v_max(-at_rest / rise, splat(1e-30)));
  const vec logarithm = v_where(v_min(f, -at_rest), v_max(v_min(fitted, share), splat(-100)), share);
  return v_where(both(x, -0.1 - share), x * v_exp(logarithm), x + change);
}

/* Takes what `step` has found, and says whether chords may follow. */
static __attribute__((noinline)) int take_step(Point *p, Search *s, const double *k, int iteration) {
  vec *change = p->change;
  p->steepness[0] = splat(1);
  if (iteration == 0) EACH(i, N) if (IS_BOUNDED(i) || !MULTIPLIERS) s->stiffness[i] = p->stiffness[i];
  const vec size = relative_change(p, p->residual, change), is_small = both(p->open, SMALL_STEP - size);
  if (any_positive(is_small)) {
    EACH(i, N) p->x[i] = v_where(is_small, clipped(p, i, p->x[i] + change[i]), p->x[i]);
    p->open = unless(p->open, is_small);
    if (!any_positive(p->open)) return 0;
  }
  /* At an apex a multiplier may have no slope, and round-off alone would send it away. */
  vec steps = p->open, is_wild = negation(size + 1);
  EACH(i, N) if (has_lower[i]) is_wild = v_max(v_min(p->x[i], change[i] - 1e6 * p->x[i]), is_wild);
  const vec is_slow = iteration < PLAIN_ITERATIONS ? s->pauses : v_max(s->retreats + s->pauses, negation(0.8 * s->size - size));
  if (iteration >= 3 * PLAIN_ITERATIONS || (iteration > 0 && any_positive(both(p->open, either(is_wild, is_slow))))) {
    const vec waits = review(p, s, k, iteration);
    steps = unless(p->open, waits);
  }

  vec reach[X1], beyond = splat(0);
  EACH(i, N) if (IS_BOUNDED(i)) reach[i] = p->x[i] + change[i];
  EACH(i, N) if (is_steep[i] && has_lower[i]) {
    if (iteration == 0) s->at_rest[i] = unless(p->residual[i], p->x[i]);
    if (any_positive(-change[i] - 0.1 * p->x[i])) {
      reach[i] = steep_descent(p->x[i], change[i], p->residual[i], s->at_rest[i]);
      change[i] = reach[i] - p->x[i];
    }
  }
  EACH(i, N) if (IS_BOUNDED(i)) {
    beyond += v_fabs(clipped(p, i, reach[i]) - reach[i]);
    reach[i] = clipped(p, i, reach[i]);
  }
  const int is_blocked = any_positive(both(steps, beyond));
  const vec share = is_blocked ? stop_at_bound(p, steps, beyond, reach) : splat(1);
  EACH(i, N) {
    if (IS_BOUNDED(i) && !is_blocked) p->held[i] = unless(p->held[i], steps);
    s->base[i] = v_where(steps, p->x[i], s->base[i]), s->step[i] = v_where(steps, change[i], s->step[i]);
    s->residual[i] = v_where(steps, IS_BOUNDED(i) ? both(p->may_move[i], p->residual[i]) : p->residual[i], s->residual[i]);
    if (IS_BOUNDED(i)) s->moved[i] = v_where(steps, p->may_move[i], s->moved[i]);
    p->x[i] = v_where(steps, IS_BOUNDED(i) ? reach[i] : p->x[i] + share * change[i], p->x[i]);
  }
  s->share = v_where(steps, share, s->share), s->size = v_min(splat(1), size);

  const vec is_close = IS_LINEAR ? steps : both(steps, SHORT_STEP - size);
  return !is_blocked && any_positive(p->open) && !any_positive(unless(p->open, is_close));
}

/* One step of Newton's method for each point, and chords for as long as they pay. */
static __attribute__((noinline)) void iterate(Point *const *points, int count, const double *k, int iteration) {
  Point *close[MOST_AT_ONCE];
  int left = 0;
  step(points, count, k);
  FOR(n, count) if (take_step(points[n], (Search *)points[n], k, iteration)) close[left++] = points[n];
  while (left) {
    chord(close, left, k);
    const int before = left;
    left = 0;
    FOR(n, before) if (take_chord(close[n], (Search *)close[n]) && any_positive(close[n]->open)) close[left++] = close[n];
  }
}

INLINE void find_roots(Point *const *points, int count, const double *k) {
  Point *open[MOST_AT_ONCE];
  FOR(n, count) begin(open[n] = points[n], (Search *)points[n]);
  for (int iteration = 0; count && iteration < MOST_ITERATIONS; iteration++) {
    iterate(open, count, k, iteration);
    const int before = count;
    count = 0;
    FOR(n, before) if (any_positive(open[n]->open)) open[count++] = open[n];
  }
}

/* Near the tip of a norm the residuals say little of the distance to the root. */
COLD void take_whole_steps(Point *p, Search *s, const double *k) {
  FOR(i, N) p->x[i] = v_where(p->open, p->start[i], p->x[i]), p->held[i] = p->viscosity[i] = splat(0);
  for (int n = 0; n < 3 * MOST_ITERATIONS && any_positive(p->open); n++) {
    s->retreats = splat(MOST_RETREATS + 1);
    iterate(&p, 1, k, n < MOST_ITERATIONS ? n : MOST_ITERATIONS);
  }
}

/* For the lanes that are left: let the multipliers creep to the solution against a viscosity,
   which falls after each stage that converges and grows after each that does not. Short stages
   keep Newton's method close to its start, and carry a softening law across its snap. */
COLD void persist(Point *p, const double *k) {
  enum { MOST_STAGES = 150, STAGE_ITERATIONS = 20 + N };
  Search *s = (Search *)p;
  vec left = p->open, drag = splat(1), stiffness[X1];
  FOR(i, N) p->anchor[i] = p->start[i], stiffness[i] = IS_BOUNDED(i) || !MULTIPLIERS ? s->stiffness[i] : splat(0);
  for (int stage = 0; stage < MOST_STAGES && any_positive(left); stage++) {
    const vec is_last = 1e-6 - drag;
    FOR(i, N) {
      p->x[i] = v_where(left, p->anchor[i], p->x[i]), p->viscosity[i] = unless(drag * stiffness[i], is_last);
      p->held[i] = s->noise[i] = splat(0);
    }
    p->open = left, s->retreats = s->pauses = splat(0);
    for (int n = 0; n < STAGE_ITERATIONS && any_positive(p->open); n++) iterate(&p, 1, k, n ? n + PLAIN_ITERATIONS : 0);
    const vec has_converged = unless(left, p->open);
    FOR(i, N) p->anchor[i] = v_where(has_converged, p->x[i], p->anchor[i]);
    left = unless(left, both(has_converged, is_last));
    drag = v_where(has_converged, drag / 4, v_where(is_last, splat(1e-5), 8 * drag));
  }
  p->open = left;
  if (any_positive(left)) take_whole_steps(p, s, k);
}
