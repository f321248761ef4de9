/* The arguments of a sweep. The arrays are those of PointData. It computes in the type `real`, and
   the nodal vectors have the type `stored`. */
typedef struct {
  const real *numbers;
  const int32_t *entries;        /* [batch][node][lane]: where a node starts in u, v and force */
  const int32_t *variable_nodes; /* [batch][point][lane] */
  const int32_t *geometry_of;    /* [batch]: equal batches share their geometry */
  const int32_t *plans, *runs, *tapes; /* see runs.h and patch.h */
  const real *shared;
  const real *geometry, *factors;
  const stored *u, *v;
  stored *force, *drag;
  double dt, lead;
  const int32_t *axes; /* these and the next are for stretched.h; a bit for each stretched axis */
  const real *damping, *shift, *viscosity;
  real *memory, *stretched_strain;
  const real *z, *parameter, *offset, *earlier_offset, *nodal, *nodal_new, *history;
  real *z_new, *fields, *nodal_sums, *history_new;
  uint8_t *pasts; /* these and the next are for elastic_range.h and rest_range.h */
  const real *limits;
  real *summaries;
  int32_t *listed;
  double *sums, unit_of_sums;
} Sweep;

/* Returns batch * lanes + lane of a point where step 2 failed, or -1. A sweep of the elastic range
   returns how many batches it has listed. */
int64_t sweep(const Sweep *s, const int32_t *batches, int64_t count, int measure);
