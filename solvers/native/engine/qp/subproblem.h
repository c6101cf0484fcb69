/* Sets up the QP of one SQP iteration, makes it convex and consistent where it is not, and has it solved. */
#ifndef OCP_SUBPROBLEM_H
#define OCP_SUBPROBLEM_H

#include "../workspace.h"

/* Beyond this many, the interior-point method is cheaper. */
#define WARM_ACTIVE_SET_ITERATIONS 10

/* No control can move row i at stage k, so the QP leaves it out if it is hard. */
INLINE bool is_uncontrollable(const ocp_engine *e, int k, int i) { return e->all_fixed && k < FIRST_STEERABLE[i]; }

/* Writes the gaps and limits in e->qp from `at`, and its penalties from e->sqp. */
INTERNAL void set_up_subproblem(ocp_engine *e, const values *at);

/* Writes e->step and e->step_row.
 * Unless it `may_regularise`, it fails where the reduced Hessian is indefinite.
 * Also writes the convexification in e->qp, e->sqp.last_regularisation, and the state and scratch of the QP methods. */
INTERNAL bool solve_subproblem(ocp_engine *e, bool may_regularise);

/* After start_equality_qp: the same for a new gap at stage 0 of e->current, by the active-set method alone. */
INTERNAL bool solve_from_prediction(ocp_engine *e);

/* After solve_subproblem: makes the multipliers in e->step independent of its regularisation. Uses the QP scratch. */
INTERNAL void remove_regularisation_from_multipliers(ocp_engine *e);

#endif
