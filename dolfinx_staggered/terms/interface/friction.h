/* The data of rigid contact, with one contact or part in each SIMD lane. The structs mirror the tables
   of friction_kernel.py. Tractions, jumps and their rates are in the frame of their contact. A truth
   is a positive number. */
typedef struct {
  vec is_rigid, area, gap, glue, frame[DIM][COMPONENTS], compliance[2], applied[DIM];
  vec mobility[2]; /* Of the two ends of a direct contact. */
  vec traction[DIM], new_speed; /* What `solve` has found, until the step is accepted. */
  vec speed, speed_before, slip, onset, rupture_time, last_traction[DIM], rest[DIM];
  vec response[DIM][DIM]; /* From a traction to the jump of the velocity. `compliance` is its gist. */
} Contacts;

/* A part lies in the lane of its contact. */
typedef struct {
  vec is_real, law, share, coefficient[COEFFICIENTS], z[VARIABLES], z_before[VARIABLES];
} Parts;

typedef struct {
  double v[COMPONENTS], u[COMPONENTS];
} Motion;

typedef double Row[COMPONENTS];
typedef stored StoredRow[COMPONENTS];

/* A group of batches has a cluster in each lane. The first groups are `simple`: they have one batch,
   of contacts that are alone and whose compliance is the same in all directions of slip. The first of
   those are `direct`: their nodes are owned and have no other condition, so they read the vectors of
   the body. All other owned nodes are `relayed` by `motion`, `old` and `applied`. */
typedef struct {
  int64_t owned, local, relays, direct, simple, groups;
  const int64_t *nodes, *relayed, *first_batches, *first_parts;
  const int32_t (*ends)[2][LANES]; /* They are negative on a rigid base and in spare lanes. */
  Contacts *contacts;
  Parts *parts;
  Motion *motion;
  Row *force, *old, *applied, *mobility;
  const double *k;
  double *sums;
  const StoredRow *u, *v, *f; /* Those that `predict` was given. */
} Surface;

INLINE vec pressure_of(const Contacts *c) { return c->glue - c->traction[0]; }
INLINE vec is_finite(vec x) { return INFINITY - v_fabs(x); }
