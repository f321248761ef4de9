/* Projected successive over-relaxation on a working set. A residual is scaled to a unit diagonal. */
#include <math.h>

/* A row waits for the one before it, so a sweep goes through this many stretches in turns. */
enum { STRETCHES = 4 };

static inline double clip(double x, const Row *row) {
  x = row->lower > x ? row->lower : x;
  return row->upper < x ? row->upper : x;
}

static inline Row row_of(const Problem *p, int32_t i) {
  const double *box = p->box + 4 * (int64_t)i, old = p->old[p->stride * i];
  const double lower = box[0] - old, upper = box[1] - old, diagonal = p->diagonal[i] + p->local[2 * i + 1];
  return (Row){i, p->starts[i], p->starts[i + 1], p->local[2 * i] + p->pull[i], diagonal,
               lower > box[2] ? lower : box[2], upper < box[3] ? upper : box[3], p->abroad[i]};
}

/* Without the diagonal. */
static inline double push(const Problem *p, const Row *row) {
  double sum = 0;
  for (int32_t n = row->first; n < row->last; n++) sum += p->values[n] * p->x[p->columns[n]];
  return sum;
}

/* The square of that of a node at rest. It is NaN if the node would move and is not convex. */
static inline double unbalance(const Row *row, double slope) {
  const int is_held = row->lower <= 0 && row->upper >= 0 && (slope >= 0 ? row->lower == 0 : row->upper == 0);
  if (is_held) return 0;
  const double move = clip(-slope / row->diagonal, row);
  return row->diagonal > 0 ? row->diagonal * move * move : NAN;
}

static inline void watch(Problem *p, int32_t i) {
  if (i < p->owned && !p->is_listed[i]) p->is_listed[i] = 1, p->neighbours[p->watched++] = i;
}

static inline void join(Problem *p, const Row *row, double x) {
  const int32_t i = row->node;
  p->rows[p->working++] = *row, p->is_working[i] = p->is_listed[i] = 1, p->x[i] = clip(x, row);
  p->sums[2] += !p->is_complete[i], p->sums[3] += row->abroad > 0;
  for (int32_t n = row->first; n < row->last; n++) watch(p, p->columns[n]);
}

/* Takes the nodes that moved last or cannot rest. Sums the squares of the residual at rest, and of its terms. */
void begin_relaxing(Problem *p) {
  for (const Row *row = p->rows; row < p->rows + p->working; row++)
    p->x[row->node] = p->is_working[row->node] = p->is_listed[row->node] = 0;
  for (int64_t k = 0; k < p->watched; k++) p->is_listed[p->neighbours[k]] = 0;
  p->working = p->watched = 0, p->sums[2] = p->sums[3] = 0;
  for (int64_t k = 0; k < p->borders; k++) watch(p, p->at_ghosts[k]);
  const double *local = p->local, *pull = p->pull, *last = p->last;
  const uint8_t *may_fall = p->may_fall;
  double residual = 0, terms = 0;
  for (int64_t i = 0, owned = p->owned; i < owned; i++) {
    if (local[2 * i] + pull[i] >= 0 && last[i] == 0 && !may_fall[i]) continue;
    const Row row = row_of(p, i);
    const double square = unbalance(&row, row.slope);
    if (square == 0 && last[i] == 0) continue;
    join(p, &row, last[i]);
    residual += row.diagonal > 0 ? square : NAN;
    const double size = fabs(local[2 * i]) + row.diagonal * fabs(p->old[p->stride * i]);
    if (square != 0) terms += size * size / row.diagonal;
  }
  p->sums[0] = residual, p->sums[1] = terms;
}

/* After `local` has changed. */
void refresh_rows(Problem *p) {
  for (int64_t k = 0; k < p->working; k++) p->rows[k] = row_of(p, p->rows[k].node);
}

/* Sums the square of the residual that the last sweep met. Ranks sweep at the same time, so a row
   with ghosts moves less, which keeps every sweep a descent. */
void relax(Problem *problem, double factor, int sweeps) {
  const Problem copy = *problem, *p = &copy;
  const int64_t length = (p->working + STRETCHES - 1) / STRETCHES;
  const double inverse = 1 / factor;
  double square = 0;
  while (sweeps--)
    for (int64_t first = 0; first < length; first++)
      for (const Row *row = p->rows + first; row < p->rows + p->working; row += length) {
        const double x = p->x[row->node], slope = row->slope + row->diagonal * x + push(p, row);
        p->x[row->node] = clip(x - slope / (inverse * row->diagonal + row->abroad), row);
        if (sweeps) continue;
        const double move = clip(x - slope / row->diagonal, row) - x;
        square += row->diagonal > 0 ? row->diagonal * move * move : NAN;
      }
  problem->sums[0] = square;
}

/* Takes the neighbours that cannot rest, and sums the square of their residual. They move at once if
   their slope is known, so that one call can take many rings. */
void grow_working_set(Problem *p) {
  int64_t kept = 0;
  p->sums[1] = p->sums[2] = 0;
  for (int64_t k = 0; k < p->watched; k++) {
    const int32_t i = p->neighbours[k];
    if (p->is_working[i]) continue;
    const Row row = row_of(p, i);
    const double slope = row.slope + push(p, &row), square = unbalance(&row, slope);
    if (square == 0) p->neighbours[kept++] = i;
    else join(p, &row, p->is_complete[i] ? -slope / row.diagonal : 0), p->sums[1] += square;
  }
  p->watched = kept;
}

/* Adds A x over a share to the pull, lists the working nodes, and returns the work of the bounds. */
double end_relaxing(Problem *p, double share, double *pull, int64_t *nodes) {
  double work = 0;
  for (int64_t k = 0; k < p->working; k++) {
    const Row *row = p->rows + k;
    const double x = p->x[row->node], others = push(p, row);
    nodes[k] = row->node, pull[row->node] += (others + p->diagonal[row->node] * x) / share;
    if (x <= row->lower || x >= row->upper) work -= (row->slope + row->diagonal * x + others) * x;
  }
  for (int64_t k = 0; k < p->watched; k++) {
    const int32_t i = p->neighbours[k];
    pull[i] += push(p, &(Row){i, p->starts[i], p->starts[i + 1]}) / share;
  }
  return work;
}
