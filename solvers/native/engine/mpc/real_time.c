#include "real_time.h"

#include "../model/evaluate.h"
#include "../qp/equality_qp.h"
#include "../qp/subproblem.h"
#include "../scaling/tolerances.h"
#include "../sqp/bounds.h"
#include "../sqp/curvature.h"
#include "../sqp/elastic.h"
#include "../sqp/line_search.h"
#include "../sqp/sqp.h"
#include "../solve.h"
#include "step_check.h"

INTERNAL bool real_time_prepare(ocp_engine *e) {
  e->sqp.exact = e->needs_exact_hessian;
  e->sqp.damping = e->qp.regularisation = 0.0;
  e->qp.augmented = e->has_prediction = false;
  clear(NXP, e->current.gap);
  clear(SUBSYSTEMS, e->accuracy.largest_cost);
  if (!linearise_and_measure(e, &e->iterate)) return false;
  survey_afresh(e);
  return true;
}

/* Puts the measurement into the gaps and the tolerances. Returns whether it is far from where the plan expected it. */
static bool embed_measurement(ocp_engine *e) {
  bool jumped = false, moves_more = false;
  for (int j = 0; j < NX; j++) {
    const double gap = fabs(e->current.gap[j] = e->fixed[j] ? e->x0[j] - e->iterate.z[j] : 0.0);
    jumped |= gap > larger(JUMP_OF_MOTION * e->accuracy.typical[j], JUMP_OF_EXTENT * e->scale.extent[j]);
    if (gap > e->survey.motion[j]) e->survey.motion[j] = gap, moves_more = true;
  }
  if (moves_more) update_tolerances(e);
  return jumped;
}

static bool has_curvature_where_it_slopes(const ocp_engine *e) {
  for (int j = 0; j < NZ; j++)
    if (e->survey.slope[j] > 0.0 && !(e->qp.cost_curvature[j] > 0.0)) return false;
  return true;
}

static void set_real_time_tolerances(ocp_engine *e) {
  set_qp_tolerances(e, 0.0);
  if (!IS_QUADRATIC_PROGRAM) e->qp.inexactness = REAL_TIME_INEXACTNESS;
}

INTERNAL void solve_at_prediction(ocp_engine *e) {
  if (e->has_crossed_limits) return;
  set_real_time_tolerances(e);
  set_up_subproblem(e, &e->current);
  e->has_prediction =
      solve_subproblem(e, false) && e->qp.regularisation == 0.0 && !is_singular_at_start(e) && start_equality_qp(e);
}

/* Solves the QP, with a penalty that rises until its rows hold. Writes whether they do. */
static bool solve_real_time_qp(ocp_engine *e, bool *rows_hold) {
  set_real_time_tolerances(e);
  if (e->has_prediction && solve_from_prediction(e) && (*rows_hold = steered_rows_hold(e))) return true;
  /* A shift would shorten every step, and the plan would lag for good. */
  const bool is_optional = e->sqp.exact && e->options.hessian == OCP_HESSIAN_AUTO && has_curvature_where_it_slopes(e);
  for (;; e->sqp.penalty *= REAL_TIME_PENALTY_GROWTH) {
    if (!solve_with_either_hessian(e, is_optional)) return false;
    if ((*rows_hold = steered_rows_hold(e)) || e->sqp.penalty >= MAX_PENALTY) return true;
  }
}

static int start_recovery(ocp_engine *e, bool is_consistent) {
  e->recovery = true;
  e->sqp.is_consistent = is_consistent;
  e->scale.stale = true;
  return solve_start(e, WARM_START);
}

/* Gauss-Newton leaves a saddle by itself, unless symmetry holds it there. Then its steps vanish. */
static bool leaves_saddle(ocp_engine *e) {
  double at_rest[MAX_NZ];
  for (int j = 0; j < NZ; j++)
    at_rest[j] = VANISHING_STEP * e->accuracy.typical[j] + MIN_TOLERANCE * e->scale.extent[j];
  const bool is_suspect = !is_known_minimum(e, true) && relative_norm(e, NZ, e->step.z, at_rest) <= 1.0;
  if (!is_suspect && !has_ineffective_control(e)) return false;
  const ocp_report before = e->report;
  clear(NXP, e->current.gap);
  if (linearise(e, &e->iterate, true) && escape_saddle(e, false) > 0.0) return true;
  e->minimum.is_valid = true;
  e->report = before;
  return false;
}

INTERNAL int real_time_feedback(ocp_engine *e) {
  const bool jumped = embed_measurement(e);
  if (e->has_crossed_limits) return OCP_INFEASIBLE;
  e->report.iterations = 1;
  bool rows_hold = false;
  if (!solve_real_time_qp(e, &rows_hold)) return out_of_time(e) ? OCP_TIME_LIMIT : start_recovery(e, true);
  e->report.step_length = 1.0;
  move_along_step(e, 1.0);
  /* Only linear rows are known to conflict if their linearisation does. */
  const bool is_consistent = rows_hold && unsteered_rows_hold(e);
  if (is_consistent ? !is_borne_out(e, jumped) : !JACOBIANS_ARE_CONSTANT) {
    choose_restart(e);
    return start_recovery(e, is_consistent);
  }
  swap_points(&e->iterate, &e->trial);
  if (!is_consistent) return OCP_INFEASIBLE;
  return leaves_saddle(e) ? start_recovery(e, true) : OCP_STEPPED;
}

INTERNAL int check_recovery(ocp_engine *e) {
  if (e->report.step_length == 1.0 && e->sqp.is_consistent && has_small_violations(e)) {
    copy(e->point_size, e->iterate.z, e->trial.z);
    if (has_small_gaps(e, e->N + 1, &e->current) && meets_first_stage(e, MAX_PROJECTION_SHARE)) {
      swap_points(&e->iterate, &e->trial);
      return OCP_STEPPED;
    }
  }
  return e->report.iterations >= MAX_REAL_TIME_ITERATIONS ? OCP_MAX_ITER : OCP_PAUSED;
}

/* Out of iterations, the step still counts if its QP was consistent and its first input does what it must. */
INTERNAL int end_recovery(ocp_engine *e, int status) {
  if (status == OCP_SOLVED) return OCP_STEPPED;
  if (status != OCP_MAX_ITER && status != OCP_STALLED) return status;
  if (!e->sqp.is_consistent) return status;
  copy(e->point_size, e->iterate.z, e->trial.z);
  if (e->report.iterations < 2 || !meets_first_stage(e, INFINITY)) return status;
  swap_points(&e->iterate, &e->trial);
  return OCP_STEPPED;
}
