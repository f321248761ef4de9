/* Rigid contact with friction in step 3. docs/friction.md has the equations. */
#include <stddef.h>

enum { PLAIN_SWEEPS = 30, MOST_SWEEPS = 2000, NODES_AHEAD = 64, BATCHES_AHEAD = 2 };
static const double SWEEP_TOLERANCE = 1e-12;

INLINE vec length(const vec *slips) {
#if DIM == 2
  return v_fabs(slips[0]);
#else
  return v_sqrt(slips[0] * slips[0] + slips[1] * slips[1]);
#endif
}

INLINE void to_frame(const Contacts *c, const vec *vector, vec *out) {
  EACH(i, DIM) {
    out[i] = splat(0);
    EACH(j, COMPONENTS) out[i] += c->frame[i][j] * vector[j];
  }
}

/* How fast the faces could close without meeting in this step, for a jump of displacements of some size. */
INLINE vec room_for(const Contacts *c, const vec *jump, vec size, double step) {
  vec opening = c->gap;
  EACH(j, COMPONENTS) opening += c->frame[0][j] * jump[j];
  return both(v_fabs(opening) - 1e-15 * size, opening / step);
}

/* Returns that, and gives the jump of the velocity. */
static vec read_jump(const Surface *s, int64_t batch, double step, vec *rate) {
  static const Motion at_rest;
  vec v[COMPONENTS], u[COMPONENTS], size;
  FOR(l, LANES) {
    const Motion *ends[2];
    double sum = 0;
    EACH(side, 2) ends[side] = s->ends[batch][side][l] < 0 ? &at_rest : s->motion + s->ends[batch][side][l];
    EACH(j, COMPONENTS) {
      LANE(v[j], l) = ends[0]->v[j] - ends[1]->v[j], LANE(u[j], l) = ends[0]->u[j] - ends[1]->u[j];
      sum += fabs(ends[0]->u[j]) + fabs(ends[1]->u[j]);
    }
    LANE(size, l) = sum;
  }
  to_frame(s->contacts + batch, v, rate);
  return room_for(s->contacts + batch, u, size, step);
}

/* The same for direct contacts, with the jump of the old velocity. */
INLINE vec read_body(const Surface *s, int64_t batch, double step, vec *rate, vec *old_rate) {
  const Contacts *c = s->contacts + batch;
  vec u[COMPONENTS], v[COMPONENTS], old[COMPONENTS], size = splat(0), rows[2][3][COMPONENTS] = {0};
  const StoredRow *vectors[] = {s->u, s->v, s->f};
  FOR(l, LANES) EACH(side, 2) {
    const int32_t end = s->ends[batch][side][l];
    if (end < 0) continue;
    const int64_t node = s->nodes[end], later = s->nodes[end + NODES_AHEAD < s->owned ? end + NODES_AHEAD : end];
    EACH(i, 3) EACH(j, COMPONENTS) LANE(rows[side][i][j], l) = vectors[i][node][j];
    if (l % 2 == 0) EACH(i, 3) __builtin_prefetch(vectors[i] + later);
  }
  EACH(j, COMPONENTS) {
    u[j] = rows[0][0][j] - rows[1][0][j], size += v_fabs(rows[0][0][j]) + v_fabs(rows[1][0][j]);
    old[j] = rows[0][1][j] - rows[1][1][j];
    v[j] = old[j] - (c->mobility[0] * rows[0][2][j] - c->mobility[1] * rows[1][2][j]);
  }
  to_frame(c, v, rate), to_frame(c, old, old_rate);
  return room_for(c, u, size, step);
}

/* Adds the force of the traction beyond another one, and on request its effect on the velocity. */
INLINE void exert(const Surface *s, int64_t batch, const vec *beyond, int moves) {
  const Contacts *c = s->contacts + batch;
  vec force[COMPONENTS] = {0};
  EACH(i, DIM) EACH(j, COMPONENTS) force[j] += c->area * (c->traction[i] - beyond[i]) * c->frame[i][j];
  FOR(l, LANES) EACH(side, 2) {
    const int64_t node = s->ends[batch][side][l];
    if (node >= 0) EACH(j, COMPONENTS) {
      const double push = side ? -LANE(force[j], l) : LANE(force[j], l);
      s->force[node][j] += push;
      if (moves) EACH(i, COMPONENTS) s->motion[node].v[i] -= s->mobility[COMPONENTS * node + j][i] * push;
    }
  }
}

