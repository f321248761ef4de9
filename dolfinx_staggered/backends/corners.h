/* The maps of multilinear cells, which are faster to compute at the points than to read.

   A batch has the coefficients of the position, one for each product of directions, where bit r of
   the index stands for direction r. In the place of the constant stand the sign of the determinant,
   or 0 in a spare lane, and then the constant of x. Column r of the Jacobian is the same all along
   direction r. There are LINES_ACROSS such lines of points: `line_place` has their other coordinates,
   and `line_of` that of each point. `has_slope` tells which entries of each column are ever other than
   zero, as few are under hills. */
enum { CORNERS = 1 << DIM, JACOBIANS = 1 + DIM * LINES_ACROSS * DIM };
#define COLUMN(jacobians, r, line) ((jacobians) + 1 + ((r) * LINES_ACROSS + (line)) * DIM)

INLINE void find_jacobians(const vec terms[CORNERS][DIM], vec *jacobians) {
  jacobians[0] = terms[0][0];
  EACH(r, DIM) EACH(c, DIM) if (has_slope[r][c]) {
    const int along = 1 << r, a = 1 << (r + 1) % DIM, b = 1 << (r + 2) % DIM;
    EACH(line, LINES_ACROSS) {
      const real *place = line_place[r][line];
      vec sum = terms[along][c] + place[0] * terms[along | a][c];
      if (DIM == 3) sum += place[DIM - 2] * (terms[along | b][c] + place[0] * terms[CORNERS - 1][c]);
      COLUMN(jacobians, r, line)[c] = sum;
    }
  }
}

/* Writes the adjugate row by row, and returns the determinant. */
INLINE vec adjugate_at(const vec *jacobians, int q, vec *adjugate) {
  const vec *column[3];
  EACH(r, DIM) column[r] = COLUMN(jacobians, r, line_of[q][r]);
  EACH(r, DIM) EACH(c, DIM) {
    const int i = (c + 1) % DIM, j = (c + 2) % DIM, a = (r + 1) % DIM, b = (r + 2) % DIM;
    vec entry = -splat(0);
    if (DIM == 2 && has_slope[a][i]) entry = r == c ? column[a][i] : -column[a][i];
    if (DIM == 3 && has_slope[a][i] && has_slope[b][j]) entry += column[a][i] * column[b][j];
    if (DIM == 3 && has_slope[b][i] && has_slope[a][j]) entry -= column[b][i] * column[a][j];
    adjugate[r * DIM + c] = entry;
  }
  vec determinant = -splat(0);
  EACH(c, DIM) if (has_slope[0][c]) determinant += column[0][c] * adjugate[c];
  return determinant;
}
