/* At a minimum the Hessian of the Lagrangian is positive semidefinite on the critical cone: the directions that follow
 * the dynamics, keep the strongly active rows, and do not cross the weakly active ones. One factorisation with the
 * strongly active rows shows that for most points. Where it fails, inverse iteration looks for a direction in the cone.
 *
 * e->activity marks the rows that the direction must keep, and e->corrected the side of each weakly active one. */
#include "curvature.h"

#include "../model/evaluate.h"
#include "../qp/active_set.h"
#include "../qp/kkt.h"
#include "../scaling/scaling.h"
#include "../scaling/survey.h"
#include "line_search.h"

/* What the neglected curvature grows with: the cost, its slopes and the multipliers. */
static void measure_load(const ocp_engine *e, double *load) {
  load[0] = fabs(e->report.cost);
  copy(NZ, e->survey.slope, load + 1);
  copy(NX, e->survey.costate, load + 1 + NZ);
  copy(NR, e->survey.multiplier, load + 1 + NZ + NX);
}

INTERNAL bool is_known_minimum(ocp_engine *e, bool real_time) {
  minimum_record *m = &e->minimum;
  double load[MAX_LOADS];
  bool covered = m->is_valid && (real_time || ++m->age < MAX_CURVATURE_AGE);
  measure_load(e, load);
  for (int n = 0; covered && n < LOADS; n++) {
    /* The limit follows a falling load, so that a later rise is noticed. */
    m->max_load[n] =
        smaller(m->max_load[n], larger(m->margin * load[n], larger(LOAD_DECAY * m->max_load[n], m->min_load[n])));
    covered = load[n] <= m->max_load[n];
  }
  return m->is_valid = covered;
}

/* Frozen matrices are renewed first, since the effect may have vanished in the last small step. */
static bool has_zero_column(ocp_engine *e, int k, int j) {
  const double *extent = e->scale.extent;
  if (e->qp.is_frozen) linearise(e, &e->iterate, false);
  for (int i = 0; i < NX; i++)
    if (fabs(dynamics_jacobian(e, k)[i * NZP + j]) * extent[j] > CURVATURE_TOLERANCE * extent[i]) return false;
  return true;
}

INTERNAL bool has_ineffective_control(ocp_engine *e) {
  for (int j = NX; !JACOBIANS_ARE_CONSTANT && j < NZ; j++) {
    const double near = CURVATURE_TOLERANCE * e->scale.extent[j], *u = e->iterate.z + j;
    for (int k = 0; k < e->N; k++)
      if (fabs(u[k * NZP]) <= near && has_zero_column(e, k, j)) return true;
    for (int i = 0; i < NB; i++) {
      const double strong = ACTIVITY_MARGIN * e->accuracy.strict.multiplier[i];
      for (int k = 0, r = i; BOUNDED[i] == j && k < e->N; k++, r += NR) {
        const bool is_free_to_leave = !e->qp.is_frozen || fabs(e->iterate.y[r]) <= strong;
        if (excess(u[k * NZP], e->lower[r], e->upper[r]) >= -near && is_free_to_leave && has_zero_column(e, k, j))
          return true;
      }
    }
  }
  return false;
}

static void record_minimum(ocp_engine *e, bool is_valid, double margin) {
  minimum_record *m = &e->minimum;
  m->is_valid = is_valid, m->age = 0;
  m->margin = margin, m->widens = is_valid;
  measure_load(e, m->max_load);
  for (int n = 0; n < LOADS; n++) m->min_load[n] = MIN_LOAD_SHARE * m->max_load[n], m->max_load[n] *= margin;
}

static void classify_rows(ocp_engine *e) {
  const tolerances *t = &e->accuracy.strict;
  for (int k = 0, r = 0; k <= e->N; k++) {
    for (int i = 0; i < NR; i++, r++) {
      const double above = e->current.row[r] - e->upper[r], below = e->lower[r] - e->current.row[r];
      const double near = ACTIVITY_MARGIN * t->row[i], beyond = larger(above, below);
      const bool fixed = e->upper[r] - e->lower[r] <= near && e->l1[r] > 0.0;
      const bool strong = fixed || fabs(e->iterate.y[r]) > ACTIVITY_MARGIN * t->multiplier[i];
      const bool penalised = !is_hard(e, r) && (beyond > near || (strong && e->l1[r] == 0.0));
      e->activity[r] = penalised ? BEYOND_LIMIT : strong ? AT_LIMIT : INACTIVE;
      e->corrected[r] = e->activity[r] || beyond < -near ? 0 : above > below ? 1 : -1;
    }
  }
}

