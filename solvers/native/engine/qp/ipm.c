#include "ipm.h"

#include "../linalg/vector_math.h"
#include "condensed.h"
#include "kkt.h"
#include "sides.h"
#include "sweeps.h"
#include "working_set.h"

/* Steps from zero lose as many digits as the weights have grown, so they end here. */
#define MIN_COARSE_REDUCTION 1e-9
#define MAX_IPM_ITERATIONS 100 /* several times what a hard QP takes */

/* The proximal term falls by a factor in each iteration, and rises faster after a failed factorisation. */
#define MIN_PROXIMAL 1e-10
#define MAX_PROXIMAL 1e4
#define PROXIMAL_DECAY 0.1
#define PROXIMAL_GROWTH 100.0

/* A step stays this share away from the boundary: the less, the less centring it needs. */
#define MIN_BOUNDARY_MARGIN 1e-4
#define MAX_BOUNDARY_MARGIN 0.01
#define SHORT_PREDICTOR 0.1  /* a shorter one says little about the curvature of the central path */
#define MIN_TARGET_SHARE 0.1 /* of the tolerance on complementarity; aiming lower only costs conditioning */

/* After the first few iterations, so many steps in a row below this length show inconsistent rows. */
#define STARTING_ITERATIONS 3
#define JAMMED_STEPS 3
#define JAMMED_LENGTH 0.2

/* Iterations with mu below its tolerance, after which the absolute tolerances will do, and the method gives up. */
#define RELAX_AFTER 2
#define GIVE_UP_AFTER 8

INTERNAL void ipm_start(ocp_engine *e, bool elastic, bool condensed) {
  ipm_state *ipm = &e->ipm;
  ipm->elastic = elastic, ipm->refine = false;
  ipm->iterations = ipm->short_steps = 0, ipm->regularisation = 0.0;
  clear(e->z_size, ipm->at.z);
  clear(e->rows, ipm->row);
  copy(e->x_size, e->iterate.costate, ipm->at.costate);
  start_sides_of_qp(e);
  if ((ipm->is_condensed = condensed)) condense(e);
}

/* The QP is convex, so a failure comes from rounding or from a flat direction. A proximal term mends both. */
static bool factorise_regularised(ocp_engine *e) {
  ipm_state *ipm = &e->ipm;
  ipm->regularisation *= ipm->regularisation > PROXIMAL_DECAY * MIN_PROXIMAL ? PROXIMAL_DECAY : 0.0;
  while (!factorise(e, ipm->regularisation)) {
    ipm->regularisation = larger(MIN_PROXIMAL, PROXIMAL_GROWTH * ipm->regularisation);
    ipm->refine = true;
    if (ipm->regularisation > MAX_PROXIMAL) return false;
  }
  return true;
}

static bool exceeds_the_penalty(const ocp_engine *e) {
  vec exceeded = {0};
  EACH_WORKING_VECTOR(e)
    exceeded += vtruth((vfabs(VECTOR(e->ipm.at.y, i)) > VECTOR(e->qp.l1, i)) & (VECTOR(e->l1, i) == INFINITY));
  return vsum(exceeded) > 0.0;
}

static bool looks_inconsistent(const ocp_engine *e) {
  const ipm_state *ipm = &e->ipm;
  return !ipm->elastic && ipm->iterations > STARTING_ITERATIONS &&
         (ipm->short_steps >= JAMMED_STEPS || exceeds_the_penalty(e));
}

/* After the predictor, which has these lengths: aims the corrector, and returns its fraction to the boundary. */
static double aim_corrector(ocp_engine *e, double mu, double primal, double dual) {
  const double ratio = duality_measure_after(e, primal, dual) / mu, centring = smaller(1.0, ratio * ratio * ratio);
  const double length = smaller(primal, dual);
  aim_at_target(e, larger(centring * mu, MIN_TARGET_SHARE * e->qp.complementarity_tol),
                length < SHORT_PREDICTOR ? length : 1.0);
  return 1.0 - larger(MIN_BOUNDARY_MARGIN, smaller(MAX_BOUNDARY_MARGIN, centring));
}

static void count_iteration(ocp_engine *e, double length) {
  e->ipm.short_steps = length < JAMMED_LENGTH ? e->ipm.short_steps + 1 : 0;
  e->ipm.iterations++, e->report.qp_iterations++;
}

/* The end of a Newton step does not depend on the d and the costates at its start, so each one is taken from zero. */
static boundary solve_from_zero(ocp_engine *e) {
  const subproblem *qp = &e->qp;
  EACH_WORKING_VECTOR(e) VECTOR(e->penalty_gradient, i) += VECTOR(e->ipm.at.y, i);
  if (qp->augmented)
    EACH_WORKING_VECTOR(e) VECTOR(e->penalty_gradient, i) -= VECTOR(qp->rho, i) * VECTOR(qp->target, i);
  if (e->ipm.is_condensed) {
    solve_condensed(e, e->penalty_gradient, e->ipm.row);
  } else {
    sweep_backward(e, e->N, qp->gradient, e->penalty_gradient, qp->gap);
    sweep_forward(e, qp->gap, e->ipm.at.z, e->ipm.row);
  }
  return complete_step(e, e->ipm.row);
}

