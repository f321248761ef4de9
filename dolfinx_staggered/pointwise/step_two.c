/* Step 2 at a point: `out` is the new z and then the dissipated energy, which is NaN if the
   solver failed. */
INLINE void step_two(Point *p, const double *k, vec *out) {
  EACH(i, VARIABLES) p->state[i] = p->z[i];
#if FOLLOWS_STATE
  /* Second order needs the dissipation at the midpoint of z. Every sweep keeps the balance. */
  FOR(sweep, 12) {
    solve_at_state(p, k, out);
    vec unsettled = splat(0);
    FOR(i, VARIABLES) {
      const vec middle = (p->z[i] + out[i]) / 2;
      const vec change = v_abs(middle - p->state[i]) - 1e-14 * v_abs(middle);
      unsettled = v_where(change, change, unsettled);
      p->state[i] = middle;
    }
    if (!any_positive(unsettled)) break;
  }
#else
  solve_at_state(p, k, out);
#endif
}
