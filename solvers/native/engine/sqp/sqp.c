#include "sqp.h"

#include "../model/evaluate.h"
#include "../qp/subproblem.h"
#include "../scaling/scaling.h"
#include "../scaling/tolerances.h"
#include "elastic.h"
#include "line_search.h"
#include "merit.h"
#include "optimality.h"
#include "termination.h"
#include "watchdog.h"

INTERNAL int sqp_start(ocp_engine *e, double damping) {
  sqp_state *sqp = &e->sqp;
  sqp->damping = damping;
  sqp->last_regularisation = INITIAL_REGULARISATION;
  sqp->error = sqp->least_error = INFINITY;
  sqp->acceptable_iterations = 0, sqp->step_size = INFINITY, sqp->watched_steps = 0, sqp->has_frozen = false;
  sqp->least_error_at = e->report.iterations;
  clear(NX + NR, sqp->weight);
  const merit_terms present = measure_merit(e, e->current.cost, e->current.gap, e->current.row);
  for (int n = 0; n < MERIT_MEMORY; n++) sqp->history[n] = present;
  return check_termination(e);
}

INTERNAL bool solve_with_either_hessian(ocp_engine *e, bool exact_is_optional) {
  const bool may_replace = e->sqp.exact && exact_is_optional;
  set_up_subproblem(e, &e->current);
  if (solve_subproblem(e, !may_replace)) return true;
  if (!may_replace || out_of_time(e)) return false;
  e->sqp.exact = false;
  return linearise(e, &e->iterate, false) && solve_subproblem(e, true);
}

static bool is_plain_step(const ocp_engine *e) {
  double met[MAX_NR];
  find_met_rows_tolerance(e, met);
  return e->qp.regularisation == 0.0 && remaining_violation(e, true, met) <= 1.0 &&
         remaining_violation(e, false, met) <= 1.0;
}

typedef enum { STEP_FOUND, STEP_INFEASIBLE, STEP_FAILED } step_status;

/* Writes e->step, and the decrease of the merit function that it promises. */
static step_status find_step(ocp_engine *e, double *decrease) {
  const bool is_only_for_speed = !e->needs_exact_hessian && e->report.iterations < MAX_GAUSS_NEWTON_ITERATIONS;
  for (bool raised = false;; raised = true) {
    if (!solve_with_either_hessian(e, is_only_for_speed)) return STEP_FAILED;
    e->sqp.is_plain = is_plain_step(e);
    if (e->qp.is_frozen && !e->sqp.is_plain) return STEP_FAILED;
    const merit_terms predicted = predict_merit(e);
    *decrease = update_merit_weights(e, &predicted);
    switch (steer_penalty(e, &predicted, *decrease, raised)) {
      case KEEP_PENALTY:
        if (e->recovery) e->sqp.is_consistent = steered_rows_hold(e) && unsteered_rows_hold(e);
        return STEP_FOUND;
      case INCONSISTENT:
        return STEP_INFEASIBLE;
      case RAISE_PENALTY:
        copy(e->rows, e->step.y, e->saved_step.y);
        e->sqp.penalty *= PENALTY_GROWTH;
    }
  }
}

/* Levenberg-Marquardt: short steps show that the QP is trusted too far, and damping shortens those that it proposes. */
static void adapt_damping(sqp_state *sqp, double length) {
  if (length < SHORT_STEP) sqp->damping = larger(MIN_DAMPING, DAMPING_GROWTH * sqp->damping);
  if (length == 1.0) sqp->damping *= sqp->damping > NEGLIGIBLE_DAMPING ? DAMPING_DECAY : 0.0;
}

/* Full steps that leave the error as it was follow a ray without curvature, limited only by the least regularisation.
 */
static bool on_flat_ray(const ocp_engine *e) {
  const ocp_report *report = &e->report;
  return report->step_length == 1.0 && report->regularisation == MIN_REGULARISATION && e->sqp.is_feasible &&
         fabs(e->sqp.error - e->sqp.last_error) <= UNCHANGED_ERROR * e->sqp.error;
}

/* Gauss-Newton is the safer model far from a solution, but converges only linearly. The exact Hessian replaces it
 * when progress has become slow, or for good if it has no curvature. */
static void choose_hessian(ocp_engine *e, double decrease) {
  sqp_state *sqp = &e->sqp;
  if (e->options.hessian != OCP_HESSIAN_AUTO || sqp->exact || IS_QUADRATIC_PROGRAM) return;
  e->needs_exact_hessian |= e->qp.regularisation > sqp->damping;
  const bool slow = e->report.iterations >= MIN_GAUSS_NEWTON_ITERATIONS &&
                    sqp->error > SLOW_CONVERGENCE * sqp->last_error &&
                    decrease < SMALL_DECREASE * fabs(merit_value(e, sqp->history));
  sqp->exact = e->needs_exact_hessian || slow || e->report.iterations >= MAX_GAUSS_NEWTON_ITERATIONS;
}

