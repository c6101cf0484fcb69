/* The elastic mode: hard rows that the linearisation cannot meet are relaxed by an l1 penalty, whose weight adapts. */
#ifndef OCP_ELASTIC_H
#define OCP_ELASTIC_H

#include "../workspace.h"

/* After a linearisation at e->iterate: writes e->survey, e->accuracy and, if it is stale, what `rescale` does. */
INTERNAL void survey_afresh(ocp_engine *e);

/* Writes e->scale and the unit penalties from e->survey. A stale scaling also resets e->sqp.penalty. */
INTERNAL void rescale(ocp_engine *e);

/* The largest violation, over the given size of its row, that the linearised hard rows keep after e->step: among the
 * controllable ones, or among the others. */
INTERNAL double remaining_violation(const ocp_engine *e, bool controllable, const double *size);

/* For each kind of row, the violation up to which a step of the SQP has met it. */
INTERNAL void find_met_rows_tolerance(const ocp_engine *e, double *met);

/* Whether e->step meets those two groups of rows as well as a real-time iteration must. */
INLINE bool steered_rows_hold(const ocp_engine *e) {
  return remaining_violation(e, true, e->accuracy.typical_row) <= REAL_TIME_VIOLATION;
}
INLINE bool unsteered_rows_hold(const ocp_engine *e) {
  return remaining_violation(e, false, e->accuracy.row_extent) <= REAL_TIME_VIOLATION;
}

typedef enum { KEEP_PENALTY, RAISE_PENALTY, INCONSISTENT } steering;

/* Judges e->step, which promises `decrease`. If the penalty was `raised` at this iterate, e->saved_step.y holds the
 * multipliers from before. Writes only what looks_linear does. */
INTERNAL steering steer_penalty(ocp_engine *e, const merit_terms *predicted, double decrease, bool raised);

#endif
