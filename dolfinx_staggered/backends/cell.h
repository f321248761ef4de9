/* Moves the nodal values of a batch of cells to and from their gradients. */

/* Of u, and of u half a step earlier. */
INLINE void gather(const Sweep *s, int32_t batch, const vec *geometry, ReferenceGradients at_end,
                   ReferenceGradients halfway) {
  Columns x, earlier;
  load_cells(s, batch, s->u, x);
  to_gradients(geometry, x, at_end);
  if (!READS_INCREMENT) return;
  load_cells(s, batch, s->v, earlier);
  LOOP(c, COMPONENTS) LOOP(n, NODES) earlier[c][n] = x[c][n] - (real)(s->dt / 2) * earlier[c][n];
  to_gradients(geometry, earlier, halfway);
}

INLINE void scatter(const Sweep *s, int32_t batch, const vec *geometry, ReferenceGradients gradients) {
  Columns x;
  from_gradients(geometry, gradients, x);
  add_to_cells(s, batch, s->force, x);
}

/* Scattered nodes hide the stream of the geometry from the CPU's own prefetcher. */
INLINE void prefetch(const vec *ahead, int count) {
  EACH(line, (count * (int)sizeof(vec) + 63) / 64) __builtin_prefetch((const char *)ahead + 64 * line);
}

#if FROM_CORNERS
INLINE const vec *maps_for(const Sweep *s, int32_t batch, vec *work) {
  const vec(*terms)[DIM] = (const vec(*)[DIM])s->geometry + (int64_t)batch * CORNERS;
  prefetch(terms[2 * CORNERS], CORNERS * DIM);
#if MAPS_ON_DEMAND
  find_jacobians(terms, work);
#else
  vec jacobians[JACOBIANS];
  find_jacobians(terms, jacobians);
  LOOP(q, POINTS) {
    vec adjugate[DIM * DIM], *map = work + q * MAP;
    const vec determinant = adjugate_at(jacobians, q, adjugate), reciprocal = 1 / determinant;
    EACH(i, DIM * DIM) map[i] = reciprocal * adjugate[i];
    map[MAP - 1] = jacobians[0] * determinant;
  }
#endif
  return work;
}
#else
INLINE const vec *maps_for(const Sweep *s, int32_t batch, vec *work) {
  const vec *maps = (const vec *)s->geometry + (int64_t)s->geometry_of[batch] * GEOMETRY;
  if (STREAMS_MAPS) prefetch(maps + 6 * GEOMETRY, GEOMETRY);
  return maps;
}
#endif

#if REVOLVES
enum { WORK_FOR_GEOMETRY = GEOMETRY + 2 * RINGS };
#else
enum { WORK_FOR_GEOMETRY = FROM_CORNERS ? GEOMETRY : 1 };
#endif

/* A batch has RADII: those of its corners or of two sides along the axis, which `from_radii` takes to
   the RINGS of points, or else those of the rings. If it has none, they follow from the terms of corners.h.
   Dividing is faster than reading the reciprocals. */
INLINE const vec *geometry_for(const Sweep *s, int32_t batch, vec *work) {
  const vec *maps = maps_for(s, batch, work);
#if REVOLVES
#if RADII
  const vec *radii = (const vec *)s->factors + (int64_t)batch * RADII;
  prefetch(radii + 8 * RADII, RADII);
#else
  const vec(*terms)[DIM] = (const vec(*)[DIM])s->geometry + (int64_t)batch * CORNERS;
  const vec radii[] = {terms[0][1], terms[1][0], terms[2][0], terms[3][0]};
#endif
  if (!FROM_CORNERS) LOOP(i, GEOMETRY) work[i] = maps[i];
  LOOP(q, RINGS) {
#if RADII == RINGS
    const vec radius = radii[q];
#else
    vec radius = -splat(0);
    EACH(n, RADII ? RADII : 4) radius += from_radii[q][n] * radii[n];
#endif
    work[GEOMETRY + 2 * q] = radius;
    work[GEOMETRY + 2 * q + 1] = AT_NODES ? v_where(radius, 1 / radius, radius) : 1 / radius;
  }
  return work;
#else
  return maps;
#endif
}
