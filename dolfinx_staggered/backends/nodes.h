/* Moves the row of one node in each lane between a nodal vector and DIM columns.

   Where the lanes' nodes follow each other in memory, the last entry has its sign bit set, and
   their rows can move as whole vectors. Other rows move one by one. */
typedef double loose_vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#define IS_RUN(starts) ((starts)[LANES - 1] < 0)

#if MOVES_PAIRS
INLINE void copy_rows(const double *field, const int32_t *starts, vec buffer[DIM]) {}

INLINE void load_node(const double *field, const int32_t *starts, const vec buffer[DIM],
                      vec columns[DIM]) {
  load_rows(DIM, 1, field, starts, columns);
}

INLINE void add_to_node(double *field, const int32_t *starts, const vec columns[DIM]) {
  if (DIM == 3 && IS_RUN(starts)) {
    const vec x = columns[0], y = columns[1], z = columns[DIM - 1];
    const vec xy = MIX(x, y, 0, 4, 2, 6), zx = MIX(z, x, 0, 5, 2, 7), yz = MIX(y, z, 1, 5, 3, 7);
    loose_vec *target = (loose_vec *)(field + starts[0]);
    target[0] += MIX(xy, zx, 0, 1, 4, 5);
    target[1] += MIX(yz, xy, 0, 1, 6, 7);
    target[2] += MIX(zx, yz, 2, 3, 6, 7);
  } else {
    add_rows(DIM, 1, field, starts, columns);
  }
}
#else
/* Single rows pass through a buffer that has the layout of a run. */
INLINE void copy_rows(const double *field, const int32_t *starts, vec buffer[DIM]) {
  double *rows = (double *)buffer;
  if (!IS_RUN(starts)) EACH(l, LANES) {
    *(pair *)(rows + DIM * l) = *(const pair *)(field + starts[l]);
    if (DIM == 3) rows[DIM * l + 2] = field[starts[l] + 2];
  }
}

/* Call it after copy_rows for all nodes, as a wide load waits for narrow stores just before it. */
INLINE void load_node(const double *field, const int32_t *starts, const vec buffer[DIM],
                      vec columns[DIM]) {
  const loose_vec *source = (const loose_vec *)(IS_RUN(starts) ? field + starts[0] : (double *)buffer);
  vec rows[DIM];
  EACH(c, DIM) rows[c] = source[c];
  EACH(c, DIM) columns[c] = transposed(DIM, rows, c, 0);
}

INLINE void add_to_node(double *field, const int32_t *starts, const vec columns[DIM]) {
  if (IS_RUN(starts)) {
    loose_vec *target = (loose_vec *)(field + starts[0]);
    EACH(c, DIM) target[c] += transposed(DIM, columns, c, 1);
    return;
  }
  vec buffer[DIM];
  EACH(c, DIM) buffer[c] = transposed(DIM, columns, c, 1);
  __asm__("" : "+m"(buffer)); /* Loads are cheaper than taking the lanes out of registers. */
  const double *rows = (const double *)buffer;
  EACH(l, LANES) {
    double *target = field + starts[l];
    *(pair *)target += *(const pair *)(rows + DIM * l);
    if (DIM == 3) target[2] += rows[DIM * l + 2];
  }
}
#endif
