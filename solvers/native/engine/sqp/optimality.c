#include "optimality.h"

#include "../qp/kkt.h"
#include "../qp/subproblem.h"
#include "../scaling/tolerances.h"

/* A distance between numbers of some size, less what rounding alone explains. */
INLINE vec beyond_rounding(vec distance, vec size) {
  return vmax(vsplat(0.0), distance - VALUE_ROUNDING * vfabs(size));
}

INTERNAL bool measure_optimality(ocp_engine *e, const point *at) {
  vec feasibility = {0}, complementarity = {0}, soft_cost = {0}, nan_if_not_finite = {0};
  for (int k = 0; k <= e->N; k++) {
    for (int v = 0; v < NXV; v++) {
      const vec gap = VECTOR(e->current.gap + k * NXP, v);
      feasibility = vmax(feasibility, beyond_rounding(vfabs(gap), VECTOR(at->z + k * NZP, v)));
      nan_if_not_finite += 0.0 * gap;
    }
  }
  for (int i = 0; i < e->rows / LANES; i++) {
    const vec row = VECTOR(e->current.row, i), y = VECTOR(at->y, i), l1 = VECTOR(e->l1, i), l2 = VECTOR(e->l2, i);
    const vec below = VECTOR(e->lower, i) - row, above = row - VECTOR(e->upper, i);
    nan_if_not_finite += 0.0 * row;
    if (!vany((y != 0.0) | (below > 0.0) | (above > 0.0))) continue;
    const vec violation = vmax(vsplat(0.0), vmax(below, above)), clear_violation = beyond_rounding(violation, row);
    feasibility = vmax(feasibility, vkeep(l1 == INFINITY, clear_violation));

    /* A multiplier needs its row at the limit that its sign names. Where there is none, it must vanish. */
    const vec room = beyond_rounding(vselect(y > 0.0, -above, -below), row);
    complementarity = vmax(complementarity, vfabs(y) * vselect(room < INFINITY, room, vsplat(1.0)));

    /* That of a soft row never exceeds the slope of its penalty, and equals it if the row is violated. */
    const vec penalty_residual = l1 + l2 * violation - vselect(below > 0.0, -y, vselect(above > 0.0, y, vfabs(y)));
    const vec clear_residual = beyond_rounding(vfabs(penalty_residual), l1 + l2 * (violation + vfabs(row)));
    const vec error =
        vselect(penalty_residual < 0.0, clear_residual, clear_residual * vmin(clear_violation, vsplat(1.0)));
    complementarity = vmax(complementarity, vkeep(l1 < INFINITY, error));
    soft_cost += vkeep(l1 < INFINITY, (l1 + 0.5 * l2 * violation) * violation);
  }
  compute_stationarity(e, NULL, at->costate, at->y);

  ocp_report *report = &e->report;
  report->cost = e->current.cost + vsum(soft_cost);
  report->stationarity = max_norm(e->z_size, e->stationarity);
  report->feasibility = vlargest(feasibility) + vsum(nan_if_not_finite);
  report->complementarity = vlargest(complementarity);
  return isfinite(report->cost + report->stationarity + report->feasibility + report->complementarity);
}

/* Complementarity in its natural form: a row is at the limit that its multiplier names, or the multiplier vanishes. */
static void add_row_errors(const ocp_engine *e, const tolerances *t, kkt_error *error) {
  double per_row[MAX_NR], per_multiplier[MAX_NR], dual[MAX_NR];
  for (int i = 0; i < NR; i += LANES)
    vstore(per_row + i, 1.0 / vload(t->row + i)), vstore(per_multiplier + i, 1.0 / vload(t->multiplier + i));
  clear(NRP, dual);
  EACH_ROW_VECTOR(e) {
    const vec y = vload(e->iterate.y + r), row = vload(e->current.row + r);
    const vec below = vload(e->lower + r) - row, above = row - vload(e->upper + r);
    const vec violation = vmax(vsplat(0.0), vmax(below, above));
    const mask matters = (y != 0.0) | (violation != 0.0);
    if (!vany(matters)) continue;
    const vec l1 = vload(e->l1 + r), l2 = vload(e->l2 + r), by_row = vload(per_row + i),
              by_y = vload(per_multiplier + i);
    const vec shortfall = l1 + l2 * violation - vselect(below > 0.0, -y, vselect(above > 0.0, y, vfabs(y)));
    const vec residual = (vfabs(shortfall) - l2 * vload(t->row + i)) * by_y;
    const vec of_soft = vselect(shortfall < 0.0, residual, vmin(residual, violation * by_row));
    const vec of_any = vmin(vfabs(y) * by_y, -vselect(y > 0.0, above, below) * by_row);
    raise_to(dual + i, vkeep(matters, vmax(of_any, vkeep(l1 < INFINITY, of_soft))));
    for (int lane = 0; vany((violation > 0.0) & (l1 == INFINITY)) && lane < LANES && i + lane < NR; lane++) {
      /* What no step can mend is held no tighter than is needed. */
      const double allowed =
          is_uncontrollable(e, k, i + lane) ? e->accuracy.acceptable.row[i + lane] : t->row[i + lane];
      if (is_hard(e, r + lane))
        error->primal =
            larger(error->primal, LANE(violation, lane) / smaller(allowed, e->accuracy.absolute.row[i + lane]));
    }
  }
  for (int i = 0; i < NR; i++) error->dual = larger(error->dual, dual[i]);
}

