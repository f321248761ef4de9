/* One pass over batches of elements: gather, strain, step 2, stress, integrate, scatter.

   The layout supplies the type ReferenceGradients, WORK_FOR_GEOMETRY, UNROLLS, and the functions geometry_for,
   gather, strain_at, weight_at, stress_at and scatter. It may have sweep_modes, a short cut, and
   look_ahead and fetch_nodes, and may ask for the points BACKWARDS. Step 2 takes GROUP points at once. */
enum { FIRST_NODAL_SUM = STRESSES + SUMS + FIELDS, FIRST_KEPT = FIRST_NODAL_SUM + NODAL_SUMS, RESPONSES = FIRST_KEPT + KEPT };
/* How many vectors a cache line holds, and how many points ahead their data is fetched. Points with
   little data go by faster. */
enum { PER_LINE = AT_LEAST_ONE(64 / sizeof(vec)), AHEAD = SOLVES || PARAMETERS > 3 ? 16 : 50 };
#ifndef BACKWARDS
#define BACKWARDS 0
#endif
#define AT(array, width) ((vec *)s->array + ((int64_t)batch * POINTS + (q)) * (width))

#define NODES_AT(q) (s->variable_nodes + ((int64_t)batch * POINTS + (q)) * LANES)

INLINE void load_strains(const Sweep *s, int32_t batch, const vec *geometry, ReferenceGradients at_end,
                         ReferenceGradients halfway, int q, Point *p) {
  strain_at(geometry, at_end, q, p->strain);
  strain_at(geometry, READS_INCREMENT ? halfway : at_end, q, p->middle);
  EACH(i, STRAINS) {
    p->shift[i] = splat(0);
    if (PRESTRESSED) {
      p->shift[i] = AT(offset, STRAINS)[i] - AT(earlier_offset, STRAINS)[i];
      p->strain[i] += AT(offset, STRAINS)[i];
      p->middle[i] += AT(offset, STRAINS)[i] - 0.5 * p->shift[i];
    }
    p->strain_increment[i] = 2 * (p->strain[i] - p->middle[i]);
  }
}

INLINE void load_state(const Sweep *s, int32_t batch, int q, Point *p) {
  EACH(i, PARAMETERS) p->parameter[i] = AT(parameter, PARAMETERS)[i];
  EACH(i, HISTORY) p->history[i] = AT(history, HISTORY)[i];
  vec at_node_new[AT_LEAST_ONE(AT_NODE)];
  if (AT_NODE) load_rows(AT_NODE, AT_NODE, s->nodal, NODES_AT(q), p->at_node);
  if (AT_NODE) load_rows(AT_NODE, AT_NODE, s->nodal_new, NODES_AT(q), at_node_new);
  EACH(i, VARIABLES) {
    const int column = column_of_z[i];
    p->z[i] = column < 0 ? AT(z, VARIABLES)[i] : p->at_node[column];
    if (!SOLVES) p->z_new[i] = column < 0 ? AT(z_new, VARIABLES)[i] : at_node_new[column];
  }
}

/* Not for writing, as some CPUs then write back what has not changed. */
INLINE void fetch_state(const Sweep *s, int32_t batch, int64_t q) {
  EACH(i, PARAMETERS) if (READS_PARAMETERS && i % PER_LINE == 0) __builtin_prefetch(AT(parameter, PARAMETERS) + i);
  EACH(i, VARIABLES) if (SOLVES && column_of_z[i] < 0 && i % PER_LINE == 0) __builtin_prefetch(AT(z, VARIABLES) + i);
}

