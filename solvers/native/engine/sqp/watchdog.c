#include "watchdog.h"

#include "merit.h"

INTERNAL bool start_watch(ocp_engine *e, const merit_terms *terms) {
  sqp_state *sqp = &e->sqp;
  if (is_watching(e)) return true;
  const bool has_time = e->options.max_iter - e->report.iterations > 2 * WATCHDOG_STEPS;
  if (!sqp->may_watch || !has_time || !(terms->cost < sqp->history->cost)) return false;
  copy(e->point_size, e->iterate.z, e->anchor.z);
  sqp->anchor = sqp->history[0], sqp->watched_steps = 1;
  return true;
}

INTERNAL bool keep_watch(ocp_engine *e) {
  sqp_state *sqp = &e->sqp;
  if (!(merit_value(e, sqp->history) < merit_value(e, &sqp->anchor))) return sqp->watched_steps++ <= WATCHDOG_STEPS;
  for (int n = 1; n < MERIT_MEMORY; n++) sqp->history[n] = sqp->anchor;
  sqp->watched_steps = 0;
  return true;
}
