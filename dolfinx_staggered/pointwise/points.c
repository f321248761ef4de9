/* Step 2 for `count` vectors of `lanes` points, of which each array has one after the other.
   A solver that `is_hasty` takes little trouble once a
   point has failed, as the run ends anyway. Above 1 it may also return 0 where no point moves,
   and then writes the dissipated energy alone. */
int solve_points(int count, int lanes, int is_hasty, const double *k, const double *strain,
                 const double *strain_increment, const double *z, const double *parameter, double *results) {
  double *failure;
  __builtin_memcpy(&failure, k + FAILURE, sizeof failure);
  FOR(n, count) FOR(l, lanes) {
#define AT(i, width) ((n * (width) + (i)) * lanes + l)
    Point p = {0};
    double result[VARIABLES + 1];
    FOR(i, STRAINS) p.strain[i] = strain[AT(i, STRAINS)], p.strain_increment[i] = strain_increment[AT(i, STRAINS)];
    FOR(i, VARIABLES) result[i] = p.z[i] = z[AT(i, VARIABLES)];
    FOR(i, PARAMETERS) p.parameter[i] = parameter[AT(i, PARAMETERS)];
    result[VARIABLES] = NAN;
    if (!(is_hasty && *failure)) step_two(&p, k, result);
    if (is_hasty && isnan(result[VARIABLES]) && !*failure) *failure = 1;
    FOR(i, VARIABLES + 1) results[AT(i, VARIABLES + 1)] = result[i];
  }
  return 1;
}