static void exert_and_move(const Surface *s, int64_t batch, const vec *beyond) { exert(s, batch, beyond, 1); }

/* Sets the normal traction of the active lanes, given the rate at which the faces part under the
   present one beyond what takes them just into contact. Returns where they touch. */
INLINE vec press(Contacts *c, vec is_active, vec parting) {
  const vec compliance = c->compliance[0];
  const vec wanted = v_where(compliance, c->traction[0] + parting / compliance, c->rest[0]);
  const vec excess = v_where(compliance, wanted, parting), touches = both(negation(is_nan(excess)), negation(excess));
  c->traction[0] = v_where(both(is_active, c->is_rigid), both(touches, both(-wanted, wanted)), c->traction[0]);
  return v_where(c->is_rigid, touches, c->glue);
}

/* Likewise the shear traction and the speed, given the jump of the velocity under the present one. */
INLINE void shear(const Surface *s, int64_t batch, vec is_active, vec touches, const vec *rate) {
  Contacts *c = s->contacts + batch;
  const vec compliance = c->compliance[1];
  vec free[DIM - 1], speed = splat(0), of_held = speed;
  EACH(i, DIM - 1) free[i] = rate[i + 1] + compliance * c->traction[i + 1];
  const vec size = length(free), rubs = both(both(is_active, touches), both(size, is_finite(size)));
  if (any_positive(rubs)) speed = sliding_speeds(s, batch, rubs, both(rubs, size), &of_held);
  const vec factor = v_where(compliance, size - speed, of_held) / (size * v_where(compliance, compliance, splat(1)));
  EACH(i, DIM - 1) {
    const vec wanted = v_where(rubs, factor * free[i], both(both(touches, negation(compliance)), c->rest[i + 1]));
    c->traction[i + 1] = v_where(is_active, wanted, c->traction[i + 1]);
  }
  speed = v_where(rubs, speed, v_where(is_nan(size), splat(INFINITY), size));
  c->new_speed = v_where(is_active, speed, c->new_speed);
}

/* Follows a change of the traction since `before` in the jump of the velocity. Returns about its size. */
INLINE vec follow(const Contacts *c, vec *before, vec *rate) {
  vec size = splat(0);
  EACH(j, DIM) {
    const vec change = c->traction[j] - before[j];
    EACH(i, DIM) rate[i] -= c->response[i][j] * change;
    size += c->compliance[j > 0] * v_fabs(change), before[j] = c->traction[j];
  }
  return size;
}

/* Corrects the normal tractions of a batch and then its shear. Returns how far its `rate` has moved. */
INLINE vec relax(const Surface *s, int64_t batch, vec room, vec *rate, vec is_active, int is_damped) {
  Contacts *c = s->contacts + batch;
  vec before[DIM];
  EACH(i, DIM) before[i] = c->traction[i];
  const vec touches = press(c, is_active, rate[0] + room), change = follow(c, before, rate);
  shear(s, batch, is_active, touches, rate);
  if (is_damped) EACH(i, DIM) c->traction[i] = before[i] + (c->traction[i] - before[i]) / 4;
  return change + (is_damped ? 4.0 : 1.0) * follow(c, before, rate);
}

/* Gauss-Seidel sweeps over the clusters of a group side by side, from the last tractions. They are
   damped in the end, since a wedge can make them go round in a circle. Contacts that are alone need
   not tell their nodes in between. */
