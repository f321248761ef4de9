/* Any element, by the table `slope` of the derivatives of its shape functions. A sum starts
   from minus zero, which the compiler can drop. */

INLINE void differentiate(const vec x[NODES], vec slopes[DIM][POINTS]) {
  EACH(r, DIM) EACH(q, POINTS) {
    vec sum = -splat(0);
    EACH(n, NODES) if (slope[r][q][n] != 0) sum += slope[r][q][n] * x[n];
    slopes[r][q] = sum;
  }
}

INLINE void integrate(vec slopes[DIM][POINTS], vec x[NODES]) {
  EACH(n, NODES) {
    vec sum = -splat(0);
    EACH(r, DIM) EACH(q, POINTS) if (slope[r][q][n] != 0) sum += slope[r][q][n] * slopes[r][q];
    x[n] = sum;
  }
}
