/* A primal-dual active-set method: each iteration solves with the guessed rows as equalities, by one Riccati recursion,
 * and corrects the guess from signs and limits. It takes one iteration if the guess is right, and meets active rows
 * exactly, but need not converge. */
#ifndef OCP_ACTIVE_SET_H
#define OCP_ACTIVE_SET_H

#include "equality_qp.h"

/* Writes e->activity from multipliers and from row = C d, which may be NULL for no step.
 * Leaves the multipliers of the active rows in e->step. */
INTERNAL void guess_active_set(ocp_engine *e, const double *y, const double *row);

/* Starts from the guess. Writes e->step, e->step_row, e->activity, e->factor and the QP scratch.
 * True if the step satisfies the QP's KKT conditions. It gives up if more than `max_changes` rows are wrong at once. */
INTERNAL bool solve_by_active_set(ocp_engine *e, int max_iterations, int max_changes);

/* The same after start_equality_qp. In between, only the gap of stage 0 may change. */
INTERNAL bool resume_active_set(ocp_engine *e, int max_iterations, int max_changes);

#endif
