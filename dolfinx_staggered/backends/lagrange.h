/* The strain operator of a Lagrange element, from the derivatives in its reference cell.

   A map is the inverse Jacobian, row by row, and then the determinant. `couples` tells which of
   its entries are ever other than zero. With MAPS_ON_DEMAND, the geometry is that of corners.h.

   A strain is the table `of_gradient` times the gradient. In a body that REVOLVES the gradient has
   one more direction, with the first component over the radius, or on the axis its limit. There the
   maps are followed by the radius of each ring of points and its reciprocal, which is zero on the axis. */
#ifndef PLACE_OF_GRADIENT
#define PLACE_OF_GRADIENT(r, q) (q)
#endif
#ifndef HAS_GRADIENT
#define HAS_GRADIENT(r, q) 1
#endif
#if UNROLLS || NODES <= 8
#define LOOP EACH
#else
#define LOOP FOR
#endif
enum { MAP = DIM * DIM + 1, DIRECTIONS = DIM + REVOLVES };
#if MAPS_ON_DEMAND
enum { GEOMETRY = JACOBIANS };
#else
enum { GEOMETRY = (AFFINE ? 1 : POINTS) * MAP };
#endif
/* Component, reference direction, point. One more component may hold two other things. The first is
   what the mean dilatation adds to each normal strain, and later the weighted mean normal stress.
   The second is the radial displacement, and later the force against it. */
typedef vec ReferenceGradients[COMPONENTS + (MEAN_DILATATION || REVOLVES)][DIM][POINTS];
#define RADIAL(gradients) (gradients)[COMPONENTS * REVOLVES][1]
#define SPHERICAL(gradients, q) (gradients)[COMPONENTS * MEAN_DILATATION][0][q]

/* The inverse Jacobian is `scale` times `inverse`, as it takes fewer products to scale a strain. */
typedef struct {
  vec inverse[DIM * DIM], scale, unscale, volume, scaled_volume;
} Map;

INLINE Map map_at(const vec *geometry, int q) {
  Map map;
#if MAPS_ON_DEMAND
  const vec determinant = adjugate_at(geometry, q, map.inverse);
  map.scale = 1 / determinant, map.unscale = determinant;
  map.volume = geometry[0] * determinant, map.scaled_volume = geometry[0];
  /* Hooke's law can take the strain without its scale, which the weight then holds twice. */
  if (SCALES_LATE) map.scale = splat(1), map.volume = map.scaled_volume = geometry[0] / determinant;
#else
  const vec *entries = geometry + (AFFINE ? 0 : q * MAP);
  EACH(i, DIM * DIM) map.inverse[i] = entries[i];
  map.scale = map.unscale = splat(1), map.volume = map.scaled_volume = entries[MAP - 1];
#endif
  return map;
}

#if REVOLVES
INLINE vec radius_at(const vec *geometry, int q) { return geometry[GEOMETRY + 2 * ring_of[q]]; }

/* Without the scale of the map. */
INLINE vec curvature_at(const vec *geometry, int q) {
  return geometry[GEOMETRY + 2 * ring_of[q] + 1] * map_at(geometry, q).unscale;
}
#else
INLINE vec radius_at(const vec *geometry, int q) { return splat(1); }
#endif

INLINE vec weighted(const vec *geometry, int q, vec volume) {
  return point_weight[q] * volume * radius_at(geometry, q);
}

INLINE vec weight_at(const vec *geometry, int q) { return weighted(geometry, q, map_at(geometry, q).volume); }

/* The mean of a quantity, from the sum of its weighted values. A spare lane has no volume. */
INLINE vec cell_mean(const vec *geometry, vec total) {
  vec volume = splat(0);
  EACH(q, POINTS) volume += weight_at(geometry, q);
  return total / v_where(volume, volume, splat(1));
}

/* In the axes of the mesh, and without the scale of the map. A sum starts from minus zero, which the compiler can drop. */
typedef vec Gradient[COMPONENTS][DIRECTIONS];

INLINE void gradient_at(const vec *geometry, ReferenceGradients gradients, int q, Gradient gradient) {
  const Map map = map_at(geometry, q);
  const vec *inverse = map.inverse;
  EACH(c, COMPONENTS) EACH(j, DIM) {
    gradient[c][j] = -splat(0);
    EACH(r, DIM) if (couples[r][j] && HAS_GRADIENT(r, q))
      gradient[c][j] += gradients[c][r][PLACE_OF_GRADIENT(r, q)] * inverse[r * DIM + j];
  }
#if REVOLVES
  const vec hoop = curvature_at(geometry, q) * RADIAL(gradients)[q];
  gradient[0][DIM] = AT_NODES ? v_where(radius_at(geometry, q), hoop, gradient[0][0]) : hoop;
  EACH(c, COMPONENTS) if (c) gradient[c][DIM] = splat(0);
#endif
}

INLINE void to_strain(Gradient gradient, vec *strain) {
  EACH(i, STRAINS) strain[i] = -splat(0);
  EACH(c, COMPONENTS) EACH(j, DIRECTIONS) EACH(i, STRAINS) if (of_gradient[i][c][j] != 0)
    strain[i] += of_gradient[i][c][j] * gradient[c][j];
}