static void settle(const Surface *s, int64_t first, int64_t end, double step) {
  const int is_alone = end == first + 1;
  vec is_active = splat(1), of_motion = splat(0), room = splat(0), rate[DIM], before[DIM];
  for (int64_t batch = first; batch < end; batch++) {
    Contacts *c = s->contacts + batch;
    room = read_jump(s, batch, step, rate);
    c->new_speed = c->speed, of_motion += v_fabs(rate[0]) + length(rate + 1);
    EACH(i, DIM) c->traction[i] = c->last_traction[i], before[i] = c->applied[i];
    if (is_alone) follow(c, before, rate);
    else exert_and_move(s, batch, before);
  }
  for (int sweep = 0; any_positive(is_active) && sweep < MOST_SWEEPS; sweep++) {
    vec change = splat(0), scale = of_motion;
    for (int64_t batch = first; batch < end; batch++) {
      const Contacts *c = s->contacts + batch;
      if (!is_alone) room = read_jump(s, batch, step, rate);
      EACH(i, DIM) before[i] = c->traction[i];
      change += relax(s, batch, room, rate, is_active, sweep >= PLAIN_SWEEPS);
      if (!is_alone) exert_and_move(s, batch, before);
      EACH(j, DIM) scale += c->compliance[j > 0] * v_fabs(c->traction[j]);
    }
    is_active = both(is_active, change - SWEEP_TOLERANCE * scale);
  }
  if (is_alone) exert_and_move(s, first, s->contacts[first].applied);
}

/* Steps 1 and 2 of a batch at its new speed, which holds at `now`. Returns where they have failed. */
static vec slide(const Surface *s, int64_t batch, double now, double step) {
  Contacts *c = s->contacts + batch;
  const vec speed = both(c->is_rigid + c->glue, c->new_speed); /* The stretch of an adhesive is no slip. */
  const vec ruptures = both(speed - c->onset, negation(is_finite(c->rupture_time)));
  if (any_positive(ruptures)) {
    const vec since = both(speed - c->speed, step * (speed - c->onset) / (speed - c->speed));
    c->rupture_time = v_where(ruptures, now - since, c->rupture_time);
  }
  c->speed_before = c->speed, c->speed = speed;
  c->slip += step * speed;
  return EVOLVES ? evolve(s, batch, step) : splat(0);
}

/* A slot of the batch where something holds, or else another one. */
INLINE int64_t slot_where(vec holds, int64_t batch, int64_t other) {
  if (any_positive(holds)) FOR(l, LANES) if (LANE(holds, l) > 0) return batch * LANES + l;
  return other;
}

/* The sweep of the cells has pushed all this out of the caches, and waiting for it is most of the cost. */
INLINE void prefetch(const void *start, int bytes) {
  EACH(line, (bytes + 63) / 64) __builtin_prefetch((const char *)start + 64 * line);
}

INLINE void look_ahead(const Surface *s, int64_t n, const StoredRow *vector) {
  if (n + NODES_AHEAD < s->owned) __builtin_prefetch(vector + s->nodes[n + NODES_AHEAD]);
}

/* The motion of the owned nodes without the contacts, if nothing but f moves them. */
void predict(Surface *s, const StoredRow *u, const StoredRow *v, const StoredRow *f) {
  s->u = u, s->v = v, s->f = f;
  for (int64_t i = 0; i < s->relays; i++) {
    const int64_t n = s->relayed[i], node = s->nodes[n];
    EACH(j, COMPONENTS) {
      s->old[n][j] = v[node][j], s->motion[n].u[j] = u[node][j];
      s->motion[n].v[j] = v[node][j] - s->mobility[COMPONENTS * n + j][j] * f[node][j];
    }
  }
}

/* For the entries that something else moves too. */
void correct(const Surface *s, int64_t count, const int64_t *entries, const double *velocities) {
  for (int64_t i = 0; i < count; i++) s->motion[entries[i] / COMPONENTS].v[entries[i] % COMPONENTS] = velocities[i];
}

