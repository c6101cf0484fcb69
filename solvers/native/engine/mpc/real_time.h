/* The real-time iteration: linearise before the measurement, then take one full step. A step that the true model does
 * not bear out is followed by a recovery: a few iterations of the SQP. The ints are of type ocp_status. */
#ifndef OCP_REAL_TIME_H
#define OCP_REAL_TIME_H

#include "../workspace.h"

/* Writes the linearisation at e->iterate and e->report. False if they are not finite. */
INTERNAL bool real_time_prepare(ocp_engine *e);

/* The advanced step: solves that QP for the state that the plan predicts. The measurement then only moves its solution,
 * by one forward sweep, unless it changes the active set. */
INTERNAL void solve_at_prediction(ocp_engine *e);

/* Solves the QP for e->x0 and moves e->iterate by its step. OCP_PAUSED means that a recovery has been started. */
INTERNAL int real_time_feedback(ocp_engine *e);

/* After an iteration of a recovery: OCP_PAUSED if it goes on. */
INTERNAL int check_recovery(ocp_engine *e);

/* The status of a step whose recovery has ended so. May move the first controls of e->iterate onto their rows. */
INTERNAL int end_recovery(ocp_engine *e, int status);

#endif