/* The adjoints of those two times a weight, for the row of one component. */
INLINE void to_flux(const vec *stress, int c, vec weight, int only_normal, vec *row) {
  EACH(j, DIRECTIONS) {
    row[j] = -splat(0);
    EACH(i, STRAINS) if (of_gradient[i][c][j] != 0 && (!only_normal || is_normal[i]))
      row[j] += of_gradient[i][c][j] * (weight * stress[i]);
  }
}

INLINE void pull_back(const vec *geometry, const vec *inverse, ReferenceGradients gradients, int q, int c,
                      const vec *row, vec weight, int adds) {
  EACH(r, DIM) if (HAS_GRADIENT(r, q)) {
    vec flux = adds ? gradients[c][r][q] : -splat(0);
    EACH(j, DIM) if (couples[r][j]) flux += row[j] * (weight * inverse[r * DIM + j]);
    gradients[c][r][q] = flux;
  }
#if REVOLVES
  const vec hoop = row[DIM] * (weight * curvature_at(geometry, q));
  if (c == 0) RADIAL(gradients)[q] = adds ? RADIAL(gradients)[q] + hoop : hoop;
#endif
}

/* Without the mean dilatation. */
INLINE void local_strain(const vec *geometry, ReferenceGradients gradients, int q, vec *strain) {
  Gradient gradient;
  gradient_at(geometry, gradients, q, gradient);
  to_strain(gradient, strain);
  if (MAPS_ON_DEMAND) EACH(i, STRAINS) strain[i] *= map_at(geometry, q).scale;
}

/* Its adjoint times a weight that holds the scale, in the place of the gradients or added to them. */
INLINE void local_stress(const vec *geometry, ReferenceGradients gradients, int q, const vec *stress,
                         vec weight, int adds) {
  const Map map = map_at(geometry, q);
  EACH(c, COMPONENTS) {
    vec row[DIRECTIONS];
    to_flux(stress, c, ALONG_AXES ? splat(1) : weight, adds, row);
    pull_back(geometry, map.inverse, gradients, q, c, row, ALONG_AXES ? weight : splat(1), adds);
  }
}

INLINE vec mean_normal(const vec *voigt) {
  vec trace = -splat(0);
  EACH(i, STRAINS) if (is_normal[i]) trace += voigt[i];
  return trace * (real)(1.0 / AT_LEAST_ONE(NORMALS));
}

#if REVOLVES && !INTERPOLATES
/* `shape` has the shape functions at the points, unless those are AT_NODES. */
INLINE void interpolate(const vec x[NODES], vec values[POINTS]) {
#if AT_NODES
  LOOP(q, POINTS) values[q] = x[q];
#else
  EACH(q, POINTS) {
    values[q] = -splat(0);
    EACH(n, NODES) values[q] += shape[q][n] * x[n];
  }
#endif
}

/* The adjoint of that and of `differentiate`. */
INLINE void integrate_with(vec gradients[DIM][POINTS], const vec *values, vec x[NODES]) {
  integrate(gradients, x);
#if AT_NODES
  LOOP(q, POINTS) x[q] += values[q];
#else
  EACH(q, POINTS) EACH(n, NODES) x[n] += shape[q][n] * values[q];
#endif
}
#endif

INLINE void to_gradients(const vec *geometry, vec x[COMPONENTS][NODES], ReferenceGradients gradients) {
  LOOP(c, COMPONENTS) differentiate(x[c], gradients[c]);
#if REVOLVES
  interpolate(x[0], RADIAL(gradients));
#endif
#if MEAN_DILATATION
  vec total = splat(0);
  EACH(q, POINTS) {
    vec strain[STRAINS];
    local_strain(geometry, gradients, q, strain);
    SPHERICAL(gradients, q) = mean_normal(strain);
    total += weight_at(geometry, q) * SPHERICAL(gradients, q);
  }
  const vec mean = cell_mean(geometry, total);
  EACH(q, POINTS) SPHERICAL(gradients, q) = mean - SPHERICAL(gradients, q);
#endif
}

INLINE void from_gradients(const vec *geometry, ReferenceGradients gradients, vec x[COMPONENTS][NODES]) {
#if MEAN_DILATATION
  vec total = splat(0);
  EACH(q, POINTS) total += SPHERICAL(gradients, q);
  const vec mean = cell_mean(geometry, total);
  EACH(q, POINTS) {
    vec change[STRAINS];
    EACH(i, STRAINS) change[i] = weight_at(geometry, q) * mean - SPHERICAL(gradients, q);
    local_stress(geometry, gradients, q, change, splat(1), 1);
  }
#endif
#if REVOLVES
  integrate_with(gradients[0], RADIAL(gradients), x[0]);
  integrate(gradients[1], x[1]);
#else
  LOOP(c, COMPONENTS) integrate(gradients[c], x[c]);
#endif
}

INLINE void strain_at(const vec *geometry, ReferenceGradients gradients, int q, vec *strain) {
  local_strain(geometry, gradients, q, strain);
  if (MEAN_DILATATION) EACH(i, STRAINS) if (is_normal[i]) strain[i] += SPHERICAL(gradients, q);
}

/* The adjoint of strain_at, with the weight. It overwrites the gradients of that point, which later
   points may share: take the points from the last to the first. */
INLINE void stress_at(const vec *geometry, ReferenceGradients gradients, int q, const vec *stress) {
  const vec weight = weighted(geometry, q, map_at(geometry, q).scaled_volume);
  if (MEAN_DILATATION) SPHERICAL(gradients, q) = weight * mean_normal(stress);
  local_stress(geometry, gradients, q, stress, weight, 0);
}
