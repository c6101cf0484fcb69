#include "elastic.h"

#include "evaluate.h"
#include "scaling.h"
#include "subproblem.h"

#define RUNAWAY 100.0

/* Prices follow the units upwards only, so that they never fall below what has proved necessary. */
INTERNAL void rescale(ocp_engine *e) {
  const bool needs_gauss_newton = e->scale.stale && e->qp.is_exact;
  if (e->scale.stale) e->sqp.penalty = FIRST_PENALTY, clear(NR, e->sqp.unit_price);
  if (needs_gauss_newton) linearise(e, &e->iterate, false);
  update_scaling(e);
  if (needs_gauss_newton) linearise(e, &e->iterate, true);
  for (int i = 0; i < NR; i++)
    e->sqp.unit_price[i] =
        bounds_a_control(i) ? INFINITY : larger(e->sqp.unit_price[i], e->scale.cost / row_size(e, i));
}

static double priced(const ocp_engine *e, const merit_terms *terms) {
  double sum = 0.0;
  for (int i = 0; i < NR; i++) sum += bounds_a_control(i) ? 0.0 : e->sqp.unit_price[i] * terms->violation[NX + i];
  return sum;
}

INTERNAL bool runs_away(const ocp_engine *e, const merit_terms *predicted) {
  const double present = e->scale.cost + priced(e, e->sqp.history);
  return priced(e, predicted) > RUNAWAY * e->sqp.penalty / FIRST_PENALTY * present;
}

INTERNAL bool has_crossed_limits(const ocp_engine *e) {
  for (int r = 0; r < e->rows; r++)
    if (e->lower[r] > e->upper[r]) return true;
  return false;
}

INTERNAL double remaining_violation(const ocp_engine *e, bool within_reach, bool relative) {
  double worst = 0.0;
  for (int i = 0; i < NR; i++) {
    double violation = 0.0;
    for (int k = 0, r = i; k <= e->N; k++, r += NR) {
      const double s = excess(e->current.row[r] + e->step_row[r], e->lower[r], e->upper[r]);
      if (s > violation && is_hard(e, r) && is_beyond_reach(e, k, i) != within_reach) violation = s;
    }
    worst = larger(worst,
                   relative ? violation / row_size(e, i) : violation * (within_reach ? e->scale.strictness[i] : 1.0));
  }
  return worst;
}
