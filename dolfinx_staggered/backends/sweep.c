/* One pass over batches of elements: gather, strain, step 2, stress, integrate, scatter.

   The layout supplies the type Slopes, WORK_FOR_GEOMETRY, and the functions geometry_for, gather,
   strain_at, weight_at, stress_at and scatter. */
enum { FIRST_NODAL_SUM = STRESSES + SUMS + MEASURES + FIELDS };
#define AT(array, width) ((vec *)s->array + ((int64_t)batch * POINTS + q) * (width))

#define NODES_AT(q) (s->variable_nodes + ((int64_t)batch * POINTS + (q)) * LANES)

INLINE void load_point(const Sweep *s, int32_t batch, const vec *geometry, Slopes of_u, Slopes of_v,
                       int q, Point *p) {
  strain_at(geometry, of_u, q, p->strain);
  if (READS_JUMP) strain_at(geometry, of_v, q, p->jump);
  EACH(i, STRAINS) {
    p->jump[i] = READS_JUMP ? s->span * p->jump[i] : splat(0);
    p->shift[i] = splat(0);
    if (PRESTRESSED) {
      p->shift[i] = AT(offset, STRAINS)[i] - AT(earlier_offset, STRAINS)[i];
      p->strain[i] += AT(offset, STRAINS)[i];
      p->jump[i] += p->shift[i];
    }
  }
  EACH(i, PARAMETERS) p->parameter[i] = AT(parameter, PARAMETERS)[i];
  vec at_node_new[AT_LEAST_ONE(AT_NODE)];
  if (AT_NODE) load_rows(AT_NODE, AT_NODE, s->nodal, NODES_AT(q), p->at_node);
  if (AT_NODE) load_rows(AT_NODE, AT_NODE, s->nodal_new, NODES_AT(q), at_node_new);
  EACH(i, VARIABLES) {
    const int column = column_of_z[i];
    p->z[i] = column < 0 ? AT(z, VARIABLES)[i] : p->at_node[column];
    if (!SOLVES) p->z_new[i] = column < 0 ? AT(z_new, VARIABLES)[i] : at_node_new[column];
    if (SOLVES && column < 0) __builtin_prefetch(AT(z, VARIABLES) + 16 * VARIABLES + i, 1);
  }
}

INLINE void solve(const Sweep *s, int32_t batch, int q, Point *p, const double *k) {
#if SOLVES
  vec out[VARIABLES + 1];
#if CALLS_NEWTON
  s->newton(LANES, LANES, s->newton_numbers, (double *)p->strain, (double *)p->jump,
            (double *)p->z, (double *)p->parameter, (double *)out);
#else
  step_two(p, k, out);
#endif
  EACH(i, VARIABLES) p->z_new[i] = out[i];
  EACH(i, VARIABLES) if (column_of_z[i] < 0) AT(z_new, VARIABLES)[i] = out[i];
  p->dissipated[0] = out[VARIABLES];
#endif
}

int64_t sweep(const Sweep *arguments, const int32_t *batches, int64_t count, int measure) {
  const Sweep copy = *arguments, *s = &copy;
  const double *restrict k = s->numbers;
  const uint64_t mode = flush_denormals();
  vec totals[AT_LEAST_ONE(SUMS + MEASURES)] = {0};
  int64_t failed = -1;
  for (int64_t b = 0; b < count; b++) {
    const int32_t batch = batches[b];
    vec work[WORK_FOR_GEOMETRY], trouble = splat(0);
    const vec *geometry = geometry_for(s, batch, work);
    Slopes of_u, of_v;
    gather(s, batch, geometry, s->u, of_u);
    if (READS_JUMP) gather(s, batch, geometry, s->v, of_v);
#if IS_SMALL && POINTS <= 8
    UNROLL
#endif
    FOR(q, POINTS) {
      Point point;
      load_point(s, batch, geometry, of_u, of_v, q, &point);
      solve(s, batch, q, &point, k);
      if (SOLVES) trouble += point.dissipated[0];
      vec out[AT_LEAST_ONE(FIRST_NODAL_SUM + NODAL_SUMS)], *shares = out + FIRST_NODAL_SUM;
      respond(&point, k, out);
      const vec weight = weight_at(geometry, q);
      if (STRESSES) stress_at(geometry, of_u, q, out);
      EACH(i, SUMS) totals[i] += weight * out[STRESSES + i];
      if (measure) EACH(i, MEASURES) totals[SUMS + i] += weight * out[STRESSES + SUMS + i];
      EACH(i, FIELDS) AT(fields, FIELDS)[i] = out[STRESSES + SUMS + MEASURES + i];
      EACH(i, NODAL_SUMS) shares[i] *= weight;
      if (NODAL_SUMS) add_rows(NODAL_SUMS, NODAL_SUMS, s->nodal_sums, NODES_AT(q), shares);
    }
    if (STRESSES) scatter(s, batch, geometry, of_u);
    if (SOLVES && failed < 0 && any_nan(trouble))
      FOR(l, LANES) if (isnan(LANE(trouble, l))) failed = (int64_t)batch * LANES + l;
  }
  FOR(i, SUMS + MEASURES) s->sums[place_of_sum[i]] += lane_sum(totals[i]);
  restore_denormals(mode);
  return failed;
}
