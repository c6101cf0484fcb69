#include "sqp.h"

#include "active_set.h"
#include "evaluate.h"
#include "line_search.h"
#include "merit.h"
#include "optimality.h"
#include "scaling.h"
#include "subproblem.h"

#define FIRST_PENALTY 1e3
#define LAST_PENALTY 1e10
#define MOST_DAMPING 1e10
#define MOST_IDLE 10
#define PATIENCE 30 /* iterations after which even an indefinite exact Hessian is preferred to Gauss-Newton */
#define DIVERGED 1e20
/* A real-time iteration succeeds if its linearised rows hold to this share of their size. */
#define REAL_TIME_VIOLATION 1e-3

static void set_prices(ocp_engine *e) {
  e->sqp.penalty = FIRST_PENALTY;
  for (int i = 0; i < NR; i++) e->sqp.unit_price[i] = bounds_a_control(i) ? INFINITY : e->scale.cost / row_size(e, i);
}

/* The QP is solved more accurately than the problem is so far, and in the end than it has to be. */
static void set_tolerances(ocp_engine *e, double error) {
  const double share = larger(0.1, smaller(1e-5 * error, 100.0));
  e->qp.primal_tol = share * e->options.tol;
  e->qp.dual_tol = larger(share * dual_tolerance(e), 50.0 * EPSILON * e->scale.rounding);
}

static bool has_crossed_limits(const ocp_engine *e) {
  for (int r = 0; r < e->rows; r++)
    if (e->lower[r] > e->upper[r]) return true;
  return false;
}

/* The largest violation that the linearised hard rows keep after the step: absolute, or relative to their size. */
static double remaining_violation(const ocp_engine *e, bool within_reach, bool relative) {
  double worst = 0.0;
  for (int i = 0; i < NR; i++) {
    double violation = 0.0;
    for (int k = 0, r = i; k <= e->N; k++, r += NR) {
      const double s = excess(e->current.row[r] + e->step_row[r], e->lower[r], e->upper[r]);
      if (s > violation && is_hard(e, r) && is_beyond_reach(e, k, i) != within_reach) violation = s;
    }
    worst = larger(worst, relative && violation > 0.0 ? violation / row_size(e, i) : violation);
  }
  return worst;
}

static int verdict(ocp_engine *e) {
  e->sqp.last_error = e->sqp.error;
  e->sqp.error = optimality_error(e);
  if (e->sqp.error <= 1.0) return OCP_SOLVED;
  if (max_norm(e->z_size, e->iterate.z) > DIVERGED || e->report.cost < -DIVERGED * DIVERGED)
    return e->report.cost < 0.0 && e->report.feasibility <= e->options.tol ? OCP_UNBOUNDED : OCP_NUMERICAL_ERROR;
  if (e->report.iterations >= e->options.max_iter) return OCP_MAX_ITER;
  return out_of_time(e) ? OCP_TIME_LIMIT : OCP_PAUSED;
}

INTERNAL int sqp_start(ocp_engine *e, bool warm) {
  sqp_state *sqp = &e->sqp;
  for (int j = 0; j < NX; j++)
    if (e->fixed[j]) e->iterate.z[j] = e->x0[j];
  clear(NXP, e->current.gap);
  clear(NXP, e->tried.gap);
  if (!warm) e->needs_exact_hessian = e->options.hessian == OCP_HESSIAN_EXACT;
  sqp->exact = e->needs_exact_hessian;
  sqp->damping = sqp->last_regularisation = 0.0;
  sqp->error = INFINITY;
  sqp->idle = 0;
  clear(NX + NR, sqp->weight);
  if (!linearise_and_measure(e, &e->iterate)) return OCP_NUMERICAL_ERROR;
  if (has_crossed_limits(e)) return OCP_INFEASIBLE;
  if (!warm || e->scale.stale) update_scaling(e), set_prices(e);
  const merit_terms present = measure_merit(e, e->current.cost, e->current.gap, e->current.row);
  for (int n = 0; n < MERIT_MEMORY; n++) sqp->history[n] = present;
  return verdict(e);
}

/* Finds a step and the decrease that it promises. While the QP pays to violate hard rows and gains little by it, the
 * iterate is near a minimum of the penalty function that is not feasible, so the penalty rises. */
