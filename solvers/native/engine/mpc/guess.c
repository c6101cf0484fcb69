#include "guess.h"

#include "../model/evaluate.h"
#include "../sqp/bounds.h"
#include "../sqp/merit.h"

/* Each control takes one Newton step on its own cost, which finds the reference of a tracking term. */
static void guess_controls(ocp_engine *e) {
  double *z = e->iterate.z, gradient[MAX_NZ], diagonal[MAX_NZ];
  const double *given = e->guess.z;
  for (int j = NX; j < NZ; j++)
    if (isnan(given[j])) z[j] = clip_to_bounds(e, 0, j, 0.0);
  differentiate_cost(e, z, gradient, diagonal);
  for (int j = NX; j < NZ; j++) {
    const double newton = z[j] - gradient[j] / diagonal[j];
    const double best = diagonal[j] > 0.0 && isfinite(newton) ? newton : z[j];
    for (int k = 0; k <= e->N; k++)
      if (isnan(given[k * NZP + j])) z[k * NZP + j] = clip_to_bounds(e, k, j, best);
  }
}

static bool guess_states(ocp_engine *e, double *z, bool simulate) {
  double x_next[MAX_NZ];
  const double largest = MAX_SIMULATED_GROWTH * larger(1.0, max_norm(NZP, z));
  copy(NX, z, x_next);
  for (int k = 1; k <= e->N; k++) {
    bool simulated = false;
    for (int j = 0; j < NX; j++) {
      if (!isnan(e->guess.z[k * NZP + j])) continue;
      if (simulate && !simulated) simulate_stage(e, k - 1, z + (k - 1) * NZP, x_next), simulated = true;
      if (simulate && !(fabs(x_next[j]) <= largest)) return false;
      z[k * NZP + j] = x_next[j];
    }
  }
  return true;
}

/* Writes e->at_trial. */
static merit_terms measure_guess(ocp_engine *e, const double *z) {
  evaluate(e, z, &e->at_trial);
  return measure_merit(e, e->at_trial.cost, NULL, e->at_trial.row);
}

/* Whether the simulation in e->iterate runs away, as a robot falls, so that the state held at x0 is the better start.
 *
 * Each gap of the held state changes the cost, and would do so again at all later stages: N / 2 of them on average.
 * With twice that as the price of its gaps, the held state must be cheaper, and violate no row more. Only costs are
 * compared with costs, and each row with itself, so units and offsets have no say. Writes e->trial. */
static bool is_better_held(ocp_engine *e) {
  double *z = e->trial.z;
  copy(e->point_size, e->iterate.z, z);
  guess_states(e, z, false);
  if (!memcmp(z, e->iterate.z, (size_t)e->z_size * sizeof *z)) return false;
  const merit_terms simulated = measure_guess(e, e->iterate.z), held = measure_guess(e, z);
  const double rise = simulated.cost - held.cost;
  if (!(rise > MIN_SIMULATED_RISE * fabs(held.cost))) return false;
  for (int i = NX; i < NX + NR; i++)
    if (!(held.violation[i] <= simulated.violation[i])) return false;
  for (int k = 1; k <= e->N; k++)
    for (int j = 0; j < NX; j++)
      if (isnan(e->guess.z[k * NZP + j])) z[k * NZP + j] += e->at_trial.gap[k * NXP + j];
  if (!(rise > e->N * fabs(measure_guess(e, z).cost - held.cost))) return false;
  /* A singular x0, such as an empty tank, does no harm at stage 0 alone. */
  guess_states(e, z, false);
  return linearise(e, &e->trial, false) && !is_singular_at_start(e);
}

INTERNAL void fit_to_limits(ocp_engine *e) {
  for (int i = 0; i < e->rows / LANES; i++) {
    const vec y = VECTOR(e->iterate.y, i), limit = vselect(y > 0.0, VECTOR(e->upper, i), -VECTOR(e->lower, i));
    VECTOR(e->iterate.y, i) = vkeep(limit < INFINITY, y);
  }
  clip_controls(e, e->iterate.z, NULL);
}

INTERNAL void clear_guess(ocp_engine *e) {
  clear(e->point_size, e->guess.z);
  for (int k = 0; k <= e->N; k++)
    for (int j = 0; j < NZ; j++) e->guess.z[k * NZP + j] = NAN;
}

INTERNAL void start_from_guess(ocp_engine *e) {
  double *z = e->iterate.z;
  copy(e->point_size, e->guess.z, z);
  for (int j = 0; j < NX; j++) z[j] = e->fixed[j] ? e->x0[j] : isnan(z[j]) ? clip_to_bounds(e, 0, j, 0.0) : z[j];
  guess_controls(e);
  fit_to_limits(e);
  if (!guess_states(e, z, true) || is_better_held(e)) guess_states(e, z, false);
}

INTERNAL bool find_default_start(ocp_engine *e) {
  bool has_guess = false;
  for (int k = 0; k <= e->N; k++)
    for (int j = 0; j < NZ; j++) has_guess |= (j >= NX || e->fixed[j]) && !isnan(e->guess.z[k * NZP + j]);
  if (!has_guess) return false;
  swap_points(&e->guess, &e->saved_step), swap_points(&e->iterate, &e->anchor);
  clear_guess(e);
  copy(NX, e->saved_step.z, e->guess.z);
  start_from_guess(e);
  swap_points(&e->guess, &e->saved_step), swap_points(&e->iterate, &e->anchor);
  return true;
}

INTERNAL void shift(const ocp_engine *e, const point *from, point *to) {
  const int N = e->N;
  for (int k = 0, count; k <= N; k += count) {
    const int source = e->shift_from[k];
    for (count = 1; source + count < N && k + count <= N && e->shift_from[k + count] == source + count;) count++;
    const int first_costate = k == 0; /* stage 0 has none */
    copy(count * NZP, from->z + source * NZP, to->z + k * NZP);
    copy((count - first_costate) * NXP, from->costate + (source + first_costate) * NXP,
         to->costate + (k + first_costate) * NXP);
    /* The last stage has no controls to pass on, and its multipliers answer the terminal cost. */
    const int running = source == N && k < N ? N - 1 : source;
    copy(NU, from->z + running * NZP + NX, to->z + k * NZP + NX);
    copy(count * NR, from->y + running * NR, to->y + k * NR);
  }
}
