/* Moves the nodal values of a batch of cells between a nodal vector and columns.

   A run is some lanes whose cells follow each other in a row, so that at every node their values lie
   side by side. It is its first lane, and for each node where the row of lane 0 would start if the
   run filled the batch. A plan is the place of a batch's first run and the number of its runs. A
   batch with too many has none, and its plan gives the place of its `entries` instead. */
enum { RUN = 1 + NODES, RUN_BYTES = COMPONENTS * LANES * sizeof(stored) };
typedef vec Columns[COMPONENTS][NODES];

#define PLAN(batch) (s->plans + 2 * (int64_t)(batch))
#define RUNS(plan) (s->runs + (int64_t)(plan)[0] * RUN)
#define ENTRIES(plan, n) (s->entries + ((int64_t)(plan)[0] * NODES + (n)) * LANES)

/* The entries of vector c of a run that belong to lane `first` or a later one. */
INLINE bits from_lane(int first, int c) {
  bits place;
  EACH(l, LANES) place[l] = c * LANES + l;
  return (bits)(place >= (bits){0} + COMPONENTS * first);
}

/* Too many lines of nodes stream at once for the CPU's own prefetcher. This is where the batch that
   follows in memory starts, or else this one. */
INLINE const int32_t *next_starts(const Sweep *s, int32_t batch) {
  return RUNS(PLAN(batch + (PLAN(batch + 1)[1] > 0))) + 1;
}

INLINE void prefetch_run(const stored *first) {
  EACH(line, (RUN_BYTES + 63) / 64) __builtin_prefetch((const char *)first + RUN_BYTES - 1 - 64 * line, 0, 2);
}

INLINE void load_cells(const Sweep *s, int32_t batch, const stored *field, Columns x) {
  const int32_t *plan = PLAN(batch), *runs = RUNS(plan);
  vec rows[COMPONENTS], columns[COMPONENTS];
  if (plan[1] == 0) {
    vec buffer[NODES][COMPONENTS];
    FOR(n, NODES) copy_rows(field, ENTRIES(plan, n), buffer[n]);
    LOOP(n, NODES) {
      load_node(field, ENTRIES(plan, n), buffer[n], columns);
      EACH(c, COMPONENTS) x[c][n] = columns[c];
    }
    return;
  }
  const int32_t *next = next_starts(s, batch);
  if (plan[1] == 1) LOOP(n, NODES) {
    if (PREFETCHES) prefetch_run(field + next[n]);
    load_run(field + runs[1 + n], rows);
    to_columns(COMPONENTS, rows, columns);
    EACH(c, COMPONENTS) x[c][n] = columns[c];
  }
  else LOOP(n, NODES) {
    if (PREFETCHES) prefetch_run(field + next[n]);
    load_run(field + runs[1 + n], rows);
    for (const int32_t *run = runs + RUN; run < runs + plan[1] * RUN; run += RUN) {
      vec later[COMPONENTS];
      load_run(field + run[1 + n], later);
      EACH(c, COMPONENTS) rows[c] = chosen(from_lane(run[0], c), later[c], rows[c]);
    }
    to_columns(COMPONENTS, rows, columns);
    EACH(c, COMPONENTS) x[c][n] = columns[c];
  }
}

#if COMPONENTS == 1 && NODES == 3
INLINE vec one_lane_on(vec x) {
  vec moved = splat(0);
#ifdef __clang__
  EACH(l, LANES - 1) moved[l + 1] = x[l];
#else
  bits order;
  EACH(l, LANES) order[l] = LANES - 1 + l;
  moved = __builtin_shuffle(moved, x, order);
#endif
  return moved;
}

/* In a row of triangles the runs of two nodes overlap, so that one would wait for the store of the
   other. A scalar has too little other work to hide that. Returns whether it has found such a pair. */
