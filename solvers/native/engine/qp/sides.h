/* The slacks and multipliers of the QP's interior-point method. Each side of a row, with v = sign (C d), has the
 * conditions
 *
 *     v + slack - excess = limit,       slack dual = mu,
 *     l1 + l2 excess = dual + excess_dual,    excess excess_dual = mu.
 *
 * A hard side has no excess, and a hard equality is one side with no slack and a dual of either sign. Newton's method
 * leaves  d_dual = weight (d_v + offset)  with  1 / weight = slack / dual + excess / (l2 excess + excess_dual).
 *
 * These functions write the sides in e->ipm, and what their declarations name. */
#ifndef OCP_SIDES_H
#define OCP_SIDES_H

#include "../workspace.h"

/* Starts near the central path, warm from the iterate's multipliers, and writes e->ipm.at.y. Uses e->stationarity. */
INTERNAL void start_sides_of_qp(ocp_engine *e);

/* Computes the residuals at row = C d, which may be NULL for d = 0, and writes e->weight. Returns the duality measure.
 */
INTERNAL double weigh_sides(ocp_engine *e, const double *row);

/* After weigh_sides: the largest residual, over its tolerance and as it is, and the largest product. */
typedef struct {
  double primal, absolute, complementarity;
} side_errors;
INTERNAL side_errors measure_sides(const ocp_engine *e);

/* Writes e->penalty_gradient for the predictor, or for a step towards products equal to `target` that also cancels this
 * share of the predictor's error. */
INTERNAL void aim_at_zero(ocp_engine *e);
INTERNAL void aim_at_target(ocp_engine *e, double target, double share);

/* Completes the step from row = C d. Returns the lengths at which it reaches the boundary. */
typedef struct {
  double primal, dual;
} boundary;
INTERNAL boundary complete_step(ocp_engine *e, const double *row);

INTERNAL double duality_measure_after(const ocp_engine *e, double primal_length, double dual_length);

/* Prepares a step of refinement after one with row = C d: writes e->penalty_gradient. */
INTERNAL void aim_at_refinement(ocp_engine *e, const double *row);

/* Also writes e->ipm.at.y. */
INTERNAL void advance_sides(ocp_engine *e, double primal_length, double dual_length);

/* Writes e->activity and e->step.y from the full step: a pair is active if its slack falls faster than its dual. */
INTERNAL int predict_active_set(ocp_engine *e);

#endif
