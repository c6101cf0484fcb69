#include "elastic.h"

#include "../qp/subproblem.h"
#include "../scaling/survey.h"
#include "../scaling/tolerances.h"
#include "infeasibility.h"
#include "merit.h"
#include "../scaling/scaling.h"

INTERNAL void survey_afresh(ocp_engine *e) {
  survey_iterate(e);
  if (e->scale.stale) rescale(e);
  update_tolerances(e);
}

/* Penalties follow the scaling upwards only, so that they never fall below what has proved necessary. */
INTERNAL void rescale(ocp_engine *e) {
  if (e->scale.stale) e->sqp.penalty = INITIAL_PENALTY, clear(NR, e->sqp.unit_penalty);
  update_scaling(e);
  for (int i = 0; i < NR; i++)
    e->sqp.unit_penalty[i] =
        bounds_a_control(i) ? INFINITY : larger(e->sqp.unit_penalty[i], row_cost(e, i) / row_size(e, i));
}

static double penalised_violation(const ocp_engine *e, const merit_terms *terms) {
  double sum = 0.0;
  for (int i = 0; i < NR; i++) sum += bounds_a_control(i) ? 0.0 : e->sqp.unit_penalty[i] * terms->violation[NX + i];
  return sum;
}

static bool is_unbounded_in_violation(const ocp_engine *e, const merit_terms *predicted) {
  const double present = e->scale.largest_cost + penalised_violation(e, e->sqp.history);
  return penalised_violation(e, predicted) > MAX_VIOLATION_GROWTH * e->sqp.penalty / INITIAL_PENALTY * present;
}

INTERNAL double remaining_violation(const ocp_engine *e, bool controllable, const double *size) {
  double worst = 0.0, violation[MAX_NR];
  clear(NRP, violation);
  if (controllable) {
    EACH_ROW_VECTOR(e) {
      const vec beyond = vexcess(vload(e->step_row + r), vload(e->qp.lower + r), vload(e->qp.upper + r));
      raise_to(violation + i, vkeep(vload(e->l1 + r) == INFINITY, beyond));
    }
  }
  for (int i = 0; i < NR; i++) {
    for (int k = 0, r = i; !controllable && k <= e->N && is_uncontrollable(e, k, i); k++, r += NR)
      if (is_hard(e, r))
        violation[i] = larger(excess(e->current.row[r] + e->step_row[r], e->lower[r], e->upper[r]), violation[i]);
    if (violation[i] > e->accuracy.rounding.row[i]) worst = larger(worst, violation[i] / size[i]);
  }
  return worst;
}

INTERNAL void find_met_rows_tolerance(const ocp_engine *e, double *met) {
  for (int i = 0; i < NR; i++)
    met[i] = larger(0.5 * smaller(e->options.tol, e->accuracy.strict.row[i]), 2.0 * e->qp.tol.row[i]);
}

/* The penalty rises if the QP violates hard rows and gains little by it, for then the iterate is near a minimum of the
 * penalty function that is not feasible; and if the violation has outgrown a multiple of the penalty.
 * Linear rows are called inconsistent only with a certificate, for their multipliers may just be huge. */
INTERNAL steering steer_penalty(ocp_engine *e, const merit_terms *predicted, double decrease, bool raised) {
  const sqp_state *sqp = &e->sqp;
  const double unavoidable = weighted_violation(e, predicted), tol = e->options.tol;
  const bool stationary = decrease <= STATIONARY_SHARE * unavoidable + merit_noise(e) &&
                          sqp->damping <= larger(1.0, STATIONARY_SHARE * sqp->penalty);
  const bool violated = !sqp->is_feasible;
  double met[MAX_NR], allowed[MAX_NR];
  find_met_rows_tolerance(e, met);
  for (int i = 0; i < NR; i++) allowed[i] = smaller(tol, e->accuracy.acceptable.row[i]);
  if (remaining_violation(e, true, met) <= 1.0)
    return stationary && remaining_violation(e, false, allowed) > 1.0 ? INCONSISTENT : KEEP_PENALTY;

  const bool needs_proof = violated && sqp->penalty >= CERTIFICATE_PENALTY && looks_linear(e);
  /* At the largest penalty the QP may be too inaccurate to give a proof, so any from a stationary iterate is taken. */
  const bool seeks_proof = needs_proof && (stationary || sqp->penalty >= MAX_PENALTY);
  if (seeks_proof && (proves_conflict(e, NULL) || (raised && proves_conflict(e, e->saved_step.y)))) return INCONSISTENT;
  if (sqp->penalty >= (needs_proof ? MAX_LINEAR_PENALTY : MAX_PENALTY))
    return stationary && violated && !needs_proof ? INCONSISTENT : KEEP_PENALTY;

  const bool gains = decrease > (raised ? RAISED_STEERING_SHARE : STEERING_SHARE) * unavoidable;
  return gains && !is_unbounded_in_violation(e, predicted) ? KEEP_PENALTY : RAISE_PENALTY;
}
