/* Step 2 by a solver that is a library of its own, as in points.c. Its addresses are among the numbers. */
INLINE int call_solver(const double *k, const vec *strain, const vec *strain_increment, const vec *z,
                       const vec *parameter, vec *results) {
  int (*solve_points)(int, int, int, const double *, const void *, const void *, const void *, const void *, void *);
  const double *numbers;
  __builtin_memcpy(&solve_points, k + SOLVER, sizeof solve_points);
  __builtin_memcpy(&numbers, k + SOLVER_NUMBERS, sizeof numbers);
  return solve_points(SOLVER_GROUP, LANES, 2, numbers, strain, strain_increment, z, parameter, results);
}
