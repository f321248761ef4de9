/* Step 2 for a few vectors of points: the elastic trial, the iteration, and the second law. */
enum { DIVERGED = 1, SECOND_LAW = 2, NEGATIVE_ROOT = 3, INPUTS = 2 * STRAINS + VARIABLES + PARAMETERS };

INLINE void *address(const double *k, int place) {
  void *found;
  __builtin_memcpy(&found, k + place, sizeof found);
  return found;
}

INLINE int gives_up(const double *k, int is_hasty) { return is_hasty && *(double *)address(k, FAILURE); }

/* Gives the lanes that are still open to the solver of last resort, if there is one. */
COLD void rescue(const Point *p, const double *k, int is_hasty, vec *out) {
  void (*const solve)(double *) = address(k, RESCUE);
  double *failure = address(k, FAILURE);
  FOR(l, LANES) {
    if (!(LANE(p->open, l) > 0)) continue;
    double row[INPUTS + 1];
    FOR(i, STRAINS) row[i] = LANE(p->strain[i], l), row[STRAINS + i] = LANE(p->strain_increment[i], l);
    FOR(i, VARIABLES) row[2 * STRAINS + i] = LANE(p->z[i], l);
    FOR(i, PARAMETERS) row[2 * STRAINS + VARIABLES + i] = LANE(p->parameter[i], l);
    if (solve && !gives_up(k, is_hasty)) solve(row);
    else row[VARIABLES] = NAN;
    if (isnan(row[VARIABLES]) && !*failure) *failure = DIVERGED;
    FOR(i, VARIABLES) LANE(out[i], l) = isnan(row[VARIABLES]) ? LANE(p->z[i], l) : row[i];
    LANE(out[VARIABLES], l) = row[VARIABLES];
  }
}

enum { POWER, STRAYS, ALLOWANCE, OPINIONS };

COLD void opine(const Point *p, const double *k, vec *again) { second_opinion(p, k, again); }

COLD vec breaks_second_law(const Point *p, const double *k, vec power) {
  vec again[OPINIONS];
  opine(p, k, again);
  return unless(both(-power - again[ALLOWANCE], -again[POWER] - again[ALLOWANCE] - 1e-150), p->open);
}

/* The lanes whose solution is none of the law: a root has a negative argument, or the forces take
   energy from the increment. */
COLD vec is_unlawful(const Point *p, const double *k, vec power, vec strays) {
  vec again[OPINIONS];
  opine(p, k, again);
  const vec breaks = breaks_second_law(p, k, power);
  strays = both(strays, again[STRAYS]);
  double *failure = address(k, FAILURE);
  if (any_positive(strays) && !*failure) *failure = NEGATIVE_ROOT;
  if (any_positive(breaks) && !*failure) *failure = SECOND_LAW;
  return either(breaks, strays);
}

/* For lanes that Newton's method has left open, or where it may have jumped to a far root. One
   that is reached by creeping counts. */
COLD void try_harder(Point *p, const double *k, int is_hasty) {
  if (any_positive(p->open) && !gives_up(k, is_hasty)) persist(p, k), outcome(&p, 1, k);
  if (!any_positive(-p->power[0])) return;
  const vec failed = p->open;
  p->open = breaks_second_law(p, k, p->power[0]);
  if (any_positive(p->open)) persist(p, k), outcome(&p, 1, k);
  p->open = either(p->open, failed);
}

/* NaN if the strain is not finite, and else zero. */
INLINE vec nothing(const Point *p) {
  vec total = p->strain[0];
  EACH(i, STRAINS - 1) total += p->strain[i + 1];
  return 0 * total;
}

/* The arguments are those of points.c. */
int solve_points(int count, int lanes, int is_hasty, const double *k, const double *strain,
                 const double *strain_increment, const double *z, const double *parameter, double *results) {
  Search searches[MOST_AT_ONCE];
  Point *all[MOST_AT_ONCE], *flowing[MOST_AT_ONCE];
  FOR(n, count) {
    Point *p = all[n] = &searches[n].point;
    p->strain = (const vec *)strain + n * STRAINS, p->strain_increment = (const vec *)strain_increment + n * STRAINS;
    p->z = (const vec *)z + n * VARIABLES, p->parameter = (const vec *)parameter + n * PARAMETERS;
    p->out = (vec *)results + n * (VARIABLES + 1);
  }
  drives(all, count, k);
  int flows = 0;
  FOR(n, count) {
    if (any_positive(all[n]->moves[0])) flowing[flows++] = all[n];
    else all[n]->out[VARIABLES] = nothing(all[n]);
  }
  if (!flows && is_hasty > 1) return 0;
  if (flows < count) FOR(n, count) if (!any_positive(all[n]->moves[0])) EACH(i, VARIABLES) all[n]->out[i] = all[n]->z[i];

  for (int first = 0; first < flows; first += TOGETHER) {
    Point *const *points = flowing + first;
    const int taken = flows - first < TOGETHER ? flows - first : TOGETHER;
    prepare(points, taken, k);
    FOR(n, taken) points[n]->open = UNKNOWNS ? points[n]->moves[0] : splat(0);
    if (UNKNOWNS) find_roots(points, taken, k);
    outcome(points, taken, k);
  }

  FOR(n, flows) {
    Point *p = flowing[n];
    if (UNKNOWNS > 1 && any_positive(either(p->open, -p->power[0]))) try_harder(p, k, is_hasty);
    vec size = splat(0);
    EACH(i, UNKNOWNS) size = v_max(v_fabs(p->x[i]), size);
    p->out[VARIABLES] += nothing(p);
    p->open = v_max(p->open, v_max(negation(1e300 - v_fabs(p->power[0])), both(p->moves[0], size - 1e100)));
    if (!any_positive(either(p->open, either(p->strays[0], -p->power[0])))) continue;
    const vec fails = is_unlawful(p, k, p->power[0], unless(p->strays[0], p->open));
    p->out[VARIABLES] = v_where(fails, splat(NAN), p->out[VARIABLES]);
    rescue(p, k, is_hasty, p->out);
  }
  return 1;
}
