/* Sequential quadratic programming on e->iterate. Both functions write all of the SQP's and the QP's state and
 * e->report, leave the linearisation at e->iterate, and return an ocp_status: OCP_PAUSED if there is work left. */
#ifndef OCP_SQP_H
#define OCP_SQP_H

#include "../workspace.h"

/* From the linearised iterate. OCP_SOLVED means a stationary point. */
INTERNAL int sqp_start(ocp_engine *e, double damping);
INTERNAL int sqp_iterate(ocp_engine *e);

/* Sets up the QP and solves it into e->step. An optional exact Hessian that is indefinite is replaced by
 * Gauss-Newton's, instead of being shifted. */
INTERNAL bool solve_with_either_hessian(ocp_engine *e, bool exact_is_optional);

#endif
