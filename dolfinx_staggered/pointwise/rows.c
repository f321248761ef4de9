/* Step 2 on rows of strain, strain increment, z and parameters. It follows solve_points. */
void solve_rows(int64_t count, const double *k, const double *rows, double *results) {
  enum { WIDTH = 2 * STRAINS + VARIABLES + PARAMETERS, CHUNK = 4 };
  static const int starts[] = {0, STRAINS, 2 * STRAINS, 2 * STRAINS + VARIABLES, WIDTH};
  const uint64_t mode = flush_denormals();
  for (int64_t first = 0; first < count; first += CHUNK * LANES) {
    const int64_t left = count - first, taken = left < CHUNK * LANES ? left : CHUNK * LANES;
    const int vectors = (taken + LANES - 1) / LANES;
    vec in[CHUNK * WIDTH], out[CHUNK][VARIABLES + 1], *parts[4];
    FOR(part, 4) {
      const int start = starts[part], width = starts[part + 1] - start;
      parts[part] = in + CHUNK * start;
      FOR(n, vectors * LANES) FOR(i, width)
        LANE(parts[part][n / LANES * width + i], n % LANES) = rows[(first + (n < taken ? n : taken - 1)) * WIDTH + start + i];
    }
    solve_points(vectors, LANES, 0, k, (double *)parts[0], (double *)parts[1], (double *)parts[2], (double *)parts[3],
                 (double *)out);
    FOR(n, taken) FOR(i, VARIABLES + 1) results[(first + n) * (VARIABLES + 1) + i] = LANE(out[n / LANES][i], n % LANES);
  }
  restore_denormals(mode);
}
