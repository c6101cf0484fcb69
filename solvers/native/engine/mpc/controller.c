/* One sampling instant after another: warm starts, and what to do when a step fails. */
#include "../qp/subproblem.h"
#include "../solve.h"
#include "../sqp/termination.h"
#include "fallback.h"
#include "guess.h"
#include "real_time.h"

INLINE bool succeeded(int status) { return status == OCP_SOLVED || status == OCP_STEPPED; }
INLINE bool was_cut_short(int status) { return status == OCP_MAX_ITER || status == OCP_TIME_LIMIT; }

void ocp_set_grid(ocp_engine *e, const double *times, const int *from) {
  for (int k = 0; k <= e->N; k++)
    e->times[k] = (times[k] - times[0]) / (times[1] - times[0]), e->shift_from[k] = from[k];
}

void ocp_skip_instants(ocp_engine *e, double count) { e->plan_age += count; }

void ocp_reset(ocp_engine *e, const double *z, const double *costates, const double *multipliers) {
  clear_guess(e);
  for (int k = 0; k <= e->N; k++) {
    if (z) copy(NZ, z + k * NZ, e->guess.z + k * NZP);
    if (costates && k > 0) copy(NX, costates + (k - 1) * NX, e->guess.costate + k * NXP);
  }
  if (multipliers) copy((e->N + 1) * NR, multipliers, e->guess.y);
  e->phase = COLD;
  e->has_plan = false;
  e->failures = 0;
  e->plan_age = 0.0;
  for (int j = 0; j < NZ; j++) e->scale.extent[j] = 1.0;
  e->active_set_budget = WARM_ACTIVE_SET_ITERATIONS;
}

void ocp_get_iterate(const ocp_engine *e, double *z, double *costates, double *multipliers) {
  for (int k = 0; k <= e->N; k++) copy(NZ, e->outcome.z + k * NZP, z + k * NZ);
  for (int k = 0; k < e->N; k++) copy(NX, e->outcome.costate + (k + 1) * NXP, costates + k * NX);
  copy((e->N + 1) * NR, e->outcome.y, multipliers);
}

/* Chooses where the next step starts. One that was cut short is continued; other failures leave the plan to go on from.
 */
static void advance_plan(ocp_engine *e) {
  const int status = e->report.status;
  e->scale.stale |= !succeeded(status);
  e->phase = ADVANCED;
  if (succeeded(status) || was_cut_short(status)) {
    shift(e, e->resumes_from_best ? &e->best : &e->outcome, &e->iterate);
  } else if (e->has_plan && e->failures < MAX_FAILURES) {
    shift(e, &e->plan, &e->trial);
    shift(e, &e->trial, &e->iterate);
  } else {
    e->phase = COLD;
  }
}

void ocp_prepare(ocp_engine *e) {
  if (e->phase == FINISHED) advance_plan(e);
  if (e->phase != ADVANCED || !e->is_real_time) return;
  const ocp_report last = e->report;
  fit_to_limits(e);
  if (real_time_prepare(e)) {
    e->started = now(e);
    solve_at_prediction(e);
    e->prepared = e->report;
    e->phase = LINEARISED;
  }
  e->report = last;
}

static int finish(ocp_engine *e, int status, double *control) {
  if (e->recovery) status = end_recovery(e, status);
  const bool has_best = !succeeded(status) && status != OCP_UNBOUNDED && return_to_best(e);
  e->resumes_from_best = has_best;
  swap_points(&e->iterate, &e->outcome);
  if (succeeded(status)) {
    copy(e->point_size, e->outcome.z, e->plan.z);
    copy(NU, e->outcome.z + NX, control);
    e->has_plan = true, e->failures = 0, e->plan_age = 0.0;
    e->report.source = OCP_FROM_ITERATE;
  } else {
    const bool is_finite = (has_best || status != OCP_NUMERICAL_ERROR) && isfinite(max_norm(e->z_size, e->outcome.z));
    e->report.source = fall_back(e, is_finite && status != OCP_UNBOUNDED, control);
    e->failures += e->failures < MAX_FAILURES;
  }
  e->sqp.was_slow = status == OCP_SOLVED && e->report.iterations > MAX_QUICK_ITERATIONS && !e->is_real_time;
  /* The first call of a real-time controller is solved, so it has had the second-order test. */
  if (e->is_real_time && status == OCP_SOLVED) e->minimum.is_valid = true;
  e->plan_age += 1.0;
  e->phase = FINISHED;
  e->has_new_data = false;
  e->report.seconds = now(e) - e->started;
  return e->report.status = status;
}

static int converge(ocp_engine *e, int status, double resumed, double *control) {
  while (status == OCP_PAUSED) {
    status = solve_iterate(e);
    if (status == OCP_PAUSED && e->recovery) status = check_recovery(e);
    if (status == OCP_PAUSED && now(e) - resumed >= e->options.pause_after) return e->report.status = status;
  }
  return finish(e, status, control);
}

static int step_in_real_time(ocp_engine *e) {
  if (e->phase == LINEARISED) {
    e->report.cost = e->prepared.cost, e->report.stationarity = e->prepared.stationarity;
    e->report.feasibility = e->prepared.feasibility, e->report.complementarity = e->prepared.complementarity;
  } else if (!real_time_prepare(e)) {
    return OCP_NUMERICAL_ERROR;
  }
  return real_time_feedback(e);
}

int ocp_step(ocp_engine *e, const double *x0, int real_time, double *control) {
  for (int j = 0; j < NX; j++)
    if (e->fixed[j] && !isfinite(x0[j])) return OCP_REFUSED;
  e->started = now(e);
  copy(NX, x0, e->x0);
  if (e->phase == FINISHED) advance_plan(e);
  const start_kind kind = e->phase == COLD                  ? COLD_START
                          : was_cut_short(e->report.status) ? CONTINUED_START
                                                            : WARM_START;
  e->report = (ocp_report){0};
  e->is_real_time = real_time;
  e->recovery = false, e->sqp.best.cost = INFINITY;

  if (e->phase == COLD) start_from_guess(e);
  if (e->phase == ADVANCED) fit_to_limits(e);
  const int status = real_time && e->phase != COLD ? step_in_real_time(e) : solve_start(e, kind);
  if (status == OCP_PAUSED && e->options.pause_after <= 0.0) return e->report.status = status;
  return converge(e, status, e->started, control);
}

int ocp_resume(ocp_engine *e, int interrupt, double *control) {
  if (e->report.status != OCP_PAUSED) return e->report.status;
  return converge(e, interrupt ? OCP_INTERRUPTED : OCP_PAUSED, now(e), control);
}
