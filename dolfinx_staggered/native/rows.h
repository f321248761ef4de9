/* Moves rows of `width` doubles between an array and the lanes of `width` vectors. Lane l has
   the row that starts at array[stride * starts[l]]. Two lanes may have the same row. */

INLINE void load_rows(int width, int64_t stride, const double *array, const int32_t *starts, vec *out) {
  EACH(c, width) {
    vec column;
    EACH(l, LANES) LANE(column, l) = array[stride * starts[l] + c];
    out[c] = column;
  }
}

INLINE void add_rows(int width, int64_t stride, double *array, const int32_t *starts, const vec *rows) {
  EACH(l, LANES) EACH(c, width) array[stride * starts[l] + c] += LANE(rows[c], l);
}

/* Turns `width` vectors that hold LANES rows one after the other into the columns of those rows,
   or with `back` the reverse, and returns one of them. */
INLINE vec transposed(int width, const vec *from, int which, int back) {
#define FLAT(l) (back ? which * LANES + (l) : (l) * width + which)
#define SOURCE(l) (back ? FLAT(l) % width : FLAT(l) / LANES)
#define SOURCE_LANE(l) (back ? FLAT(l) / width : FLAT(l) % LANES)
  vec result = from[0];
#if LANES > 1 && !defined(__clang__)
  EACH(j, width) if (j > 0) {
    bits order;
    EACH(l, LANES) order[l] = SOURCE(l) == j ? LANES + SOURCE_LANE(l) : j == 1 ? SOURCE_LANE(l) : l;
    result = __builtin_shuffle(result, from[j], order);
  }
#else /* Clang finds the shuffles itself. */
  EACH(l, LANES) LANE(result, l) = LANE(from[SOURCE(l)], SOURCE_LANE(l));
#endif
  return result;
}
