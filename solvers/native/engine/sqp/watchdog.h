/* The watchdog technique. A full step that lowers the cost may raise the merit function, if a few more full steps then
 * bring that below where it was. Otherwise the solve returns there, and takes no such step again. */
#ifndef OCP_WATCHDOG_H
#define OCP_WATCHDOG_H

#include "../workspace.h"

INLINE bool is_watching(const ocp_engine *e) { return e->sqp.watched_steps > 0; }

/* Whether a full step with these terms is to be taken although the line search refuses it. The first such step leaves
 * e->iterate in e->anchor. */
INTERNAL bool start_watch(ocp_engine *e, const merit_terms *terms);

/* After a full step of a watch, which this may end. False if its steps are spent. */
INTERNAL bool keep_watch(ocp_engine *e);

#endif
