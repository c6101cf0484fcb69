#include "sides.h"

#include "../linalg/vector_math.h"
#include "active_set.h"
#include "kkt.h"
#include "working_set.h"

/* Relative to its row's scaling, no weight is larger: the dual regularisation that equalities and dependent rows need.
 */
#define MAX_WEIGHT 1e11

/* The start: too small a duality measure jams the steps, while too large a one costs an iteration for each power of
 * ten. So it is this multiple of its estimate, in which the old multipliers count with a share, and has a floor. */
#define INITIAL_MU_FACTOR 10.0
#define OLD_MULTIPLIER_SHARE 0.03
#define MIN_INITIAL_MU 1e-3

/* A pair is undecided if the shares by which the step changes its two members differ by less. In the end they are -1
 * and 0. */
#define UNDECIDED 0.5

/* Runs `statement` for each side s, with the constant `soft` that says whether it has soft lanes. */
#define EACH_SIDE(e, statement)                                                                                     \
  do {                                                                                                              \
    for (side *s = (e)->ipm.sides, *end = s + (e)->ipm.hard_end; s < end; s++) {                                    \
      const bool soft = false;                                                                                      \
      statement;                                                                                                    \
    }                                                                                                               \
    for (side *s = (e)->ipm.sides + (e)->ipm.soft_start, *end = (e)->ipm.sides + (e)->ipm.soft_end; s < end; s++) { \
      const bool soft = true;                                                                                       \
      statement;                                                                                                    \
    }                                                                                                               \
  } while (0)

/* Adds one side of vector i of the rows, unless it has no limit. */
static void add_qp_side(ocp_engine *e, int i, double sign) {
  ipm_state *ipm = &e->ipm;
  const vec lower = VECTOR(e->qp.lower, i), upper = VECTOR(e->qp.upper, i);
  const vec limit = sign > 0.0 ? upper : -lower, l1 = VECTOR(ipm->elastic ? e->qp.l1 : e->l1, i);
  const mask paired = (limit < INFINITY) & ((lower != upper) | (l1 < INFINITY));
  const mask present = sign > 0.0 ? limit < INFINITY : paired, soft = paired & (l1 < INFINITY);
  if (!vany(present)) return;

  side *s = ipm->sides + (vany(soft) ? --ipm->soft_start : ipm->hard_end++);
  s->vector = i, s->sign = sign;
  s->present = present, s->paired = paired, s->soft = soft;
  s->limit = vkeep(present, limit), s->cap = MAX_WEIGHT * VECTOR(e->scale.row_by_stage, i);
  s->l1 = vkeep(soft, l1), s->l2 = vkeep(soft, VECTOR(e->l2, i));
  s->cost_share = s->inverse_share = vsplat(1.0);
  for (int lane = 0; SUBSYSTEMS > 1 && lane < LANES; lane++)
    LANE(s->cost_share, lane) = e->scale.cost[ROW_SUBSYSTEM[(i * LANES + lane) % SOME(NR)]] / e->scale.largest_cost;
  s->inverse_share /= s->cost_share;
}

static void list_sides_of_qp(ocp_engine *e) {
  ipm_state *ipm = &e->ipm;
  ipm->hard_end = 0, ipm->soft_start = ipm->soft_end = 2 * e->working.count;
  EACH_WORKING_VECTOR(e) add_qp_side(e, i, -1.0), add_qp_side(e, i, 1.0);
  vec pairs = {0};
  EACH_SIDE(e, pairs += vtruth(s->paired) + (soft ? vtruth(s->soft) : vsplat(0.0)));
  ipm->pairs = (int)vsum(pairs);
}

INLINE vec gap_of_side(const ocp_engine *e, const side *s) {
  const vec violation = vmax(-s->limit, vsplat(0.0)), unit = VECTOR(e->scale.row_by_stage, s->vector);
  const vec y = vkeep(s->present, VECTOR(e->iterate.y, s->vector));
  return (unit * violation + s->l1) * violation +
         OLD_MULTIPLIER_SHARE * vmin(y * y / unit, vfabs(y) * vsqrt(e->scale.largest_cost * s->cost_share / unit));
}

/* An estimate of the duality gap for each pair: from the gradient, the gaps, the violations and the last multipliers.
 */
static double initial_duality_measure(ocp_engine *e) {
  vec sum = {0};
  compute_stationarity(e, NULL, e->iterate.costate, e->iterate.y);
  for (int v = 0; v < NZV; v++) {
    vec slopes = {0}, gaps = {0};
    for (int k = 0; k <= e->N; k++) {
      const vec slope = VECTOR(e->stationarity + k * NZP, v),
                gap = v < NXV ? VECTOR(e->qp.gap + k * NXP, v) : vsplat(0.0);
      slopes += slope * slope, gaps += gap * gap;
    }
    sum += slopes / VECTOR(e->scale.variable, v) + gaps * VECTOR(e->scale.variable, v);
  }
  EACH_SIDE(e, ((void)soft, sum += gap_of_side(e, s)));
  return larger(INITIAL_MU_FACTOR * vsum(sum) / e->ipm.pairs, MIN_INITIAL_MU * e->scale.largest_cost);
}