INTERNAL ipm_status ipm_approach(ocp_engine *e, int undecided) {
  ipm_state *ipm = &e->ipm;
  for (bool moved = false;; moved = true) {
    const double mu = weigh_sides(e, NULL);
    if (!isfinite(mu) || out_of_time(e)) return IPM_FAILED;
    if (looks_inconsistent(e)) return IPM_INCONSISTENT;
    if (!(mu > MIN_COARSE_REDUCTION * ipm->initial_mu) || mu < e->qp.complementarity_tol ||
        ipm->iterations >= MAX_IPM_ITERATIONS)
      return IPM_EXHAUSTED;
    if (!(ipm->is_condensed ? factorise_condensed(e) : factorise(e, 0.0))) return IPM_EXHAUSTED;
    aim_at_zero(e);
    boundary most = solve_from_zero(e);
    if (moved && smaller(most.primal, most.dual) >= JAMMED_LENGTH && predict_active_set(e) <= undecided)
      return e->report.qp_iterations++, IPM_CLOSE;
    const double fraction = aim_corrector(e, mu, smaller(1.0, most.primal), smaller(1.0, most.dual));
    most = solve_from_zero(e);
    const double primal = smaller(1.0, fraction * most.primal), dual = smaller(1.0, fraction * most.dual);
    advance_sides(e, primal, dual);
    count_iteration(e, smaller(primal, dual));
  }
}

/* One pass of iterative refinement, against rounding and against both regularisations. */
static void refine_step(ocp_engine *e) {
  add_scaled(e->point_size, e->ipm.at.z, 1.0, e->correction.z, e->refinement.z);
  add_scaled(e->rows, e->ipm.row, 1.0, e->correction_row, e->refinement_row);
  compute_residuals(e, &e->refinement, e->refinement_row);
  aim_at_refinement(e, e->correction_row);
  newton_step(e, &e->refinement, e->refinement_row, true);
  add_scaled(e->point_size, e->correction.z, 1.0, e->refinement.z, e->correction.z);
}

static double common_length(ocp_engine *e, const double *row) {
  const boundary most = complete_step(e, row);
  return smaller(most.primal, most.dual);
}

/* Mehrotra's step from the residuals at e->ipm.at. Returns its length. */
static double take_accurate_step(ocp_engine *e, double mu) {
  ipm_state *ipm = &e->ipm;
  double fraction = 1.0;
  aim_at_zero(e);
  if (ipm->pairs) {
    newton_step(e, &e->correction, e->correction_row, false);
    const double predicted = smaller(1.0, common_length(e, e->correction_row));
    fraction = aim_corrector(e, mu, predicted, predicted);
  }
  newton_step(e, &e->correction, e->correction_row, true);
  if (ipm->refine) refine_step(e);
  const double length = smaller(1.0, fraction * common_length(e, ipm->refine ? e->refinement_row : e->correction_row));
  add_scaled(e->z_size + e->x_size, ipm->at.z, length, e->correction.z, ipm->at.z);
  multiply_rows(e, ipm->at.z, ipm->row);
  advance_sides(e, length, length);
  count_iteration(e, length);
  return length;
}

INTERNAL ipm_status ipm_converge(ocp_engine *e) {
  ipm_state *ipm = &e->ipm;
  const subproblem *qp = &e->qp;
  double expected_dual = INFINITY, expected_primal = INFINITY;
  for (int exhausted = 0;;) {
    compute_residuals(e, &ipm->at, ipm->row);
    const double mu = weigh_sides(e, ipm->row);
    const side_errors sides = measure_sides(e);
    const double dual = relative_norm(e, NZ, e->stationarity, qp->tol.stationarity);
    const double primal = larger(sides.primal, relative_norm(e, NX, e->gap_residual, qp->tol.gap));
    if (!isfinite(dual + primal + mu)) return IPM_FAILED;
    if (looks_inconsistent(e)) return IPM_INCONSISTENT;
    if (dual <= 1.0 && primal <= 1.0 && sides.complementarity <= qp->complementarity_tol) return IPM_SOLVED;
    if (exhausted > RELAX_AFTER && larger(sides.absolute, max_norm(e->x_size, e->gap_residual)) <= qp->primal_tol &&
        larger(sides.complementarity, max_norm(e->z_size, e->stationarity)) <= qp->dual_tol)
      return IPM_SOLVED;
    exhausted += mu < qp->complementarity_tol;
    if (exhausted > GIVE_UP_AFTER || ipm->iterations >= MAX_IPM_ITERATIONS || out_of_time(e)) return IPM_FAILED;

    /* The residuals are linear: if they did not fall as the last step promised, that step was inaccurate. */
    ipm->refine |= dual > 2.0 * expected_dual + 1.0 || primal > 2.0 * expected_primal + 1.0;
    if (!factorise_regularised(e)) return IPM_FAILED;
    const double length = take_accurate_step(e, mu);
    expected_dual = (1.0 - length) * dual, expected_primal = (1.0 - length) * primal;
  }
}
