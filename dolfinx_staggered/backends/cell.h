/* Moves the nodal values of a batch of cells to and from their slopes.

   Where the lanes' nodes follow each other in memory, the last entry is negative, and their rows
   move as whole vectors. Other rows move one by one, through a buffer of that layout. */
typedef double loose_vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));
/* Loads from the buffer are cheaper than taking the lanes out of registers. */
#define IN_MEMORY(array) __asm__("" : "+m"(array))
#if NODES <= 4
#define FEW EACH
#else
#define FEW FOR
#endif
#define IS_RUN(starts) ((starts)[LANES - 1] < 0)

INLINE void gather(const Sweep *s, int32_t batch, const vec *geometry, const double *field,
                   Slopes slopes) {
  const int32_t *entries = s->entries + (int64_t)batch * NODES * LANES;
  vec x[DIM][NODES], buffer[NODES][DIM];
  const double *source[NODES];
  /* All copies come first, as a wide load would wait for narrow stores just before it. */
  FOR(n, NODES) {
    const int32_t *starts = entries + n * LANES;
    double *rows = (double *)buffer[n];
    source[n] = IS_RUN(starts) ? field + starts[0] : rows;
    if (!IS_RUN(starts)) EACH(l, LANES) {
      *(pair *)(rows + DIM * l) = *(const pair *)(field + starts[l]);
      if (DIM == 3) rows[DIM * l + 2] = field[starts[l] + 2];
    }
  }
  FEW(n, NODES) {
    vec rows[DIM];
    EACH(c, DIM) rows[c] = ((const loose_vec *)source[n])[c];
    EACH(c, DIM) x[c][n] = transposed(DIM, rows, c, 0);
  }
  to_slopes(geometry, x, slopes);
}

INLINE void scatter(const Sweep *s, int32_t batch, const vec *geometry, Slopes slopes) {
  const int32_t *entries = s->entries + (int64_t)batch * NODES * LANES;
  vec x[DIM][NODES];
  from_slopes(geometry, slopes, x);
  FEW(n, NODES) {
    const int32_t *starts = entries + n * LANES;
    vec columns[DIM];
    EACH(c, DIM) columns[c] = x[c][n];
    if (IS_RUN(starts)) {
      loose_vec *target = (loose_vec *)(s->force + starts[0]);
      EACH(c, DIM) target[c] += transposed(DIM, columns, c, 1);
      continue;
    }
    vec buffer[DIM];
    EACH(c, DIM) buffer[c] = transposed(DIM, columns, c, 1);
    const double *rows = (const double *)buffer;
    IN_MEMORY(buffer);
    EACH(l, LANES) {
      double *target = s->force + starts[l];
      *(pair *)target += *(const pair *)(rows + DIM * l);
      if (DIM == 3) target[2] += rows[DIM * l + 2];
    }
  }
}
