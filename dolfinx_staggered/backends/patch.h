/* The strain operator of the bjt element, on the patch around a vertex.

   It is a chain of sparse products in one array: the nodal values come first, and the strains
   last. Its adjoint runs the chain backwards. The chain of the commonest kind of patch may be
   written out, as forward_common and backward_common. Any other is read from a tape: the number
   of nodes, the length of the array, and where each of its rows starts; a row holds pairs of a
   place in the array and a place among the numbers. */
enum { MOVED = 3 * (DIM - 1), OUTPUTS = POINTS * MOVED, WORK_FOR_GEOMETRY = 1 };
typedef vec Slopes[OUTPUTS];
#define UNROLLS (POINTS <= 8)

INLINE const vec *geometry_for(const Sweep *s, int32_t batch, vec *work) {
  return (const vec *)s->geometry + s->geometry_of[batch];
}

INLINE void load_nodes(int count, const double *field, const int32_t *entries, vec *x) {
  FOR(n, count) copy_rows(field, entries + n * LANES, x + n * DIM);
  FOR(n, count) load_node(field, entries + n * LANES, x + n * DIM, x + n * DIM);
}

INLINE vec weight_at(const vec *geometry, int q) { return geometry[q]; }

static void forward(const int32_t *tape, const vec *restrict numbers, const double *field,
                    const int32_t *entries, vec *restrict strains) {
  const int inputs = tape[0] * DIM, length = tape[1];
  const int32_t *starts = tape + 2 - inputs;
  vec t[length];
  load_nodes(tape[0], field, entries, t);
  for (int row = inputs; row < length; row++) {
    vec sum = splat(0);
    for (int e = starts[row]; e < starts[row + 1]; e += 2) sum += t[tape[e]] * numbers[tape[e + 1]];
    t[row] = sum;
  }
  FOR(i, OUTPUTS) strains[i] = t[length - OUTPUTS + i];
}

static __attribute__((unused)) void backward(const int32_t *tape, const vec *restrict numbers,
                                             double *force, const int32_t *entries,
                                             const vec *restrict stresses) {
  const int inputs = tape[0] * DIM, length = tape[1];
  const int32_t *starts = tape + 2 - inputs;
  vec t[length];
  FOR(i, length - OUTPUTS) t[i] = splat(0);
  FOR(i, OUTPUTS) t[length - OUTPUTS + i] = stresses[i];
  for (int row = length - 1; row >= inputs; row--) {
    const vec value = t[row];
    for (int e = starts[row]; e < starts[row + 1]; e += 2) t[tape[e]] += value * numbers[tape[e + 1]];
  }
  FOR(n, tape[0]) add_to_node(force, entries + n * LANES, t + n * DIM);
}

/* A plan is where the entries of a batch start, and where its tape does, or -1. */
INLINE void gather_one(const Sweep *s, int32_t batch, const vec *geometry, const double *field,
                       Slopes slopes) {
  const int32_t *plan = s->plans + 2 * batch, *entries = s->entries + (int64_t)plan[0] * LANES;
#if COMMON_NODES
  if (plan[1] < 0) {
    vec x[COMMON_NODES * DIM];
    load_nodes(COMMON_NODES, field, entries, x);
    forward_common(s->shared, geometry + POINTS, x, slopes);
    return;
  }
#endif
  forward(s->tapes + plan[1], geometry + POINTS, field, entries, slopes);
}

INLINE void gather(const Sweep *s, int32_t batch, const vec *geometry, Slopes at_end,
                   Slopes halfway) {
  gather_one(s, batch, geometry, s->u, at_end);
  if (READS_JUMP) gather_one(s, batch, geometry, s->v, halfway);
  if (READS_JUMP) FOR(i, OUTPUTS) halfway[i] = at_end[i] - s->span / 2 * halfway[i];
}

INLINE void scatter(const Sweep *s, int32_t batch, const vec *geometry, Slopes slopes) {
  const int32_t *plan = s->plans + 2 * batch, *entries = s->entries + (int64_t)plan[0] * LANES;
#if COMMON_NODES
  if (plan[1] < 0) {
    vec x[COMMON_NODES * DIM];
    backward_common(s->shared, geometry + POINTS, slopes, x);
    FOR(n, COMMON_NODES) add_to_node(s->force, entries + n * LANES, x + n * DIM);
    return;
  }
#endif
  backward(s->tapes + plan[1], geometry + POINTS, s->force, entries, slopes);
}

/* The place of a component among those that the velocity moves, or -1. */
INLINE int moved(int i) {
  const int a = axes_of_strain[i][0], b = axes_of_strain[i][1];
  return b >= DIM ? -1 : a == b ? a : DIM == 2 ? 2 : 6 - a - b;
}

/* A point without weight belongs to another sweep, and must not fail in this one. */
INLINE void strain_at(const vec *geometry, Slopes slopes, int q, vec *strain) {
  EACH(i, STRAINS)
    strain[i] = moved(i) < 0 ? splat(0) : v_where(geometry[q], slopes[q * MOVED + moved(i)], splat(0));
}

INLINE void stress_at(const vec *geometry, Slopes slopes, int q, const vec *stress) {
  EACH(i, STRAINS) if (moved(i) >= 0) slopes[q * MOVED + moved(i)] = geometry[q] * stress[i];
}