/* The allowances for rounding come from the largest terms of the horizon. A dual residual that needs them is held
 * against the terms of its own stage too. Returns the largest of those that remain, over the absolute tolerance. */
static double dual_error_by_stage(const ocp_engine *e) {
  double worst = 0.0;
  for (int k = 0; k <= e->N; k++) {
    const double *z = e->iterate.z + k * NZP, *y = e->iterate.y + k * NR;
    double terms[MAX_NZ] = {0};
    for (int i = 0; k < e->N && i < NX; i++)
      for (int j = 0; j < NZ; j++)
        terms[j] += fabs(dynamics_jacobian(e, k)[i * NZP + j] * e->iterate.costate[(k + 1) * NXP + i]);
    for (int i = 0, r = k * NR; i < NR; i++, r++) {
      double size = 0.0, slopes[MAX_NZ];
      expand_row(e, k, i, slopes);
      for (int j = 0; j < NZ; j++) size += fabs(slopes[j] * z[j]), terms[j] += fabs(slopes[j] * y[i]);
      const double room = y[i] > 0.0 ? e->upper[r] - e->current.row[r] : e->current.row[r] - e->lower[r];
      const double rounding = VALUE_ROUNDING * larger(size, fabs(e->current.row[r]));
      if (e->lower[r] < e->upper[r]) worst = larger(worst, fabs(y[i]) * (room < INFINITY ? room - rounding : 1.0));
      if (is_hard(e, r)) continue;
      const double slope = e->l1[r] + e->l2[r] * larger(0.0, excess(e->current.row[r], e->lower[r], e->upper[r]));
      worst = larger(worst, fabs(y[i]) - slope - VALUE_ROUNDING * slope - e->l2[r] * rounding);
    }
    for (int j = 0; j < NZ; j++) {
      const double own_costate = j < NX ? fabs(e->iterate.costate[k * NXP + j]) : 0.0;
      worst = larger(worst, fabs(e->stationarity[k * NZP + j]) - VALUE_ROUNDING * (terms[j] + own_costate));
    }
  }
  return worst / dual_tolerance(e);
}

INTERNAL kkt_error optimality_error(const ocp_engine *e, const tolerances *relative) {
  const tolerances *absolute = &e->accuracy.absolute;
  double gap[MAX_NZ], stationarity[MAX_NZ], complementarity = dual_tolerance(e);
  for (int j = 0; j < NX; j++) gap[j] = smaller(absolute->gap[j], relative->gap[j]);
  for (int j = 0; j < NZ; j++) stationarity[j] = smaller(absolute->stationarity[j], relative->stationarity[j]);
  kkt_error error = {relative_norm(e, NX, e->current.gap, gap), relative_norm(e, NZ, e->stationarity, stationarity)};
  add_row_errors(e, relative, &error);
  for (int i = NB; i < NR; i++)
    complementarity = larger(complementarity, e->survey.multiplier[i] * (absolute->row[i] - e->options.tol));
  error.dual = larger(error.dual, e->report.complementarity / complementarity);
  if (error.dual <= 1.0 && larger(e->report.stationarity, e->report.complementarity) > dual_tolerance(e))
    error.dual = larger(error.dual, dual_error_by_stage(e));
  return error;
}
