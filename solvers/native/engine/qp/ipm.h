/* Mehrotra's predictor-corrector interior-point method for the QP. Slacks and soft rows are eliminated row by row, so
 * that an iteration costs one Riccati factorisation. */
#ifndef OCP_IPM_H
#define OCP_IPM_H

#include "../workspace.h"

typedef enum {
  IPM_SOLVED,
  IPM_CLOSE,        /* it has left a guess of the active set in e->activity and e->step.y */
  IPM_EXHAUSTED,    /* only accurate steps get further */
  IPM_INCONSISTENT, /* the multiplier of a hard row has outgrown its elastic penalty, or the steps jam */
  IPM_FAILED
} ipm_status;

/* Starts e->ipm from d = 0, warm from the iterate's multipliers. If `elastic`, hard rows have the penalty e->qp.l1.
 * If `condensed`, it may only approach. */
INTERNAL void ipm_start(ocp_engine *e, bool elastic, bool condensed);

/* Both write e->ipm, e->factor and the QP scratch. The first takes cheap steps, with no residuals and no costates,
 * until at most so many rows are undecided. The second improves e->ipm.at until it is optimal. */
INTERNAL ipm_status ipm_approach(ocp_engine *e, int undecided);
INTERNAL ipm_status ipm_converge(ocp_engine *e);

#endif
