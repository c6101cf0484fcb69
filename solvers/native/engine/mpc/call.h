/* All that a call from Python needs, in one crossing: check the arguments, fill the stage data, and step. */
#ifndef OCP_CALL_H
#define OCP_CALL_H

#include "../ocp_engine.h"

/* The format of `data`, and the template from `table` to `lagged`, are those of solvers/blocks.py. */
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
  const int *lagged;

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

#endif
