#include "working_set.h"

#include "kkt.h"

/* A row is within reach if it is less than this share of its typical change away from a limit. A typical change is as
 * large as the motion over the whole horizon, and few steps come near that. */
#define REACH 0.25

/* Lists the vectors that are marked in e->corrected, or all. */
static void list_vectors(ocp_engine *e, bool all) {
  working_set *w = &e->working;
  w->count = 0;
  for (int i = 0; i < e->rows / LANES; i++)
    if (all || e->corrected[i]) w->vectors[w->count++] = i;
  w->vectors[w->count] = e->rows / LANES;
  for (int k = 0, n = 0; k <= e->N; w->first[k++] = n)
    while (n < w->count && (w->vectors[n] + 1) * LANES <= k * NR + NB) n++;
  e->factor.valid_from = e->N + 1;
}

INLINE bool is_reduced(const ocp_engine *e) { return e->working.count < e->rows / LANES; }

INTERNAL void use_all_rows(ocp_engine *e) {
  if (is_reduced(e)) list_vectors(e, true);
}

INTERNAL void reduce_rows(ocp_engine *e) {
  if (NH <= MAX_UNREDUCED_ROWS) return;
  double reach[MAX_NR + LANES];
  for (int i = 0; i < NR + LANES; i++)
    reach[i] = i % SOME(NR) < NB ? INFINITY : REACH * e->accuracy.typical_row[i % SOME(NR)];
  for (int i = 0, kind = 0; i < e->rows / LANES; i++, kind += kind + LANES < NR ? LANES : LANES - NR) {
    const vec room = vmin(-VECTOR(e->qp.lower, i), VECTOR(e->qp.upper, i));
    e->corrected[i] = vany((room <= vload(reach + kind)) | (VECTOR(e->iterate.y, i) != 0.0));
  }
  list_vectors(e, false);
  clear(e->rows, e->activity), clear(e->rows, e->weight), clear(e->rows, e->step.y), clear(e->rows, e->step_row);
}

INTERNAL bool meets_other_rows(ocp_engine *e) {
  if (!is_reduced(e)) return true;
  memset(e->corrected, 0, (size_t)e->rows / LANES);
  EACH_WORKING_VECTOR(e) e->corrected[i] = true;
  use_all_rows(e);
  multiply_rows(e, e->step.z, e->step_row);
  bool meets = true;
  for (int i = 0; i < e->rows / LANES; i++) {
    const vec row = VECTOR(e->step_row, i), lower = VECTOR(e->qp.lower, i), upper = VECTOR(e->qp.upper, i);
    if (e->corrected[i] || !vany(vexcess(2.0 * row, lower, upper) > 0.0)) continue;
    e->corrected[i] = true;
    meets &= !vany(vexcess(row, lower, upper) > 0.0);
  }
  if (!meets) list_vectors(e, false);
  return meets;
}
