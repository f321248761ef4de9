/* Solves with a Cholesky factor whose supernodes are dense panels. See factors.py.

   A panel is cut into tiles of LANES rows, and a tile has one vector for each column. The tiles of
   the triangle at its top end with their diagonal. */
typedef struct {
  int32_t columns, rows; /* The rows include those of the triangle. */
} Panel;

#define TILES(panel) (((panel).rows + LANES - 1) / LANES)
#define LENGTH(panel, tile) ((tile) < (panel).columns / LANES ? LANES * ((tile) + 1) : (panel).columns)

/* The sum of the lanes. */
INLINE double folded(const vec *x) {
  typedef double pair __attribute__((vector_size(16), may_alias));
  pair sum = -(pair){0};
  EACH(i, LANES / 2) sum += ((const pair *)x)[i];
  return sum[0] + sum[1];
}

/* The places are those of each panel's rows in x. The work has two vectors for each row of a panel. */
void solve_with_factor(int64_t count, const int32_t *sizes, const int32_t *places, const double *entries,
                       double *restrict x, double *work) {
  const uint64_t mode = flush_denormals();
  const Panel *panels = (const Panel *)sizes;
  const vec *entry = (const vec *)entries;
  vec *tiles = (vec *)work;
  for (int64_t p = 0; p < count; places += panels[p++].rows) {
    const Panel panel = panels[p];
    double *own = (double *)(tiles + TILES(panel));
    FOR(j, panel.columns) own[j] = x[places[j]];
    FOR(tile, TILES(panel)) {
      const int length = LENGTH(panel, tile);
      vec sums[3] = {splat(0), splat(0), splat(0)};
      int j = 0;
      for (; j + 3 <= length; j += 3) EACH(i, 3) sums[i] += entry[j + i] * own[j + i];
      for (; j < length; j++) sums[0] += entry[j] * own[j];
      tiles[tile] = sums[0] + sums[1] + sums[2], entry += length;
    }
    FOR(j, panel.columns) x[places[j]] = work[j];
    for (int i = panel.columns; i < panel.rows; i++) x[places[i]] += work[i];
  }
  for (int64_t p = count - 1; p >= 0; p--) {
    const Panel panel = panels[p];
    vec *sums = tiles + TILES(panel);
    places -= panel.rows, tiles[TILES(panel) - 1] = splat(0);
    FOR(i, panel.rows) work[i] = x[places[i]];
    for (int j = panel.columns - 1; j >= 0; j--) sums[j] = *--entry * tiles[TILES(panel) - 1];
    for (int tile = TILES(panel) - 2; tile >= 0; tile--) {
      const vec rows = tiles[tile];
      for (int j = LENGTH(panel, tile) - 1; j >= 0; j--) sums[j] += *--entry * rows;
    }
    FOR(j, panel.columns) x[places[j]] = folded(sums + j);
  }
  restore_denormals(mode);
}
