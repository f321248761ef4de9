/* Takes one point along a path on which each component has a given strain or a given stress. */
enum { MOST_ITERATIONS = 100, STEP_TWO_FAILED = 1, NOT_CARRIED = 2 };
/* Shares of the size of the stress: the aim, and what will do if round-off is in the way. */
static const double TOLERANCE = 1e-14, ENOUGH = 1e-8;

typedef void Solver(int, int, int, const double *, const double *, const double *, const double *,
                    const double *, double *);

typedef struct {
  const double *k, *strain_before, *z_before, *target;
  const int32_t *controlled; /* the components whose stress is given */
  int count;                 /* how many */
  double length;
} Interval;

typedef struct {
  double strain[6], z[VARIABLES + 1], response[7]; /* the stress, and the dissipated energy */
  double miss[6], size;                            /* of the controlled stresses; NaN on failure */
} Trial;

/* Completes a trial from its strain. If it `is_frozen` there is no step 2. */
static void evaluate(const Interval *in, Trial *t, int is_frozen) {
  Point p = {0};
  double lost = 0, z[VARIABLES + 1];
  p.parameter[0] = in->length;
  FOR(i, 6) {
    p.strain[i] = t->strain[i], p.shift[i] = t->strain[i] - in->strain_before[i];
    p.strain_increment[i] = IS_START ? 0 : p.shift[i];
  }
  FOR(i, VARIABLES) p.z[i] = t->z[i] = in->z_before[i];
  FOR(stage, is_frozen ? 0 : STAGES) {
    Solver *solve;
    const double *numbers;
    __builtin_memcpy(&solve, in->k + solvers[stage][0], sizeof solve);
    __builtin_memcpy(&numbers, in->k + solvers[stage][1], sizeof numbers);
    FOR(i, VARIABLES) z[i] = t->z[i];
    solve(1, 1, 0, numbers, p.strain, p.strain_increment, z, p.parameter, t->z);
    lost += t->z[VARIABLES];
  }
  FOR(i, VARIABLES) p.z_new[i] = t->z[i];
  respond(&p, in->k, t->response);
  t->response[6] += lost;
  double square = 0 * lost;
  FOR(a, in->count) {
    t->miss[a] = t->response[in->controlled[a]] - in->target[in->controlled[a]];
    square += t->miss[a] * t->miss[a];
  }
  t->size = sqrt(square);
}

static double largest(const double *values, int count) {
  double found = 0;
  FOR(i, count) found = fmax(found, fabs(values[i]));
  return found;
}

/* The derivatives of the controlled stresses by their strains, from differences. */
static void differentiate(const Interval *in, const Trial *at, int is_frozen, double tangent[6][6]) {
  const double size = fmax(largest(at->strain, 6), largest(in->strain_before, 6));
  const double h = size > 0 ? 1e-7 * size : 1e-9;
  FOR(b, in->count) {
    Trial near = *at;
    near.strain[in->controlled[b]] += h;
    evaluate(in, &near, is_frozen);
    FOR(a, in->count) tangent[a][b] = isnan(near.size) ? 0 : (near.miss[a] - at->miss[a]) / h;
  }
}

/* Newton's step for the matrix tangent + share * elastic, by elimination with pivoting. */
static Trial stepped(const Interval *in, Trial t, double tangent[6][6], double elastic[6][6], double share) {
  const int n = in->count;
  double rows[6][7];
  FOR(a, n) {
    FOR(b, n) rows[a][b] = tangent[a][b] + share * elastic[a][b];
    rows[a][n] = -t.miss[a];
  }
  FOR(b, n) {
    int pivot = b;
    for (int a = b; a < n; a++) if (fabs(rows[a][b]) > fabs(rows[pivot][b])) pivot = a;
    FOR(c, n + 1) {
      const double kept = rows[b][c];
      rows[b][c] = rows[pivot][c], rows[pivot][c] = kept;
    }
    FOR(a, n) if (a != b) for (int c = n; c >= b; c--) rows[a][c] -= rows[a][b] / rows[b][b] * rows[b][c];
  }
  FOR(a, n) t.strain[in->controlled[a]] += rows[a][n] / rows[a][a];
  evaluate(in, &t, 0);
  return t;
}

/* Finds the strains of the controlled stresses. The first guess is elastic, which is right where
   the load turns back. A share of that stiffness stays in the matrix, as the tangent is singular
   on an edge of a yield surface, and grows whenever a step has led further away. */
static int settle(const Interval *in, Trial *t) {
  double elastic[6][6] = {{0}}, tangent[6][6] = {{0}}, share = 1e-5, scale = 0;
  evaluate(in, t, in->count > 0);
  if (!in->count) return isnan(t->size) ? STEP_TWO_FAILED : 0;
  differentiate(in, t, 1, elastic);
  *t = stepped(in, *t, tangent, elastic, 1);
  if (isnan(t->size)) return isnan(t->strain[in->controlled[0]]) ? NOT_CARRIED : STEP_TWO_FAILED;
  /* From the guess, so that strains which run away cannot loosen the test. */
  FOR(a, in->count) scale = fmax(scale, largest(elastic[a], in->count) * largest(t->strain, 6));
  scale += largest(in->target, 6);
  for (int iteration = 0; iteration < MOST_ITERATIONS && t->size > TOLERANCE * scale; iteration++) {
    differentiate(in, t, 0, tangent);
    Trial next = stepped(in, *t, tangent, elastic, share);
    if (!(next.size < t->size / 2) && t->size < 1e-3 * ENOUGH * scale) break;
    while (!(next.size <= t->size) && share < 1e3) next = stepped(in, *t, tangent, elastic, share *= 4);
    if (!(next.size <= t->size)) break;
    *t = next, share = fmax(share / 10, iteration < 8 ? 1e-5 : 1e-10);
  }
  return t->size <= ENOUGH * scale ? 0 : NOT_CARRIED;
}

int follow(int64_t *steps, const double *k, const double *lengths, const double *targets, int count,
           const int32_t *controlled, double *strains, double *z, double *responses) {
  for (int64_t n = 0; n < *steps; n++, strains += 6, z += VARIABLES) {
    const Interval in = {k, strains, z, targets + 6 * n, controlled, count, lengths[n]};
    Trial t;
    FOR(i, 6) t.strain[i] = strains[6 + i];
    FOR(a, count) t.strain[controlled[a]] = strains[controlled[a]];
    const int failure = settle(&in, &t);
    if (failure) return *steps = n, failure;
    FOR(i, 6) strains[6 + i] = t.strain[i];
    FOR(i, VARIABLES) z[VARIABLES + i] = t.z[i];
    FOR(i, 7) responses[7 * n + i] = t.response[i];
  }
  return 0;
}
