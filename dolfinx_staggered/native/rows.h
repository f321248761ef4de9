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
