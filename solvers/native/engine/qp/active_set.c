#include "active_set.h"

#include "working_set.h"

/* More than so many multipliers that change sign within this share of their step show dependent rows. */
#define FEW_RELEASES 2
#define EARLY_RELEASE 0.05
#define FEW_CHANGES 3  /* with no more than these left, and falling, the budget is extended */
#define MAX_SETBACKS 3 /* more iterations that do not lower the number of changes suggest a cycle */
/* So many changes that fall more slowly than by this factor show whole arcs on the move, at a stage an iteration. */
#define MANY_CHANGES 24
#define SLOW_FALL 0.7

INLINE bool is_equality(const ocp_engine *e, int r) { return e->qp.lower[r] == e->qp.upper[r]; }
INLINE double limit_of(const ocp_engine *e, int r, int activity) {
  return activity > 0 ? e->qp.upper[r] : e->qp.lower[r];
}

INTERNAL void guess_active_set(ocp_engine *e, const double *y, const double *row) {
  EACH_WORKING_VECTOR(e) {
    const vec own = VECTOR(y, i), lower = VECTOR(e->qp.lower, i), upper = VECTOR(e->qp.upper, i);
    const vec value = row ? VECTOR(row, i) : vsplat(0.0), room = vselect(own > 0.0, upper - value, value - lower);
    const vec force = vfabs(own) - VECTOR(e->scale.row_by_stage, i) * room; /* in the units of the multiplier */
    const mask active = ((own != 0.0) & (force > 0.0)) | (lower == upper);
    const vec kind = vselect(force > VECTOR(e->qp.l1, i), vsplat(BEYOND_LIMIT), vsplat(AT_LIMIT));
    VECTOR(e->activity, i) = vkeep(active, vselect(own > 0.0, kind, -kind));
    VECTOR(e->step.y, i) = vkeep(active, own);
  }
}

INLINE double violation_of(const ocp_engine *e, int r) {
  return r < 0 || r >= e->rows || e->activity[r] ? 0.0 : excess(e->step_row[r], e->qp.lower[r], e->qp.upper[r]);
}

static int corrected_activity(const ocp_engine *e, int r) {
  const int activity = e->activity[r];
  if (activity == INACTIVE) {
    const double violation = excess(e->step_row[r], e->qp.lower[r], e->qp.upper[r]);
    if (violation <= 0.0) return INACTIVE;
    if (violation <= e->qp.tol.row[r % SOME(NR)] && violation * e->l2[r] <= e->qp.tol.multiplier[r % SOME(NR)])
      return INACTIVE;
    const int sign = e->step_row[r] > e->qp.upper[r] ? 1 : -1;
    if (e->qp.l1[r] == 0.0) return sign * BEYOND_LIMIT;
    /* A state tends to touch its limit at single stages, so of a run of violations only the peak becomes active. */
    const bool is_peak = violation >= violation_of(e, r - NR) && violation >= violation_of(e, r + NR);
    return is_peak || bounds_a_control(r % SOME(NR)) ? sign * AT_LIMIT : INACTIVE;
  }
  const int sign = activity > 0 ? 1 : -1;
  if (activity == sign * BEYOND_LIMIT) {
    if (sign * (e->step_row[r] - limit_of(e, r, sign)) >= 0.0) return activity;
    return e->qp.l1[r] > 0.0 || is_equality(e, r) ? sign * AT_LIMIT : INACTIVE;
  }
  const double y = e->step.y[r], tolerance = e->qp.tol.multiplier[r % SOME(NR)];
  if (sign * y < -tolerance && !is_equality(e, r)) return INACTIVE;
  return fabs(y) > e->qp.l1[r] + tolerance ? (y > 0.0 ? BEYOND_LIMIT : -BEYOND_LIMIT) : activity;
}

/* The share of the way from the last multiplier to the new one at which an active row must be released; over 1 if
 * never. */
static double release_point(const ocp_engine *e, int r, int corrected) {
  const int activity = e->activity[r];
  if (corrected == activity || (activity != AT_LIMIT && activity != -AT_LIMIT)) return 2.0;
  const double from = e->last_y[r], to = e->step.y[r];
  const double end = corrected == INACTIVE ? 0.0 : corrected > 0 ? e->qp.l1[r] : -e->qp.l1[r];
  return larger(0.0, (end - from) / (to - from));
}

