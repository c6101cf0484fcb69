/* Sequential quadratic programming on e->iterate. The functions that return an int return an ocp_status. */
#ifndef OCP_SQP_H
#define OCP_SQP_H

#include "workspace.h"

/* Linearises at the iterate, with the given initial states in place. OCP_PAUSED means that there is work to do.
 * A warm start keeps the scaling and the penalty of the last solve. */
INTERNAL int sqp_start(ocp_engine *e, bool warm);
INTERNAL int sqp_iterate(ocp_engine *e);

/* The real-time iteration: linearise before the measurement, then take one full step. */
INTERNAL bool real_time_prepare(ocp_engine *e);
INTERNAL int real_time_feedback(ocp_engine *e);

#endif
