/* The QP in its controls alone, for the cheap steps of the interior-point method. With many states and few controls, a
 * dense factorisation costs a fraction of the Riccati recursion, and eliminating the states about as much as one.
 * It loses digits if the dynamics are unstable, so it only ever suggests an active set. */
#ifndef OCP_CONDENSED_H
#define OCP_CONDENSED_H

#include "../workspace.h"

/* The padded number of columns, or zero if condensing does not pay for this horizon. */
INTERNAL int condensed_width(int horizon);

INLINE bool can_condense(const ocp_engine *e) { return e->condensed.width > 0 && e->all_fixed && !e->qp.augmented; }

/* Writes e->condensed from e->qp. */
INTERNAL void condense(ocp_engine *e);

/* As `factorise`, for e->weight. */
INTERNAL bool factorise_condensed(ocp_engine *e);

/* As the two sweeps with the QP's gradient and gaps, but writes only row = C d. */
INTERNAL void solve_condensed(ocp_engine *e, const double *row_gradient, double *row);

#endif
