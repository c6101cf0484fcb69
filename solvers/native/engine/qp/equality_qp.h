/* The QP with the rows of e->activity as equalities, or beyond their limits at the price of their penalties. */
#ifndef OCP_EQUALITY_QP_H
#define OCP_EQUALITY_QP_H

#include "../workspace.h"

/* Values of e->activity; positive at the upper limit and negative at the lower. */
enum { INACTIVE, AT_LIMIT, BEYOND_LIMIT };

/* For vector i of the rows; zero where they are inactive. */
INLINE vec active_limits(const ocp_engine *e, int i) {
  const vec activity = VECTOR(e->activity, i);
  return vkeep(activity > 0.0, VECTOR(e->qp.upper, i)) + vkeep(activity < 0.0, VECTOR(e->qp.lower, i));
}

/* The backward half, which does not depend on the initial state: from the end, or after a change of the active set
 * from its `last` stage. Writes e->factor, the weights and the slopes. False if the Hessian is not definite. */
INTERNAL bool start_equality_qp(ocp_engine *e);
INTERNAL bool sweep_with_active_set(ocp_engine *e, int last);

/* The forward half. Writes e->step but for its costates, and e->step_row. The old multipliers go to e->last_y. */
INTERNAL void find_step_and_multipliers(ocp_engine *e);

/* Finds the costates, and refines e->step until the residuals are within tolerance. Overwrites the slopes. */
typedef enum { ACCURATE, REFINED, INACCURATE } refinement;
INTERNAL refinement refine_active_set_step(ocp_engine *e);

#endif
