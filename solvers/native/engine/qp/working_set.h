/* Constraint reduction: of many general rows, the QP methods see only those within reach of their limits. The set
 * consists of whole vectors of the flat rows. Outside solve_subproblem it holds all of them. */
#ifndef OCP_WORKING_SET_H
#define OCP_WORKING_SET_H

#include "../workspace.h"

/* With no more general rows, all of them cost little beside the recursion. */
#define MAX_UNREDUCED_ROWS 32

/* For each vector i of the set. */
#define EACH_WORKING_VECTOR(e) \
  for (int n_ = 0, count_ = (e)->working.count, i = 0; n_ < count_ && (i = (e)->working.vectors[n_], true); n_++)

/* For each general row i of stage k in the set, counted from NB, whose vector has a nonzero in `filter`, if given. */
#define EACH_WORKING_ROW(e, k, filter)                                                                   \
  for (const int *v_ = (e)->working.vectors + (e)->working.first[k]; *v_ * LANES < ((k) + 1) * NR; v_++) \
    if (!(filter) || vany(VECTOR(filter, *v_) != 0.0))                                                   \
      for (int from_ = *v_ * LANES - (k) * NR - NB, i = from_ > 0 ? from_ : 0; i < from_ + LANES && i < NH; i++)

INLINE void clear_working_rows(const ocp_engine *e, double *rows) {
  EACH_WORKING_VECTOR(e) VECTOR(rows, i) = vsplat(0.0);
}

INTERNAL void use_all_rows(ocp_engine *e);

/* Leaves out the rows that a typical step cannot reach. Their activities, weights and multipliers become zero. */
INTERNAL void reduce_rows(ocp_engine *e);

/* After a QP on the set: writes all of e->step_row, and returns whether the step meets the other rows too. If it does
 * not, the set gains those that twice the step would violate. */
INTERNAL bool meets_other_rows(ocp_engine *e);

#endif
