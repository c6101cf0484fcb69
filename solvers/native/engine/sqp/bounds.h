/* The hard bounds on single variables, which hold without a QP. */
#ifndef OCP_BOUNDS_H
#define OCP_BOUNDS_H

#include "../workspace.h"

/* The nearest value within the hard bounds of variable j at stage k. */
INTERNAL double clip_to_bounds(const ocp_engine *e, int k, int j, double value);

/* Clips the controls of every stage of z.
 * Given multipliers, it also puts a control whose bound is active exactly on it. */
INTERNAL void clip_controls(const ocp_engine *e, double *z, const double *y);

/* Whether the lower limit of any row is above its upper one, or two hard bounds on one variable exclude each other. */
INTERNAL bool has_crossed_limits(const ocp_engine *e);

#endif