static bool has_stalled(ocp_engine *e) {
  sqp_state *sqp = &e->sqp;
  if (sqp->error < 0.5 * sqp->least_error) sqp->least_error = sqp->error, sqp->least_error_at = e->report.iterations;
  return e->report.iterations - sqp->least_error_at >= MAX_SLOW_ITERATIONS;
}

/* After a small step the matrices have hardly changed, and Gauss-Newton converges about as fast with the old ones. */
static bool may_freeze(const ocp_engine *e) {
  const sqp_state *sqp = &e->sqp;
  const bool is_slow = sqp->has_frozen && sqp->error > SLOW_CONVERGENCE * sqp->last_error;
  return !JACOBIANS_ARE_CONSTANT && !sqp->exact && !e->qp.is_exact && !is_slow && sqp->step_size <= SMALL_STEP &&
         sqp->is_plain;
}

/* Returns the length of the step that was taken. */
static double take_step(ocp_engine *e, double decrease) {
  sqp_state *sqp = &e->sqp;
  const bool was_frozen = e->qp.is_frozen;
  sqp->has_frozen |= was_frozen;
  sqp->step_size = relative_norm(e, NZ, e->step.z, e->scale.extent);
  const bool is_likely = was_frozen || IS_QUADRATIC_PROGRAM || sqp->step_size <= SMALL_STEP;
  if (is_likely && take_full_step(e, decrease, may_freeze(e))) return 1.0;
  return was_frozen ? 0.0 : line_search(e, decrease, sqp->is_plain);
}

/* Frozen matrices have led to no good step, so the iteration begins again with fresh ones. */
static int thaw(ocp_engine *e) { return linearise_and_measure(e, &e->iterate) ? OCP_PAUSED : OCP_NUMERICAL_ERROR; }

/* The steps of a watch have led nowhere. The scales that they showed are forgotten. */
static int return_to_anchor(ocp_engine *e) {
  sqp_state *sqp = &e->sqp;
  swap_points(&e->iterate, &e->anchor);
  sqp->may_watch = false, sqp->exact = e->needs_exact_hessian, e->scale.stale = true;
  clear(SUBSYSTEMS, e->accuracy.largest_cost);
  return linearise_and_measure(e, &e->iterate) ? sqp_start(e, 0.0) : OCP_NUMERICAL_ERROR;
}

INTERNAL int sqp_iterate(ocp_engine *e) {
  double decrease = 0.0;
  const bool was_frozen = e->qp.is_frozen;
  if (e->report.iterations > 0 && !was_frozen && !(e->sqp.step_size <= SMALL_STEP)) rescale(e);
  set_qp_tolerances(e, JACOBIANS_ARE_CONSTANT ? 0.0 : e->sqp.error);
  const step_status found = find_step(e, &decrease);
  if (was_frozen && found != STEP_FOUND) return thaw(e);
  if (is_watching(e) && !(found == STEP_FOUND && e->sqp.is_plain)) return return_to_anchor(e);
  if (found == STEP_INFEASIBLE) return OCP_INFEASIBLE;
  if (found == STEP_FAILED && out_of_time(e)) return OCP_TIME_LIMIT;
  choose_hessian(e, decrease);
  if (found == STEP_FOUND && e->qp.regularisation > DOMINANT_REGULARISATION) remove_regularisation_from_multipliers(e);
  const double length = found == STEP_FOUND ? take_step(e, decrease) : 0.0;
  if (was_frozen && length == 0.0) return thaw(e);
  e->report.iterations++, e->report.step_length = length;
  if (is_watching(e) && !(length == 1.0 && keep_watch(e))) return return_to_anchor(e);
  if (found == STEP_FAILED) measure_optimality(e, &e->iterate);
  adapt_damping(&e->sqp, e->report.step_length);
  const int status = check_termination(e);
  keep_if_best(e);
  if (is_watching(e) && status == OCP_NUMERICAL_ERROR) return return_to_anchor(e);
  if (status != OCP_PAUSED) return status;
  if (on_flat_ray(e) && probe_unbounded_ray(e, DIVERGED)) return OCP_UNBOUNDED;
  return !has_stalled(e) ? OCP_PAUSED : is_limited_by_rounding(e) ? OCP_SOLVED : OCP_STALLED;
}
