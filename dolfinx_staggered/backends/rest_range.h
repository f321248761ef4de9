/* In the place of elastic_range.h: sweeps the batches that go on resting by a summary of their
   variables, and lists the others. The function `ranges` is zero within the summary's range.

   The past of a batch is one of these, or else WAITS and the number of steps that it has yet to wait. */
enum { IS_STALE, IS_SUMMED_UP, IS_COPIED, WAITS };
/* A batch that flows is not summed up again for so many steps. */
enum { PATIENCE = 15 };

INLINE int has_flowed(const Sweep *s, int32_t batch) {
  uint8_t *past = s->pasts + batch;
  if (*past < WAITS) return 0;
  *past = *past == WAITS ? IS_STALE : *past - 1;
  return 1;
}

static __attribute__((noinline)) void renew(const Sweep *s, int64_t point, const vec *middle, const real *k, vec *summary) {
  Point p;
  EACH(i, STRAINS) p.middle[i] = middle[i];
  EACH(i, VARIABLES) p.z[i] = ((const vec *)s->z)[point * VARIABLES + i];
  EACH(i, PARAMETERS) p.parameter[i] = ((const vec *)s->parameter)[point * PARAMETERS + i];
  sum_up(&p, k, summary);
}

INLINE void recall(const Sweep *s, int32_t batch, int q, Point *p, const real *k) {
  const int64_t point = (int64_t)batch * STORED_POINTS + q;
  vec *summary = (vec *)s->summaries + point * SUMMARY;
  if (s->pasts[batch] == IS_STALE) {
    vec middle[STRAINS];
    EACH(i, STRAINS) middle[i] = p->middle[i];
    renew(s, point, middle, k, summary);
  }
  EACH(i, SUMMARY) p->summary[i] = summary[i], __builtin_prefetch(summary + 8 * SUMMARY + i);
}

typedef vec Reach[1];

INLINE void extend(Reach reach, const Point *p, const real *k, int q) {
  vec leaves;
  ranges(p, k, &leaves);
  reach[0] += leaves;
}

/* Whether to keep the sweep of the batch. There are two arrays of z, which take turns. */
INLINE int stays_within(const Sweep *s, int32_t batch, Reach reach) {
  uint8_t *past = s->pasts + batch;
  if (any_positive(reach[0])) {
    *past = *past == IS_STALE ? WAITS + PATIENCE : IS_STALE;
    return 0;
  }
  if (*past == IS_STALE) *past = IS_SUMMED_UP;
  if (*past == IS_SUMMED_UP && s->z_new != s->z) {
    const int64_t size = STORED_POINTS * VARIABLES;
    __builtin_memcpy((vec *)s->z_new + batch * size, (const vec *)s->z + batch * size, size * sizeof(vec));
    *past = IS_COPIED;
  }
  return 1;
}
