/* Sweeps those batches that have never flowed and stay within the elastic range, by the elastic law,
   and lists the others for the sweep with step 2.

   The function `ranges` gives convex forms, which are below the `limits` of a cell within the range. The strain halfway
   through a step is thus within it, if the strains at the ends of this step and of the last are.
   A form that reads the strain halfway need not be convex. */
#ifndef ON_MODES
#define ON_MODES 0
#endif
enum { WAS_LISTED, WAS_LISTED_WITHIN, WAS_SWEPT, WAS_CLEARED, HAS_FLOWED };

INLINE int any_set(bits lanes) { return any_positive(chosen(lanes, splat(1), splat(0))); }

INLINE int is_zero(const vec *values, int count) {
  bits any = {0};
  FOR(i, count) any |= (bits)(values[i] != splat(0));
  return !any_set(any);
}

INLINE int has_flowed(const Sweep *s, int32_t batch) {
  uint8_t *past = s->pasts + batch;
  const vec *z = (const vec *)s->z + (int64_t)batch * STORED_POINTS * VARIABLES;
  if (*past < WAS_SWEPT && !is_zero(z, STORED_POINTS * VARIABLES)) *past = HAS_FLOWED;
  return *past == HAS_FLOWED;
}

/* For each form, the greatest value so far; or its weighted values on the constant mode and the others. */
typedef vec Reach[RANGES][2];

INLINE void extend(Reach reach, const Point *p, const real *k, int q) {
  vec forms[RANGES];
  ranges(p, k, forms);
#if ON_MODES
  EACH(i, RANGES) reach[i][q > 0] += point_weight[q] * forms[i];
#else
  EACH(i, RANGES) reach[i][0] = v_where(reach[i][0] - forms[i], reach[i][0], forms[i]);
#endif
}

/* Whether to keep the elastic sweep of the batch. */
INLINE int stays_within(const Sweep *s, int32_t batch, Reach reach) {
  bits is_within = ~(bits){0};
  EACH(i, RANGES) {
    /* At a Gauss point the norm is at most the sum of those of the modes, and so at most
       sqrt(constant) + sqrt(others). */
    const vec constant = reach[i][0], others = (POINTS - 1) * reach[i][1];
    const vec room = ((const vec *)s->limits)[(int64_t)batch * RANGES + i] - constant - others;
    is_within &= (bits)(room > splat(0));
    if (ON_MODES) is_within &= (bits)(room * room > 4 * constant * others);
  }
  uint8_t *past = s->pasts + batch;
  *past = any_set(~is_within) ? WAS_LISTED : *past < WAS_SWEPT ? *past + 1 : *past;
  if (*past == WAS_SWEPT && s->z_new != s->z) { /* There are two arrays of z, which take turns. */
    FOR(i, STORED_POINTS * VARIABLES) ((vec *)s->z_new)[(int64_t)batch * STORED_POINTS * VARIABLES + i] = splat(0);
    *past = WAS_CLEARED;
  }
  return *past >= WAS_SWEPT;
}
