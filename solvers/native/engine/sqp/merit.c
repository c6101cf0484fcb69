#include "merit.h"

#include "../qp/kkt.h"
#include "../scaling/scaling.h"

INTERNAL merit_terms measure_merit(const ocp_engine *e, double cost, const double *gap, const double *row) {
  merit_terms terms;
  double charge[MAX_NR], *violation = terms.violation + NX;
  for (int v = 0; v < NXV; v++) {
    vec sum = {0};
    for (int k = 0; gap && k <= e->N; k++) sum += vfabs(VECTOR(gap + k * NXP, v));
    vstore(terms.violation + v * LANES, sum);
  }
  clear(NRP, charge), clear(NRP, violation);
  EACH_ROW_VECTOR(e) {
    const vec value = vload(row + r), l1 = vload(e->l1 + r);
    const vec s = vmax(vsplat(0.0), vexcess(value, vload(e->lower + r), vload(e->upper + r))); /* keeps a NaN */
    vstore(violation + i, vload(violation + i) + vkeep(l1 == INFINITY, s));
    vstore(charge + i, vload(charge + i) + vkeep(l1 < INFINITY, (l1 + 0.5 * vload(e->l2 + r) * s) * s));
  }
  for (int i = 0; i < NR; i++) cost += charge[i];
  terms.cost = cost;
  return terms;
}

INTERNAL merit_terms predict_merit(ocp_engine *e) {
  add_scaled(e->rows, e->current.row, 1.0, e->step_row, e->at_trial.row);
  const double change = dot(e->z_size / LANES, e->qp.gradient, e->step.z);
  return measure_merit(e, e->current.cost + change, NULL, e->at_trial.row);
}

INTERNAL double weighted_violation(const ocp_engine *e, const merit_terms *terms) {
  double sum = 0.0;
  for (int j = 0; j < NX + NR; j++) sum += e->sqp.weight[j] * terms->violation[j];
  return sum;
}

INLINE double size_of_kind(const ocp_engine *e, int j) { return j < NX ? variable_size(e, j) : row_size(e, j - NX); }
INLINE int subsystem_of_kind(int j) { return j < NX ? SUBSYSTEM[j] : ROW_SUBSYSTEM[j - NX]; }

INTERNAL double scaled_violation(const ocp_engine *e, const merit_terms *terms) {
  double sum = 0.0;
  for (int j = 0; j < NX + NR; j++)
    if (terms->violation[j] != 0.0) sum += terms->violation[j] / (j < NX ? e->scale.extent[j] : row_size(e, j - NX));
  return sum;
}

/* A row's weight must not pass its elastic penalty, at which the QP is free to violate it. */
static void raise_weight(ocp_engine *e, int j, double weight) {
  const double most = j < NX ? INFINITY : e->sqp.penalty * e->sqp.unit_penalty[j - NX];
  e->sqp.weight[j] = smaller(most, larger(e->sqp.weight[j], weight));
}

INTERNAL double update_merit_weights(ocp_engine *e, const merit_terms *predicted) {
  const merit_terms *present = e->sqp.history;
  double multiplier[MAX_NZ + MAX_NR], largest[MAX_NZ];
  for (int n = 0; n < SUBSYSTEMS; n++) largest[n] = MIN_LARGEST_WEIGHT * e->scale.cost[n];
  largest_over(e->N + 1, e->step.costate, NXP, NXV, multiplier);
  clear(NRP, multiplier + NX);
  EACH_ROW_VECTOR(e) raise_to(multiplier + NX + i, vkeep(vload(e->l1 + r) == INFINITY, vfabs(vload(e->step.y + r))));
  for (int j = 0; j < NX + NR; j++)
    largest[subsystem_of_kind(j)] = larger(largest[subsystem_of_kind(j)], multiplier[j] * size_of_kind(e, j));
  /* Powell's rule: a weight covers its multipliers at once, and follows them down slowly. */
  for (int j = 0; j < NX + NR; j++) {
    const double needed =
        larger(WEIGHT_MARGIN * multiplier[j], WEIGHT_FLOOR * largest[subsystem_of_kind(j)] / size_of_kind(e, j));
    e->sqp.weight[j] = 0.5 * (e->sqp.weight[j] + needed);
    raise_weight(e, j, needed);
  }

  /* With negative curvature the multipliers may be too small to outweigh the rise in cost. */
  const double rise = predicted->cost - present->cost + 0.5 * larger(0.0, curvature_along(e, e->step.z));
  const double gain = weighted_violation(e, present) - weighted_violation(e, predicted);
  if (gain > merit_noise(e) && rise > DESCENT_SHARE * gain)
    for (int j = 0; j < NX + NR; j++)
      raise_weight(e, j, e->sqp.weight[j] * smaller(MAX_WEIGHT_GROWTH, rise / (DESCENT_SHARE * gain)));
  return merit_value(e, present) - merit_value(e, predicted);
}

INTERNAL double merit_noise(const ocp_engine *e) {
  double size = fabs(e->sqp.history->cost) + e->scale.largest_cost;
  for (int j = 0; j < NX + NR; j++)
    size += e->N * e->sqp.weight[j] * larger(size_of_kind(e, j), j < NX ? fabs(e->iterate.z[j]) : 0.0);
  return MERIT_ROUNDING * size;
}