static bool is_definite(ocp_engine *e, double shift) {
  for (int r = 0; r < e->rows; r++) {
    const int activity = r < (e->N + 1) * NR ? e->activity[r] : INACTIVE;
    e->weight[r] = activity == AT_LIMIT ? CURVATURE_RHO * e->scale.row_by_stage[r] : activity ? e->l2[r] : 0.0;
  }
  return factorise(e, shift);
}

/* A shift a little beyond the most negative curvature; zero if none can be found. */
static double find_shift(ocp_engine *e) {
  double enough = CURVATURE_TOLERANCE * REGULARISATION_GROWTH;
  for (; !is_definite(e, enough); enough *= REGULARISATION_GROWTH)
    if (enough > MAX_REGULARISATION) return 0.0;
  double too_little = enough / REGULARISATION_GROWTH;
  for (int halving = 0; halving < REGULARISATION_BISECTIONS; halving++) {
    const double middle = sqrt(too_little * enough);
    *(is_definite(e, middle) ? &enough : &too_little) = middle;
  }
  return SHIFT_MARGIN * enough;
}

/* A direction with some of every eigenvector, which points away from the weakly active bounds. */
static void start_direction(ocp_engine *e, double sign) {
  clear(e->z_size, e->step.z);
  for (int k = 0; k <= e->N; k++) {
    double *d = e->step.z + k * NZP;
    for (int j = 0; j < NZ; j++) d[j] = sign * variable_size(e, j) * asymmetric_offset(k, j);
    for (int i = 0, r = k * NR; i < NR; i++, r++) {
      if (e->corrected[r]) e->activity[r] = INACTIVE;
      if (e->corrected[r] && i < NB) d[BOUNDED[i]] = -e->corrected[r] * fabs(d[BOUNDED[i]]);
    }
  }
}

/* Replaces d by (H + shift D)^-1 D d, with a largest component of typical size. Returns d'Dd. */
static double inverse_iteration(ocp_engine *e) {
  for (int n = 0; n < e->z_size; n++) e->stationarity[n] = -e->scale.variable[n % NZP] * e->step.z[n];
  clear(e->x_size, e->gap_residual);
  clear(e->rows, e->penalty_gradient);
  newton_step(e, &e->step, e->step_row, false);
  double largest = 0.0, norm = 0.0;
  for (int j = 0; j < NZ; j++) {
    double squares = 0.0, most = 0.0;
    for (int n = j; n < e->z_size; n += NZP)
      squares += e->step.z[n] * e->step.z[n], most = larger(most, fabs(e->step.z[n]));
    norm += e->scale.variable[j] * squares, largest = larger(largest, most / variable_size(e, j));
  }
  for (int n = 0; n < e->z_size; n++) e->step.z[n] /= largest;
  for (int r = 0; r < e->rows; r++) e->step_row[r] /= largest;
  return norm / (largest * largest);
}

/* The weakly active rows that d crosses are kept from now on, and the others released. False if it crosses a new one.
 */
static bool update_cone(ocp_engine *e) {
  bool inside = true;
  for (int r = 0; r < (e->N + 1) * NR; r++) {
    if (!e->corrected[r]) continue;
    const double outward = e->corrected[r] * e->step_row[r] / row_size(e, r % SOME(NR));
    const bool crosses = outward > (e->activity[r] ? 0.0 : CURVATURE_TOLERANCE);
    inside &= !crosses || e->activity[r];
    e->activity[r] = crosses ? AT_LIMIT : INACTIVE;
  }
  return inside;
}

static double soft_curvature(const ocp_engine *e) {
  double sum = 0.0;
  for (int r = 0; r < (e->N + 1) * NR; r++)
    if (e->activity[r] == BEYOND_LIMIT) sum += e->l2[r] * e->step_row[r] * e->step_row[r];
  return sum;
}

/* Writes e->step and e->step_row, and returns the curvature along them; zero if no direction has a negative one. */
static double find_direction(ocp_engine *e, double shift, double sign) {
  start_direction(e, sign);
  for (int iteration = 1; is_definite(e, shift) && !out_of_time(e); iteration++) {
    const double norm = inverse_iteration(e), curvature = curvature_along(e, e->step.z) + soft_curvature(e);
    const bool last = iteration == MAX_INVERSE_ITERATIONS;
    if (update_cone(e) && curvature < -norm * (last ? CURVATURE_TOLERANCE : CURVATURE_SHARE * shift)) return curvature;
    if (last) break;
  }
  return 0.0;
}

