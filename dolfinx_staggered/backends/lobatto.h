/* Gauss-Lobatto elements, whose points are their nodes. One direction at a time, `slope`
   differentiates each line of LINE nodes. */
#define STRIDE(r) ((r) == 0 ? 1 : (r) == 1 ? LINE : LINE * LINE)
#define LINES(start, r)                                                                           \
  for (int block = 0; block < POINTS; block += STRIDE(r) * LINE)                                  \
    for (int start = block; start < block + STRIDE(r); start++)

static void differentiate(const vec *restrict x, vec slopes[restrict DIM][POINTS]) {
  EACH(r, DIM) LINES(start, r) EACH(i, LINE) {
    vec sum = slope[i][0] * x[start];
    EACH(j, LINE) if (j > 0 && slope[i][j] != 0) sum += slope[i][j] * x[start + j * STRIDE(r)];
    slopes[r][start + i * STRIDE(r)] = sum;
  }
}

static __attribute__((unused)) void integrate(vec slopes[restrict DIM][POINTS], vec *restrict x) {
  EACH(r, DIM) LINES(start, r) EACH(j, LINE) {
    vec sum = slope[0][j] * slopes[r][start];
    if (r > 0) sum += x[start + j * STRIDE(r)];
    EACH(i, LINE) if (i > 0 && slope[i][j] != 0) sum += slope[i][j] * slopes[r][start + i * STRIDE(r)];
    x[start + j * STRIDE(r)] = sum;
  }
}
