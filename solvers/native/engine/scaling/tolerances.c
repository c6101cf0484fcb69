/* A gap or a violation is judged against how far its variables move over the horizon, and a component of the
 * Lagrangian's gradient against the terms that it sums. Neither depends on units or offsets. */
#include "tolerances.h"

#include "scaling.h"
#include "survey.h"

/* Leftover multipliers on inactive rows would pass for active ones, so the QP's complementarity is always tight. */
#define COMPLEMENTARITY_SHARE 1e-3

/* How far each variable would move at the cost by which its subsystem is now away from rest. */
static void find_typical_motion(ocp_engine *e) {
  const survey *s = &e->survey;
  accuracy *a = &e->accuracy;
  for (int n = 0; n < SUBSYSTEMS; n++) a->cost[n] = HISTORY_SHARE * a->largest_cost[n];
  bool has_cost[MAX_NZ] = {false};
  for (int j = 0; j < NZ; j++) {
    const double size = variable_size(e, j), slope = s->slope[j], curvature = s->curvature[j];
    const double reach = larger(s->motion[j], slope > curvature * size ? size : slope > 0.0 ? slope / curvature : 0.0);
    a->cost[SUBSYSTEM[j]] = larger(a->cost[SUBSYSTEM[j]], (curvature * reach + slope) * reach);
    has_cost[SUBSYSTEM[j]] |= slope + curvature > 0.0;
  }
  for (int n = 0; n < SUBSYSTEMS; n++) {
    a->cost[n] = has_cost[n] ? smaller(a->cost[n], e->scale.cost[n]) : e->scale.cost[n];
    a->largest_cost[n] = larger(a->largest_cost[n], a->cost[n]);
  }
  for (int j = 0; j < NZ; j++)
    a->typical[j] =
        larger(s->motion[j], smaller(e->scale.extent[j], sqrt(a->cost[SUBSYSTEM[j]] / e->scale.variable[j])));
  for (int i = 0; i < NR; i++) a->typical_row[i] = smaller(s->width[i], row_change(e, i, a->typical));
}

/* The sum of the magnitudes in each component of the Lagrangian's gradient. */
static void sum_gradient_terms(const ocp_engine *e, double *terms) {
  const survey *s = &e->survey;
  copy(NZ, s->slope, terms);
  for (int i = 0; i < NX; i++)
    for (int j = 0; j < NZ; j++) terms[j] += (dynamics_slopes(e, i)[j] + (i == j)) * s->costate[i];
  for (int i = 0; i < NB; i++) terms[BOUNDED[i]] += s->multiplier[i];
  for (int i = NB; i < NR; i++)
    for (int j = 0; s->multiplier[i] > 0.0 && j < NZ; j++) terms[j] += row_slopes(e, i)[j] * s->multiplier[i];
}

/* Writes the absolute tolerances, which yield to rounding, and the floor of the relative ones. */
static void find_rounding(ocp_engine *e, const double *terms) {
  const survey *s = &e->survey;
  tolerances *least = &e->accuracy.rounding, *absolute = &e->accuracy.absolute;
  double weighted[MAX_NZ] = {0}; /* a term of the cost may mix one variable with a far larger one */
  for (int j = 0; e->qp.has_off_diagonal && j < NZ; j++)
    weighted[SUBSYSTEM[j]] = larger(weighted[SUBSYSTEM[j]], sqrt(s->curvature[j]) * s->magnitude[j]);
  for (int j = 0; j < NZ; j++) {
    const double curvature = s->curvature[j],
                 sum = terms[j] + curvature * s->magnitude[j] + sqrt(curvature) * weighted[SUBSYSTEM[j]];
    absolute->stationarity[j] = larger(dual_tolerance(e), VALUE_ROUNDING * terms[j]);
    least->stationarity[j] =
        GRADIENT_ROUNDING * sum + MIN_TOLERANCE * e->scale.variable[j] * smaller(1.0, e->scale.extent[j]);
  }
  for (int i = 0; i < NX; i++) {
    double sum = s->magnitude[i];
    for (int j = 0; j < NZ; j++) sum += dynamics_slopes(e, i)[j] * s->magnitude[j];
    absolute->gap[i] = e->options.tol + VALUE_ROUNDING * sum;
    least->gap[i] = VALUE_ROUNDING * sum + MIN_TOLERANCE * e->scale.extent[i];
  }
  for (int i = 0; i < NR; i++) {
    const double rounding = VALUE_ROUNDING * row_change(e, i, s->magnitude);
    absolute->row[i] = e->options.tol + rounding;
    least->row[i] = rounding + MIN_TOLERANCE * row_size(e, i);
  }
}

/* A variable without a weight acts through the states that it moves, so their tolerances bound its own. Unlike its
 * scaling, that needs no guess at its size. */