#ifdef SOLVER_GROUP
/* The solver reads the state where it lies, unless some of it lives at nodes. Says if any moved. */
INLINE int solve(const Sweep *s, int32_t batch, int q, const Point *points, const real *k, vec *outcomes) {
  vec strain[GROUP * STRAINS], increment[GROUP * STRAINS], z[GROUP * VARIABLES];
  EACH(g, GROUP) {
    EACH(i, STRAINS) strain[g * STRAINS + i] = points[g].strain[i], increment[g * STRAINS + i] = points[g].strain_increment[i];
    if (AT_NODE) EACH(i, VARIABLES) z[g * VARIABLES + i] = points[g].z[i];
  }
  return call_solver(k, strain, increment, AT_NODE ? z : AT(z, VARIABLES), AT(parameter, PARAMETERS), outcomes);
}

/* The state is read again, as holding it through the call would copy it. */
INLINE void take_outcome(const Sweep *s, int32_t batch, int q, Point *p, const vec *outcome, int has_moved) {
  load_state(s, batch, q, p);
  vec resting[VARIABLES];
  if (AT_NODE) EACH(i, VARIABLES) resting[i] = p->z[i];
  const vec *z_new = has_moved ? outcome : AT_NODE ? resting : AT(z, VARIABLES);
  EACH(i, VARIABLES) p->z_new[i] = z_new[i];
  p->dissipated[0] = outcome[VARIABLES];
}

/* What rests is not written back. */
INLINE void store_outcomes(const Sweep *s, int32_t batch, int first, const vec *outcomes, int has_moved) {
  if (has_moved || s->z_new != s->z) for (int q = first; q < first + GROUP; q++) {
    const vec *z_new = has_moved ? outcomes + (q - first) * (VARIABLES + 1) : AT(z, VARIABLES);
    EACH(i, VARIABLES) if (column_of_z[i] < 0) AT(z_new, VARIABLES)[i] = z_new[i];
  }
}
#else
INLINE int solve(const Sweep *s, int32_t batch, int first, Point *points, const real *k, vec *outcomes) {
#if SOLVES
  step_two(points, k, outcomes);
  EACH(g, GROUP) {
    const vec *outcome = outcomes + g * (VARIABLES + 1);
    const int q = first + g;
    EACH(i, VARIABLES) points[g].z_new[i] = outcome[i];
    EACH(i, VARIABLES) if (column_of_z[i] < 0) AT(z_new, VARIABLES)[i] = outcome[i];
    points[g].dissipated[0] = outcome[VARIABLES];
  }
#endif
  return 1;
}
#endif

INLINE void store_point(const Sweep *s, int32_t batch, const vec *geometry, ReferenceGradients gradients, int q,
                        vec *out, Total *totals, int64_t turn) {
  const vec weight = weight_at(geometry, q);
  if (STRESSES) stress_at(geometry, gradients, q, out);
  EACH(i, SUMS) add_product(totals + i, weight, out[STRESSES + i]);
  EACH(i, FIELDS) ((vec *)s->fields)[(turn * POINTS + q) * FIELDS + i] = out[STRESSES + SUMS + i];
  EACH(i, KEPT) AT(history_new, KEPT)[i] = out[FIRST_KEPT + i];
  vec *shares = out + FIRST_NODAL_SUM;
  EACH(i, NODAL_SUMS) shares[i] *= weight;
  if (NODAL_SUMS) add_rows(NODAL_SUMS, NODAL_SUMS, s->nodal_sums, NODES_AT(q), shares);
}

