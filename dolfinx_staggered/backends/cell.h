/* Moves the nodal values of a batch of cells to and from their slopes. */

INLINE void gather(const Sweep *s, int32_t batch, const vec *geometry, const double *field,
                   Slopes slopes) {
  const int32_t *entries = s->entries + (int64_t)batch * NODES * LANES;
  vec x[DIM][NODES];
  FOR(n, NODES) {
    vec row[DIM];
    load_rows(DIM, 1, field, entries + n * LANES, row);
    EACH(c, DIM) x[c][n] = row[c];
  }
  to_slopes(geometry, x, slopes);
}

INLINE void scatter(const Sweep *s, int32_t batch, const vec *geometry, Slopes slopes) {
  const int32_t *entries = s->entries + (int64_t)batch * NODES * LANES;
  vec x[DIM][NODES];
  from_slopes(geometry, slopes, x);
  FOR(n, NODES) {
    vec row[DIM];
    EACH(c, DIM) row[c] = x[c][n];
    add_rows(DIM, 1, s->force, entries + n * LANES, row);
  }
}
