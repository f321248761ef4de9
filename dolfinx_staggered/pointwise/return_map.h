/* What the functions of the general solver read and set, for LANES points. */
#define X1 AT_LEAST_ONE(UNKNOWNS)

typedef struct {
  const vec *strain, *strain_increment, *z, *parameter;
  vec *out; /* where `outcome` puts the new z and the dissipated energy */
  vec open; /* positive in the lanes that are still to be solved */

  vec x[X1];                     /* the unknowns */
  vec held[X1];                  /* positive for one that stays at its bound in this iteration */
  vec viscosity[X1], anchor[X1]; /* a residual gains viscosity * (x - anchor) */
  vec steepness[1];              /* the share of the slopes of logarithms of rates that counts */

  /* What each function sets. */
  vec moves[1], trial[TRIAL];                                        /* drives */
  vec fixed[FIXED], start[X1], lower[X1], upper[X1], first[2];       /* prepare */
  vec residual[X1 + 1];                                              /* step; of one unknown, and its slope */
  vec change[X1], may_move[X1], stiffness[X1], factor[FACTORS];      /* step, of several unknowns */
  vec next_residual[X1], next_change[X1], next_may_move[X1];         /* chord */
  vec power[1], strays[1];                                           /* outcome */
} Point;

/* Newton's method converges quadratically, so a step this small leaves an error of round-off. */
static const double SMALL_STEP = 1e-7;
/* A larger step will do, if the steps shrink so fast that it leaves this share of the unknown. */
static const double TOLERANCE = 1e-13;
/* A residual of this share of its bound on the round-off is zero. */
static const double NOISE = 4e-16;

#define COLD static __attribute__((noinline, cold, unused))

/* It keeps a NaN. */
INLINE vec clipped(const Point *p, int i, vec x) {
  if (has_lower[i]) x = v_max(p->lower[i], x);
  if (has_upper[i]) x = v_min(p->upper[i], x);
  return x;
}