/* The first half step, from the initial velocity. Returns the slot of a contact that has failed, or -1. */
int64_t start(const Surface *s, double half_step) {
  int64_t failed = -1;
  for (int64_t batch = 0; batch < s->first_batches[s->groups]; batch++) {
    Contacts *c = s->contacts + batch;
    vec rate[DIM], of_held;
    read_jump(s, batch, half_step, rate);
    EACH(i, DIM) c->traction[i] = c->last_traction[i];
    c->new_speed = c->speed = length(rate + 1);
    const vec is_invalid = is_nan(sliding_speeds(s, batch, splat(1), c->speed, &of_held));
    failed = slot_where(is_invalid + slide(s, batch, 0, half_step), batch, failed);
  }
  return failed;
}

/* Finds the tractions of a step, and their force on the local nodes. It changes no state, but starts
   the sums of `accept_step`. */
void solve(const Surface *surface, double step) {
  const Surface copy = *surface, *s = &copy;
  const uint64_t mode = flush_denormals();
  vec applied = splat(0), net = applied, at_end = applied;
  __builtin_memset(s->force, 0, s->local * sizeof(Row));
  for (int64_t batch = 0; batch < s->simple; batch++) {
    Contacts *c = s->contacts + batch;
    vec rate[DIM], old[DIM] = {0};
    prefetch(c + BATCHES_AHEAD, offsetof(Contacts, onset));
    prefetch(s->parts + s->first_parts[batch] + BATCHES_AHEAD, offsetof(Parts, z_before));
    EACH(i, DIM) c->traction[i] = c->applied[i];
    c->new_speed = c->speed;
    const vec room = batch < s->direct ? read_body(s, batch, step, rate, old) : read_jump(s, batch, step, rate);
    shear(s, batch, splat(1), press(c, splat(1), rate[0] + room), rate);
    exert(s, batch, c->applied, 0);
    if (batch < s->direct) EACH(i, DIM) {
      const vec beyond = c->traction[i] - c->applied[i], new = rate[i] - c->compliance[i > 0] * beyond;
      const vec mean = c->area * (old[i] + new) / 2;
      applied += c->applied[i] * mean, net += beyond * mean, at_end += c->area * beyond * new;
    }
  }
  s->sums[0] = lane_sum(applied), s->sums[1] = lane_sum(applied + net), s->sums[2] = lane_sum(at_end);
  for (int64_t group = s->simple; group < s->groups; group++)
    settle(s, s->first_batches[group], s->first_batches[group + 1], step);
  restore_denormals(mode);
}

void add_force(const Surface *s, StoredRow *force) {
  for (int64_t n = 0; n < s->owned; n++) {
    look_ahead(s, n, force);
    __builtin_prefetch(s->force + n + NODES_AHEAD);
    EACH(j, COMPONENTS) force[s->nodes[n]][j] += s->force[n][j];
  }
}

/* Accepts the step to the velocity v at `now`, and returns the slot of a contact that has failed, or -1.
   The sums are the powers of the applied and of the whole traction at the mean velocity of the
   step, and that of their difference at v. */
int64_t accept_step(const Surface *s, const StoredRow *v, double now, double step) {
  const uint64_t mode = flush_denormals();
  int64_t failed = -1;
  for (int64_t batch = 0; batch < s->first_batches[s->groups]; batch++) {
    Contacts *c = s->contacts + batch;
    prefetch(c[2 * BATCHES_AHEAD].traction, offsetof(Contacts, rest) - offsetof(Contacts, traction));
    if (EVOLVES) prefetch(s->parts + s->first_parts[batch] + BATCHES_AHEAD, sizeof(Parts));
    EACH(i, DIM) c->last_traction[i] = c->traction[i];
    /* The speed is infinite if the motion has blown up. */
    failed = slot_where(is_nan(c->new_speed) + slide(s, batch, now, step), batch, failed);
  }
  double applied = 0, net = 0, at_end = 0;
  for (int64_t i = 0; i < s->relays; i++) EACH(j, COMPONENTS) {
    const int64_t n = s->relayed[i];
    const double new = v[s->nodes[n]][j], mean = (s->old[n][j] + new) / 2;
    applied += s->applied[n][j] * mean, net += s->force[n][j] * mean, at_end += s->force[n][j] * new;
  }
  s->sums[0] += applied, s->sums[1] += applied + net, s->sums[2] += at_end;
  restore_denormals(mode);
  return failed;
}
