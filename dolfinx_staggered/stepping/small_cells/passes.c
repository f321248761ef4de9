/* The passes of a step over the n entries of the implicit nodes. See passes.py. */
enum { PARTS = 4 }; /* Sums of their own do not wait for each other. */
#define SUM_OVER(i, n, term)                                                                      \
  double sums[PARTS] = {0};                                                                       \
  for (int64_t first = 0; first < (n); first += PARTS) EACH(part, PARTS) {                        \
    const int64_t i = first + part;                                                               \
    if (i < (n)) sums[part] += (term);                                                            \
  }                                                                                               \
  return sums[0] + sums[1] + sums[2] + sums[3]

void take_scaled(int64_t n, const int32_t *entries, const double *scales, const void *vector, double *out) {
  for (int64_t i = 0; i < n; i++) out[i] = scales[i] * ((const stored *)vector)[entries[i]];
}

double dot_at(int64_t n, const int32_t *entries, const double *values, const void *vector) {
  SUM_OVER(i, n, values[i] * ((const stored *)vector)[entries[i]]);
}

INLINE double exert_one(stored *force, double g, double *last) {
  const double twice = g + *last;
  *force += g, *last = g;
  return twice * twice;
}

double exert_at(int64_t n, const int32_t *entries, const double *scales, const double *g, double *last, void *force) {
  SUM_OVER(i, n, scales[i] * exert_one((stored *)force + entries[i], g[i], last + i));
}

/* The vectors are aligned, and have room past their ends. */
void times_nearly_diagonal(int64_t n, const double *diagonal, int64_t others, const int32_t *places,
                           const double *values, const double *x, double *y, int adds) {
  for (int64_t i = 0; i < n; i += LANES) {
    vec *out = (vec *)(y + i);
    *out = *(const vec *)(diagonal + i) * *(const vec *)(x + i) + (adds ? *out : splat(0));
  }
  for (int64_t k = 0; k < others; k++) y[places[2 * k]] += values[k] * x[places[2 * k + 1]];
}
