/* Degree 1 on parallelograms with two sides along the axis of a body of revolution, for a law that is
   linear and the same at all points.

   The radius does not change in the direction AXIAL, so there the Legendre modes stand in for the
   Gauss points, as in modal.h. That bit of a point says that it is the mode of the rise over the cell,
   not the mean. Its other bit is its side in the direction ACROSS. */
enum { ACROSS = 1 - AXIAL };
#define AT_PLACE(side, mode) ((side) << ACROSS | (mode) << AXIAL)
#define HAS_GRADIENT(r, q) ((r) == ACROSS || !((q) & 1 << AXIAL))
#define PLACE_OF_GRADIENT(r, q) ((r) == ACROSS ? (q) & 1 << AXIAL : (q))
#define BACKWARDS 1
#define INTERPOLATES 1
static const real inset = 0.21132486540518711775; /* (1 - 1 / sqrt(3)) / 2 */

INLINE void to_modes(const vec x[NODES], vec modes[NODES]) {
  EACH(side, 2) {
    const vec low = x[AT_PLACE(side, 0)], rise = x[AT_PLACE(side, 1)] - low;
    modes[AT_PLACE(side, 0)] = low + (real)0.5 * rise, modes[AT_PLACE(side, 1)] = rise;
  }
}

INLINE void interpolate(const vec x[NODES], vec values[POINTS]) {
  to_modes(x, values);
  EACH(mode, 2) {
    const vec change = values[AT_PLACE(1, mode)] - values[AT_PLACE(0, mode)];
    values[AT_PLACE(0, mode)] += inset * change, values[AT_PLACE(1, mode)] -= inset * change;
  }
}

INLINE void differentiate(const vec x[NODES], vec gradients[DIM][POINTS]) {
  vec modes[NODES], values[POINTS];
  to_modes(x, modes);
  interpolate(x, values);
  EACH(mode, 2) gradients[ACROSS][AT_PLACE(0, mode)] = modes[AT_PLACE(1, mode)] - modes[AT_PLACE(0, mode)];
  EACH(side, 2) gradients[AXIAL][AT_PLACE(side, 0)] = values[AT_PLACE(side, 1)];
}

/* The adjoint of both, with the forces against the `values` if there are any. */
INLINE void integrate_with(vec gradients[DIM][POINTS], const vec *values, vec x[NODES]) {
  vec modes[2][2];
  EACH(mode, 2) {
    vec at[2], across = gradients[ACROSS][AT_PLACE(0, mode)] + gradients[ACROSS][AT_PLACE(1, mode)];
    EACH(side, 2) {
      at[side] = values ? values[AT_PLACE(side, mode)] : -splat(0);
      if (mode) at[side] += gradients[AXIAL][AT_PLACE(side, 0)];
    }
    if (values || mode) across += inset * (at[0] - at[1]);
    modes[0][mode] = at[0] - across, modes[1][mode] = at[1] + across;
  }
  EACH(side, 2) {
    x[AT_PLACE(side, 0)] = (real)0.5 * modes[side][0] - modes[side][1];
    x[AT_PLACE(side, 1)] = (real)0.5 * modes[side][0] + modes[side][1];
  }
}

INLINE void integrate(vec gradients[DIM][POINTS], vec x[NODES]) { integrate_with(gradients, 0, x); }
