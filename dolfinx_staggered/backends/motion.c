/* Step 3 and the kinetic energy, on the n owned entries of aligned nodal vectors. */
#define VEC(array) (*(vec *)((array) + i))

double accelerate(int64_t n, double step, const double *mass, double *force, double *v, double *u) {
  const uint64_t mode = flush_denormals();
  vec power = splat(0);
  int64_t i = 0;
  for (; i + LANES <= n; i += LANES) {
    const vec f = VEC(force), velocity = VEC(v) - step * f / VEC(mass);
    VEC(v) = velocity, VEC(u) += step * velocity, VEC(force) = splat(0);
    power += f * velocity;
  }
  double total = lane_sum(power);
  for (; i < n; i++) {
    v[i] -= step * force[i] / mass[i], u[i] += step * v[i];
    total += force[i] * v[i], force[i] = 0;
  }
  restore_denormals(mode);
  return total;
}

void measure_motion(int64_t n, const double *mass, const double *force, const double *v,
                    double *sums) {
  const uint64_t mode = flush_denormals();
  vec inertia = splat(0), power = splat(0);
  int64_t i = 0;
  for (; i + LANES <= n; i += LANES)
    inertia += VEC(mass) * VEC(v) * VEC(v), power += VEC(force) * VEC(v);
  sums[0] = lane_sum(inertia), sums[1] = lane_sum(power);
  for (; i < n; i++) sums[0] += mass[i] * v[i] * v[i], sums[1] += force[i] * v[i];
  restore_denormals(mode);
}