INLINE void start_side(const ocp_engine *e, side *s, const bool soft) {
  const vec mu = e->ipm.initial_mu * s->cost_share, y = VECTOR(e->iterate.y, s->vector);
  const vec centred_slack = mu / vmax(s->sign * y, vsqrt(mu * VECTOR(e->scale.row_by_stage, s->vector)));
  if (soft) {
    const vec least_excess = mu / (s->l1 + vsqrt(mu * s->l2)); /* where its penalty is about mu */
    s->excess = vkeep(s->soft, vmax(-s->limit, vsplat(0.0)) + least_excess);
    s->slack = vkeep(s->paired,
                     vmax(s->limit + s->excess, vselect(s->soft, vmin(centred_slack, least_excess), centred_slack)));
    const vec penalty_slope = s->l1 + s->l2 * s->excess;
    s->dual = vkeep(s->paired, vselect(s->soft, vmin(mu / s->slack, 0.5 * penalty_slope), mu / s->slack));
    s->excess_dual = vkeep(s->soft, penalty_slope - s->dual);
  } else {
    s->slack = vkeep(s->paired, vmax(s->limit, centred_slack));
    s->dual = vkeep(s->paired, mu / s->slack);
  }
  s->dual += vkeep(s->present, vselect(s->paired, vsplat(0.0), y));
  VECTOR(e->ipm.at.y, s->vector) += s->sign * s->dual;
}

INTERNAL void start_sides_of_qp(ocp_engine *e) {
  list_sides_of_qp(e);
  e->ipm.initial_mu = e->ipm.pairs ? initial_duality_measure(e) : 0.0;
  clear(e->rows, e->ipm.at.y);
  EACH_SIDE(e, start_side(e, s, soft));
}

INLINE vec excess_stationarity(const side *s) {
  return vkeep(s->soft, s->l1 + s->l2 * s->excess - s->dual - s->excess_dual);
}

/* Returns its products. */
INLINE vec weigh_side(side *s, const bool soft, const double *row, double *weight) {
  vec residual = s->slack - s->limit, product = s->slack * s->dual;
  if (row) residual += s->sign * VECTOR(row, s->vector);
  s->inverse_product = vkeep(s->paired, 1.0 / product);
  vec compliance = s->slack * s->slack * s->inverse_product;
  if (soft) {
    s->inverse_curvature = vkeep(s->soft, 1.0 / (s->l2 * s->excess + s->excess_dual));
    residual -= s->excess, compliance += s->excess * s->inverse_curvature, product += s->excess * s->excess_dual;
  }
  s->residual = vkeep(s->present, residual);
  s->weight = vkeep(s->present, s->cap / (1.0 + s->cap * compliance));
  VECTOR(weight, s->vector) += s->weight;
  return product * s->inverse_share;
}

INTERNAL double weigh_sides(ocp_engine *e, const double *row) {
  vec sum = {0};
  double *const weight = e->weight;
  clear_working_rows(e, weight);
  EACH_SIDE(e, sum += weigh_side(s, soft, row, weight));
  return vsum(sum) / SOME(e->ipm.pairs);
}

static void measure_side(const ocp_engine *e, const side *s, bool soft, side_errors *errors) {
  const vec excess = soft ? s->excess : vsplat(0.0);
  const vec product = s->slack * s->dual + (soft ? excess * s->excess_dual : excess);
  const vec error = vfabs(s->residual) - VALUE_ROUNDING * (vfabs(s->limit) + s->slack + excess);
  for (int lane = 0; lane < LANES; lane++)
    errors->primal = larger(errors->primal, LANE(error, lane) / e->qp.tol.row[(s->vector * LANES + lane) % SOME(NR)]);
  errors->absolute = larger(errors->absolute, vlargest(error));
  errors->complementarity =
      larger(errors->complementarity, vlargest((product + vkeep(s->paired, s->dual * error)) * s->inverse_share));
}

INTERNAL side_errors measure_sides(const ocp_engine *e) {
  side_errors errors = {0.0, 0.0, 0.0};
  EACH_SIDE(e, measure_side(e, s, soft, &errors));
  return errors;
}

INLINE void aim_side(side *s, const bool soft, const bool corrector, double target, double share, double *gradient) {
  s->slack_term = s->slack;
  if (corrector)
    s->slack_term += (share * s->d_slack * s->d_dual - target * s->cost_share) * s->slack * s->inverse_product;
  vec offset = s->residual - s->slack_term;
  if (soft) {
    vec error = s->excess * (s->excess_dual + excess_stationarity(s));
    if (corrector) error += share * s->d_excess * s->d_excess_dual - target * s->cost_share;
    offset += s->excess_term = error * s->inverse_curvature;
  }
  s->d_dual = s->weight * offset;
  VECTOR(gradient, s->vector) += s->sign * s->d_dual;
}

INTERNAL void aim_at_zero(ocp_engine *e) {
  double *const gradient = e->penalty_gradient;
  clear_working_rows(e, gradient);
  EACH_SIDE(e, aim_side(s, soft, false, 0.0, 0.0, gradient));
}

