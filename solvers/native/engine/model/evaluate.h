/* The model over the whole horizon, LANES stages at a time. All of these functions overwrite e->scratch. */
#ifndef OCP_EVALUATE_H
#define OCP_EVALUATE_H

#include "../workspace.h"

INTERNAL size_t evaluation_scratch_size(void);
INTERNAL void evaluation_init(ocp_engine *e);

/* Fills in all of `out` but gap[0]. A row reads zero where it does not hold. */
INTERNAL void evaluate(ocp_engine *e, const double *z, values *out);

/* The same for the first `stages` stages, and their cost alone. */
INTERNAL void evaluate_first(ocp_engine *e, const double *z, int stages, values *out);

/* The same into e->current, with the gradient, Jacobians and Hessian in e->qp, which outdates the Riccati factor.
 * False if the Hessian is not finite. */
INTERNAL bool linearise(ocp_engine *e, const point *at, bool exact);

/* The same, but the QP keeps its matrices and their factor. Its gradient makes up for them: it gives the true gradient
 * of the Lagrangian at `at`, so the KKT residuals are exact. */
INTERNAL void update_gradient(ocp_engine *e, const point *at);

/* Whether the linearisation lacks a derivative by a fixed state of stage 0, because that is not finite. It then holds
 * only for steps that leave those states as they are. */
INTERNAL bool is_singular_at_start(const ocp_engine *e);

/* After a Gauss-Newton linearisation at `at`: replaces its Hessian by the exact one less this share of it. */
INTERNAL bool linearise_beyond(ocp_engine *e, const point *at, double share);

/* All rows of stage 0 at z: their values, their slopes by the controls (NU a row), and the sums of their terms' sizes.
 */
INTERNAL void linearise_first_rows(ocp_engine *e, const double *z, double *row, double *jacobian, double *terms);

/* The state that follows stage k. */
INTERNAL void simulate_stage(ocp_engine *e, int k, const double *z, double *x_next);

/* The gradient and the Gauss-Newton diagonal of the running cost of stage 0. */
INTERNAL void differentiate_cost(ocp_engine *e, const double *z, double *gradient, double *diagonal);

#endif
