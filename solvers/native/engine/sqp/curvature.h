/* The second-order test of a stationary point, and the way out of a saddle or a maximum. */
#ifndef OCP_CURVATURE_H
#define OCP_CURVATURE_H

#include "../workspace.h"

/* Whether the last test still vouches for the iterate, in closed loop. Ages e->minimum by one step. */
INTERNAL bool is_known_minimum(ocp_engine *e, bool real_time);

/* Whether some control is at zero or on a bound, and has no effect to first order there, like the speed of a rotor at
 * rest. No gradient will ever move it, and no multiplier shows when it should move. */
INTERNAL bool has_ineffective_control(ocp_engine *e);

/* Looks for a feasible direction of negative curvature at e->iterate. If there is one, moves the iterate along it and
 * returns the decrease of the Lagrangian; else records the test in e->minimum and returns 0.
 * Overwrites e->step, e->trial, the factor and the QP scratch. The linearisation that it leaves is that of the iterate
 * before it moved, with some other Hessian. */
INTERNAL double escape_saddle(ocp_engine *e, bool with_margin);

#endif
