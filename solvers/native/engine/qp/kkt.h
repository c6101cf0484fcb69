/* The KKT equations of the QP: their residuals, and Newton steps on them. */
#ifndef OCP_KKT_H
#define OCP_KKT_H

#include "../workspace.h"

/* row = C d */
INTERNAL void multiply_rows(const ocp_engine *e, const double *d, double *row);

/* Fills e->stationarity at the step d, which may be NULL for none, with these multipliers. */
INTERNAL void compute_stationarity(ocp_engine *e, const double *d, const double *costate, const double *y);

/* Takes G'costate + C'y off e->qp.gradient. */
INTERNAL void subtract_constraint_terms(ocp_engine *e, const point *at);

/* Fill e->stationarity, e->gap_residual or both at a point of the QP, for which row = C d. */
INTERNAL void compute_dual_residual(ocp_engine *e, const point *at, const double *row);
INTERNAL void compute_gap_residual(ocp_engine *e, const point *at);
INLINE void compute_residuals(ocp_engine *e, const point *at, const double *row) {
  compute_dual_residual(e, at, row);
  compute_gap_residual(e, at);
}

/* Writes e->factor, for the weights e->weight on top of the QP's own convexification. */
INTERNAL bool factorise(ocp_engine *e, double extra_regularisation);

/* With e->factor, the step that cancels e->stationarity and e->gap_residual while the multipliers change by
 * e->weight (C d) + e->penalty_gradient.  Writes `step` and row = C d. */
INTERNAL void newton_step(ocp_engine *e, point *step, double *row, bool with_costates);

/* d'Hd, without what was added to make the QP convex. */
INTERNAL double curvature_along(const ocp_engine *e, const double *d);

#endif
