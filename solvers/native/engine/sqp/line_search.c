/* Backtracking against the worst of the last few merit values, with a second-order correction of the full step.
 * Both let good steps through that the curvature of the constraints would otherwise cut short. */
#include "line_search.h"

#include "../model/evaluate.h"
#include "../qp/active_set.h"
#include "../qp/subproblem.h"
#include "bounds.h"
#include "merit.h"
#include "optimality.h"
#include "watchdog.h"

/* The corrected QP is close to the last one; if its active set takes longer to find, backtracking is cheaper. */
#define CORRECTION_ITERATIONS 3

INTERNAL void move_along_step(ocp_engine *e, double length) {
  const int duals = e->x_size + e->rows;
  add_scaled(e->z_size, e->iterate.z, length, e->step.z, e->trial.z);
  for (int i = 0; i < duals / LANES; i++)
    VECTOR(e->trial.costate, i) = (1.0 - length) * VECTOR(e->iterate.costate, i) + length * VECTOR(e->step.costate, i);
  for (int j = 0; j < NX; j++)
    if (e->fixed[j]) e->trial.z[j] = e->x0[j];
  clip_controls(e, e->trial.z, e->trial.y);
}

INTERNAL bool linearise_and_measure(ocp_engine *e, const point *at) {
  if (e->sqp.exact && e->scale.stale) linearise(e, at, false); /* the scaling needs the cost's own curvature */
  const bool finite = linearise(e, at, e->sqp.exact) || (e->sqp.exact && linearise(e, at, false));
  return measure_optimality(e, at) && finite;
}

static merit_terms try_step(ocp_engine *e, double length) {
  move_along_step(e, length);
  evaluate(e, e->trial.z, &e->at_trial);
  return measure_merit(e, e->at_trial.cost, e->at_trial.gap, e->at_trial.row);
}

static void move_to_trial(ocp_engine *e, const merit_terms *terms) {
  swap_points(&e->iterate, &e->trial);
  memmove(e->sqp.history + 1, e->sqp.history, (MERIT_MEMORY - 1) * sizeof *terms);
  e->sqp.history[0] = *terms;
}

static bool accept_trial(ocp_engine *e, const merit_terms *terms) {
  if (!linearise_and_measure(e, &e->trial)) return false;
  move_to_trial(e, terms);
  return true;
}

static double merit_goal(const ocp_engine *e, double length, double decrease) {
  double reference = -INFINITY;
  for (int n = 0; n < MERIT_MEMORY; n++) reference = larger(reference, merit_value(e, e->sqp.history + n));
  return reference + merit_noise(e) - SUFFICIENT_DECREASE * length * larger(decrease, 0.0);
}

/* Such a step only brings new multipliers. What it does to the merit function is the error of the QP's solution. */
static bool is_tiny_step(const ocp_engine *e) {
  double tiny[MAX_NZ];
  for (int j = 0; j < NZ; j++)
    tiny[j] = MIN_QP_TOLERANCE_SHARE * e->options.tol * e->accuracy.typical[j] + MIN_TOLERANCE * e->scale.extent[j];
  return e->sqp.damping == 0.0 && relative_norm(e, NZ, e->step.z, tiny) <= 1.0;
}

INTERNAL bool take_full_step(ocp_engine *e, double decrease, bool freezes) {
  const double goal = merit_goal(e, 1.0, decrease);
  const bool was_exact = e->qp.is_exact, was_frozen = e->qp.is_frozen;
  move_along_step(e, 1.0);
  if (freezes) update_gradient(e, &e->trial);
  if (freezes ? measure_optimality(e, &e->trial) : linearise_and_measure(e, &e->trial)) {
    const merit_terms terms = measure_merit(e, e->current.cost, e->current.gap, e->current.row);
    if (merit_value(e, &terms) <= goal || is_tiny_step(e)) return move_to_trial(e, &terms), true;
  }
  if (!was_frozen) linearise(e, &e->iterate, was_exact);
  return false;
}

/* Solves the QP again with the linearisation's error at the full step added to its constraints.
 * After a short step the active set is still changing, and not worth following. */
static bool try_corrected_step(ocp_engine *e, double goal) {
  const double started = now(e);
  add_scaled(e->x_size, e->at_trial.gap, 1.0, e->current.gap, e->at_trial.gap);
  add_scaled(e->rows, e->at_trial.row, -1.0, e->step_row, e->at_trial.row);
  set_up_subproblem(e, &e->at_trial);
  copy(e->point_size, e->step.z, e->saved_step.z);
  const bool solved = solve_by_active_set(e, e->report.step_length < 1.0 ? 1 : CORRECTION_ITERATIONS, e->rows);
  e->report.qp_seconds += now(e) - started;
  if (solved) {
    const merit_terms terms = try_step(e, 1.0);
    if (merit_value(e, &terms) <= goal && accept_trial(e, &terms)) return true;
  }
  swap_points(&e->step, &e->saved_step);
  return false;
}

INTERNAL double line_search(ocp_engine *e, double decrease, bool may_relax) {
  for (double length = 1.0; length > MIN_STEP_LENGTH && !out_of_time(e); length *= 0.5) {
    const double goal = merit_goal(e, length, decrease);
    const merit_terms terms = try_step(e, length);
    const double merit = merit_value(e, &terms);
    if (merit <= goal) {
      if (accept_trial(e, &terms)) return length;
    } else if (length == 1.0 && isfinite(merit) && may_relax && start_watch(e, &terms) && accept_trial(e, &terms)) {
      return length;
    } else if (length == 1.0 && isfinite(merit) && try_corrected_step(e, goal)) {
      return length;
    }
  }
  linearise_and_measure(e, &e->iterate);
  return 0.0;
}

INTERNAL bool probe_unbounded_ray(ocp_engine *e, double distance) {
  const double largest = max_norm(e->z_size, e->step.z), cost = e->report.cost;
  for (int i = 0; i < e->z_size; i++) e->step.z[i] *= fabs(e->step.z[i]) > NEGLIGIBLE_RAY_SHARE * largest;
  const double length = distance / largest, change = length * dot(e->z_size / LANES, e->qp.gradient, e->step.z);
  if (!(change < 0.0)) return false;
  copy(e->point_size, e->iterate.z, e->trial.z);
  add_scaled(e->z_size, e->iterate.z, length, e->step.z, e->trial.z);
  const bool falls = linearise_and_measure(e, &e->trial) && e->report.feasibility <= e->options.tol &&
                     e->report.cost <= cost + 0.5 * change;
  if (falls)
    swap_points(&e->iterate, &e->trial);
  else
    linearise_and_measure(e, &e->iterate);
  return falls;
}
