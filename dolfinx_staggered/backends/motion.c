/* Step 3 and the kinetic energy, on the n owned entries of aligned nodal vectors. */
#define VEC(array) (*(vec *)((array) + i))

/* The loads of a block of entries are spread out in the first cache, and then read as vectors. */
enum { BLOCK = 128 };
typedef struct {
  const int32_t *entries, *end;
  const double *values;
} SparseLoad;
typedef double Wide __attribute__((vector_size(8 * LANES), aligned(8)));

/* Takes a load's entries in the block from `first` on. */
INLINE void spread(SparseLoad *from, int64_t first, real *block) {
  const int32_t *entry = from->entries;
  const double *value = from->values;
  for (; entry < from->end && *entry < first + BLOCK; entry++) block[*entry - first] += *value++;
  from->entries = entry, from->values = value;
}

/* The first entry that is left in any of the loads, or else n. */
INLINE int64_t next_loaded(int count, const SparseLoad *loads, int64_t n) {
  FOR(k, count) if (loads[k].entries < loads[k].end && *loads[k].entries < n) n = *loads[k].entries;
  return n;
}

void accelerate(int64_t n, double step, const real *mass, real *force, real *v, real *u, const double *dense,
                int count, SparseLoad *loads, double *sums) {
  const uint64_t mode = flush_denormals();
  const real tau = step;
  Total power = {0}, before = {0}, after = {0};
  vec block[BLOCK / LANES];
  FOR(j, BLOCK / LANES) block[j] = splat(0);
  sums[0] = sums[1] = 0;
  for (int64_t i = 0; i < n;) {
    const int64_t first = i, next = dense ? i : next_loaded(count, loads, n);
    const int is_loaded = next < first + BLOCK && next < n;
    const int64_t end = is_loaded ? (first + BLOCK < n ? first + BLOCK : n) : next < n ? next / BLOCK * BLOCK : n;
    if (is_loaded) FOR(k, count) spread(loads + k, first, (real *)block);
    if (is_loaded) for (vec *listed = block; i + LANES <= end; i += LANES, *listed++ = splat(0)) {
      const vec load = dense ? __builtin_convertvector(*(const Wide *)(dense + i), vec) + *listed : *listed;
      const vec f = VEC(force), old = VEC(v), velocity = old - (f - load) * (tau / VEC(mass));
      VEC(v) = velocity, VEC(u) += tau * velocity, VEC(force) = splat(0);
      add_product(&power, f, velocity), add_product(&before, load, old), add_product(&after, load, velocity);
    }
    else for (; i + LANES <= end; i += LANES) {
      const vec f = VEC(force), velocity = VEC(v) - f * (tau / VEC(mass));
      VEC(v) = velocity, VEC(u) += tau * velocity, VEC(force) = splat(0);
      add_product(&power, f, velocity);
    }
    for (; i < end; i++) {
      const real old = v[i], load = is_loaded ? ((real *)block)[i - first] + (real)(dense ? dense[i] : 0) : 0;
      v[i] -= (force[i] - load) * (tau / mass[i]), u[i] += tau * v[i];
      sums[0] += (double)force[i] * v[i], sums[1] += load * ((double)old + v[i]) / 2, force[i] = 0;
    }
  }
  sums[0] += sum_of(&power), sums[1] += (sum_of(&before) + sum_of(&after)) / 2;
  restore_denormals(mode);
}

void measure_motion(int64_t n, const real *mass, const real *force, const real *v, double *sums) {
  const uint64_t mode = flush_denormals();
  Total inertia = {0}, power = {0};
  int64_t i = 0;
  for (; i + LANES <= n; i += LANES) {
    add_product(&inertia, VEC(mass) * VEC(v), VEC(v));
    add_product(&power, VEC(force), VEC(v));
  }
  sums[0] = sum_of(&inertia), sums[1] = sum_of(&power);
  for (; i < n; i++) sums[0] += (double)mass[i] * v[i] * v[i], sums[1] += (double)force[i] * v[i];
  restore_denormals(mode);
}