/* Lists the rows whose activity must change in e->wrong and e->corrected, and returns their number. */
static int find_wrong_rows(ocp_engine *e) {
  int count = 0;
  EACH_WORKING_VECTOR(e) {
    const vec activity = VECTOR(e->activity, i), row = VECTOR(e->step_row, i), y = VECTOR(e->step.y, i);
    const vec lower = VECTOR(e->qp.lower, i), upper = VECTOR(e->qp.upper, i);
    const mask outside = (row < lower) | (row > upper);
    if (!vany(outside | (activity != 0.0))) continue;
    const vec kind = vfabs(activity), beyond = activity * (row - active_limits(e, i)),
              excess_force = vfabs(y) - VECTOR(e->qp.l1, i);
    const mask suspect = (outside & (activity == 0.0)) | ((activity * y < 0.0) & (lower != upper)) |
                         ((kind == (double)BEYOND_LIMIT) & (beyond < 0.0)) |
                         ((kind == (double)AT_LIMIT) & (excess_force > 0.0));
    if (!vany(suspect)) continue;
    for (int lane = 0, r = i * LANES; lane < LANES; lane++, r++) {
      if (LANE(suspect, lane) && (e->corrected[count] = (signed char)corrected_activity(e, r)) != e->activity[r])
        e->wrong[count++] = r;
    }
  }
  return count;
}

/* As a rule the wrong rows all change at once. But multipliers that go far past a change of sign show rows that
 * contradict each other, and say nothing about the others. Then the multipliers move only until the first row is
 * released, as in a dual active-set method, and the result is true. */
static bool correct_active_set(ocp_engine *e, int count) {
  int released = 0;
  double first = 2.0;
  for (int n = 0; n < count; n++) {
    const double share = release_point(e, e->wrong[n], e->corrected[n]);
    released += share <= 1.0, first = smaller(first, share);
  }
  const bool cautious = first < EARLY_RELEASE && released > FEW_RELEASES;
  for (int n = 0; n < count; n++) {
    const int r = e->wrong[n];
    if (cautious && release_point(e, r, e->corrected[n]) > 2.0 * first) continue;
    e->activity[r] = e->corrected[n];
  }
  if (cautious)
    EACH_WORKING_VECTOR(e)
      VECTOR(e->step.y, i) = vkeep(VECTOR(e->activity, i) != 0.0,
                                   VECTOR(e->last_y, i) + first * (VECTOR(e->step.y, i) - VECTOR(e->last_y, i)));
  return cautious;
}

INTERNAL bool resume_active_set(ocp_engine *e, int max_iterations, int max_changes) {
  int fewest_changes = e->rows + 1, setbacks = 0, previous = 0, extra = 0, last = e->N;
  for (int iterations = 0; iterations < max_iterations + extra && !out_of_time(e); iterations++) {
    if (iterations > 0 && !sweep_with_active_set(e, last)) return false;
    e->report.qp_iterations++;
    find_step_and_multipliers(e);
    int changes = find_wrong_rows(e);
    last = changes ? e->wrong[changes - 1] / SOME(NR) : e->N;
    if (!changes) {
      const refinement result = refine_active_set_step(e);
      if (result == INACCURATE) return false;
      if (result == ACCURATE || !(changes = find_wrong_rows(e))) return true;
    }
    const bool cautious = correct_active_set(e, changes);
    if (changes > max_changes) return false;
    if (iterations > 0 && changes > MANY_CHANGES && changes > SLOW_FALL * previous) return false;
    previous = changes;
    if (cautious) continue;
    if (changes >= fewest_changes && ++setbacks > MAX_SETBACKS) return false;
    extra += iterations && changes < fewest_changes && changes <= FEW_CHANGES;
    if (changes < fewest_changes) fewest_changes = changes;
  }
  return false;
}

INTERNAL bool solve_by_active_set(ocp_engine *e, int max_iterations, int max_changes) {
  return !out_of_time(e) && start_equality_qp(e) && resume_active_set(e, max_iterations, max_changes);
}
