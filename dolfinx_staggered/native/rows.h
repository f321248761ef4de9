/* Moves rows of `width` doubles between an array and the lanes of `width` vectors. Lane l has
   the row that starts at array[starts[l]]. Two lanes may have the same row. */

INLINE void load_rows(int width, const double *array, const int32_t *starts, vec *out) {
  EACH(c, width) {
    vec column;
    EACH(l, LANES) LANE(column, l) = array[starts[l] + c];
    out[c] = column;
  }
}

INLINE void add_rows(int width, double *array, const int32_t *starts, const vec *rows) {
  EACH(l, LANES) EACH(c, width) array[starts[l] + c] += LANE(rows[c], l);
}
