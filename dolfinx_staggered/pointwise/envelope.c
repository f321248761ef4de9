/* The objective of step 2 with its kinks rounded off, at one point (LANES is 1).

   The objective is f(delta, kink), where a kink is |y| or max(y, 0) and y = rows delta. In the
   augmented Lagrangian each kink is an unknown t >= 0 of its own, tied to y by a stiff spring:

       envelope(delta) = min over t of f(delta, t) + sum penalty / 2 (|y + multiplier / penalty| - t)^2

   The envelope is convex where the objective is, and has a continuous gradient. Once each
   multiplier equals the force in its spring, the two have the same minimiser, for any penalty. */
#include <float.h>

enum { N = UNKNOWNS, ALL = UNKNOWNS + KINKS };
#define K1 AT_LEAST_ONE(KINKS)
#define R1 AT_LEAST_ONE(ROWS)
#define ROWS_OF(r, c) for (int r = first_row[c]; r < first_row[c + 1]; r++)

typedef struct {
  Point *p; /* holds delta, and t as `kink` */
  const double *k;
  double rows[R1][N], lower[N], upper[N];
  double stiffness[N]; /* a positive curvature that is typical of each unknown */
  double travel[N];    /* the largest |delta| so far, which sets its round-off */
  double penalty[K1], multiplier[R1];
  /* Moved along with delta. Computed from it, y would feed its round-off to the stiff springs. */
  double y[R1];

  /* What `evaluate` finds. */
  double length[K1], normal[R1]; /* of y + multiplier / penalty */
  double tension[K1];            /* the force in the spring is tension * normal */
  int is_stiff[K1];              /* whether t gives way less than the spring does */
  int is_settled;                /* whether all t were found */
  int is_cornered;               /* whether one sits on a corner of f */
  double gradient[N];
} Envelope;

INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE double smaller(double a, double b) { return a < b ? a : b; }

static double norm_of(const double *x, int c) {
  double square = 0;
  ROWS_OF(r, c) square += x[r] * x[r];
  if (!(square < 1e-280)) return sqrt(square);
  square = 0;
  ROWS_OF(r, c) square += (1e200 * x[r]) * (1e200 * x[r]);
  return 1e-200 * sqrt(square);
}

/* Finds the t at which the resistance df/dt of kink c balances its spring, by Newton's method
   inside a bracket. The bracket is halved in log t, since a power law can put t at any scale. */
static void balance_kink(Envelope *s, int c) {
  const double length = s->length[c], penalty = s->penalty[c], least = DBL_EPSILON * length;
  double *t = &s->p->kink[c], both[2 * K1], low = 0, high = INFINITY;
  const double *resistance = &both[c], *hardening = &both[KINKS + c];
  *t = 0;
  resistances(s->p, s->k, both);
  s->tension[c] = penalty * length, s->is_stiff[c] = 1;
  if (length == 0 || *resistance >= s->tension[c]) return;
  *t = length - *resistance / penalty;
  FOR(iteration, 200) {
    resistances(s->p, s->k, both);
    const double excess = *resistance / penalty + (*t - length);
    *(excess < 0 ? &low : &high) = *t;
    if (high <= 2 * least && iteration > 0) {
      *t = 0;
      return;
    }
    const double change = excess / (1 + larger(*hardening / penalty, -0.5));
    if (fabs(excess) <= 2 * least || fabs(change) <= DBL_EPSILON * *t || high - low <= least) {
      /* A jump in the resistance is a corner, where the dissipation is not known. */
      const int jumps = fabs(change) > 1e3 * least;
      s->is_cornered |= jumps;
      s->is_stiff[c] = jumps || *hardening > penalty;
      s->tension[c] = s->is_stiff[c] ? penalty * (length - *t) : *resistance;
      return;
    }
    const double next = *t - change;
    *t = next > larger(low, least) && next < high ? next : sqrt(larger(low, least)) * sqrt(high);
  }
  s->tension[c] = NAN;
}

static void evaluate(Envelope *s) {
  FOR(c, KINKS) {
    ROWS_OF(r, c) s->normal[r] = s->y[r] + s->multiplier[r] / s->penalty[c];
    s->length[c] = one_sided[c] ? larger(0, s->normal[first_row[c]]) : norm_of(s->normal, c);
    ROWS_OF(r, c) s->normal[r] = s->length[c] == 0 ? 0 : s->normal[r] / s->length[c];
  }
  /* The springs are much stiffer than the coupling of the kinks, so they can take turns. */
  FOR(sweep, 50) {
    s->is_settled = 1, s->is_cornered = 0;
    FOR(c, KINKS) {
      const double before = s->p->kink[c];
      balance_kink(s, c);
      s->is_settled &= !KINKS_INTERACT || fabs(s->p->kink[c] - before) <= 8 * DBL_EPSILON * s->length[c];
    }
    if (s->is_settled) break;
  }
  slopes(s->p, s->k, s->gradient);
  FOR(c, KINKS) ROWS_OF(r, c) FOR(j, N) s->gradient[j] += s->tension[c] * s->normal[r] * s->rows[r][j];
}

/* A bound on the round-off of the gradient, in units of DBL_EPSILON. */
static void gradient_noise(const Envelope *s, double noise[ALL]) {
  force_noise(s->p, s->k, noise);
  FOR(c, KINKS) {
    if (s->length[c] == 0) continue;
    const double size = s->is_stiff[c] ? s->penalty[c] * s->length[c] : noise[N + c];
    const double turning = fabs(s->tension[c]) / (s->penalty[c] * s->length[c]);
    ROWS_OF(r, c) {
      const double error = size * fabs(s->normal[r]) + turning * fabs(s->multiplier[r]);
      FOR(j, N) noise[j] += error * fabs(s->rows[r][j]);
    }
  }
}

/* The Hessian of the envelope is the leading block of h. */
static void envelope_hessian(const Envelope *s, double h[ALL][ALL]) {
  double along[K1][N] = {{0}}; /* d length / d delta */
  second_partials(s->p, s->k, &h[0][0]);
  FOR(c, KINKS) if (s->p->kink[c] == 0) FOR(i, ALL) h[N + c][i] = h[i][N + c] = 0;
  FOR(c, KINKS) {
    const int t = N + c;
    ROWS_OF(r, c) FOR(j, N) along[c][j] += s->normal[r] * s->rows[r][j];
    h[t][t] += s->is_stiff[c] ? s->penalty[c] : 0;
    if (s->is_stiff[c]) {
      FOR(i, N) FOR(j, N) h[i][j] += s->penalty[c] * along[c][i] * along[c][j];
      if (s->p->kink[c] != 0) FOR(j, N) h[t][j] = h[j][t] -= s->penalty[c] * along[c][j];
    } else {
      /* With t - length as the unknown, the penalty does not have to cancel. */
      FOR(i, ALL) FOR(j, N) h[i][j] += h[i][t] * along[c][j];
      FOR(i, N) FOR(j, ALL) h[i][j] += along[c][i] * h[t][j];
      h[t][t] += s->penalty[c];
    }
    const double turning = s->length[c] == 0 ? s->penalty[c] * !one_sided[c] : s->tension[c] / s->length[c];
    ROWS_OF(r, c) {
      double across[N];
      FOR(j, N) across[j] = s->rows[r][j] - s->normal[r] * along[c][j];
      FOR(i, N) FOR(j, N) h[i][j] += turning * across[i] * across[j];
    }
  }
  for (int t = ALL - 1; t >= N; t--) FOR(i, t) {
    const double factor = h[i][t] / h[t][t];
    FOR(j, t) h[i][j] -= factor * h[t][j];
  }
}