static void follow_dynamics(const ocp_engine *e, const double *terms, double share, double *tolerance) {
  for (int pass = 0; pass < TIGHTENING_PASSES; pass++) {
    for (int j = 0; j < NZ; j++) {
      double passed_on = 0.0;
      for (int i = 0; e->survey.curvature[j] == 0.0 && i < NX; i++)
        passed_on += i == j ? 0.0 : dynamics_slopes(e, i)[j] * tolerance[i];
      if (passed_on > 0.0)
        tolerance[j] = smaller(tolerance[j], larger(passed_on, larger(share, GRADIENT_ROUNDING) * terms[j]));
    }
  }
}

/* A multiplier is as good as zero if no component of the gradient notices it. */
static void derive_multiplier_tolerances(const ocp_engine *e, tolerances *t) {
  for (int i = 0; i < NB; i++) t->multiplier[i] = t->stationarity[BOUNDED[i]];
  for (int i = NB; i < NR; i++) {
    double most = 0.0;
    for (int j = 0; j < NZ; j++) most = larger(most, row_slopes(e, i)[j] / t->stationarity[j]);
    t->multiplier[i] = most > 0.0 ? 1.0 / most : INFINITY;
  }
}

INTERNAL void update_tolerances(ocp_engine *e) {
  const survey *s = &e->survey;
  accuracy *a = &e->accuracy;
  const double strict = RELATIVE_TOLERANCE * e->options.tol, acceptable = ACCEPTABLE_TOLERANCE * e->options.tol;
  double terms[MAX_NZ], motion[MAX_NZ];
  find_typical_motion(e);
  sum_gradient_terms(e, terms);
  find_rounding(e, terms);
  for (int j = 0; j < NZ; j++) {
    motion[j] = larger(s->motion[j], RESTING_SHARE * a->typical[j]);
    const double typical_slope = e->scale.variable[j] * a->typical[j], rounding = a->rounding.stationarity[j];
    const double own_slope = s->curvature[j] > 0.0 ? s->curvature[j] * motion[j] : RESTING_SHARE * typical_slope;
    a->strict.stationarity[j] = larger(rounding, strict * larger(terms[j], own_slope));
    a->acceptable.stationarity[j] =
        larger(rounding,
               acceptable * larger(terms[j], s->curvature[j] > 0.0 ? s->curvature[j] * a->typical[j] : typical_slope));
  }
  for (int i = 0; i < NX; i++) {
    a->strict.gap[i] = larger(a->rounding.gap[i], strict * motion[i]);
    a->acceptable.gap[i] = larger(a->rounding.gap[i], larger(acceptable * a->typical[i], strict * e->scale.extent[i]));
  }
  for (int i = 0; i < NR; i++) {
    a->row_extent[i] = smaller(s->width[i], row_change(e, i, e->scale.extent));
    a->strict.row[i] = larger(a->rounding.row[i], strict * smaller(s->width[i], row_change(e, i, motion)));
    a->acceptable.row[i] =
        larger(a->rounding.row[i], larger(acceptable * a->typical_row[i], strict * a->row_extent[i]));
  }
  follow_dynamics(e, terms, 0.0, a->rounding.stationarity);
  follow_dynamics(e, terms, strict, a->strict.stationarity);
  follow_dynamics(e, terms, acceptable, a->acceptable.stationarity);
  derive_multiplier_tolerances(e, &a->rounding);
  derive_multiplier_tolerances(e, &a->strict);
  derive_multiplier_tolerances(e, &a->acceptable);
}

INLINE void tighten(int count, double absolute, double share, const double *relative, const double *rounding,
                    double *out) {
  for (int n = 0; n < count; n++) out[n] = smaller(absolute, larger(share * relative[n], 0.5 * rounding[n]));
}

INTERNAL void set_qp_tolerances(ocp_engine *e, double error) {
  const double share = larger(MIN_QP_TOLERANCE_SHARE, smaller(FORCING_FACTOR * error, MAX_QP_TOLERANCE_SHARE));
  const accuracy *a = &e->accuracy;
  subproblem *qp = &e->qp;
  qp->inexactness = 1.0;
  qp->primal_tol = share * e->options.tol;
  qp->dual_tol = larger(share * dual_tolerance(e), 0.5 * GRADIENT_ROUNDING * e->survey.gradient_term);
  tighten(NZ, qp->dual_tol, share, a->strict.stationarity, a->rounding.stationarity, qp->tol.stationarity);
  tighten(NX, qp->primal_tol, share, a->strict.gap, a->rounding.gap, qp->tol.gap);
  tighten(NR, qp->primal_tol, share, a->strict.row, a->rounding.row, qp->tol.row);
  tighten(NR, qp->dual_tol, share, a->strict.multiplier, a->rounding.multiplier, qp->tol.multiplier);
  /* Complementarity is in the units of the dearest subsystem's cost. */
  double relative = 1.0;
  for (int n = 0; n < SUBSYSTEMS; n++)
    relative = smaller(relative, larger(HISTORY_SHARE, a->cost[n] / e->scale.cost[n]));
  relative *= RELATIVE_TOLERANCE * e->options.tol * e->scale.largest_cost;
  qp->complementarity_tol = COMPLEMENTARITY_SHARE * smaller(dual_tolerance(e), relative);
}
