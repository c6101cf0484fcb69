/* All that a call from Python needs, in one crossing: check the arguments, fill the stage data, and step. */
#ifndef OCP_CALL_H
#define OCP_CALL_H

#include "../ocp_engine.h"

/* The format of `data`, and the template from `table` to `source`, are those of solvers/blocks.py. */
typedef struct {
  ocp_engine *engine;
  int stages, nx, nu, np;
  double *x0, *control; /* of the last step */
  double *z;            /* scratch for a guess */

  double *table;
  const unsigned char *fixed;
  const double *grid;
  int time, origin; /* columns, or -1 */
  int lags;
  const int *lagged, *source;

  int refused_row; /* of the last data: what ocp_set_data returned, or -1 if they did not get that far */
  double seconds;  /* that the last step took to load its data */
} ocp_call;

/* Each returns OCP_REFUSED, and leaves the engine as it was, if a block of `data` is missing or holds NaN, or if
 * ocp_set_data refuses them. With NULL for `data`, the last two keep the engine's. */
OCP_API int ocp_call_load(ocp_call *call, const void *data);
OCP_API int ocp_call_prepare(ocp_call *call, const void *data);
OCP_API int ocp_call_step(ocp_call *call, const void *x0, const void *data, int real_time);

/* ocp_reset with blocks of z, or with NULL. Refuses them unless they are finite. */
OCP_API int ocp_call_reset(ocp_call *call, const void *guess);

/* How well the discretisation holds where the last step ended, by two half steps in each interval. Writes the largest
 * difference from one whole step, as a share of the state's range. Then the largest violation of a row at the middle of
 * an interval, beyond that at its ends, as a share of the row's size. Either may be NaN. */
OCP_API void ocp_estimate_errors(ocp_engine *engine, double *errors);

#endif