INTERNAL void aim_at_target(ocp_engine *e, double target, double share) {
  double *const gradient = e->penalty_gradient;
  clear_working_rows(e, gradient);
  EACH_SIDE(e, aim_side(s, soft, true, target, share, gradient));
}

/* Raises `primal` and `dual` to the shares by which the step lowers those variables. */
INLINE void complete_side(side *s, const bool soft, const double *row, vec *primal, vec *dual) {
  s->d_dual += s->weight * s->sign * VECTOR(row, s->vector);
  const vec dual_growth = s->d_dual * s->slack * s->inverse_product;
  s->d_slack = -s->slack_term - s->slack * dual_growth;
  *primal = vmax(*primal, -s->d_slack * s->dual * s->inverse_product), *dual = vmax(*dual, -dual_growth);
  if (!soft) return;
  s->d_excess = s->excess * s->inverse_curvature * s->d_dual - s->excess_term;
  s->d_excess_dual = vkeep(s->soft, s->l2 * s->d_excess - s->d_dual + excess_stationarity(s));
  const vec inverse = vkeep(s->soft, -1.0 / (s->excess * s->excess_dual));
  *primal = vmax(*primal, s->d_excess * s->excess_dual * inverse),
  *dual = vmax(*dual, s->d_excess_dual * s->excess * inverse);
}

INTERNAL boundary complete_step(ocp_engine *e, const double *row) {
  vec primal = vsplat(1e-30), dual = primal; /* finite lengths also if nothing blocks */
  EACH_SIDE(e, complete_side(s, soft, row, &primal, &dual));
  return (boundary){1.0 / vlargest(primal), 1.0 / vlargest(dual)};
}

INLINE vec products_after(const side *s, const bool soft, double primal, double dual) {
  vec sum = (s->slack + primal * s->d_slack) * (s->dual + dual * s->d_dual);
  if (soft) sum += (s->excess + primal * s->d_excess) * (s->excess_dual + dual * s->d_excess_dual);
  return sum * s->inverse_share;
}

INTERNAL double duality_measure_after(const ocp_engine *e, double primal_length, double dual_length) {
  vec sum = {0};
  EACH_SIDE(e, sum += products_after(s, soft, primal_length, dual_length));
  return vsum(sum) / e->ipm.pairs;
}

static void refine_side(side *s, const double *row, double *gradient) {
  const vec d_dual = s->d_dual + s->weight * s->sign * VECTOR(row, s->vector);
  const vec regularisation_error = s->weight * d_dual / s->cap;
  s->d_dual = d_dual + regularisation_error;
  VECTOR(gradient, s->vector) += s->sign * regularisation_error;
}

INTERNAL void aim_at_refinement(ocp_engine *e, const double *row) {
  clear_working_rows(e, e->penalty_gradient);
  EACH_SIDE(e, ((void)soft, refine_side(s, row, e->penalty_gradient)));
}

INLINE void advance_side(side *s, const bool soft, double primal, double dual, double *y) {
  s->slack += primal * s->d_slack, s->dual += dual * s->d_dual;
  if (soft) s->excess += primal * s->d_excess, s->excess_dual += dual * s->d_excess_dual;
  VECTOR(y, s->vector) += s->sign * s->dual;
}

INTERNAL void advance_sides(ocp_engine *e, double primal_length, double dual_length) {
  double *const y = e->ipm.at.y;
  clear_working_rows(e, y);
  EACH_SIDE(e, advance_side(s, soft, primal_length, dual_length, y));
}

INLINE vec predict_side(ocp_engine *e, const side *s, const bool soft) {
  const vec lead = (s->d_dual * s->slack - s->d_slack * s->dual) * s->inverse_product;
  vec kind = vkeep(s->present, vselect(s->paired, vtruth(lead > 0.0), vsplat(AT_LIMIT))),
      unsure = vtruth(s->paired & (vfabs(lead) < UNDECIDED));
  if (soft) {
    const vec excess_lead =
        (s->d_excess * s->excess_dual - s->d_excess_dual * s->excess) / (s->excess * s->excess_dual);
    kind += vkeep(s->soft & ((excess_lead > 0.0) | (s->l1 == 0.0)), kind);
    unsure += vtruth(s->soft & (vfabs(excess_lead) < UNDECIDED) & (s->l1 > 0.0));
  }
  VECTOR(e->activity, s->vector) =
      vselect(kind > vfabs(VECTOR(e->activity, s->vector)), s->sign * kind, VECTOR(e->activity, s->vector));
  return unsure;
}

INTERNAL int predict_active_set(ocp_engine *e) {
  vec unsure = {0};
  clear_working_rows(e, e->activity);
  EACH_SIDE(e, unsure += predict_side(e, s, soft));
  EACH_WORKING_VECTOR(e) VECTOR(e->step.y, i) = vkeep(VECTOR(e->activity, i) != 0.0, VECTOR(e->ipm.at.y, i));
  return (int)vsum(unsure);
}
