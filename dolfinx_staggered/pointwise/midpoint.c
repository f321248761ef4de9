/* Step 2 at a point: `out` is the new z and then the dissipated energy, which is NaN if the
   solver failed. */
INLINE void step_two(Point *p, const double *k, vec *out) {
#if FOLLOWS_STATE
  EACH(i, VARIABLES) p->state[i] = p->z[i];
  /* Second order needs the dissipation at the midpoint of z. Plain sweeps towards it diverge
     under strong hardening, so they are relaxed by Aitken's secant rule. */
  vec last[VARIABLES] = {0}, relaxation = splat(1), unsettled, strain = splat(0);
  EACH(i, STRAINS) strain += v_fabs(p->strain[i]) + v_fabs(p->strain_increment[i]);
  double tolerance = 1e-15;
  FOR(sweep, 60) {
    solve_at_state(p, k, out);
    if (isnan(out[VARIABLES]) && sweep > 0) return;
    vec miss[VARIABLES], overlap = splat(0), square = splat(0);
    unsettled = splat(0);
    FOR(i, VARIABLES) {
      miss[i] = (p->z[i] + out[i]) / 2 - p->state[i];
      const vec excess = v_fabs(miss[i]) - tolerance * (v_fabs(p->z[i]) + v_fabs(out[i]) + strain);
      unsettled = v_where(excess, excess, unsettled);
      overlap += last[i] * (last[i] - miss[i]), square += (last[i] - miss[i]) * (last[i] - miss[i]);
    }
    if (!any_positive(unsettled)) break;
    relaxation = v_where(overlap, v_where(square, relaxation * overlap / square, relaxation), splat(1));
    FOR(i, VARIABLES) p->state[i] += v_where(unsettled, relaxation * miss[i], splat(0)), last[i] = miss[i];
    /* The round-off of the solver can be above the first tolerance. */
    if (sweep > 4 && tolerance < 1e-12) tolerance *= 2;
  }
  out[VARIABLES] = v_where(unsettled, splat(NAN), out[VARIABLES]);
#else
  solve_at_state(p, k, out);
#endif
}
