#include "step_check.h"

#include "../model/evaluate.h"
#include "../qp/kkt.h"
#include "../qp/subproblem.h"
#include "../sqp/merit.h"
#include "first_stage.h"

/* The rows on states alone at stage 1, at the state that the input really leads to. */
static bool next_state_holds(const ocp_engine *e) {
  const double *gap = e->at_trial.gap + NXP;
  for (int i = 0, r = NR; i < NR; i++, r++) {
    if (!is_hard(e, r) || FIRST_STEERABLE[i] == 0) continue;
    double value = e->at_trial.row[r] + (i < NB && BOUNDED[i] < NX ? gap[BOUNDED[i]] : 0.0);
    for (int n = i < NB ? 0 : ROW_START[i - NB]; i >= NB && n < ROW_START[i - NB + 1]; n++)
      if (ROW_JACOBIAN_COLUMN[n] < NX) value += row_jacobian(e, 1)[n] * gap[ROW_JACOBIAN_COLUMN[n]];
    const double size = (is_uncontrollable(e, 1, i) ? e->accuracy.row_extent : e->accuracy.typical_row)[i];
    if (!(excess(value, e->lower[r], e->upper[r]) <= REAL_TIME_VIOLATION * size + e->accuracy.rounding.row[i]))
      return false;
  }
  return true;
}

INTERNAL bool meets_first_stage(ocp_engine *e, double max_share) {
  double before[MAX_NZ];
  copy(NZ, e->trial.z, before);
  if (NH && !project_controls(e, e->trial.z, false)) return false;
  for (int j = NX; j < NZ; j++)
    if (fabs(e->trial.z[j] - before[j]) > max_share * e->accuracy.typical[j] + e->options.tol * e->scale.extent[j])
      return false;
  if (IS_QUADRATIC_PROGRAM && !e->recovery) return true;
  evaluate_first(e, e->trial.z, 2, &e->at_trial);
  return isfinite(e->at_trial.cost) && next_state_holds(e);
}

INTERNAL bool has_small_gaps(const ocp_engine *e, int stages, const values *at) {
  for (int j = 0; j < NX; j++) {
    double sum = 0.0, motion = larger(e->survey.motion[j], RESTING_GAP_SHARE * e->accuracy.typical[j]);
    for (int k = 1; k <= stages && k <= e->N; k++)
      sum += fabs(at->gap[k * NXP + j]), motion = larger(motion, fabs(e->step.z[k * NZP + j]));
    if (!(sum <= MAX_GAP_SHARE * motion + stages * e->accuracy.acceptable.gap[j])) return false;
  }
  return true;
}

INTERNAL bool has_small_violations(const ocp_engine *e) {
  for (int i = 0; i < NR; i++) {
    const double allowed = MAX_GAP_SHARE * e->accuracy.typical_row[i] + e->accuracy.acceptable.row[i];
    for (int r = i; r < e->rows; r += NR)
      if (is_hard(e, r) && excess(e->current.row[r], e->lower[r], e->upper[r]) > allowed) return false;
  }
  return true;
}

INTERNAL bool is_borne_out(ocp_engine *e, bool jumped) {
  if (!meets_first_stage(e, MAX_PROJECTION_SHARE)) return false;
  if (IS_QUADRATIC_PROGRAM) return true;
  if (!jumped) return has_small_gaps(e, 1, &e->at_trial);
  evaluate(e, e->trial.z, &e->at_trial);
  const double linear = dot(e->z_size / LANES, e->qp.gradient, e->step.z),
               quadratic = 0.5 * curvature_along(e, e->step.z);
  const double error = fabs(e->at_trial.cost - e->current.cost - linear - quadratic);
  const double allowed =
      MAX_COST_ERROR * larger(fabs(linear), fabs(quadratic)) + e->options.tol * e->scale.largest_cost;
  return error <= allowed && has_small_gaps(e, e->N + 1, &e->at_trial);
}

/* Keeps `candidate` in e->trial if its merit is below `least`. */
static void consider(ocp_engine *e, point *candidate, double *least) {
  evaluate(e, candidate->z, &e->at_trial);
  clear(NXP, e->at_trial.gap);
  const merit_terms terms = measure_merit(e, e->at_trial.cost, e->at_trial.gap, e->at_trial.row);
  if (!(merit_value(e, &terms) < *least)) return;
  *least = merit_value(e, &terms);
  if (candidate != &e->trial) swap_points(candidate, &e->trial);
}

typedef enum { AS_IT_WAS, TRANSLATED, SIMULATED } plan_variant;

/* The plan from the measured state. Where an angle has wrapped round, it holds as it was once it is translated. */
static void vary_plan(ocp_engine *e, plan_variant variant, double *z) {
  copy(e->point_size, e->iterate.z, z);
  for (int j = 0; j < NX; j++) {
    if (e->fixed[j]) z[j] = e->x0[j];
    for (int k = 1; variant == TRANSLATED && k <= e->N; k++) z[k * NZP + j] += e->current.gap[j];
  }
  for (int k = 0; variant == SIMULATED && k < e->N; k++) simulate_stage(e, k, z + k * NZP, z + (k + 1) * NZP);
}

INTERNAL void choose_restart(ocp_engine *e) {
  clear(NX + NR, e->sqp.weight);
  e->sqp.history[0] = measure_merit(e, e->current.cost, e->current.gap, e->current.row);
  const merit_terms predicted = predict_merit(e);
  update_merit_weights(e, &predicted);
  double least = INFINITY;
  consider(e, &e->trial, &least);
  for (int variant = AS_IT_WAS; variant <= SIMULATED; variant++) {
    vary_plan(e, (plan_variant)variant, e->origin.z);
    consider(e, &e->origin, &least);
  }
  if (least < INFINITY) swap_points(&e->iterate, &e->trial);
}
