/* Where a solve starts: from a guess, or from the last plan. */
#ifndef OCP_GUESS_H
#define OCP_GUESS_H

#include "../workspace.h"

/* Sets e->iterate to e->guess, with defaults in place of its NaNs. Overwrites e->trial and the linearisation. */
INTERNAL void start_from_guess(ocp_engine *e);

INTERNAL void clear_guess(ocp_engine *e);

/* Writes to e->anchor the start that a guess of the free initial states alone would have given, such as that of a
 * duration. False if the guess says no more anyway.
 * Overwrites e->saved_step, e->trial and the linearisation. */
INTERNAL bool find_default_start(ocp_engine *e);

/* `to` becomes the plan `from`, one sampling instant later. */
INTERNAL void shift(const ocp_engine *e, const point *from, point *to);

/* Brings e->iterate in line with the present limits, which may have moved under it. */
INTERNAL void fit_to_limits(ocp_engine *e);

#endif
