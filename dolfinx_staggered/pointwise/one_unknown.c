/* One equation, by Newton's method. Steps that are large or many get a bracket. */
enum { MOST_ITERATIONS = 150, PLAIN_ITERATIONS = 4, TOGETHER = MOST_AT_ONCE };

typedef struct {
  Point point;
  vec near, far; /* the ends of the bracket: on the side of the start, and beyond the root */
  vec last_step;
  vec plain_step; /* the size of the last step if that was Newton's, or else zero */
  int has_bracket;
} Search;

/* With the size of the slope, so that the step is towards the root also where the law softens. */
INLINE vec newton(const Point *p, vec x, const vec *f) {
  return clipped(p, 0, x - f[0] / (v_fabs(f[1]) + 1e-150));
}

INLINE void begin(Point *p, Search *s) {
  p->x[0] = newton(p, p->start[0], p->first);
  s->has_bracket = 0, s->plain_step = splat(0);
}

static __attribute__((noinline)) vec is_noise(const Point *p, const double *k, vec residual) {
  vec noise;
  residual_noise(p, k, &noise);
  return both(NOISE * noise - v_fabs(residual), 1e300 - noise);
}

/* The next iterate, given Newton's. Sizes are halved in their logarithms, since a power law can
   put the root at any scale. */
static __attribute__((noinline)) vec safeguard(const Point *p, Search *s, const vec *f, vec next, int iteration) {
  const vec x = p->x[0], start = p->start[0], sign = v_where(p->first[0], splat(-1), splat(1));
  if (!s->has_bracket) s->near = start, s->far = sign * INFINITY, s->last_step = splat(INFINITY);
  s->has_bracket = 1;
  const vec is_short = -sign * f[0], size = v_fabs(next - x);
  s->near = v_where(is_short, x, s->near), s->far = v_where(is_short, s->far, x);
  /* Far beyond the root, fit a power of x to the rise of the residual, and solve that. */
  const vec rise = f[0] - p->first[0];
  const vec fits = both(both(unless(size - 0.25 * v_fabs(x), is_short), negation(v_fabs(start))), p->open);
  if (any_positive(fits)) next = v_where(fits, x * v_pow(v_where(fits, -p->first[0] / rise, splat(1)), rise / (x * f[1])), next);
  vec is_good = both(sign * (next - s->near), sign * (s->far - next));
  if (iteration >= PLAIN_ITERATIONS && iteration % 2) is_good = both(is_good, 0.4 * s->last_step - size);
  s->last_step = size;
  if (!any_positive(unless(p->open, is_good))) return next;
  const vec low = v_fabs(s->near - start), high = v_fabs(s->far - start);
  const double stride = ldexp(1, 2 + (iteration < 30 ? iteration : 30));
  const vec middle = v_where(1e300 - high, v_where(low, v_sqrt(low) * v_sqrt(high), high / stride), low * stride);
  return v_where(is_good, next, clipped(p, 0, start + sign * middle));
}

INLINE void advance(Point *p, Search *s, const double *k, const vec *f, int iteration) {
  const vec x = p->x[0];
  vec next = newton(p, x, f);
  const vec size = v_fabs(next - x) + 0 * f[1]; /* an infinite slope gives no step, but NaN here */
  /* Two steps in a row give the constant of the quadratic convergence, and so the error that is left. */
  const vec is_near = TOLERANCE * v_fabs(x) * s->plain_step * s->plain_step - size * size * size;
  const vec is_solved = v_where(is_near, splat(20 * SMALL_STEP), splat(SMALL_STEP)) * v_fabs(x) + 1e-290 - size;
  p->x[0] = v_where(both(p->open, is_solved), next, x);
  p->open = unless(p->open, is_solved);
  if (!any_positive(p->open)) return;
  const int is_plain = iteration < PLAIN_ITERATIONS && !any_positive(unless(p->open, 0.25 * v_fabs(x) - size));
  s->plain_step = is_plain ? size : splat(0);
  if (!is_plain) {
    if (iteration > 1) p->open = unless(p->open, is_noise(p, k, f[0]));
    next = safeguard(p, s, f, next, iteration);
  }
  p->x[0] = v_where(p->open, next, p->x[0]);
}

INLINE void find_roots(Point *const *points, int count, const double *k) {
  Point *open[MOST_AT_ONCE];
  FOR(n, count) begin(open[n] = points[n], (Search *)points[n]);
  for (int iteration = 0; count && iteration < MOST_ITERATIONS; iteration++) {
    step(open, count, k);
    const int before = count;
    count = 0;
    FOR(n, before) {
      Point *p = open[n];
      advance(p, (Search *)p, k, p->residual, iteration);
      if (any_positive(p->open)) open[count++] = p;
    }
  }
}

/* The bracket has found the root, if there is one. */
INLINE void persist(Point *p, const double *k) {}