static int find_step(ocp_engine *e, double *decrease) {
  sqp_state *sqp = &e->sqp;
  for (bool must_be_convex = false, raised = false;;) {
    set_up_subproblem(e, &e->current);
    const bool optional = sqp->exact && !e->needs_exact_hessian && e->report.iterations < PATIENCE;
    if (!solve_subproblem(e, must_be_convex, !optional)) {
      if (out_of_time(e)) return OCP_TIME_LIMIT;
      if (!optional) return OCP_STALLED;
      sqp->exact = must_be_convex = false;
      linearise(e, &e->iterate, false);
      continue;
    }
    const merit_terms predicted = predict_merit(e);
    *decrease = update_merit_weights(e, &predicted);
    if (*decrease < -merit_noise(e) && !must_be_convex) {
      must_be_convex = true;
      continue;
    }
    const double unavoidable = weighted_violation(e, &predicted), tol = e->options.tol;
    const bool settled = *decrease <= 1e-6 * unavoidable + merit_noise(e) && sqp->damping <= 1.0;
    if (remaining_violation(e, true, false) <= larger(0.5 * tol, 2.0 * e->qp.primal_tol))
      return settled && remaining_violation(e, false, false) > tol ? OCP_INFEASIBLE : OCP_PAUSED;
    if (sqp->penalty >= LAST_PENALTY) return settled && e->report.feasibility > tol ? OCP_INFEASIBLE : OCP_PAUSED;
    if (*decrease > (raised ? 1e-3 : 1e-1) * unavoidable) return OCP_PAUSED;
    sqp->penalty *= 10.0, raised = true;
  }
}

/* Short steps show that the QP is trusted too far; damping then shortens the steps that it proposes. */
static void adapt_damping(sqp_state *sqp, double length) {
  if (length < 0.1)
    sqp->damping = larger(1e-4, (length < 0.01 ? 30.0 : 4.0) * sqp->damping);
  else if (length == 1.0)
    sqp->damping *= sqp->damping > 1e-6 ? 0.1 : 0.0;
}

/* Gauss-Newton is the safer model far from a solution, but converges only linearly. It gives way to the exact Hessian
 * when progress has become slow, or for good if it has no curvature to offer. */
static void choose_hessian(ocp_engine *e, double decrease) {
  sqp_state *sqp = &e->sqp;
  if (e->options.hessian != OCP_HESSIAN_AUTO || sqp->exact || (JACOBIANS_ARE_CONSTANT && GAUSS_NEWTON_IS_CONSTANT))
    return;
  e->needs_exact_hessian |= e->qp.regularisation > sqp->damping;
  const bool slow = sqp->error > 0.1 * sqp->last_error && decrease < 0.02 * fabs(merit_value(e, sqp->history));
  sqp->exact = e->needs_exact_hessian || (slow && e->report.iterations >= 2) ||
               e->report.iterations >= PATIENCE;
}

INTERNAL int sqp_iterate(ocp_engine *e) {
  double decrease = 0.0;
  if (e->report.iterations > 0) update_scaling(e);
  set_tolerances(e, JACOBIANS_ARE_CONSTANT ? 0.0 : e->sqp.error);
  const int status = find_step(e, &decrease);
  if (status != OCP_PAUSED && status != OCP_STALLED) return status;
  choose_hessian(e, decrease);
  e->report.iterations++;
  e->report.step_length = status == OCP_STALLED ? 0.0 : line_search(e, decrease);
  adapt_damping(&e->sqp, e->report.step_length);
  const int outcome = verdict(e);
  const bool idle = decrease <= 10.0 * merit_noise(e) && e->sqp.error > 0.99 * e->sqp.last_error;
  e->sqp.idle = idle && status != OCP_STALLED ? e->sqp.idle + 1 : 0;
  return outcome == OCP_PAUSED && (e->sqp.damping > MOST_DAMPING || e->sqp.idle >= MOST_IDLE) ? OCP_STALLED : outcome;
}

INTERNAL bool real_time_prepare(ocp_engine *e) {
  e->sqp.exact = e->needs_exact_hessian;
  e->sqp.damping = e->qp.regularisation = 0.0;
  e->qp.stiffened = false;
  clear(NXP, e->current.gap);
  if (!linearise_and_measure(e, &e->iterate)) return false;
  if (e->scale.stale) update_scaling(e), set_prices(e);
  return true;
}

INTERNAL int real_time_feedback(ocp_engine *e) {
  if (has_crossed_limits(e)) return OCP_INFEASIBLE;
  for (int j = 0; j < NX; j++) e->current.gap[j] = e->fixed[j] ? e->x0[j] - e->iterate.z[j] : 0.0;
  set_tolerances(e, 0.0);
  e->report.iterations = 1;
  for (;; e->sqp.penalty *= 100.0) {
    set_up_subproblem(e, &e->current);
    if (!solve_subproblem(e, false, true)) return out_of_time(e) ? OCP_TIME_LIMIT : OCP_NUMERICAL_ERROR;
    if (remaining_violation(e, true, true) <= REAL_TIME_VIOLATION || e->sqp.penalty >= LAST_PENALTY) break;
  }
  e->report.step_length = 1.0;
  move_along_step(e, 1.0);
  swap_points(&e->iterate, &e->trial);
  const double violation = larger(remaining_violation(e, true, true), remaining_violation(e, false, true));
  return violation <= REAL_TIME_VIOLATION ? OCP_STEPPED : OCP_INFEASIBLE;
}
