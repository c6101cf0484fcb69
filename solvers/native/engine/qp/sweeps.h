/* With the Riccati factor: the minimum of the QP's quadratic term plus  (gradient + C' row_gradient)'d  along the
 * dynamics with some gaps. NULL stands for a gradient or for gaps that are zero. */
#ifndef OCP_SWEEPS_H
#define OCP_SWEEPS_H

#include "../workspace.h"

/* Writes e->slopes, from stage `last` down. Those of later stages must be there from the sweep before.
 * The gap of stage 0 has no part in them. */
INTERNAL void sweep_backward(ocp_engine *e, int last, const double *gradient, const double *row_gradient,
                             const double *gap);

/* Writes d and row = C d. */
INTERNAL void sweep_forward(const ocp_engine *e, const double *gap, double *d, double *row);

/* Those that go with d, but for stage 0's. */
INTERNAL void find_costates(const ocp_engine *e, const double *d, double *costate);

#endif