/* The change of the Lagrangian from the iterate to the trial point, and in `size` the sum of its terms' magnitudes.
 * The first-order part, which a real-time iteration has not brought to zero, is left out. */
static double lagrangian_change(ocp_engine *e, double *size) {
  const point *at = &e->iterate;
  evaluate(e, e->trial.z, &e->at_trial);
  double change = e->at_trial.cost - e->current.cost;
  *size = fabs(e->current.cost);
  for (int n = 0; n < e->z_size; n++) change -= e->stationarity[n] * (e->trial.z[n] - at->z[n]);
  for (int n = NXP; n < e->x_size; n++) {
    change += at->costate[n] * (e->at_trial.gap[n] - e->current.gap[n]);
    *size += fabs(at->costate[n] * at->z[n / NXP * NZP + n % NXP]);
  }
  for (int r = 0; r < e->rows; r++)
    change += at->y[r] * (e->at_trial.row[r] - e->current.row[r]), *size += fabs(at->y[r] * e->current.row[r]);
  return change;
}

/* Backtracks until the Lagrangian falls as the curvature promises. That also exposes what was only rounding error. */
static double follow_direction(ocp_engine *e, double curvature) {
  double length = 1.0, departure = 0.0; /* what it would cost to return to the strongly active rows */
  for (int r = 0; r < (e->N + 1) * NR; r++) {
    const double change = e->step_row[r], room = (change > 0.0 ? e->upper : e->lower)[r] - e->current.row[r];
    if (e->activity[r] == AT_LIMIT) departure += fabs(e->iterate.y[r] * change);
    if (!e->activity[r] && !e->corrected[r] && change != 0.0)
      length = smaller(length, larger(room / change, MIN_ESCAPE_LENGTH));
  }
  copy(e->x_size + e->rows, e->iterate.costate, e->step.costate);
  compute_stationarity(e, NULL, e->iterate.costate, e->iterate.y);
  for (int halving = 0; halving < MAX_ESCAPE_HALVINGS; halving++, length *= 0.5) {
    double size;
    move_along_step(e, length);
    const double promised = -0.5 * length * length * curvature;
    const double decrease =
        -lagrangian_change(e, &size) - length * departure - 0.5 * length * length * soft_curvature(e);
    if (promised <= GRADIENT_ROUNDING * size) break;
    if (decrease >= 0.5 * promised) {
      swap_points(&e->iterate, &e->trial);
      return decrease;
    }
  }
  return 0.0;
}

INTERNAL double escape_saddle(ocp_engine *e, bool with_margin) {
  e->qp.regularisation = 0.0, e->qp.augmented = false;
  classify_rows(e);
  const double margin =
      with_margin && e->minimum.widens ? smaller(MAX_LOAD_MARGIN, LOAD_MARGIN * e->minimum.margin) : LOAD_MARGIN;
  e->minimum.widens = false;
  if (with_margin && !IS_QUADRATIC_PROGRAM && !e->qp.is_exact) {
    /* If the curvature that Gauss-Newton neglects could grow by this factor, the next steps need no test. */
    const bool holds = linearise_beyond(e, &e->iterate, 1.0 - 1.0 / margin) && is_definite(e, CURVATURE_TOLERANCE);
    if (holds) return record_minimum(e, true, margin), 0.0;
    e->qp.is_exact = false;
  }
  const bool has_hessian = IS_QUADRATIC_PROGRAM || e->qp.is_exact || linearise(e, &e->iterate, true);
  const double shift = has_hessian && !is_definite(e, CURVATURE_TOLERANCE) ? find_shift(e) : 0.0;
  for (int sign = 1; shift > 0.0 && sign >= -1; sign -= 2) {
    const double curvature = find_direction(e, shift, sign),
                 decrease = curvature < 0.0 ? follow_direction(e, curvature) : 0.0;
    if (decrease > 0.0) return e->minimum.is_valid = false, decrease;
  }
  record_minimum(e, IS_QUADRATIC_PROGRAM && shift == 0.0, IS_QUADRATIC_PROGRAM ? margin : LOAD_MARGIN);
  return 0.0;
}
