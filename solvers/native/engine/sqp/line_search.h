/* Moving the iterate along the step. */
#ifndef OCP_LINE_SEARCH_H
#define OCP_LINE_SEARCH_H

#include "../workspace.h"

/* e->trial = the iterate moved along e->step, with the controls exactly within their hard bounds. */
INTERNAL void move_along_step(ocp_engine *e, double length);

/* Writes the linearisation at `at`, and its residuals into e->report; false if anything there is not finite. */
INTERNAL bool linearise_and_measure(ocp_engine *e, const point *at);

/* Moves the iterate along e->step, which promises the given decrease of the merit function, and linearises there.
 * Writes e->trial, e->at_trial and the merit history; a second-order correction replaces e->step and the QP's limits.
 * Returns the step length; zero if no step is acceptable. */
INTERNAL double line_search(ocp_engine *e, double decrease, bool may_relax);

/* Moves the iterate this far along e->step, if it is feasible there and the cost has kept falling all the way.
 * Overwrites e->step and e->trial. */
INTERNAL bool probe_unbounded_ray(ocp_engine *e, double distance);

/* For a full step that is likely to pass: linearises at its end at once, or if it `freezes` only updates the gradient.
 * If it does not pass, the result is false, and e->iterate is linearised again unless its matrices were frozen. */
INTERNAL bool take_full_step(ocp_engine *e, double decrease, bool freezes);

#endif
