/* Moves rows of `width` doubles between an array and the lanes of `width` vectors. Lane l has
   the row that starts at array[stride * starts[l]]. Two lanes may have the same row. */

typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));

#if LANES == 4 && __has_builtin(__builtin_shufflevector)
/* With four lanes, shuffles are cheap only within each half of a vector. So two entries of lanes
   0 and 2 share one vector, and those of lanes 1 and 3 another. nodes.h uses the last sign bit. */
#define MOVES_PAIRS 1
#define MIX __builtin_shufflevector
#define ROW(l) (array + stride * ((l) == 3 ? starts[l] & INT32_MAX : starts[l]))
#define PAIR(l, c) (*(pair *)(ROW(l) + (c)))
#define JOINED(l, c) MIX(PAIR(l, c), PAIR(l + 2, c), 0, 1, 2, 3)

INLINE void load_rows(int width, int64_t stride, const double *array, const int32_t *starts, vec *out) {
  if (width == 1) out[0] = (vec){*ROW(0), *ROW(1), *ROW(2), *ROW(3)};
  else EACH(c, width) {
    if (c % 2 == 0 && c + 1 < width) out[c] = MIX(JOINED(0, c), JOINED(1, c), 0, 4, 2, 6);
    else out[c] = MIX(JOINED(0, c - 1), JOINED(1, c - 1), 1, 5, 3, 7);
  }
}

INLINE void add_rows(int width, int64_t stride, double *array, const int32_t *starts, const vec *rows) {
  EACH(half, width / 2) {
    const int c = 2 * half;
    const vec even = MIX(rows[c], rows[c + 1], 0, 4, 2, 6), odd = MIX(rows[c], rows[c + 1], 1, 5, 3, 7);
    PAIR(0, c) += MIX(even, even, 0, 1), PAIR(1, c) += MIX(odd, odd, 0, 1);
    PAIR(2, c) += MIX(even, even, 2, 3), PAIR(3, c) += MIX(odd, odd, 2, 3);
  }
  if (width % 2) EACH(l, LANES) ROW(l)[width - 1] += rows[width - 1][l];
}
#else
#define MOVES_PAIRS 0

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
#endif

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