int64_t sweep(const Sweep *arguments, const int32_t *batches, int64_t count, int measure) {
  const Sweep copy = *arguments, *s = &copy;
  const real *restrict k = s->numbers;
  const uint64_t mode = flush_denormals();
  Total totals[AT_LEAST_ONE(SUMS + MEASURES)] = {0};
  int64_t failed = -1, listed = 0;
  for (int64_t b = 0; b < count; b++) {
    const int32_t batch = batches[b];
#if FETCHES_NODES
    if (b + 1 < count && batches[count - 1] - batches[0] > 2 * count) fetch_nodes(s, batches[b + 1]);
#endif
#if LOOKS_AHEAD
    if (b + 8 < count && batches[b + 8] > batch + 16) look_ahead(s, batches[b + 4], batches[b + 8]);
#endif
#if RANGES
    s->listed[listed] = batch;
    if (has_flowed(s, batch)) {
      listed++;
      continue;
    }
    Reach reach = {0};
    Total before[AT_LEAST_ONE(SUMS + MEASURES)];
    EACH(i, SUMS + MEASURES) before[i] = totals[i];
    /* The history may be updated in place, and a batch that is listed will read it again. */
    vec history[AT_LEAST_ONE(POINTS * KEPT)];
    FOR(q, POINTS) EACH(i, KEPT) history[q * KEPT + i] = AT(history_new, KEPT)[i];
#endif
    vec work[WORK_FOR_GEOMETRY], trouble = splat(0);
    const vec *geometry = geometry_for(s, batch, work);
#if TAKES_MODES
    if (sweep_modes(s, batch, geometry, measure ? totals : 0)) continue;
#endif
    const int64_t later = b + AHEAD / POINTS < count ? batches[b + AHEAD / POINTS] : batch;
    const int64_t ahead = POINTS > AHEAD ? AHEAD : (later - batch) * POINTS; /* The list may have gaps. */
    ReferenceGradients at_end, halfway;
    gather(s, batch, geometry, at_end, halfway);
#if UNROLLS && IS_SMALL
    UNROLL
#endif
    FOR(group, POINTS / GROUP) {
      const int first = BACKWARDS ? POINTS - GROUP * (group + 1) : GROUP * group;
      Point points[GROUP];
      EACH(g, GROUP) {
        load_strains(s, batch, geometry, at_end, halfway, first + g, points + g);
        load_state(s, batch, first + g, points + g);
        fetch_state(s, batch, first + g + ahead);
      }
      vec outcomes[GROUP][VARIABLES + 1];
      const int has_moved __attribute__((unused)) = solve(s, batch, first, points, k, (vec *)outcomes);
#if UNROLLS_GROUP
      UNROLL
#endif
      for (int g = GROUP - 1; g >= 0; g--) {
        Point *p = points + g;
#ifdef SOLVER_GROUP
        take_outcome(s, batch, first + g, p, outcomes[g], has_moved);
#endif
        if (SOLVES) trouble += p->dissipated[0];
#if SUMMARY
        recall(s, batch, first + g, p, k);
#endif
        /* Again, so that what step 2 did not read holds no register during it. */
        load_strains(s, batch, geometry, at_end, halfway, first + g, p);
        vec out[AT_LEAST_ONE(RESPONSES)], measured[AT_LEAST_ONE(MEASURES)];
        respond(p, k, out);
#if RANGES
        extend(reach, p, k, first + g);
#endif
        store_point(s, batch, geometry, at_end, first + g, out, totals, b);
        if (!measure) continue;
        densities(p, k, measured);
        EACH(i, MEASURES) add_product(totals + SUMS + i, weight_at(geometry, first + g), measured[i]);
      }
#ifdef SOLVER_GROUP
      store_outcomes(s, batch, first, (vec *)outcomes, has_moved);
#endif
    }
#if RANGES
    if (!stays_within(s, batch, reach)) {
      listed++;
      EACH(i, SUMS + MEASURES) totals[i] = before[i];
      FOR(q, POINTS) EACH(i, KEPT) AT(history_new, KEPT)[i] = history[q * KEPT + i];
      continue;
    }
#endif
    if (STRESSES) scatter(s, batch, geometry, at_end);
    if (SOLVES && failed < 0 && any_nan(trouble))
      FOR(l, LANES) if (isnan(LANE(trouble, l))) failed = (int64_t)batch * LANES + l;
  }
  FOR(i, SUMS + MEASURES) s->sums[place_of_sum[i]] += s->unit_of_sums * sum_of(totals + i);
  restore_denormals(mode);
  return RANGES ? listed : failed;
}