INLINE int add_joined(stored *field, const int32_t *starts, const vec *x) {
  EACH(a, 3) EACH(b, 3) if (a != b && starts[b] == starts[a] + 1) {
    const vec joined = x[a] + one_lane_on(x[b]);
    add_run(field + starts[a], &joined);
    add_run(field + starts[3 - a - b], x + 3 - a - b);
    field[starts[a] + LANES] += x[b][LANES - 1];
    return 1;
  }
  return 0;
}
#endif

INLINE void add_to_cells(const Sweep *s, int32_t batch, stored *field, Columns x) {
  const int32_t *plan = PLAN(batch), *runs = RUNS(plan);
  vec rows[COMPONENTS], columns[COMPONENTS];
  if (plan[1] == 0) {
    LOOP(n, NODES) {
      EACH(c, COMPONENTS) columns[c] = x[c][n];
      add_to_node(field, ENTRIES(plan, n), columns);
    }
    return;
  }
#if COMPONENTS == 1 && NODES == 3
  if (plan[1] == 1 && add_joined(field, runs + 1, x[0])) return;
#endif
  const int32_t *next = next_starts(s, batch);
  if (plan[1] == 1) LOOP(i, NODES) {
    const int n = scatter_order[i];
    if (PREFETCHES) prefetch_run(field + next[n]);
    EACH(c, COMPONENTS) columns[c] = x[c][n];
    to_rows(COMPONENTS, columns, rows);
    add_run(field + runs[1 + n], rows);
  }
  else FOR(r, plan[1]) {
    const int32_t *run = runs + r * RUN;
    bits own[COMPONENTS];
    EACH(c, COMPONENTS) own[c] = from_lane(run[0], c) & ~from_lane(r + 1 < plan[1] ? run[RUN] : LANES, c);
    LOOP(i, NODES) {
      const int n = scatter_order[i];
      if (PREFETCHES && r == 0) prefetch_run(field + next[n]);
      EACH(c, COMPONENTS) columns[c] = x[c][n];
      to_rows(COMPONENTS, columns, rows);
      EACH(c, COMPONENTS) rows[c] = (vec)(own[c] & (bits)rows[c]);
      add_run(field + run[1 + n], rows);
    }
  }
}

/* In a list with gaps, as of the cells that flow, the CPU's own prefetcher finds no streams. At degree 1
   the run of an odd node is nearly that of the node before it. */
#define FETCHES_NODES (READS_INCREMENT && !FIELDS && !PREFETCHES)
INLINE void fetch_nodes(const Sweep *s, int32_t batch) {
  const int32_t *plan = PLAN(batch);
  if (plan[1]) for (int n = 0; n < NODES; n += NODES == 1 << DIM ? 2 : 1) EACH(line, RUN_BYTES / 64 + 1) {
    const int64_t entry = RUNS(plan)[1 + n] + line * 64 / sizeof(stored);
    __builtin_prefetch(s->u + entry), __builtin_prefetch(s->v + entry);
    if (STRESSES) __builtin_prefetch(s->force + entry);
  }
}

/* The batches of receivers lie far apart, so each would wait for its places, then for its nodes. */
#define LOOKS_AHEAD (FIELDS > 0)
INLINE void look_ahead(const Sweep *s, int32_t near, int32_t far) {
  const int32_t *plan = PLAN(near), *later = PLAN(far);
  FOR(n, NODES) EACH(last, 2) {
    const int32_t start = plan[1] ? RUNS(plan)[last * (plan[1] - 1) * RUN + 1 + n] + last * (LANES - 1) * COMPONENTS
                                  : ENTRIES(plan, n)[last * (LANES - 1)] & INT32_MAX;
    __builtin_prefetch(s->u + start);
    if (READS_INCREMENT) __builtin_prefetch(s->v + start);
  }
  FOR(n, NODES) __builtin_prefetch(later[1] ? RUNS(later) + n : ENTRIES(later, n));
  __builtin_prefetch(s->geometry_of + far);
}
